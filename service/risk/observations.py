"""Past returns as the forecast uses them: against the benchmark, with gaps and doubtful values marked."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Mask, Matrix, Vector
from schemas.errors import DataError
from service.problem import Past
from service.risk.estimator import Estimator
from service.risk.history import MIN_PERIODS, log_growth

_DOUBTFUL_DEVIATIONS = 12.0
_DOUBTFUL_GROWTH = 0.25
_PRIOR_COUNT = 5
"""Each average starts from the typical value, which counts for this many observations."""
_QUIETEST = 0.4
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
    """Seen, and in the index."""
    spread: Vector
    """Each name's usual deviation from the benchmark, which no single return can move much."""
    turbulence: Vector
    """Each period's deviations relative to the usual; one for the median period."""
    median_score: float
    """What `turbulence` is relative to."""
    recency: Vector
    """A factor on each period's returns that favours the latest; its mean square is one."""


def observe(past: Past, estimator: Estimator) -> Observations:
    returns, benchmark, membership = past.returns, past.benchmark, past.membership
    seen = np.isfinite(returns)
    if not (rows := seen.any(axis=1)).all():
        returns, benchmark, seen = returns[rows], benchmark[rows], seen[rows]
        membership = None if membership is None else membership[rows]
    if len(seen) < MIN_PERIODS:
        raise DataError("too little history: the securities have no returns to forecast from; raise history")
    # One memory layout, since the order of a sum decides its last bit.
    active = np.subtract(returns, benchmark[:, None], order="C")
    active[~seen] = 0
    growth = relative_growth(returns, benchmark)

    sizes, counts = np.abs(growth), seen.sum(axis=0)
    spread, capped = _spread(sizes, counts), np.empty_like(sizes)
    for _ in range(2):
        spread = _spread(np.minimum(sizes, 4 * spread, out=capped), counts)
    scores = _scores(sizes, seen, spread)
    median_score = float(np.median(scores))
    turbulence = np.maximum(scores / median_score, _QUIETEST)

    doubtful = sizes > _DOUBTFUL_GROWTH
    periods, names = np.divmod(np.flatnonzero(doubtful), len(spread))
    usual = np.maximum(turbulence, 1)[periods] * spread[names]
    doubtful[periods, names] = sizes[periods, names] > _DOUBTFUL_DEVIATIONS * usual
    growth[doubtful] = 0
    recency = estimator.recency(len(seen))
    return Observations(
        active=active,
        relative_growth=growth,
        benchmark=benchmark,
        seen=seen,
        doubtful=doubtful,
        member=seen if membership is None else seen & membership,
        spread=spread,
        turbulence=turbulence,
        median_score=median_score,
        recency=np.sqrt(recency / recency.mean()),
    )


def relative_growth(returns: Matrix, benchmark: Vector) -> Matrix:
    """Each name's growth against the benchmark, in logarithms; zero where it is unknown."""
    growth = log_growth(np.ascontiguousarray(returns))
    growth -= log_growth(benchmark)[:, None]
    growth[~np.isfinite(returns)] = 0
    return growth


def later_turbulence(returns: Matrix, benchmark: Vector, spread: Vector, median_score: float) -> Vector:
    """The turbulence of periods that came after those observed, by the same yardstick."""
    scores = _scores(np.abs(relative_growth(returns, benchmark)), np.isfinite(returns), spread)
    return np.maximum(scores / median_score, _QUIETEST)


def _scores(sizes: Matrix, seen: Mask, spread: Vector) -> Vector:
    """Each period's mean move, in the names' usual deviations."""
    moves = sizes / spread
    # The prior keeps a period's level steady in a small universe, and the cap does under one outlier.
    totals = np.minimum(moves, _DOUBTFUL_DEVIATIONS, out=moves).sum(axis=1)
    scores: Vector = (totals + _PRIOR_COUNT) / (np.count_nonzero(seen, axis=1) + _PRIOR_COUNT)
    return scores


def _spread(sizes: Matrix, counts: Vector) -> Vector:
    totals = sizes.sum(axis=0)
    moving = totals > 0
    typical = float(np.median(totals[moving] / counts[moving])) if moving.any() else 1e-6
    spread: Vector = _MEAN_TO_DEVIATION * (totals + _PRIOR_COUNT * typical) / (counts + _PRIOR_COUNT)
    return spread
