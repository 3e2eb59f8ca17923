"""A quadratic within bounds, kept solved by the sweep operator (Goodnight, 1979) as variables come and go."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from service.numerics.whitening import whitener

_MAX_PIVOTS = 30
_TOLERANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Tableau:
    """The `free` variables are at their best values, given that the others rest at their `origin`.

    Among the free variables `matrix` holds minus the inverse Hessian; among the others, the Hessian once the
    free ones have adjusted; and between the two, how far a free one gives way. Its last row and column hold
    minus the free variables' steps from the origin and the others' slopes, and the corner twice the value.
    """

    matrix: Matrix
    origin: Vector
    free: Mask
    lower: Vector
    upper: Vector

    @classmethod
    def at(cls, point: Vector, hessian: Matrix, slopes: Vector, lower: Vector, upper: Vector) -> Self:
        """The variables that `point` has strictly within their bounds start free."""
        matrix = np.block([[hessian, slopes[:, None]], [slopes, 0.0]])
        free = (point > lower) & (point < upper)
        pivots = free.nonzero()[0]
        root = whitener(matrix[pivots][:, pivots], 0)
        white = root @ matrix[pivots]
        matrix -= white.T @ white
        response = root.T @ white
        response[:, pivots] = -root.T @ root
        matrix[pivots], matrix[:, pivots] = response, response.T
        return cls(matrix=matrix, origin=point.copy(), free=free, lower=lower, upper=upper)

    @property
    def value(self) -> float:
        """Relative to that of the first point."""
        return float(self.matrix[-1, -1]) / 2

    @property
    def point(self) -> Vector:
        return self.origin - self.free * self.matrix[-1, :-1]

    def copy(self) -> Self:
        return replace(self, **{name: array.copy() for name, array in vars(self).items()})

    def removals(self, leaving: Indices) -> Vector:
        """What it costs to put each of these free variables at zero, if no bound interferes."""
        return self.point[leaving] ** 2 / -self.matrix[leaving, leaving] / 2

    def exchanges(self, leaving: Indices, entering: Indices) -> Matrix:
        """The same, less the gain from then raising each of the `entering` from zero."""
        response = self.matrix[leaving][:, entering]
        cross = response / self.matrix[leaving, leaving][:, None]
        slopes = np.minimum(self.matrix[-1, entering] + self.point[leaving, None] * cross, 0)
        curvatures = np.maximum(self.matrix[entering, entering] - response * cross, _TOLERANCE)
        changes: Matrix = self.removals(leaving)[:, None] - slopes**2 / curvatures / 2
        return changes

    def bound(self, variable: int, lower: float, upper: float) -> None:
        """Give a variable new bounds. It is free if they leave room; `settle` then enforces them."""
        self.lower[variable], self.upper[variable] = lower, upper
        if self.free[variable] != (lower < upper):
            self._sweep(variable)
        if lower >= upper:
            self._move(variable, lower)

    def settle(self) -> bool:
        """Pivot to the minimum within the bounds. False if that takes too long."""
        for _ in range(_MAX_PIVOTS):
            point = self.point
            inside = np.minimum(np.maximum(point, self.lower), self.upper)
            if (outside := np.abs(point - inside))[worst := int(outside.argmax())] > _TOLERANCE:
                self._sweep(worst)
                self._move(worst, inside[worst])
                continue
            slopes = self.matrix[-1, :-1]
            gains = np.abs(slopes) * (
                np.where(slopes < 0, point < self.upper, point > self.lower) & ~self.free
            )
            if gains[best := int(gains.argmax())] <= _TOLERANCE:
                return True
            self._sweep(best)
        return False

    def _sweep(self, variable: int) -> None:
        """Free a variable, or put a free one back at its origin."""
        matrix = self.matrix
        row, pivot = matrix[variable].copy(), matrix[variable, variable]
        matrix -= np.dot(row[:, None], row[None] / pivot)
        matrix[variable] = matrix[:, variable] = row / abs(pivot)
        matrix[variable, variable] = -1 / pivot
        self.free[variable] = not self.free[variable]

    def _move(self, variable: int, value: float) -> None:
        step, self.origin[variable] = value - self.origin[variable], value
        self.matrix[-1] += step * self.matrix[variable]
        self.matrix[:, -1] += step * self.matrix[:, variable]
