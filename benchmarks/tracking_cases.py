"""Simulated indices, and the paper's Algorithm 1 as one would first write it."""

import numpy as np

from jobs.research.optimize.study import Study
from schemas.arrays import Matrix, Vector

SECTORS = 11


def simulated_study(names: int, days: int, *, reset_every: int | None = None) -> Study:
    """A market with sectors and heavy tails. The index is weighted by value, or reset to equal weights."""
    random = np.random.default_rng(names)
    returns = 0.012 * random.standard_t(5, (days, names)) * random.lognormal(0, 0.25, names)
    returns += 0.01 * random.normal(size=(days, 1)) * random.normal(1, 0.25, names)
    returns += 0.006 * random.normal(size=(days, SECTORS))[:, np.arange(names) % SECTORS]
    prices = np.vstack([np.ones(names), np.cumprod(1 + np.maximum(returns, -0.9), axis=0)])
    shares, levels = random.lognormal(0, 1.2, names), [1.0]
    for day in range(days):
        if reset_every and day % reset_every == 0:
            shares = 1 / prices[day]
        levels.append(levels[-1] * (shares @ prices[day + 1]) / (shares @ prices[day]))
    return Study(
        labels=tuple(map(str, range(days + 1))),
        dates=None,
        symbols=tuple(f"S{name}" for name in range(names)),
        prices=prices,
        levels=np.array(levels),
        periods_per_year=252,
        current=np.zeros(names),
    )


def transcription(returns: Matrix, benchmark: Vector, holdings: int, p: float = 1e-3) -> Vector:
    """LAIT in cvxpy, compiled once and scaled, with lambda bisected until `holdings` names are left."""
    import cvxpy as cp

    periods, size = returns.shape
    weights, slopes = cp.Variable(size, nonneg=True), cp.Parameter(size)
    ete = cp.sum_squares(1e3 * (returns @ weights - benchmark)) / periods
    problem = cp.Problem(cp.Minimize(ete + slopes @ weights), [cp.sum(weights) == 1])

    def solve(linear: Vector) -> Vector:
        slopes.value = 1e6 * linear
        problem.solve(solver=cp.CLARABEL)
        return np.maximum(weights.value, 0)

    def lait(sparsity: float) -> Vector:
        current = np.full(size, 1 / size)
        for _ in range(50):
            previous, current = current, solve(sparsity / (np.log1p(1 / p) * (p + current)))
            if np.abs(current - previous).sum() < 1e-3:
                break
        return current

    low, high, best = 1e-9, 1e-5, np.zeros(size)
    for _ in range(12):
        found = lait(middle := np.sqrt(low * high))
        count = np.count_nonzero(found > 1e-6)
        low, high, best = (middle, high, best) if count > holdings else (low, middle, found)
        if count == holdings:
            break
    held = best > 1e-6
    polished = cp.Variable(held.sum(), nonneg=True)
    ete = cp.sum_squares(1e3 * (returns[:, held] @ polished - benchmark))
    cp.Problem(cp.Minimize(ete), [cp.sum(polished) == 1]).solve(solver=cp.CLARABEL)
    best[held], best[~held] = polished.value, 0
    return best
