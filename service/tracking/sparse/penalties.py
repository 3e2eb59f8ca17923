"""Smooth stand-ins for counts and floors, each with the surrogate that MM minimises in its place.

Equation numbers are those of Benidis, Feng and Palomar (2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from schemas.arrays import Indices, Vector
from schemas.settings.strategy import ApproximationName

_POWER_OFFSET = 1e-6


@dataclass(frozen=True, kw_only=True)
class Indicator:
    """rho of section 4.2: a concave function that rises from 0, and tends to [x > 0] as p falls."""

    kind: ApproximationName
    p: float

    def value(self, sizes: Vector) -> Vector:
        if self.kind == "log":
            return np.log1p(sizes / self.p) / float(np.log1p(1 / self.p))
        if self.kind == "exponential":
            return -np.expm1(-sizes / self.p)
        return np.power(sizes + _POWER_OFFSET, self.p) - float(_POWER_OFFSET**self.p)

    def slope(self, sizes: Vector) -> Vector:
        if self.kind == "log":
            return 1 / (float(np.log1p(1 / self.p)) * (self.p + sizes))
        if self.kind == "exponential":
            return np.exp(-sizes / self.p) / self.p
        return self.p * np.power(sizes + _POWER_OFFSET, self.p - 1)


def tightening(kind: ApproximationName, typical_weight: float, progress: float) -> Indicator:
    """The decreasing p of section 5.1.2: loose at a `progress` of 0, and tight at 1."""
    loose, tight = {
        "log": (typical_weight, typical_weight / 30),
        "exponential": (2 * typical_weight, typical_weight / 2),
        "power": (0.7, 0.2),
    }[kind]
    return Indicator(kind=kind, p=loose * (tight / loose) ** min(progress, 1))


@dataclass(frozen=True, kw_only=True)
class Surrogate:
    """Up to a constant, slope (w - v) + curvature / 2 (w - v)^2 + pull |w - current|, summed over names.

    It touches its penalty at the point v where it was made, and is nowhere below it.
    """

    slope: Vector | float = 0.0
    curvature: Vector | float = 0.0
    pull: Vector | float = 0.0


class Penalty(Protocol):
    def value(self, weights: Vector) -> float: ...

    def majorise(self, weights: Vector) -> Surrogate: ...


def majorise(penalties: Sequence[Penalty], weights: Vector) -> Surrogate:
    """The surrogate of a sum of penalties."""
    parts = [penalty.majorise(weights) for penalty in penalties]
    return Surrogate(
        slope=sum((part.slope for part in parts), 0.0),
        curvature=sum((part.curvature for part in parts), 0.0),
        pull=sum((part.pull for part in parts), 0.0),
    )


@dataclass(frozen=True, kw_only=True)
class NameCount:
    """price * the number of names held (4.7), majorised by its tangent (Lemma 4.2)."""

    price: float
    indicator: Indicator

    def value(self, weights: Vector) -> float:
        return self.price * float(self.indicator.value(weights).sum())

    def majorise(self, weights: Vector) -> Surrogate:
        return Surrogate(slope=self.price * self.indicator.slope(weights))


@dataclass(frozen=True, kw_only=True)
class SectorCount:
    """The sum over sectors of price * (names held in the sector)^2 (4.82)."""

    prices: Vector
    """One for each sector."""
    sectors: Indices
    indicator: Indicator

    def value(self, weights: Vector) -> float:
        return float(self.prices @ self._by_sector(self.indicator.value(weights)) ** 2)

    def majorise(self, weights: Vector) -> Surrogate:
        # (4.83), with the names then parted by Cauchy-Schwarz.
        tangents, prices = self.indicator.slope(weights), self.prices[self.sectors]
        counts = self._by_sector(self.indicator.value(weights))[self.sectors]
        sizes = self._by_sector(np.ones_like(weights))[self.sectors]
        return Surrogate(slope=2 * prices * counts * tangents, curvature=2 * prices * sizes * tangents**2)

    def _by_sector(self, values: Vector) -> Vector:
        return np.bincount(self.sectors, values, len(self.prices)).astype(np.float64)


@dataclass(frozen=True, kw_only=True)
class BelowFloor:
    """price * (floor * rho(w) / rho(floor) - w)+, which is positive between 0 and the floor (4.49).

    The corner is rounded, so that a parabola can majorise it after the tangent of Lemma 4.7.
    """

    price: float
    floor: Vector
    indicator: Indicator

    def value(self, weights: Vector) -> float:
        gap, size, _ = self._gap(weights)
        return self.price * float((gap + size).sum()) / 2

    def majorise(self, weights: Vector) -> Surrogate:
        gap, size, tangents = self._gap(weights)
        return Surrogate(
            slope=self.price * (1 + gap / size) / 2 * tangents,
            curvature=self.price * tangents**2 / (2 * size),
        )

    def _gap(self, weights: Vector) -> tuple[Vector, Vector, Vector]:
        """What stands in the brackets, its rounded absolute value, and its derivative."""
        floor = np.maximum(self.floor, 1e-9)
        height = self.floor / self.indicator.value(floor)
        gap = height * self.indicator.value(weights) - weights
        return gap, np.hypot(gap, self.floor.max() / 20), height * self.indicator.slope(weights) - 1


@dataclass(frozen=True, kw_only=True)
class Turnover:
    """price * |w - current|_1 (4.74). Water-filling takes it as it is, so it needs no smoothing."""

    price: float
    current: Vector

    def value(self, weights: Vector) -> float:
        return self.price * float(np.abs(weights - self.current).sum())

    def majorise(self, weights: Vector) -> Surrogate:
        return Surrogate(pull=self.price)


@dataclass(frozen=True, kw_only=True)
class TradeCount:
    """price * the number of names traded (4.78), majorised by a weighted l1 norm."""

    price: float
    current: Vector
    indicator: Indicator

    def value(self, weights: Vector) -> float:
        return self.price * float(self.indicator.value(np.abs(weights - self.current)).sum())

    def majorise(self, weights: Vector) -> Surrogate:
        return Surrogate(pull=self.price * self.indicator.slope(np.abs(weights - self.current)))
