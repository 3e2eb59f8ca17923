"""The forecast of how each name will move against the benchmark.

Fitting past returns with constant weights answers the wrong question twice: the index's weights were not
today's, and with hundreds of names some mix always fits a year's noise. So the model measures distance from
today's index weights, in a covariance that is mostly a few factors plus each name's own variance.
"""

from dataclasses import dataclass, replace

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from schemas.settings.strategy import Strategy
from service.problem import Problem
from service.risk.history import forecast_past
from service.risk.index_weights import IndexEstimate, estimate_index, published_index
from service.risk.objective import Objective
from service.risk.observations import Observations, observe

SHRINKAGE = 0.7
"""The factor model's share of the covariance. The rest is the sample's."""
_FACTORS = 20
_SIZE_TILT = 0.35
"""The factors that matter are those of the large names, so a name counts as its weight to this power."""
_CALMING = 0.25
"""A period counts as its turbulence to minus this power, so that one panic does not set every correlation."""
_WILDEST = 3.0
"""Beyond this turbulence a period gains no more influence at all."""
_CLIP = 5.0
"""No return counts for more than this many of the name's usual deviations."""
_JUMPS = 0.6
"""The share of the clipped variance that is expected to recur, as the name's own."""
_PERSISTENCE = 0.7
"""The share of a name's distance from the typical specific variance, in logarithms, that is not luck."""
_UNKNOWN = 1.5
"""The variance of a name without history, in typical names."""
_OPTIMISM = 0.6
"""Realised variance exceeds the model's by this share of its specific part: a search picks the errors in the
model that flatter a portfolio, and those do not last."""


@dataclass(frozen=True, kw_only=True)
class RiskModel:
    variance: Objective
    """The active variance of a fully invested portfolio, per period."""
    market: Vector
    """The benchmark's own loadings."""
    unexplained: float
    """Variance that no portfolio can avoid, from missing members and from doubt about the index's weights."""
    periods_per_year: float

    @property
    def index(self) -> Vector:
        """The benchmark's weights today, published or estimated."""
        return self.variance.centre

    def tracking_error(self, weights: Vector) -> float:
        """Predicted and annualised. Whatever the weights leave of one is cash."""
        model = self.variance
        errors = model.errors(weights) + (1 - weights.sum()) * self.market
        common = model.greatest_curvatures @ errors**2 / 2
        specific = (1 + _OPTIMISM) * model.specific @ (weights - self.index) ** 2
        return float(np.sqrt((common + specific + self.unexplained) * self.periods_per_year))

    def covariance(self, names: Indices) -> Matrix:
        """The annualised covariance of the total returns of `names`; positive definite.

        It has no allowance for optimism, which applies only to portfolios that a search has picked.
        """
        model = self.variance
        total = (model.loadings[names] + self.market) * np.sqrt(model.greatest_curvatures / 2)
        return (total @ total.T + np.diag(model.specific[names])) * self.periods_per_year


def fit_risk(problem: Problem, strategy: Strategy) -> RiskModel:
    observations = observe(forecast_past(problem, strategy))
    index = _index(problem, observations)
    turbulence, periods = observations.turbulence, len(observations.turbulence)
    emphasis = observations.recency * turbulence**-_CALMING * np.minimum(_WILDEST / turbulence, 1)

    def clipped(series: Matrix, deviations: Vector) -> Matrix:
        limits = _CLIP * np.outer(np.maximum(turbulence, 1), deviations)
        return np.clip(series, -limits, limits) * emphasis[:, None]

    active = clipped(observations.active, observations.spread)
    own, presence = np.mean(active**2, axis=0), emphasis**2 @ observations.seen / np.sum(emphasis**2)
    unit = max(float(np.median(own[presence > 0] / presence[presence > 0])), 1e-14)
    influence = (index.weights + 0.2 / len(own)) ** _SIZE_TILT * np.sqrt(
        presence / np.maximum(own, 1e-4 * unit)
    )
    components = _components(active * influence)

    left = np.maximum(own - np.sum((components @ active) ** 2, axis=0), 0.05 * own)
    jumps = np.mean(clipped(observations.active, 3 * observations.spread) ** 2, axis=0) - own
    # Periods that were not seen count at the name's own variance, if there are enough others to tell it.
    unseen = np.maximum(1 - presence, 0) * (own + 0.1 * _UNKNOWN * unit) / (presence + 0.1)
    specific = np.maximum(SHRINKAGE * left + _JUMPS * jumps + unseen, 1e-6 * unit)
    specific = specific**_PERSISTENCE * np.median(specific) ** (1 - _PERSISTENCE)

    def with_factors(series: Matrix) -> Matrix:
        """The past periods, then the factors, then a last factor that is the benchmark's alone."""
        return np.concatenate([series, np.sqrt(SHRINKAGE) * (components @ series), np.zeros_like(series[:1])])

    loadings = np.ascontiguousarray(with_factors(active).T)
    residuals = clipped(index.residuals[:, None], np.sqrt([index.noise]))[:, 0]
    market = with_factors(observations.benchmark * emphasis)
    market[-1] = np.sqrt(max(SHRINKAGE * np.mean(market[:periods] ** 2) - np.sum(market[periods:] ** 2), 0))
    variance = Objective(
        loadings=loadings,
        target=index.weights @ loadings + with_factors(residuals),
        periods=periods,
        specific=specific,
        centre=index.weights,
        unit=unit,
        trust=1 - SHRINKAGE,
    )
    unexplained = SHRINKAGE * index.noise + float(specific @ index.variances)
    return RiskModel(
        variance=variance, market=market, unexplained=unexplained, periods_per_year=problem.periods_per_year
    )


def _index(problem: Problem, observations: Observations) -> IndexEstimate:
    if problem.published is not None and problem.published.any():
        return published_index(observations, problem.published)
    index = estimate_index(observations, problem.money_traded)
    # A name that has left helped to explain the past, but is no part of the index to come.
    staying = index.weights * problem.eligible
    return replace(index, weights=staying / staying.sum()) if staying.any() else index


def _components(standardised: Matrix) -> Matrix:
    """Rows that turn a name's series into its factor loadings.

    They are the leading principal components, each weakened by the eigenvalue of the first that is left out.
    A strong factor then passes almost whole, and one that barely stands above the noise hardly counts.
    """
    periods, size = standardised.shape
    count = min(_FACTORS, size // 4, periods // 4)
    if periods <= size:
        values, vectors = np.linalg.eigh(standardised @ standardised.T)
        series = vectors[:, periods - count :]
    else:
        values, vectors = np.linalg.eigh(standardised.T @ standardised)
        series = standardised @ vectors[:, size - count :]
        series /= np.maximum(np.linalg.norm(series, axis=0), 1e-30)
    leading, noise = np.maximum(values[len(values) - count :], 1e-30), max(values[-count - 1], 0)
    components: Matrix = (series * np.sqrt(np.maximum(1 - noise / leading, 0) / periods)).T
    return components
