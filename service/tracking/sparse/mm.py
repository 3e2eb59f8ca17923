"""Majorisation-minimisation in closed form.

Algorithms 2, 4 and 5 of Benidis, Feng and Palomar, "Optimization Methods for Financial Index Tracking: From
Theory to Practice" (2018). Each step replaces the objective by a separable quadratic that touches it at the
present weights and lies above it elsewhere, and minimises that by water-filling. So no step can make things
worse. With a BelowFloor among the penalties this is SLAITH; without, SLAIT.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from schemas.arrays import Matrix, Vector
from service.mandate.region import Region
from service.risk.objective import Objective
from service.tracking.sparse.penalties import Penalty, majorise
from service.tracking.sparse.waterfilling import project, water_fill

_BACKTRACKS = 3


class ClosedForm:
    """Minimises an objective plus penalties under a region's budget, bounds and turnover limit."""

    def __init__(self, objective: Objective, region: Region) -> None:
        self.objective = objective
        self.region = region
        self.bound = curvature_bound(objective)

    def descend(self, penalties: Sequence[Penalty], start: Vector) -> Iterator[tuple[Vector, float]]:
        """Ever better weights, each with its penalised objective."""
        weights = project(start, self.region)
        value = self.value(penalties, weights)
        while True:
            weights, value = self.accelerated_step(penalties, weights, value)
            yield weights, value

    def step(self, penalties: Sequence[Penalty], weights: Vector) -> Vector:
        """One iteration of Algorithm 2 or 4."""
        surrogate = majorise(penalties, weights)
        slope = self.objective.gradient(weights) + surrogate.slope
        curvature = self.bound + surrogate.curvature
        return water_fill(weights - slope / curvature, curvature, surrogate.pull, self.region)

    def accelerated_step(
        self, penalties: Sequence[Penalty], weights: Vector, value: float
    ) -> tuple[Vector, float]:
        """One iteration of Algorithm 5 (SQUAREM): take two steps, and leap along the curve through them."""
        first = self.step(penalties, weights)
        second = self.step(penalties, first)
        change = first - weights
        bend = second - first - change
        length = float(np.sqrt(change @ change / (bend @ bend))) if bend @ bend > 0 else 1.0
        for _ in range(_BACKTRACKS):
            if length <= 1:
                break
            # The leap lands beside the exact zeros and no-trades; one more step restores them.
            leap = self.step(
                penalties, project(weights + 2 * length * change + length**2 * bend, self.region)
            )
            if (reached := self.value(penalties, leap)) <= value:
                return leap, reached
            length = (length + 1) / 2
        return second, self.value(penalties, second)

    def value(self, penalties: Sequence[Penalty], weights: Vector) -> float:
        return self.objective.value(weights) + sum(penalty.value(weights) for penalty in penalties)


def curvature_bound(objective: Objective) -> Vector:
    """A diagonal matrix that is at least the objective's Hessian everywhere (Lemma 4.3).

    The paper's is a multiple of the identity. Taking the eigenvalue after standardising the names keeps one
    wild stock from shortening everyone's step.
    """
    scaled = objective.loadings * np.sqrt(objective.greatest_curvatures)
    own = np.maximum(np.einsum("ij,ij->i", scaled, scaled), 1e-6 * objective.unit)
    scaled /= np.sqrt(own)[:, None]
    gram = scaled.T @ scaled if scaled.shape[0] > scaled.shape[1] else scaled @ scaled.T
    bound: Vector = _eigenvalue_bound(gram) * own + 2 * objective.specific + 1e-9 * objective.unit
    return bound


def _eigenvalue_bound(gram: Matrix) -> float:
    """The 8-norm of the eigenvalues: a little above the largest, and several times quicker to find."""
    square = gram @ gram
    return float(np.linalg.norm(square @ square) ** 0.25)
