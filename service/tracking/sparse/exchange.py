"""Many moves for the price of one polish: drops and swaps within a pool of names, on a tableau.

The budget and each limit are a stiff spring between a sum of weights and a variable that keeps to its bounds.
So only bounds are left, and a move is two pivots and one for each bound that it meets.
"""

import numpy as np

from schemas.arrays import Indices, Mask
from service.numerics.tableau import Tableau
from service.tracking.sparse.polish import RIDGE
from service.tracking.sparse.task import Candidate, Task, allocate

_STIFFNESS = 1e3
_PATIENCE = 12
"""Swaps in a row that a bound may spoil before the search ends."""


def can_exchange(task: Task, candidate: Candidate) -> bool:
    """Whether the cost is a quadratic, and the count of names all that it is up against."""
    priced = task.resists_trading or task.name_price or task.sector_penalty
    full = candidate.names >= task.mandate.name_limit
    return task.near_index and task.objective.measure.quadratic and full and not priced


def exchange(task: Task, candidate: Candidate, entrants: Indices, worthwhile: float) -> Candidate:
    """Drop names down to the count, then swap with the `entrants` while that gains `worthwhile`."""
    mandate = task.mandate
    pool = np.concatenate([candidate.weights.nonzero()[0], entrants])
    tableau, optional = _tableau(task, candidate, pool), ~mandate.required[pool]
    if not tableau.settle():
        return candidate
    for _ in range(candidate.excess):
        if not len(leaving := _leaving(tableau, optional)):
            break
        tableau.bound(leaving[tableau.removals(leaving).argmin()], 0, 0)
        if not tableau.settle():
            return candidate

    while better := _swap(tableau, task, pool, optional, worthwhile / task.objective.unit):
        tableau = better
    weights = np.zeros_like(candidate.weights)
    weights[pool] = np.maximum(tableau.point[: len(pool)], 0)
    return allocate(task, weights) if weights.any() else candidate


def _tableau(task: Task, candidate: Candidate, pool: Indices) -> Tableau:
    """The pool's weights, then the levels of the budget and the limits, in the objective's units."""
    mandate, objective, weights = task.mandate, task.objective.on(pool), candidate.weights[pool]
    rows, least, most = mandate.linear_system
    rows, least, most = (
        np.vstack([np.ones(len(pool)), rows[:, pool]]),
        np.append(1, least),
        np.append(1, most),
    )
    point = np.concatenate([weights, np.clip(rows @ weights, least, most)])
    springs = np.hstack([rows, -np.eye(len(rows))]) * np.sqrt(_STIFFNESS)
    hessian = springs.T @ springs
    slopes = hessian @ point
    hessian[: len(pool), : len(pool)] += objective.hessian(weights) / objective.unit + RIDGE * np.eye(
        len(pool)
    )
    slopes[: len(pool)] += objective.gradient(weights) / objective.unit
    held = weights > 0
    lower, upper = np.append(mandate.floor[pool] * held, least), np.append(mandate.cap[pool] * held, most)
    return Tableau.at(point, hessian, slopes, lower, upper)


def _leaving(tableau: Tableau, optional: Mask) -> Indices:
    return (tableau.free[: len(optional)] & optional).nonzero()[0]


def _swap(tableau: Tableau, task: Task, pool: Indices, optional: Mask, worthwhile: float) -> Tableau | None:
    """The result of the most promising swap that keeps enough of its promise."""
    leaving, entering = _leaving(tableau, optional), (tableau.upper[: len(pool)] == 0).nonzero()[0]
    if not (len(leaving) and len(entering)):
        return None
    changes = tableau.exchanges(leaving, entering)
    for _ in range(_PATIENCE):
        row, column = divmod(int(changes.argmin()), len(entering))
        if not changes[row, column] < -worthwhile:
            break
        trial, name = tableau.copy(), pool[entering[column]]
        trial.bound(entering[column], task.mandate.floor[name], task.mandate.cap[name])
        trial.bound(leaving[row], 0, 0)
        if trial.settle() and trial.value < tableau.value - worthwhile:
            return trial
        changes[row, column] = 0
    return None
