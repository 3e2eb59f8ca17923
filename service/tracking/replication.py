"""Methods that start from given weights: full replication, and least squares rescaled to the budget."""

from dataclasses import replace

import numpy as np

from schemas.arrays import Matrix, Vector
from schemas.errors import DataError, InfeasibleError, SolverError
from schemas.settings.strategy import Strategy
from service.mandate.check import violations
from service.mandate.limits import Mandate
from service.problem import Problem
from service.risk.history import tracked
from service.risk.model import RiskModel
from service.risk.objective import Objective, pro_rata
from service.tracking.sparse.fitting import choose_solver, sample_objective
from service.tracking.sparse.search import NoPortfolioError, search
from service.tracking.sparse.task import Task

_ANCHOR = 0.01
"""With more names than periods, many portfolios share a past. This pull picks the nearest in weights."""


def replicate(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Vector:
    """The published weights, with whatever the limits cut off spread over the rest in proportion."""
    if problem.published is None:
        raise DataError("method = 'full' needs the benchmark's published weights; supply a weights file")
    return spread(risk.index, strategy, mandate)


def spread(target: Vector, strategy: Strategy, mandate: Mandate) -> Vector:
    """The target scaled to the budget (3.26), or as near to that as the mandate allows."""
    return _nearest(target, pro_rata(target), strategy, mandate)


def least_squares(problem: Problem, strategy: Strategy, risk: RiskModel, mandate: Mandate) -> Vector:
    """Minimise |Xw - r|^2 + l1_penalty * sum(w) with no budget, then rescale."""
    if not mandate.plausible:
        raise NoPortfolioError
    series, benchmark = tracked(problem, strategy.quantity, strategy.sampling)
    # A name with a short history would win its weight from the periods filled in with the benchmark.
    free = (mandate.cap > 0) & ~mandate.fixed & (np.isfinite(problem.returns).mean(axis=0) >= 0.9)
    weights = np.where(mandate.fixed, mandate.current, 0.0)
    budget, rest = 1 - weights.sum(), benchmark - series @ weights
    if not free.any():
        raise DataError(
            "method = 'least_squares' needs a name to trade with 90% of its returns; shorten lookback"
        )
    if strategy.long_only:
        fitted = _long_only(series[:, free], rest, strategy.l1_penalty)
    else:
        fitted = np.asarray(np.linalg.lstsq(series[:, free], rest)[0], dtype=np.float64)
    if fitted.sum() <= 1e-9:
        if strategy.l1_penalty and (limit := 2 * (rest @ series[:, free]).max()) > 0:
            raise InfeasibleError(
                f"l1_penalty = {strategy.l1_penalty:g} leaves no name; it must be below {limit:.3g}"
            )
        raise InfeasibleError("the least-squares weights have no positive sum to rescale; use another method")
    weights[free] = fitted * (budget / fitted.sum())
    if strategy.allows_short:
        return weights

    past = sample_objective(problem, strategy, risk)
    specific = past.specific + _ANCHOR * past.unit
    distance = replace(past, target=weights @ past.loadings, specific=specific, centre=weights)
    return _nearest(weights, distance, strategy, mandate)


def _long_only(series: Matrix, benchmark: Vector, penalty: float) -> Vector:
    """Non-negative least squares with a linear term, through its dual, which is a least-distance problem."""
    from scipy.optimize import nnls

    scale = np.linalg.norm(benchmark) or 1.0
    series, benchmark = series / scale, benchmark / scale
    gains = benchmark @ series - penalty / (2 * scale**2)
    try:
        solution: Vector = nnls(np.vstack([series, gains]), np.append(np.zeros(len(series)), 1.0))[0]
    except RuntimeError as error:
        raise SolverError(f"non-negative least squares did not converge: {error}") from error
    return solution / float(1 - gains @ solution)


def _nearest(target: Vector, distance: Objective, strategy: Strategy, mandate: Mandate) -> Vector:
    """The target, rescaled, if that obeys the mandate; failing that, the nearest portfolio that does."""
    scaled = np.where(mandate.fixed, mandate.current, 0.0)
    free = np.maximum(target, 0) * ((mandate.cap > 0) & ~mandate.fixed)
    if free.any():
        scaled += free * ((1 - scaled.sum()) / free.sum())
        # Rescaling moves every weight by its last bit, which must not count as a trade.
        scaled = np.where(np.abs(scaled - mandate.current) < 1e-13, mandate.current, scaled)
        if not violations(scaled, mandate):
            return scaled
    solver = choose_solver(strategy, mandate)
    wanted = (target > 0) | (mandate.current > 0) | mandate.required
    try:
        return search(Task(objective=distance, mandate=mandate.confined(wanted)), solver)
    except NoPortfolioError:
        return search(Task(objective=distance, mandate=mandate), solver)
