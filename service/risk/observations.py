"""Past returns as the forecast uses them: against the benchmark, with gaps and doubtful values marked."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Mask, Matrix, Vector
from schemas.errors import DataError
from service.problem import Past
from service.risk.history import MIN_PERIODS, log_growth

_DOUBTFUL_DEVIATIONS = 12.0
_DOUBTFUL_GROWTH = 0.25
_PRIOR_COUNT = 5
"""Each average starts from the typical value, which counts for this many observations."""
_QUIETEST = 0.4
_HALF_LIFE = 1.0
"""In lengths of the training window."""
_MEAN_TO_DEVIATION = 1.3
"""Standard deviation over mean absolute value, for errors with tails a little heavier than normal."""


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Matrices have a row for each period in which anything is known, and a column for each name."""

    active: Matrix
    """A name's return less the benchmark's; zero where it is not `seen`."""
    relative_growth: Matrix
    """The same in logarithms, and zero also where it is `doubtful`."""
    benchmark: Vector
    seen: Mask
    doubtful: Mask
    """So far out, for the name and for the day, that it may be a wrong price or an unrecorded split."""
    member: Mask
    spread: Vector
    """Each name's usual deviation from the benchmark, which no single return can move much."""
    turbulence: Vector
    """Each period's deviations relative to the usual; one for the median period."""
    recency: Vector
    """A factor on each period's returns that favours the latest; its mean square is one."""


def observe(past: Past) -> Observations:
    seen = np.isfinite(past.returns)
    rows = seen.any(axis=1)
    if rows.sum() < MIN_PERIODS:
        raise DataError("too little history: the securities have no returns to forecast from; raise history")
    returns, benchmark, seen = past.returns[rows], past.benchmark[rows], seen[rows]
    active = np.where(seen, returns - benchmark[:, None], 0)
    growth = np.where(seen, log_growth(returns) - log_growth(benchmark)[:, None], 0)

    sizes, counts = np.abs(growth), seen.sum(axis=0)
    spread = _spread(sizes, counts)
    for _ in range(2):
        spread = _spread(np.minimum(sizes, 4 * spread), counts)
    scores = sizes / spread
    # The prior keeps a period's level steady in a small universe, and the cap does under one outlier.
    turbulence = (np.minimum(scores, _DOUBTFUL_DEVIATIONS).sum(axis=1) + _PRIOR_COUNT) / (
        seen.sum(axis=1) + _PRIOR_COUNT
    )
    turbulence = np.maximum(turbulence / np.median(turbulence), _QUIETEST)
    doubtful = (sizes > _DOUBTFUL_GROWTH) & (
        scores > _DOUBTFUL_DEVIATIONS * np.maximum(turbulence, 1)[:, None]
    )
    decay = 0.5 ** (np.arange(len(seen))[::-1] / (_HALF_LIFE * len(seen)))
    return Observations(
        active=active,
        relative_growth=np.where(doubtful, 0, growth),
        benchmark=benchmark,
        seen=seen,
        doubtful=doubtful,
        member=seen if past.membership is None else seen & past.membership[rows],
        spread=spread,
        turbulence=turbulence,
        recency=np.sqrt(decay / decay.mean()),
    )


def _spread(sizes: Matrix, counts: Vector) -> Vector:
    totals = sizes.sum(axis=0)
    moving = totals > 0
    typical = float(np.median(totals[moving] / counts[moving])) if moving.any() else 1e-6
    spread: Vector = _MEAN_TO_DEVIATION * (totals + _PRIOR_COUNT * typical) / (counts + _PRIOR_COUNT)
    return spread
