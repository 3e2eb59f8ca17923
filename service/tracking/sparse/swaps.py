"""Local search over names: drop or add to reach the count, then swap while that helps."""

from dataclasses import replace

import numpy as np

from service.tracking.sparse.exchange import can_exchange, exchange
from service.tracking.sparse.moves import Move, Ranking
from service.tracking.sparse.task import Candidate, Task, allocate

_WORTHWHILE = 1e-4
"""The least gain, relative to the cost, for which a move is made."""
_MAX_SWEEPS = 200
_FRUITLESS_ROUNDS = 15
_POOL = 30
"""An exchange weighs as many entrants as there are names held, and this many more."""
_PATIENCE = 3
"""Failed moves after which a sweep ends. Limits make predictions rougher, and multiply it."""


def refine(task: Task, candidate: Candidate) -> Candidate:
    """Make moves until none of the promising ones survives polishing."""
    for _ in range(_MAX_SWEEPS + candidate.excess):
        if (better := _improve(task, candidate)) is candidate:
            break
        candidate = better
    return candidate


def explore(task: Task, candidate: Candidate, restarts: int) -> Candidate:
    """Leave a local optimum by banning a few of its names for a while; keep the best that turns up."""
    mandate, generator = task.mandate, np.random.default_rng(0)
    last_gain = 0
    for attempt in range(restarts):
        optional = ((candidate.weights > 0) & ~mandate.required).nonzero()[0]
        if len(optional) < 2 or attempt - last_gain > _FRUITLESS_ROUNDS:
            break
        count = generator.integers(1, min(max(3, len(optional) // 4), len(optional) - 1), endpoint=True)
        allowed = mandate.cap > 0
        allowed[generator.choice(optional, count, replace=False)] = False
        without = replace(task, mandate=mandate.confined(allowed))
        detour = refine(without, allocate(without, candidate.weights * allowed))
        returned = refine(task, detour)
        if returned.feasible and returned.cost < candidate.cost - _WORTHWHILE * abs(candidate.cost):
            candidate, last_gain = returned, attempt
    return candidate


def _improve(task: Task, candidate: Candidate) -> Candidate:
    """Moves are made wholesale where that can be done and helps, and otherwise one by one."""
    worthwhile = _WORTHWHILE * abs(candidate.cost - candidate.breach) + 1e-9 * task.objective.unit
    ranking = Ranking(task, candidate)
    if can_exchange(task, candidate) and (candidate.excess or ranking.best_change < -worthwhile):
        trial = exchange(task, candidate, ranking.entrants(_POOL + candidate.names), worthwhile)
        if trial.rank < (candidate.excess, candidate.cost - worthwhile):
            return trial
    return _sweep(task, candidate, ranking, worthwhile)


def _sweep(task: Task, candidate: Candidate, ranking: Ranking, worthwhile: float) -> Candidate:
    """Try the moves of one ranking in turn. Each move that is made leaves the others' predictions staler."""
    start, patience = candidate, _PATIENCE * (5 if not task.plain else 3 if task.far_from_quadratic else 1)
    touched: set[int] = set()
    for move in ranking.moves(3 * start.names + patience):
        names = {name for name in (move.leaving, move.entering) if name is not None}
        if names & touched or (move.leaving is None and not _has_room(task, candidate, move)):
            continue
        if touched and not start.excess and move.change > -worthwhile:
            break
        trial = _make(task, candidate, move)
        if trial is None:
            continue
        change = trial.cost - candidate.cost
        better = trial.excess < candidate.excess or (
            trial.excess == candidate.excess and change < -worthwhile
        )
        if better and (not touched or change <= move.change + 0.3 * abs(move.change)):
            candidate = trial
            touched |= names
            if start.excess and 3 * candidate.excess <= 2 * start.excess:
                break
        elif not (patience := patience - 1):
            break
    return candidate


def _has_room(task: Task, candidate: Candidate, move: Move) -> bool:
    held = move.entering is not None and candidate.weights[move.entering] > 0
    return held or candidate.names < task.mandate.name_limit


def _make(task: Task, candidate: Candidate, move: Move) -> Candidate | None:
    """The polished result of a move, or None if it would leave nothing held."""
    start, released = candidate.weights.copy(), move.entering
    if move.leaving is not None:
        start[move.leaving] = move.rest
    held = start > 0
    if move.entering is not None:
        held[move.entering] = True
        current = task.mandate.current[move.entering]
        if task.counts_trades and start[move.entering] == 0 and move.weight == current:
            start[move.entering], released = current, None
        else:
            # Taking up just what was freed keeps the budget, which saves polishing a few steps.
            start[move.entering] += 1 - start.sum()
    if not held.any():
        return None
    to_beat = np.inf if candidate.excess else candidate.cost
    return allocate(task, start, held=held, released=released, to_beat=to_beat)
