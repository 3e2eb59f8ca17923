"""The search for the best whole lots: a beam over the names, then exchanges until none helps.

Rounding under a quadratic risk is a closest-vector problem, which is NP-hard. The beam is the breadth-first
form of the usual enumeration. It is exhaustive while the candidates fit in it, and its work is fixed
beforehand, so the answer never depends on the speed of the machine.
"""

import numpy as np

from schemas.arrays import Counts, Indices, Matrix, Vector
from service.trading.rounding.lots import Lots
from service.trading.rounding.objective import Objective, Table
from service.trading.rounding.repair import within_limits

BEAM_WORK = 2400
"""Partial lists kept, summed over the names."""
NARROWEST_BEAM = 16
LEADING_MOVES = 16
"""The moves that are tried in pairs with every other."""
FINE_EXCHANGES = 15
LEAST_GAIN = 1e-3
"""After the fine ones, an exchange must lower risk plus cost by this fraction."""
NOISE = 1e-10


def best_trades(objective: Objective, lots: Lots) -> Counts:
    if not lots.free.any():
        return lots.low
    trades = _exchange(objective, lots, _beam(objective, lots))

    # The beam takes the names still to come for divisible and unbounded, which can mislead it.
    excess, score = objective.judge(trades)
    nearest = objective.position.nearest(objective.aim, lots)
    if excess > 0 or objective.judge(nearest)[1] < score / 2:
        trades = min(trades, _exchange(objective, lots, nearest), key=objective.judge)
    if objective.judge(trades)[0] > 0 and (repaired := within_limits(objective, lots, trades)) is not None:
        trades = min(trades, _exchange(objective, lots, repaired), key=objective.judge)
    return trades


def _beam(objective: Objective, lots: Lots) -> Counts:
    """Settle one name at a time, coarsest first, so that finer names make up for the errors of coarser ones.

    With the inverse of the risk matrix factored as L L', weights are mean + L z and their risk is |z|^2.
    Choosing the next name's weight fixes the next z, and moves the best weights of the names after it. A
    partial list scores its |z|^2, its costs, and the least risk that it takes the rest to stay in budget.
    """
    position, risk = objective.position, objective.risk
    free, pinned = np.flatnonzero(lots.free), np.flatnonzero(~lots.free)
    coarseness = lots.least * position.share_weight * np.sqrt(np.diag(risk))
    free = free[np.argsort(-coarseness[free], kind="stable")]
    inverse = np.linalg.inv(risk[np.ix_(free, free)])
    factor = np.linalg.cholesky((inverse + inverse.T) / 2)
    best = position.weights(lots.low)
    best[free] = objective.aim[free] - inverse @ risk[np.ix_(free, pinned)] @ (best - objective.aim)[pinned]

    likely_costs = objective.tabulate(position.nearest(best, lots)).costs
    overspend = best.sum() + likely_costs.sum() - objective.budget
    centre = best - position.current
    centre[free] -= max(overspend, 0) * inverse.sum(axis=1) / inverse.sum()
    shares = np.clip(centre / position.share_weight, lots.low, lots.high)
    table = objective.tabulate(np.sort(lots.menu(shares, near=6, far=8), axis=0))
    distinct = table.distinct

    spending = factor.sum(axis=0)  # how the total weight moves with each z
    flexibility = _sum_after(spending**2)
    headroom = (
        objective.limits - table.usage[0, pinned].sum(axis=0) - _sum_after(table.usage.min(axis=0)[free])
    )
    binding = np.flatnonzero(objective.limits < table.usage.max(axis=0).sum(axis=0))
    usage, headroom = table.usage[..., binding], headroom[:, binding]
    width = max(BEAM_WORK // len(free), NARROWEST_BEAM)

    means, scores, overs = best[None, free], np.zeros(1), np.array([overspend])
    used, history = np.zeros((1, len(binding))), []
    for level, name in enumerate(free):
        options = np.flatnonzero(distinct[:, name])
        costs, uses = table.costs[options, name], usage[options, name]
        z = (table.weights[options, name] - means[:, :1]) / factor[level, level]
        score = scores[:, None] + z * z + costs
        over = overs[:, None] + spending[level] * z + (costs - likely_costs[name])
        outlook = score + np.maximum(over, 0) ** 2 / flexibility[level] if flexibility[level] else score
        kept = _best(_excess(used - headroom[level], uses).ravel(), outlook.ravel(), width)
        parents, choices = np.divmod(kept, len(options))
        means = means[parents, 1:] + z.ravel()[kept, None] * factor[level + 1 :, level]
        scores, overs, used = score.ravel()[kept], over.ravel()[kept], used[parents] + uses[choices]
        history.append((name, parents, options[choices]))

    trades, winner = lots.low.copy(), int(_best(np.maximum(used - headroom[-1], 0).sum(axis=1), scores, 1)[0])
    for name, parents, chosen in reversed(history):
        trades[name], winner = table.trades[chosen[winner], name], parents[winner]
    return trades


def _exchange(objective: Objective, lots: Lots, trades: Counts) -> Counts:
    """Change the one or two trades that help most, until none does."""
    trades = trades.copy()
    for step in range(50 + 2 * len(trades)):
        table = objective.tabulate(np.vstack([trades, lots.menu(trades, near=2, far=6)]))
        changes = _best_change(objective, table, NOISE if step < FINE_EXCHANGES else LEAST_GAIN)
        if not changes:
            break
        for row, name in changes:
            trades[name] = table.trades[row, name]
    return trades


def _best_change(objective: Objective, table: Table, least_gain: float) -> list[tuple[int, int]]:
    """The cells of `table` that improve most on its first row: none, one or two."""
    miss = table.weights[0] - objective.aim
    pull = objective.risk @ miss
    over = table.usage[0].sum(axis=0) - objective.limits
    excess = np.maximum(over, 0).sum()

    moves = table.trades != table.trades[0]
    moves[0, 0] = True  # the move that changes nothing, which makes a single move one of the pairs
    rows, names = np.nonzero(moves)
    steps = table.weights[rows, names] - table.weights[0, names]
    losses = steps * (2 * pull[names] + steps * objective.risk[names, names])
    losses += table.costs[rows, names] - table.costs[0, names]
    uses = table.usage[rows, names] - table.usage[0, names]

    relief = np.clip(uses[:, over > 0], -over[over > 0], None).sum(axis=1)
    leaders = np.unique(
        np.concatenate([[0], _best(relief, losses, LEADING_MOVES), _best(0 * relief, losses, LEADING_MOVES)])
    )
    pair_losses = losses[leaders, None] + losses
    pair_losses += 2 * steps[leaders, None] * steps * objective.risk[names[leaders]][:, names]
    pair_excess = _excess(over + uses[leaders], uses)
    pair_excess[(names[leaders, None] == names) & (leaders > 0)[:, None]] = np.inf
    noise = NOISE * (1 + excess / 1000)
    first, second = np.divmod(_best(pair_excess.ravel(), pair_losses.ravel(), 1, noise)[0], len(names))

    mends = pair_excess[first, second] < excess - noise
    gains = -pair_losses[first, second] > least_gain * (miss @ pull + table.costs[0].sum())
    if not (mends or gains):
        return []
    return [(rows[move], names[move]) for move in (leaders[first], second) if move > 0]


def _excess(over: Matrix, uses: Matrix) -> Matrix:
    """The total excess if each row of `uses` were added to each row of `over`, whose columns are limits."""
    total = np.zeros((len(over), len(uses)))
    for limit in np.flatnonzero(over.max(axis=0) + uses.max(axis=0) > 0):
        total += np.maximum(over[:, limit, None] + uses[:, limit], 0)
    return total


def _best(excess: Vector, scores: Vector, count: int, noise: float = NOISE) -> Indices:
    """The `count` candidates of least excess, and among equals those of least score."""
    level = np.flatnonzero(excess <= excess.min() + noise)
    if len(level) < count:
        return np.lexsort((scores, excess))[:count]
    # A partial sort alone would leave the order of ties to the processor's instruction set.
    scores = scores[level]
    leading = np.flatnonzero(scores <= np.partition(scores, count - 1)[count - 1])
    return level[leading[:count] if len(leading) == count else np.argsort(scores, kind="stable")[:count]]


def _sum_after(terms: Matrix) -> Matrix:
    """For each row, the sum of the rows that follow it."""
    return np.concatenate([np.cumsum(terms[:0:-1], axis=0)[::-1], np.zeros_like(terms[:1])])
