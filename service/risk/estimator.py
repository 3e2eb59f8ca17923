"""The choices in which today's forecast differs from the first release's, which that release's funds keep."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Vector
from schemas.settings.strategy import Strategy

_YEAR = 252


@dataclass(frozen=True, kw_only=True)
class Estimator:
    shrinkage: float
    """The factor model's share of the covariance. The rest is the sample's."""
    half_weight: int | None
    """The age, in periods, at which one counts half. None puts that at the start of the window."""
    calming: float
    """A period counts as its turbulence to minus this power, so that one panic does not set every
    correlation."""
    updates: int
    """Of the prior on the index's weights."""
    first_noise: float
    """Their fit's noise at the start, as a share of what the prior leaves unexplained."""
    exhaustive: bool
    """Whether every period is used to test for drift, and every principal component is computed."""
    most_linked: int
    """How many of the index's largest names are linked in pairs. Time grows as the cube of this."""
    learning: float
    """Errors in the model are taken to fall as its number of periods to this power."""
    freshness: float
    """A name's returns are scaled by its recent volatility over its usual one, to this power."""
    responsiveness: float
    """Predicted error moves as each measure of recent turbulence to this power. The rest should die down."""
    optimism: float
    """On a year's returns, realised variance exceeds the model's by this share of its specific part: a search
    picks the errors in the model that flatter a portfolio, and those do not last."""
    surprise: float
    """A share of the predicted error, for the changes that no history shows however long it is."""

    def noisiness(self, periods: int) -> float:
        """The size of the errors in a model of this many periods, relative to one of a year's or fewer."""
        return float(min(_YEAR / max(periods, 1), 1) ** self.learning)

    def linked(self, periods: int) -> int:
        """A year's returns show only the strongest pairs, so that forecast links fewer names."""
        return self.most_linked if periods > _YEAR else self.most_linked // 4

    def recency(self, periods: int) -> Vector:
        """How much each period counts, oldest first.

        Issues and buybacks move an index's weights like a random walk, so the error in what an old period
        says of today grows in step with its age. Weighing by the inverse of that leaves a long, thin tail.
        """
        ages = np.arange(periods, dtype=np.float64)[::-1]
        if self.half_weight is None:
            return 0.5 ** (ages / periods)
        return 1 / (1 + ages / self.half_weight)


CURRENT = Estimator(
    shrinkage=0.85,
    half_weight=75,
    calming=0.9,
    updates=2,
    first_noise=0.1,
    exhaustive=False,
    most_linked=600,
    learning=0.5,
    freshness=0.35,
    responsiveness=0.18,
    optimism=0.3,
    surprise=0.22,
)
LEGACY = Estimator(
    shrinkage=0.7,
    half_weight=None,
    calming=0.25,
    updates=3,
    first_noise=0.01,
    exhaustive=True,
    most_linked=0,
    learning=0,
    freshness=0,
    responsiveness=0,
    optimism=0.6,
    surprise=0,
)


def estimator_of(strategy: Strategy) -> Estimator:
    return LEGACY if strategy.history == "legacy" else CURRENT
