"""How much rougher the market is now than a risk model takes it to be.

Calm and rough spells last for weeks. Two things show them: how far the names stray from the benchmark, and
how far the benchmark itself moves. The scale multiplies the predicted error of every portfolio alike, so it
never changes a design.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from schemas.arrays import Matrix, Vector
from service.risk.estimator import Estimator
from service.risk.observations import Observations, later_turbulence

_HALF_LIFE_YEARS = 21 / 252
_NAME_HALF_LIFE_YEARS = 0.4
_LARGEST_SQUARE = 16.0
_PRIOR_COUNT = 5
_BOUNDS = 0.25, 8.0
"""Of one period's move in the benchmark, in usual ones, so that no wrong or stale level sets the scale."""


@dataclass(frozen=True, kw_only=True)
class Turbulence:
    """Each vector but `spread` has an element for the names, and one for the benchmark."""

    recent: Vector
    """Exponentially weighted means."""
    modelled: Vector
    """The levels that the model's variances stand for."""
    decay: float
    responsiveness: float
    spread: Vector
    median_score: float

    @classmethod
    def of(
        cls, observations: Observations, emphasis: Vector, periods_per_year: float, estimator: Estimator
    ) -> Self:
        """For a model that multiplies each period's returns by its `emphasis`."""
        names = np.sqrt(np.mean((emphasis * observations.turbulence) ** 2))
        modelled = np.array([names, np.mean(np.abs(observations.benchmark)) + 1e-12])
        before = cls(
            recent=modelled,
            modelled=modelled,
            decay=0.5 ** (1 / (_HALF_LIFE_YEARS * periods_per_year)),
            responsiveness=estimator.responsiveness,
            spread=observations.spread,
            median_score=observations.median_score,
        )
        return before._including(observations.turbulence, observations.benchmark)

    @property
    def scale(self) -> float:
        return float(np.prod(self.recent / self.modelled) ** self.responsiveness)

    def after(self, returns: Matrix, benchmark: Vector) -> Self:
        """Once these later periods have passed."""
        known = np.isfinite(returns).any(axis=1)
        returns, benchmark = returns[known], benchmark[known]
        return self._including(
            later_turbulence(returns, benchmark, self.spread, self.median_score), benchmark
        )

    def _including(self, names: Vector, benchmark: Vector) -> Self:
        moves = np.clip(np.abs(benchmark), *np.multiply(_BOUNDS, self.modelled[1]))
        shares = (1 - self.decay) * self.decay ** np.arange(len(names))[::-1]
        return replace(
            self, recent=self.decay ** len(names) * self.recent + np.array([names, moves]) @ shares
        )


def name_scales(observations: Observations, periods_per_year: float, estimator: Estimator) -> Vector:
    """Factors that bring each name's past to its volatility of today, relative to the other names'.

    Correlations need years of returns, but a name turns calm or rough within months.
    """
    squares = observations.active / observations.spread
    squares /= observations.turbulence[:, None]
    np.minimum(np.square(squares, out=squares), _LARGEST_SQUARE, out=squares)
    ages = np.arange(len(squares))[::-1] / periods_per_year
    shares = np.array([0.5 ** (ages / _NAME_HALF_LIFE_YEARS), observations.recency**2])
    recent, usual = (shares @ squares + _PRIOR_COUNT) / (shares @ observations.seen + _PRIOR_COUNT)
    scales: Vector = (recent / usual / np.median(recent / usual)) ** (estimator.freshness / 2)
    return scales
