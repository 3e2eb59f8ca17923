"""The task that a strategy's settings describe, and the sparse method, which solves it outright."""

from dataclasses import replace

import numpy as np

from schemas.arrays import Vector
from schemas.settings.strategy import Strategy
from service.mandate.limits import Mandate
from service.mandate.rules import sector_names
from service.problem import Problem
from service.risk.estimator import estimator_of
from service.risk.history import tracked
from service.risk.measures import Measure, SquaredError, choose_measure
from service.risk.model import RiskModel
from service.risk.objective import Objective
from service.tracking.sparse.search import SolverName, search
from service.tracking.sparse.task import SectorPenalty, Task

DEFAULT_TURNOVER_PENALTY = 0.025
"""It is divided by the root of the number of names. Tracking error falls as that root, so a point of
turnover must then buy about the same cut in tracking error, whatever the size of the portfolio."""
_EXPLORATION_WORK = 8e7
"""Restarts of wider search are rationed by this many multiplications in ranking the moves once in each."""
_MAX_RESTARTS = 40


def choose_solver(strategy: Strategy, mandate: Mandate) -> SolverName:
    if strategy.solver != "auto":
        return strategy.solver
    # Near the index, swaps bring a count of names within its limits sooner than a solver does.
    swaps_suffice = _near_index(strategy) and mandate.name_limit < np.count_nonzero(mandate.cap)
    return "osqp" if strategy.measure == "cvar" or (mandate.limits and not swaps_suffice) else "mm"


def _near_index(strategy: Strategy) -> bool:
    """A legacy fund keeps its search too, since another would end on other names."""
    return strategy.method == "sparse" and strategy.risk_model == "shrunk" and strategy.history != "legacy"


def fit(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Vector:
    """Minimise the strategy's measure and penalties within the mandate."""
    task = _priced(squared_error(problem, strategy, risk), strategy, mandate)
    solver, approximation = choose_solver(strategy, mandate), strategy.approximation
    if strategy.measure == "ete" and not strategy.sector_sparsity:
        return search(task, solver, approximation, restarts=_restarts(task, strategy))

    # Thresholds and prices that depend on the size of the errors take it from a plain ETE portfolio.
    plain = task if strategy.measure != "cvar" else replace(task, name_price=_pilot_price(task, strategy))
    pilot = search(plain, "mm", approximation, restarts=_restarts(plain, strategy))
    deviation = np.sqrt(max(task.objective.value(pilot), 1e-3 * task.objective.unit))

    def measuring(measure: Measure) -> Task:
        return _priced(task.objective.measured_by(measure, deviation), strategy, mandate)

    final = measuring(choose_measure(strategy, deviation))
    if strategy.sector_sparsity:
        final = replace(
            final, name_price=0.0, sector_penalty=_sector_penalty(problem, strategy, final, pilot)
        )
    # The wide search is spent on ETE and DR. The other measures are near one of them, and start from it.
    restarts = _restarts(final, strategy)
    if restarts and strategy.measure in ("hdr", "cvar"):
        pilot = search(
            measuring(SquaredError(downside=True)), "mm", approximation, hint=pilot, restarts=restarts
        )
    return search(
        final, solver, approximation, hint=pilot, restarts=restarts * (strategy.measure in ("ete", "dr"))
    )


def squared_error(problem: Problem, strategy: Strategy, risk: RiskModel) -> Objective:
    """ETE of the tracked quantity, under the strategy's risk model."""
    if strategy.risk_model == "sample":
        return sample_objective(problem, strategy, risk)
    model = risk.variance
    if (strategy.quantity, strategy.sampling) == ("returns", "daily"):
        return model
    # The past is taken as asked. The model describes one period, so it is stretched to the same scale.
    past = sample_objective(problem, strategy, risk)
    stretch = past.unit / model.unit
    loadings = np.hstack([past.loadings, model.loadings[:, model.periods :] * np.sqrt(stretch)])
    return replace(
        model,
        loadings=loadings,
        target=risk.index @ loadings,
        periods=past.periods,
        specific=model.specific * stretch,
        unit=past.unit,
        constant=model.constant * stretch,
    )


def sample_objective(problem: Problem, strategy: Strategy, risk: RiskModel) -> Objective:
    """The papers' ETE. Weights sum to one, so Xw - r = (X - r1')w, which is far better conditioned."""
    series, benchmark = tracked(problem, strategy.quantity, strategy.sampling)
    loadings = np.ascontiguousarray((series - benchmark[:, None]).T)
    own = (loadings**2).mean(axis=1)
    unit = float(np.median(own[own > 0])) if own.any() else 1.0
    # A gap is filled with the benchmark's return. Left at that, no data would look like perfect tracking.
    missing = 1 - np.isfinite(problem.returns).mean(axis=0)
    return Objective(
        loadings=loadings,
        target=np.zeros(len(benchmark)),
        periods=len(benchmark),
        specific=missing * np.maximum(own / np.maximum(1 - missing, 0.01), unit),
        centre=risk.index,
        unit=unit,
    )


def _priced(objective: Objective, strategy: Strategy, mandate: Mandate) -> Task:
    penalty = strategy.turnover_penalty
    if penalty is None:
        names = min(mandate.name_limit, max(int(np.count_nonzero(mandate.current)), 1))
        penalty = DEFAULT_TURNOVER_PENALTY / names**0.5 if strategy.risk_model == "shrunk" else 0.0
        # The price is there in part to keep a fund from chasing noise, of which a longer history has less.
        penalty *= estimator_of(strategy).noisiness(objective.periods) ** 0.4
    unit = objective.unit if mandate.invested else 0.0
    return Task(
        objective=objective,
        mandate=mandate,
        name_price=strategy.sparsity or 0.0,
        turnover_price=penalty * unit,
        trade_price=strategy.trade_penalty * unit,
        far_from_quadratic=strategy.risk_model == "sample" and not objective.measure.quadratic,
        near_index=_near_index(strategy),
    )


def _pilot_price(task: Task, strategy: Strategy) -> float:
    """CVaR's lambda in units of variance, at the error of a portfolio of some twenty names."""
    deviation = np.sqrt(task.objective.unit / 20)
    return task.name_price / choose_measure(strategy, deviation).variance_rate(deviation)


def _sector_penalty(problem: Problem, strategy: Strategy, task: Task, pilot: Vector) -> SectorPenalty:
    sectors = np.unique(sector_names(problem, "sector_sparsity"), return_inverse=True)[1]
    sizes = np.maximum(np.bincount(sectors, task.mandate.cap > 0), 1)
    shapes = 1 / sizes**2 if strategy.sector_sparsity == "share" else np.ones(len(sizes))
    if strategy.holdings is None:
        return SectorPenalty(sectors=sectors, prices=task.name_price * shapes, quotas=np.zeros(len(sizes)))
    # At a given count the penalty is the distance from these quotas, and lambda is the price at which that
    # count is about the best: there, a name more saves as much risk (risk / count) as it costs.
    quotas = strategy.holdings / shapes / (1 / shapes).sum()
    price = max(task.objective.value(pilot), 0) / (2 * shapes @ quotas**2)
    return SectorPenalty(sectors=sectors, prices=price * shapes, quotas=quotas)


def _restarts(task: Task, strategy: Strategy) -> int:
    """`sample` asks for the closest fit to the past. Under `shrunk` a wider search tracks no better."""
    if strategy.risk_model != "sample" or task.resists_trading or strategy.holdings is None:
        return 0
    restarts = min(_MAX_RESTARTS, int(_EXPLORATION_WORK / (task.objective.loadings.size * strategy.holdings)))
    return restarts if task.plain else restarts // 3
