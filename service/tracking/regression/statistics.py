"""Regressions on the benchmark, of each name and of a portfolio. Returns are logarithmic throughout."""

from dataclasses import dataclass
from math import expm1, sqrt

import numpy as np

from schemas.arrays import Mask, Matrix, Vector
from schemas.errors import DataError
from service.problem import Problem
from service.risk.history import log_growth
from service.risk.metrics import regress

_STILL = 1e-12
"""Returns whose standard deviation is smaller differ only by rounding."""
_LARGEST_EXPONENT = 700
"""A few wild periods, compounded over a year, must not overflow."""


@dataclass(frozen=True, kw_only=True)
class Lines:
    """Each name's least-squares line on the benchmark."""

    alpha: Vector
    beta: Vector
    risk: Vector
    """The spread of the name's returns about its line, relative to a typical name's."""
    known: Mask
    """False for a name with returns in under half the periods, which is taken to move with the benchmark."""


def fit_lines(problem: Problem) -> Lines:
    """Each name is fitted over the periods in which it has a return."""
    index = log_growth(problem.benchmark)
    if index.std() < _STILL:
        raise DataError(
            "method = 'regression' needs a benchmark that moves, and this one has a constant return"
        )
    seen = np.isfinite(problem.returns)
    returns = log_growth(np.where(seen, problem.returns, 0))
    periods = np.maximum(seen.sum(axis=0), 1)
    index_mean = index @ seen / periods
    swings = (index[:, None] - index_mean) * seen
    spread = (swings**2).sum(axis=0)
    known = (periods >= len(index) / 2) & (spread > periods * _STILL**2)
    beta = np.divide((swings * returns).sum(axis=0), spread, out=np.ones_like(spread), where=known)
    alpha = np.where(known, returns.sum(axis=0) / periods - beta * index_mean, 0)
    errors = (returns - alpha - beta * index[:, None]) * seen
    risk = np.sqrt((errors**2).sum(axis=0) / periods)
    risky = known & (risk > _STILL)
    risk = np.where(risky, risk / np.median(risk[risky]), 1) if risky.any() else np.ones_like(risk)
    return Lines(alpha=alpha, beta=beta, risk=risk, known=known)


def past_returns(weights: Vector, returns: Matrix) -> Vector:
    """The returns that today's shares would have had, from the names' returns up to today."""
    values = np.exp(-returns[::-1].cumsum(axis=0)[::-1]) @ weights
    growth: Vector = np.diff(np.log(np.append(values, weights.sum())))
    return growth


def describe(fund: Vector, index: Vector, periods_per_year: float) -> dict[str, float]:
    """The statistics of the paper's Tables 3 and 5, less any that a short or flat series lacks."""
    from scipy.special import stdtr

    line, excess, n = regress(fund, index), fund - index, len(fund)
    found = {
        "alpha_standard_error": line.alpha_standard_error,
        "beta_standard_error": line.beta_standard_error,
    }
    if n > 3 and fund.std() > _STILL:
        scores = (fund - fund.mean()) / fund.std(ddof=1)
        found["skewness"] = n / ((n - 1) * (n - 2)) * (scores**3).sum()
        found["kurtosis"] = (n * (n + 1) / (n - 1) * (scores**4).sum() - 3 * (n - 1) ** 2) / (
            (n - 2) * (n - 3)
        )
    found["excess_return"] = expm1(min(excess.mean() * periods_per_year, _LARGEST_EXPONENT))
    if excess.std() > _STILL:
        found["excess_return_p_value"] = stdtr(n - 1, -excess.mean() / excess.std(ddof=1) * sqrt(n))
    return {name: float(value) for name, value in found.items() if value is not None}
