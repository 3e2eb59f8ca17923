"""The closed-form step of MM: a separable quadratic over the budget, by a search for one multiplier.

This is Propositions 4.1 and 4.2 of Benidis, Feng and Palomar (2018), widened to per-name bounds and
curvatures, an exact l1 pull towards the current weights, and a limit on turnover.
"""

import numpy as np

from schemas.arrays import Vector
from service.mandate.region import Region
from service.numerics.knapsack import fill


def water_fill(point: Vector, curvature: Vector, pull: Vector | float, region: Region) -> Vector:
    """Minimise sum(curvature / 2 * (w - point)^2 + pull * |w - current|) over the region, less its limits."""
    lower, upper, rest = region.lower, region.upper, region.rest
    rates, total = 1 / curvature, 1 - lower.sum()
    if not region.invested:
        return lower + fill((point - lower) * curvature - pull, rates, upper - lower, total)

    # A name is two vessels: one for what is kept of it, and one above that for what is bought.
    size = len(point)
    heights = np.concatenate([(point - lower) * curvature + pull, (point - rest) * curvature - pull])
    capacities = np.concatenate([rest - lower, upper - rest])
    amounts = fill(heights, np.concatenate([rates, rates]), capacities, total)
    kept, bought = amounts[:size], amounts[size:]
    if bought.sum() > region.spare_purchases:
        purchases = max(region.spare_purchases, total - capacities[:size].sum())
        bought = fill(heights[size:], rates, capacities[size:], purchases)
        kept = fill(heights[:size], rates, capacities[:size], total - bought.sum())
    return np.where(kept == capacities[:size], rest, lower + kept) + bought


def project(point: Vector, region: Region) -> Vector:
    """The nearest weights that meet the budget, the bounds and the turnover limit."""
    return water_fill(point, np.ones_like(point), 0.0, region)
