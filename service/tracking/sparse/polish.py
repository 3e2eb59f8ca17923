"""The best weights for names that are already chosen: problem (3.28) of Benidis, Feng and Palomar (2018)."""

from dataclasses import replace

import numpy as np

from schemas.arrays import Vector
from service.mandate.region import Region
from service.risk.objective import Objective
from service.tracking.sparse.active_set import BREACH_PRICE, Solution
from service.tracking.sparse.active_set import solve as solve_active_set
from service.tracking.sparse.waterfilling import project

FEASIBLE = 1e-9
"""A violation no larger than this is rounding."""
RIDGE = 1e-9
"""Added to a Hessian, in the objective's units, to keep it regular with duplicate names or few periods."""
_MAX_ITERATIONS = 100


def polish(
    objective: Objective,
    region: Region,
    start: Vector,
    turnover_price: float = 0.0,
    *,
    tolerance: float = 1e-9,
    to_beat: float = np.inf,
) -> Solution:
    """Newton's method, which needs one step for ETE. It gives up once `to_beat` is clearly out of reach."""

    def cost(weights: Vector) -> float:
        return objective.value(weights) + turnover_price * float(np.abs(weights - region.current).sum())

    weights = _within_budget(start, region)
    if objective.measure.quadratic:
        return _newton_step(objective, region, weights, turnover_price)

    value = cost(weights) if region.violation(weights) <= FEASIBLE else np.inf
    for _ in range(_MAX_ITERATIONS):
        solution = _newton_step(objective, region, weights, turnover_price)
        trial, length = solution.weights, 1.0
        while (reached := cost(trial)) > value and length > 1e-3:
            length /= 3
            trial = weights + length * (solution.weights - weights)
        if reached > value:
            break
        gain, weights, value = value - reached, trial, reached
        if gain <= tolerance * abs(value) or (length == 1 and value - gain > to_beat):
            break
    return replace(solution, weights=weights)


def breach_cost(objective: Objective, region: Region, weights: Vector) -> float:
    """What polishing charges for the constraints that the weights miss."""
    violation = region.violation(weights)
    return BREACH_PRICE * objective.unit * violation if violation > FEASIBLE else 0.0


def _within_budget(start: Vector, region: Region) -> Vector:
    """Names at a bound or untraded stay so if they can, for it takes a linear solve to bring each back."""
    weights = np.minimum(np.maximum(start, region.lower), region.upper)
    if abs(gap := 1 - weights.sum()) <= FEASIBLE:
        return weights
    moving = (weights > region.lower) & (weights < region.upper) & (weights != region.current)
    room = moving * (region.upper - weights if gap > 0 else weights - region.lower)
    if room.sum() > abs(gap) and region.max_purchases == np.inf:
        shared: Vector = weights + room * (gap / room.sum())
        return shared
    return project(start, region)


def _newton_step(objective: Objective, region: Region, weights: Vector, turnover_price: float) -> Solution:
    unit = objective.unit
    hessian = objective.hessian(weights) / unit
    hessian.flat[:: len(weights) + 1] += RIDGE
    solution = solve_active_set(
        hessian, objective.gradient(weights) / unit, weights, turnover_price / unit, region
    )
    return replace(solution, multipliers=solution.multipliers * unit)
