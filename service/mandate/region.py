"""The convex part of a mandate, on a chosen set of names. Every other name has a weight of zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class Region:
    """lower <= w <= upper, sum(w) = 1, least <= rows w <= most, and sum((w - current)+) <= max_purchases."""

    lower: Vector
    upper: Vector
    current: Vector
    rows: Matrix
    least: Vector
    most: Vector
    max_purchases: float = np.inf

    @cached_property
    def rest(self) -> Vector:
        """The weights that need the least trading."""
        return np.minimum(np.maximum(self.current, self.lower), self.upper)

    @cached_property
    def invested(self) -> bool:
        return bool(self.current.any()) or self.max_purchases < np.inf

    @cached_property
    def spare_purchases(self) -> float:
        """What is left of max_purchases once every name is up to its lower bound."""
        return self.max_purchases - float(np.maximum(self.rest - self.current, 0).sum())

    def violation(self, weights: Vector) -> float:
        """By how much, in all, weights that are within their bounds miss the other constraints."""
        levels = self.rows @ weights
        missed = np.maximum(np.maximum(self.least - levels, levels - self.most), 0).sum()
        overspent = np.maximum(weights - self.rest, 0).sum() - self.spare_purchases
        return float(abs(weights.sum() - 1) + missed + max(overspent, 0))
