"""The forecast of how each name will move against the benchmark."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Indices, Matrix, Vector


@dataclass(frozen=True, kw_only=True)
class RiskModel:
    """Active variance per period: |rows w - target|^2 + sum(specific (w - index)^2) + unexplained."""

    rows: Matrix
    target: Vector
    market: Vector
    specific: Vector
    index: Vector
    """The benchmark's weights today, published or estimated."""
    unexplained: float
    periods_per_year: float

    def tracking_error(self, weights: Vector) -> float:
        """Predicted and annualised. Whatever the weights leave of one is cash."""
        common = self.rows @ weights - self.target + (weights.sum() - 1) * self.market
        variance = common @ common + self.specific @ (weights - self.index) ** 2 + self.unexplained
        return float(np.sqrt(variance * self.periods_per_year))

    def covariance(self, names: Indices) -> Matrix:
        """The annualised covariance of the total returns of `names`; positive definite."""
        total = self.rows[:, names] + self.market[:, None]
        return (total.T @ total + np.diag(self.specific[names])) * self.periods_per_year
