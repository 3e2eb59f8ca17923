"""Solve a task: MM proposes names, swaps improve on them, and polishing sets the weights."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.errors import SolverError
from schemas.settings.strategy import ApproximationName
from service.mandate.feasibility import find_portfolio
from service.risk.measures import SquaredError, TailLoss
from service.risk.objective import pro_rata
from service.tracking.sparse.mm import ClosedForm
from service.tracking.sparse.penalties import Turnover
from service.tracking.sparse.polish import FEASIBLE
from service.tracking.sparse.relaxation import Engine, relax, solve_convex
from service.tracking.sparse.swaps import explore, refine
from service.tracking.sparse.task import Candidate, Task, allocate

SolverName: TypeAlias = Literal["mm", "osqp"]

_HEADROOM = 1.3
"""MM hands over at this multiple of the count. From there, dropping names one by one chooses better."""
_SHORTLIST = 60
"""MM chooses among twice the count, and this many more."""
_SOLVER_NAMES = 120
"""OSQP's time grows fast with the names, so in a larger universe the closed form makes it a shortlist."""
_POLISHED_NAMES = 600
"""Polishing takes cubic time, so it is kept to this many names where that is possible."""


class NoPortfolioError(Exception):
    """The mandate is proven impossible. Whoever knows the settings behind it should say why."""


def search(
    task: Task,
    solver: SolverName,
    approximation: ApproximationName = "log",
    *,
    hint: Vector | None = None,
    restarts: int = 0,
) -> Vector:
    """The best weights found. `hint` is a portfolio worth starting from; `restarts` buys a wider search."""
    mandate = task.mandate
    if not mandate.plausible:
        raise NoPortfolioError
    if task.convex:
        return _solve_convex(task, solver)
    starts = [] if hint is None else [hint]
    kept = mandate.current * (mandate.cap > 0)
    continues = task.resists_trading and 0 < np.count_nonzero(kept) <= 2 * mandate.name_limit
    if continues:
        starts.append(kept)
    # With a price on turnover and no harder limit, swaps from the holdings do as well as a fresh proposal.
    if not (continues and task.plain and solver == "mm"):
        starts.append(_trim(task, _propose(task, solver, approximation)))

    best = min((refine(task, allocate(task, start)) for start in starts), key=lambda each: each.rank)
    return _finish(task, explore(task, _recover(task, best), restarts))


def _solve_convex(task: Task, solver: SolverName) -> Vector:
    """With no choice of names to make, the solver's answer needs only polishing."""
    mandate, names = task.mandate, task.mandate.cap.nonzero()[0]
    weights = _propose(task, solver, "log")
    if len(names) <= _POLISHED_NAMES:
        best = allocate(task, weights, held=mandate.cap > 0)
    elif (
        solver == "mm"
        and not mandate.limits
        and mandate.relaxed_region(names).violation(weights[names]) < FEASIBLE
    ):
        return weights
    else:
        best = refine(task, allocate(task, weights))
    return _finish(task, _recover(task, best))


def _propose(task: Task, solver: SolverName, approximation: ApproximationName) -> Vector:
    mandate = task.mandate
    allowed = mandate.cap > 0
    start = (mandate.current if task.resists_trading else task.objective.centre) * allowed

    def run(task: Task, engine: Engine, start: Vector, names: Mask, headroom: float = _HEADROOM) -> Vector:
        if task.convex:
            return solve_convex(task, engine, start, names.nonzero()[0])
        return relax(task, engine, approximation, start, names.nonzero()[0], headroom=headroom)

    if solver == "mm":
        return run(task, ClosedForm, start, _shortlist(task))
    from service.tracking.sparse.qp import Programme

    engine = partial(Programme, tolerance=1e-6 if task.convex else 1e-3)
    attempts = [allowed]
    if np.count_nonzero(allowed) > max(_SOLVER_NAMES, 3 * mandate.name_limit):
        headroom = max(2 * _HEADROOM, _SOLVER_NAMES / mandate.name_limit)
        start = run(_with_closed_form(task), ClosedForm, start, allowed, headroom)
        attempts.insert(0, allowed & ((start > 0) | (mandate.current > 0)))
    for names in attempts:
        # The shortlist, or the mandate itself, may be infeasible. The search that follows will tell which.
        with suppress(SolverError):
            return run(task, engine, start, names)
    return run(_with_closed_form(task), ClosedForm, start, allowed)


def _shortlist(task: Task) -> Mask:
    """The names among which MM chooses. The swaps that follow still look at all of them."""
    mandate, allowed = task.mandate, task.mandate.cap > 0
    if not task.near_index:
        return allowed
    largest = np.zeros_like(allowed)
    order = np.argsort(-task.objective.centre * allowed, kind="stable")
    largest[order[: 2 * mandate.name_limit + _SHORTLIST]] = True
    names: Mask = allowed & (largest | mandate.required | (mandate.current > 0))
    return names if mandate.cap[names].sum() > _HEADROOM else allowed


def _with_closed_form(task: Task) -> Task:
    """The task with CVaR, which has no closed form, replaced by the variance that it grows with."""
    objective = task.objective
    if not isinstance(objective.measure, TailLoss):
        return task
    variance = float(np.median(objective.squared_loadings[:, : objective.periods].mean(axis=1)))
    trust = objective.trust * objective.unit / max(variance, 1e-12)
    return replace(task, objective=replace(objective, measure=SquaredError(), trust=trust))


def _trim(task: Task, weights: Vector) -> Vector:
    """Keep the largest weights, as many as the budget can lift to their floors and the swaps can afford."""
    mandate = task.mandate
    order = np.lexsort((-weights, ~mandate.required))
    fits = mandate.floor[order].cumsum() <= 1 + 1e-12
    fits[int(2 * _HEADROOM * mandate.name_limit) :] = False
    trimmed = np.zeros_like(weights)
    trimmed[order[fits]] = weights[order[fits]]
    return trimmed if trimmed.any() else weights


def _recover(task: Task, nearest: Candidate) -> Candidate:
    """If swaps could not reach the mandate, an exact solver finds a way in or proves that there is none."""
    if nearest.feasible:
        return nearest
    portfolio = find_portfolio(task.mandate, near=nearest.weights)
    if portfolio is None:
        raise NoPortfolioError
    # Feasibility comes first: a steep objective could outbid the price of a small breach.
    inside = allocate(replace(task, objective=pro_rata(portfolio), turnover_price=0.0), portfolio)
    if not inside.feasible:
        raise SolverError(
            "the mandate can be met only to within rounding; loosen its tightest limit a little"
        )
    refined = refine(task, allocate(task, inside.weights))
    return refined if refined.feasible else inside


def _finish(task: Task, best: Candidate) -> Vector:
    """The search compares names at a loose tolerance, and on a smoothed CVaR. This settles the weights."""
    measure = task.objective.measure
    if measure.quadratic:
        return best.weights
    if isinstance(measure, TailLoss):
        final = _exact_tail(task, best.weights)
    else:
        final = allocate(task, best.weights, tolerance=1e-9)
    return final.weights if final.feasible else best.weights


def _exact_tail(task: Task, weights: Vector) -> Candidate:
    from service.tracking.sparse.qp import Programme

    names, current = weights.nonzero()[0], task.mandate.current
    region = task.mandate.held_region(names, (weights == current)[names] if task.counts_trades else None)
    programme = Programme(task.objective.on(names), region, tolerance=1e-6, interior=True)
    exact = weights.copy()
    with suppress(SolverError):  # a region that is a single point can look empty to a solver
        exact[names] = programme.step(
            [Turnover(price=task.turnover_price, current=region.current)], weights[names]
        )
    # A solver meets constraints only roughly. The price keeps the repair away from the untraded names.
    return allocate(
        replace(task, objective=pro_rata(exact), turnover_price=0.01 * task.resists_trading), exact
    )
