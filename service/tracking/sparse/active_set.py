"""A small, dense, exact solver for the quadratic programmes of polishing.

The search for names solves hundreds of problems that differ by a name or two. A primal active-set method
that starts from the last answer settles each in a few linear solves, and leaves weights exactly on their
bounds. Every constraint but the bounds may be broken at a high price, so any start will do, and a set of
names that cannot meet the mandate still shows how near it comes.
"""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from service.mandate.region import Region

BREACH_PRICE = 1e4
"""The price of missing a constraint by one, where the Hessian's diagonal is about one."""
_DUST = 1e-12
_NOISE = 1e-13
_SLOPE_TOLERANCE = 1e-10


@dataclass(frozen=True, kw_only=True)
class Solution:
    weights: Vector
    multipliers: Vector
    """For the budget, each of the region's rows, and the limit on purchases."""
    binding: Mask
    """Which of those constraints hold with equality."""


@dataclass(frozen=True, kw_only=True)
class _StandardForm:
    """Variables 0 <= z <= widths with equations z = constant.

    The first variables are trades away from the region's resting weights: each name's purchase and sale.
    Then come three for each constraint: its slack, and its breach on either side.
    """

    names: Indices
    signs: Vector
    widths: Vector
    costs: Vector
    equations: Matrix
    start: Vector
    free: Mask


def solve(hessian: Matrix, gradient: Vector, start: Vector, pull: float, region: Region) -> Solution:
    """Minimise (w - start)' hessian (w - start) / 2 + gradient' w + pull |w - current|_1 over the region."""
    form = _standard_form(start, pull, region)
    point, free, size = form.start.copy(), form.free.copy(), len(start)
    gradient, multipliers = gradient.copy(), np.zeros(len(form.equations))
    movable = form.widths > 0
    for _ in range(50 + 4 * len(point)):
        moving = free.nonzero()[0]
        slopes = form.costs[moving] + form.signs[moving] * gradient[form.names[moving]]
        try:
            step, multipliers = _newton_step(hessian, slopes, form, moving)
        except np.linalg.LinAlgError:
            break  # rounding has made the constraints dependent; the point reached is still valid
        scale = 1 + float(np.abs(multipliers).max())
        length, blocker = _longest_step(point[moving], step, form.widths[moving], _NOISE * scale)
        point[moving] += length * step
        gradient += hessian @ np.bincount(form.names[moving], length * step * form.signs[moving], size)
        if length < 1:
            stopped = moving[blocker]
            point[stopped], free[stopped] = (form.widths[stopped] if step[blocker] > 0 else 0.0), False
            continue
        slopes = form.costs + form.signs * gradient[form.names] + multipliers @ form.equations
        gains = np.where(point > 0, slopes, -slopes) * (movable & ~free)
        best = gains.argmax()
        if gains[best] <= _SLOPE_TOLERANCE * scale:
            break
        free[best] = True
    slack: Mask = np.logical_or.reduce(free[-3 * len(multipliers) :].reshape(3, -1))
    return Solution(weights=_weights(point, form, region), multipliers=multipliers, binding=~slack)


def _newton_step(
    hessian: Matrix, slopes: Vector, form: _StandardForm, moving: Indices
) -> tuple[Vector, Vector]:
    """The step to the minimum over the moving variables, and the multipliers there."""
    count, names, signs = len(moving), form.names[moving], form.signs[moving]
    equations = form.equations[:, moving]
    system = np.zeros((count + len(equations),) * 2)
    system[:count, :count] = hessian[names][:, names] * signs * signs[:, None]
    system[count:, :count] = equations
    system[:count, count:] = equations.T
    right = np.zeros(len(system))
    right[:count] = -slopes
    solution = np.asarray(np.linalg.solve(system, right), dtype=np.float64)
    return solution[:count], solution[count:]


def _longest_step(point: Vector, step: Vector, widths: Vector, noise: float) -> tuple[float, int]:
    """How much of the step fits within the bounds, and the variable that stops it.

    A variable that moves by rounding noise alone must not stop it, or the equations would become dependent.
    """
    speed = np.abs(step)
    room = np.maximum(np.where(step > 0, widths - point, point), 0)
    lengths = np.divide(
        room, speed, out=np.full_like(room, np.inf), where=speed > noise + _NOISE * speed.max()
    )
    blocker = int(lengths.argmin())
    return min(float(lengths[blocker]), 1.0), blocker


def _standard_form(start: Vector, pull: float, region: Region) -> _StandardForm:
    size, rest = len(start), region.rest
    sellable = (rest > region.lower).nonzero()[0]
    names = np.concatenate([np.arange(size), sellable])
    signs = np.concatenate([np.ones(size), -np.ones(len(sellable))])
    widths = np.concatenate([region.upper - rest, (rest - region.lower)[sellable]])
    trades = np.minimum(np.maximum(signs * (start - rest)[names], 0), widths)

    rows = np.vstack([np.ones(len(names)) * signs, region.rows[:, names] * signs, signs > 0])
    resting = region.rows @ rest
    least = np.concatenate([[1 - rest.sum()], region.least - resting, [-2.0]])
    most = np.concatenate([[1 - rest.sum()], region.most - resting, [min(region.spare_purchases, 2.0)]])
    levels = rows @ trades
    over, under = np.maximum(levels - most, 0), np.maximum(least - levels, 0)

    # One free variable for each constraint keeps the equations independent. For a budget that is already
    # met, any free trade serves.
    free_trades = (trades > 0) & (trades < widths)
    free_slacks = np.array([(over == 0) & (under == 0), over > 0, under > 0])
    if over[0] + under[0] < _DUST / 100 and free_trades.any():
        free_slacks[:, 0] = False
        over[0] = under[0] = 0
    count, identity = len(rows), np.eye(len(rows))
    return _StandardForm(
        names=np.concatenate([names, np.zeros(3 * count, dtype=np.intp)]),
        signs=np.concatenate([signs, np.zeros(3 * count)]),
        widths=np.concatenate([widths, most - least, np.full(2 * count, np.inf)]),
        costs=np.concatenate([np.full(len(names), pull), np.zeros(count), np.full(2 * count, BREACH_PRICE)]),
        equations=np.hstack([rows, -identity, -identity, identity]),
        start=np.concatenate([trades, np.minimum(np.maximum(levels, least), most) - least, over, under]),
        free=np.concatenate([free_trades, free_slacks.ravel()]),
    )


def _weights(point: Vector, form: _StandardForm, region: Region) -> Vector:
    """Weights from trades, with rounding dust removed so that a bound or a no-trade is exact."""
    change = np.bincount(form.names, point * form.signs, len(region.rest))
    weights = np.where(np.abs(change) < _DUST, region.rest, region.rest + change)
    weights = np.where(weights < region.lower + _DUST, region.lower, weights)
    return np.where(weights > region.upper - _DUST, region.upper, weights)
