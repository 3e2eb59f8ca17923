"""The forecast of how each name will move against the benchmark.

Fitting past returns with constant weights answers the wrong question twice: the index's weights were not
today's, and with hundreds of names some mix always fits a year's noise. So the model measures distance from
today's index weights, in a covariance that is mostly a few factors plus each name's own variance.
"""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from service.tracking.evidence import Evidence, weigh
from service.tracking.index_weights import IndexEstimate, estimate_index, published_index
from service.tracking.objective import Objective
from service.tracking.problem import Problem

SHRINKAGE = 0.7
"""The factor model's share of the covariance. The rest is the sample's."""
_FACTORS = 20
_CLIP = 5.0
"""No return counts for more than this many of the name's usual deviations."""
_WILDEST = 3.0
"""No period counts for more than one of this turbulence."""
_JUMPS = 0.3
"""The share of the clipped variance that is expected to recur."""
_LEVELLING = 0.15
"""The share of the typical specific variance added to every name, since the calmest were partly lucky."""
_UNKNOWN = 1.5
"""The variance of a name without history, in typical names."""
_OPTIMISM = 0.6
"""Realised variance exceeds the model's by this share of its specific part: the search picks the errors
in the model that flatter a portfolio, and those do not last."""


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
        """The annualised covariance of the total returns of `names`; positive definite."""
        model = self.variance
        total = (model.loadings[names] + self.market) * np.sqrt(model.greatest_curvatures / 2)
        return (total @ total.T + np.diag((1 + _OPTIMISM) * model.specific[names])) * self.periods_per_year


def fit_risk(problem: Problem) -> RiskModel:
    evidence = weigh(problem)
    index = _index(problem, evidence)
    emphasis = evidence.recency * np.minimum(_WILDEST / evidence.turbulence, 1)
    limits = _CLIP * evidence.spread * np.maximum(evidence.turbulence, 1)[:, None]
    active = np.clip(evidence.active, -limits, limits) * emphasis[:, None]
    periods = len(active)

    own = np.mean(active**2, axis=0)
    presence = emphasis**2 @ evidence.seen / periods
    unit = max(float(np.median(own[presence > 0] / presence[presence > 0])), 1e-14)
    components = _components(active * np.sqrt(presence / np.maximum(own, 1e-4 * unit)))
    specific = np.maximum(own - np.sum((components @ active) ** 2, axis=0), 0.05 * own)
    jumps = np.mean(np.minimum(evidence.active**2, (3 * limits) ** 2) * emphasis[:, None] ** 2, axis=0) - own
    # Periods that were not seen count at the name's own variance if there are enough to tell it.
    unseen = (1 - presence) * (own + 0.1 * _UNKNOWN * unit) / (presence + 0.1)
    specific = SHRINKAGE * specific + _JUMPS * jumps + np.maximum(unseen, 0)
    specific += _LEVELLING * max(float(np.median(specific)), 1e-3 * unit)

    def with_factors(series: Matrix) -> Matrix:
        return np.concatenate([series, np.sqrt(SHRINKAGE) * (components @ series)])

    loadings = np.ascontiguousarray(with_factors(active).T)
    edge = _CLIP * np.sqrt(index.noise) * np.maximum(evidence.turbulence, 1)
    residuals = with_factors(np.clip(index.residuals, -edge, edge) * emphasis)
    weights = (
        index.weights * (problem.eligible | problem.frozen) if problem.published is None else index.weights
    )
    weights = weights / weights.sum() if weights.any() else index.weights
    return RiskModel(
        variance=Objective(
            loadings=loadings,
            target=weights @ loadings + residuals,
            periods=periods,
            specific=specific,
            centre=weights,
            unit=unit,
            trust=1 - SHRINKAGE,
        ),
        market=with_factors(evidence.benchmark * emphasis),
        unexplained=SHRINKAGE * index.noise + float(specific @ index.variances),
        periods_per_year=problem.periods_per_year,
    )


def _index(problem: Problem, evidence: Evidence) -> IndexEstimate:
    if problem.published is not None and problem.published.any():
        return published_index(evidence, problem.published)
    return estimate_index(evidence, problem.money_traded)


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
