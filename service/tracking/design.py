"""From a problem and a strategy to checked weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from schemas.arrays import Vector
from schemas.errors import SolverError
from schemas.settings.strategy import Strategy
from service.mandate.check import violations
from service.mandate.diagnosis import explain
from service.mandate.limits import Mandate, resolve, unknown_symbols
from service.problem import Problem
from service.risk.history import require_lookback, window
from service.risk.model import RiskModel, fit_risk
from service.tracking.regression.method import solve as solve_regression
from service.tracking.replication import least_squares, replicate
from service.tracking.sparse.fitting import choose_solver, fit
from service.tracking.sparse.search import NoPortfolioError
from service.tracking.two_step import two_step

_METHODS = {"sparse": fit, "two_step": two_step, "least_squares": least_squares, "full": replicate}


@dataclass(frozen=True, kw_only=True)
class Design:
    """A portfolio that has passed the check against its mandate."""

    weights: Vector
    """They sum to one. A name that is not traded has exactly its current weight."""
    risk: RiskModel
    mandate: Mandate
    solver: str
    notes: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)


def design(problem: Problem, strategy: Strategy) -> Design:
    """The portfolio that the strategy asks for. The same problem always gives the same weights."""
    risk = estimate_risk(problem, strategy)
    problem = window(problem, strategy.lookback)
    mandate = resolve(problem, strategy, risk)
    try:
        if strategy.method == "regression":
            return _by_regression(problem, strategy, risk, mandate)
        weights = _METHODS[strategy.method](problem, strategy, risk, mandate)
    except NoPortfolioError:
        raise explain(problem, strategy, lambda changed: resolve(problem, changed, risk)) from None
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the design met a numerical failure: {error}") from error
    solver = _solver_name(strategy, mandate)
    if faults := violations(weights, mandate, allow_short=strategy.allows_short):
        raise SolverError(f"the portfolio from {solver} failed its check: {'; '.join(faults[:5])}")
    return Design(
        weights=weights, risk=risk, mandate=mandate, solver=solver, notes=_notes(problem, strategy, mandate)
    )


def _by_regression(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Design:
    """Each stage checks its own result. The count of names is exact, so rounding is told to keep them all."""
    found = solve_regression(problem, strategy, risk, mandate)
    return Design(
        weights=found.weights,
        risk=risk,
        mandate=replace(mandate, required=found.weights > 0),
        solver="highs",
        notes=_notes(problem, strategy, mandate) + found.notes,
        statistics=found.statistics,
    )


def estimate_risk(problem: Problem, strategy: Strategy) -> RiskModel:
    """The forecast behind predicted tracking error, whichever objective the strategy minimises."""
    require_lookback(problem, strategy.lookback)
    return fit_risk(problem, strategy)


def _solver_name(strategy: Strategy, mandate: Mandate) -> str:
    if strategy.method == "least_squares":
        return "least_squares"
    if strategy.method == "full" or strategy.allocation == "naive":
        return "pro_rata"
    return choose_solver(strategy, mandate)


def _notes(problem: Problem, strategy: Strategy, mandate: Mandate) -> tuple[str, ...]:
    """What a person should know about limits that could not be applied as written."""
    notes = [
        f"{key} names {', '.join(symbols)}, not in the universe"
        for key, symbols in unknown_symbols(problem.symbols, strategy).items()
    ]
    if stuck := [
        problem.symbols[i] for i in (mandate.fixed & mandate.required & ~problem.eligible).nonzero()[0]
    ]:
        notes.append(f"kept outside the index because they cannot be traded: {', '.join(stuck)}")
    if mandate.max_turnover not in (None, strategy.max_turnover):
        notes.append(
            "the cash to invest or raise alone exceeds max_turnover, so it is not counted against it"
        )
    return tuple(notes)
