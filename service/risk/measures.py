"""Measures of tracking, as functions of the shortfalls: benchmark less portfolio, one for each period.

Equation numbers are those of Benidis, Feng and Palomar (2018).
"""

from dataclasses import dataclass
from math import erf, inf, sqrt
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from schemas.arrays import Vector
from schemas.settings.strategy import Strategy
from service.numerics.knapsack import fill

HUBER_DEVIATIONS = 1.345
"""Huber's own choice: 95% as efficient as least squares when errors are normal."""
TAIL_SMOOTHING = 1.0
"""The width, in standard deviations, over which the search rounds CVaR's corner."""


@dataclass(frozen=True, kw_only=True)
class SquaredError:
    """ETE (3.21); DR (3.22) if `downside`; and with a `threshold`, HETE (3.24) and HDR (3.25)."""

    downside: bool = False
    threshold: float = inf

    @property
    def quadratic(self) -> bool:
        return not self.downside and self.threshold == inf

    def value(self, shortfalls: Vector) -> float:
        clipped = self._clip(shortfalls)
        return float(clipped @ (2 * shortfalls - clipped)) / len(shortfalls)

    def slope(self, shortfalls: Vector) -> Vector:
        return self._clip(shortfalls) * (2 / len(shortfalls))

    def curvature(self, shortfalls: Vector) -> Vector:
        """Never above 2 / T, which lets one eigenvalue bound serve all four measures."""
        return np.where(self._clip(shortfalls) == shortfalls, 2 / len(shortfalls), 0.0)

    def variance_rate(self, deviation: float) -> float:
        """How fast the measure grows with the variance of normal errors of this standard deviation."""
        return erf(self.threshold / deviation / sqrt(2)) / (2 if self.downside else 1)

    def _clip(self, shortfalls: Vector) -> Vector:
        if self.quadratic:
            return shortfalls
        return np.minimum(np.maximum(shortfalls, 0 if self.downside else -self.threshold), self.threshold)


@dataclass(frozen=True, kw_only=True)
class TailLoss:
    """CVaR: the mean of the worst 1 - `level` of the shortfalls.

    The solver minimises it exactly. The search for names needs derivatives, so these methods round the
    corner at the value at risk over a width of `smoothing`.
    """

    level: float
    smoothing: float
    quadratic = False

    def value(self, shortfalls: Vector) -> float:
        tail = self._tail(shortfalls)
        return float(tail @ (shortfalls + self.smoothing / 2 * (1 - tail)) / tail.sum())

    def slope(self, shortfalls: Vector) -> Vector:
        tail = self._tail(shortfalls)
        return tail / float(tail.sum())

    def curvature(self, shortfalls: Vector) -> Vector:
        tail = self._tail(shortfalls)
        return np.where((tail > 0) & (tail < 1), 1 / (self.smoothing * tail.sum()), 0.0)

    def variance_rate(self, deviation: float) -> float:
        normal = NormalDist()
        return normal.pdf(normal.inv_cdf(self.level)) / (1 - self.level) / (2 * deviation)

    def _tail(self, shortfalls: Vector) -> Vector:
        """How much of each period, from 0 to 1, lies in the tail."""
        ones = np.ones_like(shortfalls)
        return fill(shortfalls, ones / self.smoothing, ones, (1 - self.level) * len(shortfalls))


Measure: TypeAlias = SquaredError | TailLoss


def choose_measure(strategy: Strategy, deviation: float) -> Measure:
    """The strategy's measure, for a portfolio whose errors have about this standard deviation."""
    if strategy.measure == "cvar":
        return TailLoss(level=strategy.cvar_level, smoothing=TAIL_SMOOTHING * deviation)
    threshold = strategy.huber_threshold or HUBER_DEVIATIONS * deviation
    return SquaredError(
        downside=strategy.measure in ("dr", "hdr"),
        threshold=threshold if strategy.measure in ("hete", "hdr") else inf,
    )
