"""A way into the limits when so many bind at once that no exchange of one or two orders finds it."""

import numpy as np

from schemas.arrays import Counts
from service.trading.rounding.lots import Lots
from service.trading.rounding.objective import Objective

NODES = 200
"""A limit on branching, unlike one on time, gives the same answer on every run."""
NEAR_LOTS = 600
"""Single lots tried on each side of the present trades, summed over the names."""


def within_limits(objective: Objective, lots: Lots, trades: Counts) -> Counts | None:
    """Trades near these that keep every limit, from an integer programme that picks one for each name."""
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.optimize import Bounds, LinearConstraint, milp

    count = len(trades)
    table = objective.tabulate(np.sort(lots.menu(trades, near=max(NEAR_LOTS // count, 1), far=4), axis=0))
    if np.any(table.usage.min(axis=0).sum(axis=0) > objective.limits):
        return None
    rows, names = np.nonzero(table.distinct)

    # Measuring from the present trades keeps the numbers small enough for the solver's tolerances.
    present = objective.tabulate(trades)
    uses = (table.usage - present.usage)[rows, names]
    room = objective.limits - present.usage.sum(axis=0)
    binding = np.isfinite(room) & uses.any(axis=0)
    scale = np.abs(uses[:, binding]).max(axis=0) / 1000
    distance = (table.weights - present.weights)[rows, names] ** 2 * objective.risk[names, names]
    one_each = sparse.csr_array((np.ones(len(names)), (names, np.arange(len(names)))))
    solution = milp(
        distance / max(np.median(distance), 1e-12),
        constraints=[
            LinearConstraint(one_each, 1, 1),
            LinearConstraint((uses[:, binding] / scale).T, ub=room[binding] / scale),
        ],
        integrality=np.ones(len(names)),
        bounds=Bounds(0, 1),
        options={"node_limit": NODES, "mip_rel_gap": 0.5},
    )
    if solution.x is None:
        return None
    chosen, repaired = solution.x > 0.5, trades.copy()
    repaired[names[chosen]] = table.trades[rows[chosen], names[chosen]]
    return repaired
