"""From a problem and a strategy to checked weights."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from schemas.arrays import Vector
from schemas.errors import InfeasibleError, SolverError
from schemas.settings.strategy import Strategy
from service.mandate.attributes import Attribute
from service.mandate.check import breaches, violations
from service.mandate.diagnosis import explain
from service.mandate.feasibility import find_portfolio
from service.mandate.guard import guard, tolerating_drift
from service.mandate.limits import Mandate, resolve
from service.mandate.measure import continuous_readings
from service.mandate.rules import define, unknown_symbols
from service.problem import Problem
from service.risk.history import require_lookback, window
from service.risk.model import RiskModel, fit_risk
from service.tracking.guarded import Method, Proposal, solve_guarded
from service.tracking.regression.method import solve as solve_regression
from service.tracking.replication import least_squares, replicate
from service.tracking.sparse.fitting import choose_solver, fit
from service.tracking.sparse.search import NoPortfolioError, search
from service.tracking.sparse.task import Task
from service.tracking.two_step import two_step

_METHODS = {"sparse": fit, "two_step": two_step, "least_squares": least_squares, "full": replicate}
_CURE_PRICE = 1.0
"""Of turnover, in the unit of `turnover_penalty`: so high that no gain in tracking is worth a trade."""
_CURE_TRADE_PRICE = 2e-4
"""Likewise for each order, or the proceeds would be spread over every holding."""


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


def design(problem: Problem, strategy: Strategy, *, every_limit: bool = False) -> Design:
    """The portfolio that the strategy asks for. The same problem always gives the same weights.

    With `every_limit`, all the limits get headroom, and not just the continuous ones.
    """
    risk = estimate_risk(problem, strategy)
    problem = window(problem, strategy.lookback)
    stated = resolve(problem, strategy, risk)
    # The few rows that a split of the issuers adds are not worth a slower solver.
    solver = choose_solver(strategy, guard(stated, 0))

    def method(mandate: Mandate) -> Proposal:
        if strategy.method == "regression":
            found = solve_regression(problem, strategy, risk, mandate)
            return Proposal(
                weights=found.weights, solver="highs", notes=found.notes, statistics=found.statistics
            )
        weights = _METHODS[strategy.method](
            problem, strategy.model_copy(update={"solver": solver}), risk, mandate
        )
        return _checked(weights, mandate, _solver_name(strategy, solver), allow_short=strategy.allows_short)

    made = _design(
        method, problem, strategy, risk, lambda changed: resolve(problem, changed, risk), every_limit
    )
    if strategy.method == "regression":  # the count of names is exact, so rounding is told to keep them all
        return replace(made, mandate=made.mandate.requiring(made.weights > 0))
    return made


def cure(problem: Problem, strategy: Strategy, *, every_limit: bool = False) -> Design:
    """The least trading that takes a fund back inside its limits, whatever its method.

    The money that it frees goes where it tracks best, among the names already held if they can take it.
    """
    risk = estimate_risk(problem, strategy)
    problem = window(problem, strategy.lookback)
    unit = risk.variance.unit
    at_fault = np.zeros(len(problem.symbols), dtype=np.bool_)
    for reading in continuous_readings(problem.current, define(problem, strategy, risk.index)):
        at_fault[reading.names] |= reading.breached and reading.rule == "concentration"

    def least_trading(mandate: Mandate) -> Proposal:
        task = Task(objective=risk.variance, mandate=mandate, turnover_price=_CURE_PRICE * unit)
        # A search that counts orders moves one name at a time. From holdings that are in breach, it may
        # settle for selling all of one where a little of two would do.
        hint = search(replace(task, mandate=replace(mandate, max_trades=None)), "mm")
        weights = search(replace(task, trade_price=_CURE_TRADE_PRICE * unit), "mm", hint=hint)
        return _checked(weights, mandate, "mm")

    def method(mandate: Mandate) -> Proposal:
        held = mandate.confined((mandate.current > 0) | mandate.required)
        # A purchase in an issuer at fault would deepen the breach if it filled and the sales did not.
        ceiling = np.where(at_fault, np.maximum(mandate.current, mandate.floor), np.inf)
        for narrower in [held.bounded(cap=ceiling), held] if at_fault.any() else [held]:
            with suppress(NoPortfolioError):
                return least_trading(narrower)
        return least_trading(mandate)

    def resolving(changed: Strategy) -> Mandate:
        mandate = replace(resolve(problem, changed, risk), targets=())
        return mandate if every_limit else tolerating_drift(mandate)

    return _design(method, problem, strategy, risk, resolving, every_limit)


def _design(
    method: Method,
    problem: Problem,
    strategy: Strategy,
    risk: RiskModel,
    resolving: Callable[[Strategy], Mandate],
    every_limit: bool,
) -> Design:
    stated = resolving(strategy)

    def attains(changed: Strategy) -> bool:
        try:
            return strategy.method != "two_step" or bool(solve_guarded(method, resolving(changed), 0))
        except (NoPortfolioError, InfeasibleError, SolverError):
            return False

    def impossible() -> InfeasibleError:
        return explain(problem, strategy, lambda changed: guard(resolving(changed), 0), attains)

    try:
        found, mandate = solve_guarded(method, stated, strategy.headroom, every_limit=every_limit)
    except NoPortfolioError:
        raise impossible() from None
    except InfeasibleError:
        # A method that explains its own refusal sees continuous limits only as the caps that they became.
        if (bare := guard(stated, 0)) is not stated and find_portfolio(bare) is None:
            raise impossible() from None
        raise
    except np.linalg.LinAlgError as error:
        raise SolverError(f"the design met a numerical failure: {error}") from error
    _refuse(breaches(found.weights, stated), found.solver)
    return Design(
        weights=found.weights,
        risk=risk,
        mandate=mandate,
        solver=found.solver,
        notes=_notes(problem, strategy, stated) + found.notes,
        statistics=found.statistics,
    )


def _checked(weights: Vector, mandate: Mandate, solver: str, *, allow_short: bool = False) -> Proposal:
    _refuse(violations(weights, mandate, allow_short=allow_short), solver)
    return Proposal(weights=weights, solver=solver)


def _refuse(faults: list[str], solver: str) -> None:
    if faults:
        raise SolverError(f"the portfolio from {solver} failed its check: {'; '.join(faults[:5])}")


def estimate_risk(problem: Problem, strategy: Strategy) -> RiskModel:
    """The forecast behind predicted tracking error, whichever objective the strategy minimises."""
    require_lookback(problem, strategy.lookback)
    return fit_risk(problem, strategy)


def _solver_name(strategy: Strategy, solver: str) -> str:
    if strategy.method == "least_squares":
        return "least_squares"
    if strategy.method == "full" or strategy.allocation == "naive":
        return "pro_rata"
    return solver


def _notes(problem: Problem, strategy: Strategy, mandate: Mandate) -> tuple[str, ...]:
    """What a person should know about limits that could not be applied as written."""
    notes = [
        f"{key} names {', '.join(symbols)}, not in the universe"
        for key, symbols in unknown_symbols(problem.symbols, strategy).items()
    ]
    for name, limits in strategy.attributes.items():
        if unmatched := Attribute.of(problem, name, limits).unmatched:
            notes.append(f"attributes.{name} lists {', '.join(unmatched)}, which no name has")
    if strategy.concentration and not any(problem.attributes.get("issuer", ())):
        notes.append("no securities file gives an issuer, so each security counts as its own")
    if stuck := [
        problem.symbols[i] for i in (mandate.fixed & mandate.required & ~problem.eligible).nonzero()[0]
    ]:
        notes.append(f"kept outside the index because they cannot be traded: {', '.join(stuck)}")
    if mandate.max_turnover not in (None, strategy.max_turnover):
        notes.append(
            "the cash to invest or raise alone exceeds max_turnover, so it is not counted against it"
        )
    return tuple(notes)
