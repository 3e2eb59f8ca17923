"""The continuous quadratic knapsack, by a search over its breakpoints."""

import numpy as np

from schemas.arrays import Vector


def fill(heights: Vector, rates: Vector, capacities: Vector, total: float) -> Vector:
    """The amounts clip(rates * (heights - level), 0, capacities), at the level where they sum to `total`."""
    if total <= 0:
        return np.zeros_like(heights)
    if total >= capacities.sum():
        return capacities.copy()
    # As the level falls, each amount starts to grow at its height and stops once it is full.
    corners = np.concatenate([heights, heights - capacities / rates])
    order = np.argsort(-corners)
    corners = corners[order]
    growth = np.concatenate([rates, -rates])[order].cumsum()[:-1]
    totals = (growth * (corners[:-1] - corners[1:])).cumsum()
    piece = min(int(totals.searchsorted(total)), len(totals) - 1)
    level = corners[piece + 1]
    if growth[piece] > 0:
        level = min(corners[piece], level + (totals[piece] - total) / growth[piece])
    amounts: Vector = np.minimum(np.maximum(rates * (heights - level), 0), capacities)
    return amounts
