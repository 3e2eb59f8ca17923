"""Every single change to a portfolio's names, ranked by the gain that a quadratic model predicts.

A move is an exit, an entry, or one of each. An exit puts a name at rest: it is sold off or, where trades are
counted, left untraded. An entry frees a name that was at rest. With the inverse of the Hessian of the names
that are free to adjust, one matrix product prices all the pairs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Counts, Indices, Matrix, Vector
from service.numerics.whitening import whitener
from service.tracking.sparse.polish import RIDGE
from service.tracking.sparse.task import Candidate, Task

_STIFFNESS = 1e4
"""Binding constraints enter the model as springs this stiff, so that no set of free names is singular."""
_ENTRIES_PER_EXIT = 3


@dataclass(frozen=True, kw_only=True)
class Move:
    change: float
    """The predicted change in cost."""
    leaving: int | None
    rest: float
    """The weight at which the leaving name comes to rest."""
    entering: int | None
    weight: float
    """A first guess at the entering name's weight."""


@dataclass(frozen=True, kw_only=True)
class _Options:
    """One side of the moves. A name's weight changes by an amount between `least` and `most`."""

    names: Indices
    least: Vector
    most: Vector
    held: Counts
    """The change in the number of names held."""
    traded: Counts
    """The change in the number of names traded."""


class Ranking:
    """The predicted change in cost of every move that keeps within the counts, or comes nearer to them."""

    def __init__(self, task: Task, candidate: Candidate) -> None:
        self._current, self._weights = task.mandate.current, candidate.weights
        self._exits, self._entries = _exits(task, candidate.weights), _entries(task, candidate)
        # The last row and the last column stand for no exit and no entry.
        self._changes, self._sizes = _predict(task, candidate, self._exits, self._entries)
        self._changes += _count_prices(task, candidate, self._exits, self._entries)

    @property
    def best_change(self) -> float:
        return float(self._changes.min())

    def entrants(self, limit: int) -> Indices:
        """The names whose best moves are the most promising."""
        return self._entries.names[np.argsort(self._changes[:, :-1].min(axis=0), kind="stable")[:limit]]

    def moves(self, limit: int) -> Iterator[Move]:
        """The most promising, best first."""
        changes, exits, entries = self._changes, self._exits, self._entries
        shortlist = np.zeros(changes.shape, dtype=np.bool_)
        shortlist[-1] = shortlist[:, -1] = True
        remaining, every_row = changes.copy(), np.arange(len(changes))
        for _ in range(_ENTRIES_PER_EXIT):
            best = remaining.argmin(axis=1)
            shortlist[every_row, best], remaining[every_row, best] = True, np.inf
        shortlist[-1, -1] = False
        rows, columns = np.divmod(np.flatnonzero(shortlist & (changes < np.inf)), changes.shape[1])
        order = np.argsort(changes[rows, columns], kind="stable")[:limit]

        for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
            leaving = int(exits.names[row]) if row < len(exits.names) else None
            entering = int(entries.names[column]) if column < len(entries.names) else None
            yield Move(
                change=changes[row, column],
                leaving=leaving,
                rest=0.0 if leaving is None or exits.held[row] else self._current[leaving],
                entering=entering,
                weight=0.0 if entering is None else self._weights[entering] + self._sizes[row, column],
            )


def _exits(task: Task, weights: Vector) -> _Options:
    mandate, current = task.mandate, task.mandate.current
    sold = ((weights > 0) & ~mandate.required).nonzero()[0]
    trades = (current[sold] > 0).astype(np.int64) - (weights[sold] != current[sold])
    options = [(sold, -weights[sold], -weights[sold], -1, trades)]
    if task.counts_trades:
        kept = ((weights > 0) & (weights != current) & mandate.keepable).nonzero()[0]
        back = (current - weights)[kept]
        options.append((kept, back, back, 0, np.full(len(kept), -1)))
    return _join(options)


def _entries(task: Task, candidate: Candidate) -> _Options:
    mandate, current, weights = task.mandate, task.mandate.current, candidate.weights
    floor, cap = mandate.floor, mandate.cap
    only_dropping = candidate.excess > 0 and not task.counts_trades
    bought = ((weights == 0) & (cap > 0) & (not only_dropping)).nonzero()[0]
    options = [(bought, floor[bought], cap[bought], 1, (current[bought] == 0).astype(np.int64))]
    if task.counts_trades:
        unsold = ((weights == 0) & mandate.keepable).nonzero()[0]
        options.append((unsold, current[unsold], current[unsold], 1, np.full(len(unsold), -1)))
        kept = ((weights > 0) & (weights == current) & ~mandate.fixed).nonzero()[0]
        nothing, one = np.zeros(len(kept)), np.ones(len(kept), dtype=np.int64)
        options.append((kept, nothing, (cap - weights)[kept], 0, one))
        options.append((kept, (floor - weights)[kept], nothing, 0, one))
    return _join(options)


def _join(options: list[tuple[Indices, Vector, Vector, int, Counts]]) -> _Options:
    names, least, most, held, traded = zip(*options, strict=True)
    return _Options(
        names=np.concatenate(names),
        least=np.concatenate(least),
        most=np.concatenate(most),
        held=np.repeat(held, [len(each) for each in names]),
        traded=np.concatenate(traded),
    )


def _predict(task: Task, candidate: Candidate, exits: _Options, entries: _Options) -> tuple[Matrix, Matrix]:
    """For each exit and entry: the change in objective and turnover cost, and the size of the entry."""
    weights, current = candidate.weights, task.mandate.current
    multipliers = candidate.solution.multipliers
    slopes = (
        task.objective.gradient(weights) + multipliers[0] + multipliers[1:-1] @ task.mandate.linear_system[0]
    )
    selling, buying = task.turnover_price, task.turnover_price + multipliers[-1]

    def trading_cost(names: Indices, change: Vector) -> Vector:
        before = (weights - current)[names]
        bought = np.maximum(before + change, 0) - np.maximum(before, 0)
        cost: Vector = (buying + selling) * bought - selling * change
        return cost

    own, cross, joint = _curvatures(task, candidate, exits.names, entries.names)
    leaving = np.append(exits.least, 0.0)
    alone = (
        own * exits.least**2 / 2 + slopes[exits.names] * exits.least + trading_cost(exits.names, exits.least)
    )

    slope = slopes[entries.names] + leaving[:, None] * cross
    buys = (entries.most > 0) & (weights >= current)[entries.names]
    sizes = np.clip(-(slope + np.where(buys, buying, -selling)) / joint, entries.least, entries.most)
    changes = np.zeros((len(leaving), len(entries.names) + 1))
    changes[:, :-1] = sizes * (slope + joint * sizes / 2)
    if task.resists_trading:
        changes[:, :-1] += trading_cost(entries.names, sizes)
    changes[:, :-1][sizes == 0] = np.inf
    changes[:-1] += alone[:, None]
    return changes, sizes


def _curvatures(
    task: Task, candidate: Candidate, leaving: Indices, entering: Indices
) -> tuple[Vector, Matrix, Matrix]:
    """Second derivatives once the free names have adjusted: by exit, by exit and entry, and by entry.

    The last two have a final row for no exit.
    """
    objective, mandate, weights = task.objective, task.mandate, candidate.weights
    held = weights.nonzero()[0]
    springs = np.vstack([np.ones_like(weights), mandate.linear_system[0]])[candidate.solution.binding[:-1]]
    springs *= np.sqrt(_STIFFNESS * objective.unit)
    is_free = (weights > mandate.floor) & (weights < mandate.cap)
    if task.resists_trading:
        is_free &= weights != mandate.current
    if np.count_nonzero(is_free) < len(springs):
        # With every name on a bound, any exit would seem to break the budget. In truth some would move.
        is_free = (
            (weights > 0)
            & (mandate.floor < mandate.cap)
            & ((weights != mandate.current) | (not task.resists_trading))
        )
    specific = 2 * objective.specific + RIDGE * objective.unit
    if len(entering):
        hessian, diagonal = task.couplings(weights)
        hessian[np.arange(len(held)), held] += specific[held]
        diagonal = diagonal + specific
    else:  # only the held names matter, and they are few
        hessian = objective.on(held).hessian(weights[held]) + RIDGE * objective.unit * np.eye(len(held))
        diagonal, springs, is_free = hessian.diagonal().copy(), springs[:, held], is_free[held]
        held, leaving = np.arange(len(held)), held.searchsorted(leaving)
    hessian += np.dot(springs[:, held].T, springs)
    diagonal += (springs**2).sum(axis=0)
    free_rows = hessian[is_free[held]]
    root = whitener(free_rows[:, is_free], 0)  # root' root is the inverse
    white = root @ free_rows
    reduced = np.maximum(diagonal - np.einsum("ij,ij->j", white, white), RIDGE * objective.unit)
    response = root.T @ white[:, entering]  # how far each free name gives way to a unit of each entry

    own, joint = reduced[leaving], np.tile(reduced[entering], (len(leaving) + 1, 1))
    cross = np.zeros_like(joint)
    free, resting = is_free[leaving].nonzero()[0], (~is_free[leaving]).nonzero()[0]
    position = is_free.nonzero()[0].searchsorted(leaving[free])
    own[free] = 1 / np.sum(root**2, axis=0)[position]
    cross[free] = response[position] * own[free, None]
    joint[free] += response[position] * cross[free]
    cross[resting] = hessian[held.searchsorted(leaving[resting])][:, entering]
    cross[resting] -= free_rows[:, leaving[resting]].T @ response
    return own, cross, joint


def _count_prices(task: Task, candidate: Candidate, exits: _Options, entries: _Options) -> Matrix:
    """What each move changes in the prices of names and trades; infinite if the counts forbid it."""
    mandate = task.mandate
    held = np.append(exits.held, 0)[:, None] + np.append(entries.held, 0)
    excess = np.maximum(held + (candidate.names - mandate.name_limit), 0)
    prices = task.name_price * held
    if task.counts_trades:
        traded = np.append(exits.traded, 0)[:, None] + np.append(entries.traded, 0)
        excess += np.maximum(traded + (candidate.trades - mandate.trade_limit), 0)
        prices += task.trade_price * traded
        prices[:-1, :-1][exits.names[:, None] == entries.names] = np.inf
    if sector_penalty := task.sector_penalty:
        surplus = sector_penalty.surplus(candidate.weights > 0)
        left, joined = sector_penalty.sectors[exits.names], sector_penalty.sectors[entries.names]
        prices[:-1] += (sector_penalty.prices[left] * exits.held * (2 * surplus[left] + exits.held))[:, None]
        prices[:, :-1] += sector_penalty.prices[joined] * entries.held * (2 * surplus[joined] + entries.held)
        within = (left[:, None] == joined) * exits.held[:, None] * entries.held
        prices[:-1, :-1] += 2 * sector_penalty.prices[joined] * within
    return np.where(excess <= max(candidate.excess - 1, 0), prices, np.inf)
