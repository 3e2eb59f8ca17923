"""Today's index weights, inferred from returns.

In an index that holds its shares, a name's weight in a past period was today's weight b times its drift
g = (P[t-1] / P[T]) / (I[t-1] / I[T]). The names' active returns, weighted so, sum to zero in every period:
(g * A) b = 0, up to noise from members that are missing. There are often fewer periods than names, so the
answer leans on what index weights are like: positive, and spread over orders of magnitude. The posterior
mean under that prior is found by expectation propagation (Minka, 2001).
"""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Matrix, Vector
from service.numerics.whitening import cholesky, whitened_squares, whitener
from service.risk.estimator import Estimator
from service.risk.observations import Observations

_LEVELS = np.arange(-6, 6.1, 0.5)
"""The prior is a mixture of narrow normals, at these logarithms of weight over expected weight."""
_LEVEL_WIDTH = 0.3
_LOG_SPREAD = 1.1
_LOG_SPREAD_GIVEN_VOLUME = 0.6
_DAMPING = 0.7
_OUTLYING = 4.5
"""A period whose residual is more than this many times the median counts for less."""
_TESTED_NOISE = 0.01
"""In the test for drift, as a share of what the prior leaves unexplained."""
_LOG_ODDS_FOR_DRIFT = 0.1
"""Nearly all indices hold their shares, so constant weights need this much evidence in each period."""
_TESTED_PERIODS = 252
"""This many, spread over the window, are enough to tell the two apart."""
_FEW_PERIODS = 0.8
"""Below this many for each name, it is quicker to work with the periods' Gram matrix than the names'."""


@dataclass(frozen=True, kw_only=True)
class IndexEstimate:
    weights: Vector
    variances: Vector
    """The uncertainty left in each weight."""
    residuals: Vector
    """The benchmark's return less that of these weights, in each period."""
    noise: float
    """The variance of such a residual in a period that was not used in the fit."""


@dataclass(frozen=True, kw_only=True)
class _Normal:
    """Independent normal beliefs, one for each name."""

    mean: Vector
    variance: Vector


def estimate_index(
    observations: Observations, money_traded: Vector | None, estimator: Estimator
) -> IndexEstimate:
    """The weights of all the names that were members, whether or not they still are."""
    active, drifts = _usable(observations), drift(observations)
    expected, log_spread = _expected_weights(observations, drifts, money_traded)
    equal = np.full_like(expected, 1 / len(expected))
    precision = (observations.recency / observations.turbulence)[:, None]
    tested = slice(None, None, 1 if estimator.exhaustive else -(-len(active) // _TESTED_PERIODS))
    sample = active[tested] * precision[tested]
    odds = _log_evidence(sample, equal) - _log_evidence(sample * drifts[tested], expected)
    if odds > _LOG_ODDS_FOR_DRIFT * len(sample):
        expected = equal
    else:
        active *= drifts

    rows = np.multiply(active, precision, out=drifts)
    rows *= expected
    # A name counts towards the budget only while it is seen, or one without history could take it all.
    budget = expected * observations.member.mean(axis=0)
    posterior, noise = _propagate(rows, budget, log_spread, estimator)
    weights = np.maximum(posterior.mean, 1e-9) * expected
    total = weights.sum()
    return IndexEstimate(
        weights=weights / total,
        variances=posterior.variance * (expected / total) ** 2,
        residuals=-(active @ weights) / total,
        noise=noise * float(np.mean(observations.turbulence**2) / total**2),
    )


def published_index(observations: Observations, weights: Vector) -> IndexEstimate:
    """Published weights need no estimate, but members that are missing still leave a residual."""
    weights = weights / weights.sum()
    usable = _usable(observations)
    residuals = min(
        (-(usable * drift(observations)) @ weights, -usable @ weights), key=lambda each: each @ each
    )
    return IndexEstimate(
        weights=weights,
        variances=np.zeros_like(weights),
        residuals=residuals,
        noise=float(np.mean(residuals**2)),
    )


def drift(observations: Observations) -> Matrix:
    """Each name's weight at the start of each period, relative to its weight today."""
    drifts = -observations.relative_growth
    for row in range(len(drifts) - 1, 0, -1):  # several times quicker than cumsum down the columns
        drifts[row - 1] += drifts[row]
    return np.exp(np.clip(drifts, -10, 10, out=drifts), out=drifts)


def _usable(observations: Observations) -> Matrix:
    return observations.active * (observations.member & ~observations.doubtful)


def _expected_weights(
    observations: Observations, drifts: Matrix, money_traded: Vector | None
) -> tuple[Vector, float]:
    """The prior's centre, and its spread in logarithms.

    A large company is calmer than a small one, and trades more. Without volumes, the other clue is that a
    name which has risen is now likelier to be large.
    """
    if money_traded is not None and (known := money_traded > 0).mean() > 0.8:
        sizes, log_spread = (
            np.where(known, money_traded, np.median(money_traded[known])),
            _LOG_SPREAD_GIVEN_VOLUME,
        )
    else:
        sizes, log_spread = 1 / np.sqrt(np.einsum("ij,ij->j", drifts, drifts) / len(drifts)), _LOG_SPREAD
    sizes = sizes / observations.spread
    return sizes / float(sizes.sum()), log_spread


def _log_evidence(active: Matrix, expected: Vector) -> float:
    """The likelihood of the returns, up to a constant, if weights are normal around the expected ones."""
    misfit, (periods, size) = active @ expected, active.shape
    rows, budget = active * expected, expected / np.linalg.norm(expected)
    rows -= np.outer(rows @ budget, budget)  # the weights can only vary in ways that keep their sum
    gram = rows @ rows.T if periods <= size else rows.T @ rows
    # With periods to spare, what tells the hypotheses apart is how closely each can fit.
    noise = (_TESTED_NOISE if periods < 1.3 * size else 1e-5) * float(gram.trace()) / periods + 1e-30
    gram /= noise
    # Bordered by a vector, a factor has that vector, whitened, for its last row.
    border = misfit if periods <= size else misfit @ rows
    bordered = np.block([[gram, border[:, None]], [border, 2 * border @ border + 1]])
    lower = cholesky(bordered, 1)
    squares = lower[-1, :-1] @ lower[-1, :-1]
    left = squares if periods <= size else misfit @ misfit - squares / noise
    return -float(periods * np.log(max(left, 1e-12 * noise)) / 2 + np.log(lower.diagonal()[:-1]).sum())


def _propagate(
    rows: Matrix, budget: Vector, log_spread: float, estimator: Estimator
) -> tuple[_Normal, float]:
    """The posterior of x, where rows x = noise and budget . x = budget . 1, and the noise's variance.

    Each round fits the data under a normal stand-in for each name's prior, takes that stand-in out again,
    puts the true prior in its place, and adjusts the stand-in to give the same mean and variance.
    """
    periods, size = rows.shape
    chances = np.exp(-((_LEVELS / log_spread) ** 2) / 2)
    chances /= chances.sum()
    levels = np.exp(_LEVELS) / (chances @ np.exp(_LEVELS))
    stand_in = _Normal(mean=np.ones(size), variance=np.full(size, chances @ levels**2 - 1))
    signal = float(np.vdot(rows, rows)) / periods + 1e-30
    noise, trust = estimator.first_noise * signal * stand_in.variance[0], np.ones(periods)
    budget = budget * (1e3 / max(float(budget.sum()), 1e-30))
    gram = rows.T @ rows if periods + 1 >= _FEW_PERIODS * size else None
    for update in range(estimator.updates + 1):
        if gram is None:
            fitted = _fit_by_periods(rows, trust / np.sqrt(noise), budget, stand_in)
        else:
            # Only the few outlying periods change from round to round, so the rest are multiplied once.
            doubted = rows[trust < 1] * np.sqrt(1 - trust[trust < 1, None] ** 2)
            fitted = _fit_by_names((gram - doubted.T @ doubted) / noise, budget, stand_in)

        residuals = np.abs(rows @ fitted.mean) + 1e-30
        trust = np.minimum(_OUTLYING * np.median(residuals) / residuals, 1)
        spare = max(periods + 1 - float(np.sum(1 - fitted.variance / stand_in.variance)), 1e-6)
        noise = float(np.clip(np.sum((trust * residuals) ** 2) / spare, 1e-7 * signal, 10 * signal))
        if update < estimator.updates:
            data = _without(fitted, stand_in)
            posterior, shares = _with_prior(data, levels, chances)
            stand_in = _matching(posterior, data, stand_in)
            chances = (chances + shares) / 2  # the prior learns how concentrated this index is
    return fitted, noise


def _fit_by_periods(rows: Matrix, scales: Vector, budget: Vector, prior: _Normal) -> _Normal:
    """Bayesian regression, in which scales * (rows x) and budget . (x - 1) are unit noise."""
    deviations = np.sqrt(prior.variance)
    system = np.vstack([rows, budget])
    misfit = np.append(np.zeros(len(rows)), budget.sum()) - system @ prior.mean
    system *= deviations
    scales = np.append(scales, 1)
    root = whitener(system @ system.T * np.outer(scales, scales), 1) * scales
    return _updated(prior, root @ misfit @ root @ system, 1 - whitened_squares(root, system))


def _fit_by_names(gram: Matrix, budget: Vector, prior: _Normal) -> _Normal:
    """The same regression, from the Gram matrix of the scaled rows, which it overwrites."""
    deviations = np.sqrt(prior.variance)
    pull = deviations * (budget * (budget @ (1 - prior.mean)) - gram @ prior.mean)
    gram += np.outer(budget, budget)
    gram *= deviations
    gram *= deviations[:, None]
    root = whitener(gram, 1)
    return _updated(prior, root @ pull @ root, np.einsum("ij,ij->j", root, root))


def _updated(prior: _Normal, shift: Vector, left: Vector) -> _Normal:
    """The prior, moved by `shift` of its deviations and with the share `left` of its variance."""
    return _Normal(
        mean=prior.mean + np.sqrt(prior.variance) * shift, variance=prior.variance * np.clip(left, 1e-12, 1)
    )


def _without(fitted: _Normal, prior: _Normal) -> _Normal:
    """What the data say of each name once its own prior is taken out."""
    precision = np.maximum(1 / fitted.variance - 1 / prior.variance, 1e-9)
    shift = (fitted.mean - prior.mean) / (precision * prior.variance)
    return _Normal(mean=fitted.mean + shift, variance=1 / precision)


def _with_prior(data: _Normal, levels: Vector, chances: Vector) -> tuple[_Normal, Vector]:
    """What the data say of each name, times the mixture prior; and the share of names at each level."""
    widths = (_LEVEL_WIDTH * levels) ** 2
    gaps, totals = data.mean[:, None] - levels, data.variance[:, None] + widths
    odds = np.log(chances + 1e-300) - (np.log(totals) + gaps**2 / totals) / 2
    odds = np.exp(odds - odds.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    means = levels + gaps * widths / totals
    mean = (odds * means).sum(axis=1)
    variance = (odds * (widths * data.variance[:, None] / totals + (means - mean[:, None]) ** 2)).sum(axis=1)
    return _Normal(mean=mean, variance=variance), odds.mean(axis=0)


def _matching(posterior: _Normal, data: _Normal, previous: _Normal) -> _Normal:
    """The normal prior that, with the same data, gives the posterior's moments; damped towards the last."""
    # A posterior torn between levels would ask for a flat or negative precision, and the passes would swing.
    precision = np.maximum(
        1 / posterior.variance - 1 / data.variance, 0.7 / (posterior.mean**2 + posterior.variance)
    )
    pull = precision * posterior.mean + (posterior.mean - data.mean) / data.variance
    precision = _DAMPING * precision + (1 - _DAMPING) / previous.variance
    pull = _DAMPING * pull + (1 - _DAMPING) * previous.mean / previous.variance
    return _Normal(mean=pull / precision, variance=1 / precision)
