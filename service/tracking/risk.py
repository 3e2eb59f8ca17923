"""The forecast of how each name will move against the benchmark."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from service.tracking.history import filled_returns, log_growth
from service.tracking.objective import Objective
from service.tracking.problem import Problem
from service.tracking.waterfilling import fill


@dataclass(frozen=True, kw_only=True)
class RiskModel:
    variance: Objective
    """The active variance of a fully invested portfolio, per period."""
    market: Vector
    """The benchmark's own loadings."""
    periods_per_year: float

    @property
    def index(self) -> Vector:
        """The benchmark's weights today, published or estimated."""
        return self.variance.centre

    def tracking_error(self, weights: Vector) -> float:
        """Predicted and annualised. Whatever the weights leave of one is cash."""
        model = self.variance
        errors = model.errors(weights) + (1 - weights.sum()) * self.market
        variance = model.greatest_curvatures @ errors**2 / 2 + model.specific @ (weights - self.index) ** 2
        return float(np.sqrt((variance + model.constant) * self.periods_per_year))

    def covariance(self, names: Indices) -> Matrix:
        """The annualised covariance of the total returns of `names`; positive definite."""
        model = self.variance
        total = (model.loadings[names] + self.market) * np.sqrt(model.greatest_curvatures / 2)
        return (total @ total.T + np.diag(model.specific[names])) * self.periods_per_year


def fit_risk(problem: Problem) -> RiskModel:
    returns, benchmark = filled_returns(problem), problem.benchmark
    active = returns - benchmark[:, None]
    periods, size = active.shape
    seen = np.isfinite(problem.returns).sum(axis=0)
    own = (active**2).mean(axis=0)
    unit = max(float(np.median(own[seen > 0])), 1e-12)
    own = np.maximum(own, 1e-4 * unit)
    if problem.published is None:
        relative = log_growth(returns) - log_growth(benchmark)[:, None]
        drifted = active * np.exp(-relative[::-1].cumsum(axis=0)[::-1]) / np.sqrt(periods)
        ridge = (
            0.005 * (drifted**2).mean(axis=0) * periods + (1 - seen / periods) * unit * 0.005 + 1e-6 * unit
        )
        names = np.arange(size)
        for _ in range(8):
            scaled = drifted[:, names] / ridge[names]
            dual = np.linalg.solve(scaled @ drifted[:, names].T + np.eye(periods), scaled.sum(axis=1))
            index = np.maximum(1 - dual @ drifted, 0) / ridge * problem.eligible
            names = index.nonzero()[0]
        index = fill(index / max(index.sum(), 1e-300), np.ones(size), np.ones(size), 1.0)
    else:
        index = problem.published / problem.published.sum()
    standard = active / np.sqrt(own * periods)
    components = np.linalg.eigh(standard @ standard.T)[1][:, -5:]
    factors = components.T @ active / np.sqrt(periods)
    specific = np.maximum(own - (factors**2).sum(axis=0), 0.05 * own)
    loadings = np.ascontiguousarray(np.vstack([active, np.sqrt(0.6) * factors]).T)
    market = np.concatenate([benchmark, np.sqrt(0.6) * components.T @ benchmark / np.sqrt(periods)])
    variance = Objective(
        loadings=loadings,
        target=index @ loadings,
        periods=periods,
        specific=0.6 * specific + (1 - seen / periods) * 1.5 * unit,
        centre=index,
        unit=unit,
        trust=0.4,
    )
    return RiskModel(variance=variance, market=market, periods_per_year=problem.periods_per_year)
