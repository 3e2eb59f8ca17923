"""Choose the names first and weight them afterwards (section 3.4.1 of Benidis, Feng and Palomar, 2018)."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from schemas.errors import InfeasibleError
from schemas.settings.strategy import Strategy
from service.mandate.feasibility import find_portfolio
from service.mandate.limits import Mandate
from service.problem import Problem
from service.risk.history import filled_returns, log_growth
from service.risk.model import RiskModel
from service.tracking.replication import spread
from service.tracking.sparse.fitting import fit
from service.tracking.sparse.search import NoPortfolioError

_POOL = 3
"""Pruning starts from this many times the names that it ends with."""
_KEPT_EACH_ROUND = 0.8
_CONTENDERS = 5


def two_step(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Vector:
    """Allocate among the best-ranked names."""
    if not mandate.plausible:
        raise NoPortfolioError
    ranking = rank(problem, strategy, risk, mandate)
    if strategy.allocation == "pruned":
        ranking = _prune(problem, strategy, risk, mandate, ranking)
    chosen = _mask(ranking[: mandate.name_limit], mandate)
    if mandate.max_turnover is not None or mandate.max_trades is not None:
        chosen |= mandate.current > 0  # a limit on trading may not let them all be sold
    try:
        if strategy.allocation == "naive":
            # A name whose estimated weight is zero was chosen all the same.
            weights = np.maximum(risk.index, 1e-6) * _mask(ranking[: mandate.name_limit], mandate)
            return spread(weights / weights.sum(), strategy, mandate.confined(chosen))
        return fit(problem, strategy, risk, mandate.confined(chosen))
    except NoPortfolioError:
        if find_portfolio(mandate) is None:
            raise
        raise InfeasibleError(
            f"the {mandate.name_limit} names from selection = '{strategy.selection}' cannot meet the other "
            "limits; raise holdings, or use method = 'sparse', which chooses names with the limits in view"
        ) from None


def rank(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Indices:
    """The names that may be held, best first, after those that must be."""
    if strategy.selection == "weight":
        scores = risk.index
    elif strategy.selection == "correlation":
        scores = _correlations(problem)
    elif strategy.selection == "random":
        scores = np.array(
            [np.random.default_rng([strategy.seed, *each.encode()]).random() for each in problem.symbols]
        )
    else:
        count = mandate.name_limit * (_POOL if strategy.allocation == "pruned" else 1)
        scores = _cointegration(problem, mandate, count)
    order = np.lexsort((-scores, ~mandate.required))
    return order[mandate.cap[order] > 0]


def _correlations(problem: Problem) -> Vector:
    """A gap adds nothing to a name's covariance, so a short history counts for less."""
    seen = np.isfinite(problem.returns)
    returns = np.where(seen, problem.returns, 0)
    returns = (returns - returns.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
    swings = problem.benchmark - problem.benchmark.mean()
    scale = np.maximum(np.linalg.norm(returns, axis=0) * np.linalg.norm(swings), 1e-300)
    correlations: Vector = swings @ returns / scale
    return correlations


def _cointegration(problem: Problem, mandate: Mandate, count: int) -> Vector:
    """Add names one by one to a regression of the benchmark's log price on theirs; the first score most.

    Of the few names that would shrink the residual most, each step takes the one that leaves it most
    stationary, by the Dickey-Fuller statistic. If the periods run out, correlation ranks the rest.
    """
    levels = log_growth(np.column_stack([filled_returns(problem), problem.benchmark])).cumsum(axis=0)
    levels -= levels.mean(axis=0)
    names, residual = levels[:, :-1], levels[:, -1]
    sizes = (names**2).sum(axis=0)
    scores = _correlations(problem)
    complete = (mandate.cap > 0) & (np.isfinite(problem.returns).mean(axis=0) >= 0.9)
    for step in range(min(count, len(levels) - 3)):
        left = (names**2).sum(axis=0)
        slopes = residual @ names / np.maximum(left, 1e-300)
        usable = complete & (left > 1e-10 * sizes) & (slopes > 0)  # a long-only fund cannot use the others
        if not usable.any():
            break
        closest = np.argsort(-(slopes**2) * left * usable, kind="stable")[: min(_CONTENDERS, usable.sum())]
        best = closest[dickey_fuller(residual[:, None] - names[:, closest] * slopes[closest]).argmin()]
        scores[best] = 2 + count - step
        direction = names[:, best] / np.sqrt(left[best])
        residual = residual - direction * (direction @ residual)
        names = names - np.outer(direction, direction @ names)
    return scores


def dickey_fuller(series: Matrix) -> Vector:
    """For each column, the t statistic of its change on its last level. Lower is more stationary."""
    levels, changes = series[:-1], np.diff(series, axis=0)
    squares = np.maximum((levels**2).sum(axis=0), 1e-150)
    slopes = (levels * changes).sum(axis=0) / squares
    noise = ((changes - slopes * levels) ** 2).sum(axis=0) / (len(changes) - 1)
    statistics: Vector = slopes * np.sqrt(squares / np.maximum(noise, 1e-150))
    return statistics


def _prune(
    problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate, ranking: Indices
) -> Indices:
    """Optimise a wider pool, drop its smallest weights, and repeat until the count is reached."""
    pool = ranking[: _POOL * mandate.name_limit]
    loose = replace(mandate, max_names=None, floor=mandate.floor * mandate.required, max_trades=None)
    with suppress(NoPortfolioError):  # the final allocation reports it
        while len(pool) > mandate.name_limit:
            weights = fit(
                problem, strategy, risk, loose.confined(_mask(pool, mandate) | (mandate.current > 0))
            )
            pool = pool[np.lexsort((-weights[pool], ~mandate.required[pool]))]
            pool = pool[: max(int(_KEPT_EACH_ROUND * len(pool)), mandate.name_limit)]
    return pool


def _mask(names: Indices, mandate: Mandate) -> Mask:
    return np.isin(np.arange(len(mandate.symbols)), names)
