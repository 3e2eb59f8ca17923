"""The forecast of how each name will move against the benchmark.

Fitting past returns with constant weights answers the wrong question twice: the index's weights were not
today's, and with hundreds of names some mix always fits a year's noise. So the model measures distance from
today's index weights, in a covariance that is mostly a few factors plus each name's own variance.
"""

from dataclasses import dataclass, replace

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from schemas.settings.strategy import Strategy
from service.numerics.spectrum import leading_eigenpairs
from service.problem import Problem
from service.risk.estimator import Estimator, estimator_of
from service.risk.history import forecast_past
from service.risk.index_weights import IndexEstimate, estimate_index, published_index
from service.risk.links import LINKED_SHARE, link_loadings
from service.risk.objective import Objective
from service.risk.observations import Observations, observe
from service.risk.turbulence import Turbulence, name_scales

_FACTORS = 20
_FACTORS_BESIDE_LINKS = 12
"""Links describe the smaller groups better than further factors do."""
_SIZE_TILT = 0.35
"""The factors that matter are those of the large names, so a name counts as its weight to this power."""
_WILDEST = 3.0
"""Beyond this turbulence a period gains no more influence at all."""
_CLIP = 5.0
"""No return counts for more than this many of the name's usual deviations."""
_JUMPS = 0.6
"""The share of the clipped variance that is expected to recur, as the name's own."""
_LUCK = 0.3
"""On a year's returns, this share of a name's distance from the typical specific variance, in logarithms."""
_UNKNOWN = 1.5
"""The variance of a name without history, in typical names."""


@dataclass(frozen=True, kw_only=True)
class RiskModel:
    variance: Objective
    """The active variance of a fully invested portfolio, per period."""
    market: Vector
    """The benchmark's own loadings."""
    unexplained: float
    """Variance that no portfolio can avoid, from missing members and from doubt about the index's weights."""
    optimism: Vector
    """For each name, the specific variance that is added to a prediction."""
    turbulence: Turbulence
    surprise: float
    """A factor on a prediction. It takes over from optimism as the history grows."""
    periods_per_year: float

    @property
    def index(self) -> Vector:
        """The benchmark's weights today, published or estimated."""
        return self.variance.centre

    def tracking_error(
        self, weights: Vector, *, in_strangers: float = 0, stranger_squares: float = 0
    ) -> float:
        """Predicted and annualised. Whatever the weights leave of one is cash.

        Names that the model has not seen come as their total weight, and their squared active weights' sum.
        """
        model = self.variance
        errors = model.errors(weights) + (1 - weights.sum() - in_strangers) * self.market
        common = model.greatest_curvatures @ errors**2 / 2
        specific = (model.specific + self.optimism) @ (weights - self.index) ** 2
        specific += _UNKNOWN * model.unit * stranger_squares
        usual = np.sqrt((common + specific + self.unexplained) * self.periods_per_year)
        return float(usual) * self.turbulence.scale * self.surprise

    def carried(self, index: Vector, returns: Matrix, benchmark: Vector) -> "RiskModel":
        """The model once these later periods have passed, and left the index with these weights."""
        model = self.variance
        moved = replace(model, centre=index, target=model.target + (index - model.centre) @ model.loadings)
        return replace(self, variance=moved, turbulence=self.turbulence.after(returns, benchmark))

    def covariance(self, names: Indices) -> Matrix:
        """The annualised covariance of the total returns of `names`; positive definite.

        It has no allowance for optimism, which applies only to portfolios that a search has picked.
        """
        model = self.variance
        total = (model.loadings[names] + self.market) * np.sqrt(model.greatest_curvatures / 2)
        return (total @ total.T + np.diag(model.specific[names])) * self.periods_per_year


def fit_risk(problem: Problem, strategy: Strategy) -> RiskModel:
    estimator = estimator_of(strategy)
    observations = observe(forecast_past(problem, strategy), estimator)
    index = _index(problem, observations, estimator)
    turbulence, periods = observations.turbulence, len(observations.turbulence)
    shrinkage = estimator.shrinkage
    emphasis = observations.recency * turbulence**-estimator.calming * np.minimum(_WILDEST / turbulence, 1)

    def clipped(series: Matrix, deviations: Vector) -> Matrix:
        kept = np.outer(_CLIP * np.maximum(turbulence, 1), deviations)
        np.copysign(np.minimum(np.abs(series), kept, out=kept), series, out=kept)
        kept *= emphasis[:, None]
        return kept

    scales = name_scales(observations, problem.periods_per_year, estimator)
    with_jumps = _mean_squares(clipped(observations.active, 3 * observations.spread)) * scales**2
    active = clipped(observations.active, observations.spread)
    active *= scales
    own, presence = _mean_squares(active), emphasis**2 @ observations.seen / np.sum(emphasis**2)
    unit = max(float(np.median(own[presence > 0] / presence[presence > 0])), 1e-14)
    influence = (index.weights + 0.2 / len(own)) ** _SIZE_TILT * np.sqrt(
        presence / np.maximum(own, 1e-4 * unit)
    )
    linked = np.sort(np.argsort(-index.weights, kind="stable")[: estimator.linked(periods)])
    count = _FACTORS_BESIDE_LINKS if len(linked) == len(own) else _FACTORS
    components = _components(active * influence, count, estimator)
    factors = slice(periods, periods + len(components))

    def with_factors(series: Matrix) -> Matrix:
        """Along the last axis: the past periods, the factors, the links, and the benchmark's own factor."""
        loadings = np.zeros((*series.shape[1:], factors.stop + len(linked) + 1))
        loadings[..., :periods] = series.T
        loadings[..., factors] = np.sqrt(shrinkage) * (components @ series).T
        return loadings

    loadings = with_factors(active)
    left = np.maximum(shrinkage * own - np.sum(loadings[:, factors] ** 2, axis=1), 0.05 * shrinkage * own)
    # Periods that were not seen count at the name's own variance, if there are enough others to tell it.
    unseen = np.maximum(1 - presence, 0) * (own + 0.1 * _UNKNOWN * unit) / (presence + 0.1)
    specific = np.maximum(left + _JUMPS * (with_jumps - own) + unseen, 1e-6 * unit)
    luck = _LUCK * estimator.noisiness(periods)
    specific = specific ** (1 - luck) * np.median(specific) ** luck

    diagonal = specific.copy()
    if len(linked):
        links = link_loadings(
            active[:, linked], loadings[linked, factors] / np.sqrt(shrinkage), presence[linked]
        )
        loadings[linked, factors.stop : -1] = links * np.sqrt(specific[linked, None])
        diagonal[linked] *= 1 - LINKED_SHARE

    residuals = clipped(index.residuals[:, None], np.sqrt([index.noise]))[:, 0]
    market = with_factors(observations.benchmark * emphasis)
    market[-1] = np.sqrt(max(shrinkage * np.mean(market[:periods] ** 2) - np.sum(market[periods:] ** 2), 0))
    variance = Objective(
        loadings=loadings,
        target=index.weights @ loadings + with_factors(residuals),
        periods=periods,
        specific=diagonal,
        centre=index.weights,
        unit=unit,
        trust=1 - shrinkage,
    )
    unexplained = shrinkage * index.noise + float(specific @ index.variances)
    return RiskModel(
        variance=variance,
        market=market,
        unexplained=unexplained,
        optimism=estimator.optimism * estimator.noisiness(periods) * specific,
        turbulence=Turbulence.of(observations, emphasis, problem.periods_per_year, estimator),
        surprise=1 + estimator.surprise * (1 - estimator.noisiness(periods)),
        periods_per_year=problem.periods_per_year,
    )


def _mean_squares(series: Matrix) -> Vector:
    squares: Vector = np.einsum("ij,ij->j", series, series) / len(series)
    return squares


def _index(problem: Problem, observations: Observations, estimator: Estimator) -> IndexEstimate:
    if problem.published is not None and problem.published.any():
        return published_index(observations, problem.published)
    index = estimate_index(observations, problem.money_traded, estimator)
    # A name that has left helped to explain the past, but is no part of the index to come.
    staying = index.weights * problem.eligible
    return replace(index, weights=staying / staying.sum()) if staying.any() else index


def _components(standardised: Matrix, most: int, estimator: Estimator) -> Matrix:
    """Rows that turn a name's series into its factor loadings.

    They are the leading principal components, each weakened by the eigenvalue of the first that is left out.
    A strong factor then passes almost whole, and one that barely stands above the noise hardly counts.
    """
    periods, size = standardised.shape
    count = min(most, size // 4, periods // 4)
    gram = standardised @ standardised.T if periods <= size else standardised.T @ standardised
    values, vectors = leading_eigenpairs(gram, count + 1, exact=estimator.exhaustive)
    series = vectors[:, 1:]
    if periods > size:
        series = standardised @ series
        series /= np.maximum(np.linalg.norm(series, axis=0), 1e-30)
    leading, noise = np.maximum(values[1:], 1e-30), max(values[0], 0)
    components: Matrix = (series * np.sqrt(np.maximum(1 - noise / leading, 0) / periods)).T
    return components
