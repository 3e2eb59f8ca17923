"""Goals in order of priority (sections 3.3 to 3.6). Each stage keeps what the earlier ones achieved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from schemas.arrays import Vector
from schemas.errors import SolverError
from schemas.settings.regression import RegressionSettings
from service.tracking.regression.check import faults
from service.tracking.regression.highs import polish, search
from service.tracking.regression.model import ALPHA_UNIT, WHOLE, Model
from service.tracking.regression.programme import Term

EXACT = 1e-7
"""A stage ends this close to its optimum: in beta, in cost, or in `ALPHA_UNIT` times alpha."""
IN_LOTS = 1e-4
"""Whole lots can only come near a target, and the search for the very nearest would not end."""
_ROUGHLY = 0.01
"""The tie-break is a guide, not worth proving to within less of the fund than this."""
_SLACK = 1e-9
"""Added to an optimum when it becomes a bound, so that the solution that reached it stays feasible."""


@dataclass(frozen=True, kw_only=True)
class Goal:
    """A variable to minimise."""

    name: str
    variable: int
    tolerance: float
    met_at: float | None = None
    """For a distance from a target: the value that counts as zero."""


@dataclass(frozen=True, kw_only=True)
class Result:
    holdings: Vector
    gaps: dict[str, float]
    """For each stage that was cut short, the part of its value that might yet be gained."""


def set_goals(model: Model, settings: RegressionSettings, anchor: Vector | None) -> list[Goal]:
    """Add the approach's goals to the model. The last stays as near to `anchor` as the others allow."""
    instance, programme = model.instance, model.programme
    tolerance = WHOLE * (IN_LOTS if instance.lots else EXACT)
    met_at = tolerance if instance.lots else 0.0

    def goal(name: str, *terms: Term, less: float = 0.0, lower: float = 0.0, precision: float = 0.0) -> Goal:
        variable = programme.variable(lower)
        programme.total(*terms, (-1, variable), most=less)
        return Goal(name=name, variable=variable, tolerance=max(tolerance, WHOLE * precision))

    def distance(name: str, miss: int) -> Goal:
        above = goal(name, (1, miss))
        programme.total((1, miss), (1, above.variable), least=0)
        return replace(above, met_at=met_at)

    alpha, beta = distance("alpha", model.alpha), distance("beta", model.beta)
    if instance.target_alpha is not None:
        programme.upper[alpha.variable] = met_at
        goals = [beta]
    elif settings.approach == "weighted":
        prices = np.array([settings.alpha_weight / ALPHA_UNIT, settings.beta_weight])
        both = goal("weighted", (prices / prices.max(), np.array([alpha.variable, beta.variable])))
        goals = [replace(both, met_at=met_at)]
    else:
        if "max_alpha" in settings.approach:
            alpha = goal("alpha", (-1, model.alpha), lower=-np.inf)
        goals = [beta, alpha] if settings.approach.startswith("beta") else [alpha, beta]

    # Every first investment costs the same, so in lots this stage would only chase the last odd cents.
    if settings.minimize_cost and (instance.mandate.invested or not instance.lots):
        free_of_cost = not (instance.costs.buy_rate or instance.costs.sell_rate)
        goals.append(goal("cost", (1, model.spent)))
        if free_of_cost and instance.mandate.invested:
            goals.append(goal("turnover", (1, model.sales)))
    if anchor is not None:
        # |y - a| = y - a + 2 max(a - y, 0), and each name's difference counts by its own risk.
        names, risks = anchor.nonzero()[0], instance.lines.risk
        wanted = WHOLE * anchor[names]
        shortfalls = programme.variables(len(names))
        programme.each((1, shortfalls), (1, model.amounts[names]), least=wanted)
        programme.each((1, shortfalls), (wanted, model.chosen[names]), least=wanted)
        differences = (risks, model.amounts), (2 * risks[names], shortfalls)
        goals.append(goal("tie-break", *differences, less=WHOLE * float(risks @ anchor), precision=_ROUGHLY))
    return goals


def run(model: Model, goals: Sequence[Goal], seconds: float) -> Result | None:
    """The holdings that best meet the goals in order; None if the model has no solution.

    Alpha and beta can usually be met exactly. So the search first takes the leading targets as met, which
    skips their stages, and goes back a stage each time that this leaves no solution.
    """
    targets = list(takewhile(lambda goal: goal.met_at is not None, goals[:-1]))
    leeway = np.zeros_like(model.programme.upper)
    leeway[[goal.variable for goal in goals]] = WHOLE * EXACT
    for skipped in range(len(targets), -1, -1):
        upper = model.programme.upper.copy()
        for goal in targets[:skipped]:
            upper[goal.variable] = goal.met_at
        trial = replace(model, programme=replace(model.programme, upper=upper))
        try:
            if result := _in_order(trial, goals[skipped:], seconds, leeway):
                return result
        except SolverError:
            if not skipped:
                raise
    return None


def _in_order(model: Model, goals: Sequence[Goal], seconds: float, leeway: Vector) -> Result | None:
    best, gaps = None, {}
    for goal in goals:
        best, gap = _stage(model, goal, seconds, best, leeway)
        if best is None:
            return None
        if gap:
            gaps[goal.name] = gap
        model.programme.upper[goal.variable] = max(best[goal.variable] + _SLACK, goal.met_at or -np.inf)
    return None if best is None else Result(holdings=model.holdings(best), gaps=gaps)


def _stage(
    model: Model, goal: Goal, seconds: float, start: Vector | None, leeway: Vector
) -> tuple[Vector | None, float]:
    """The best checked solution, which is never worse than `start`, and its gap."""
    programme, variable = model.programme, goal.variable

    def checked(solution: Vector | None) -> Vector | None:
        if solution is None:
            return None
        polished = polish(programme, variable, solution)
        if polished is None:  # it kept an earlier optimum only to within HiGHS's tolerances
            polished = polish(replace(programme, upper=programme.upper + leeway), variable, solution)
        return None if polished is None or faults(model.holdings(polished), model.instance) else polished

    if (improved := checked(start)) is not None:
        start = improved
    if start is not None and start[variable] <= programme.lower[variable] + goal.tolerance:
        return start, 0.0
    outcome = search(programme, variable, seconds=seconds, tolerance=goal.tolerance, start=start)
    candidates = [each for each in (checked(outcome.solution), start) if each is not None]
    if candidates:
        best = min(candidates, key=lambda solution: solution[variable])
        value, bound = float(best[variable]), outcome.bound
        if value - bound <= 2 * goal.tolerance:
            return best, 0.0
        return best, min((value - bound) / max(abs(value), goal.tolerance), 1.0)
    if outcome.solution is not None:
        found = faults(model.holdings(outcome.solution), model.instance) or ["it holds only within rounding"]
        raise SolverError(f"the portfolio from HiGHS failed its check: {'; '.join(found[:5])}")
    if not outcome.finished:
        raise SolverError(
            f"no portfolio was found within regression.time_limit = {seconds:g} s, nor proof that there is "
            "none; allow more time or loosen the limits"
        )
    return None, 0.0
