"""Real and simulated indices, and the paper's Algorithm 1 as one would first write it."""

import numpy as np
import pandas as pd

from benchmarks.common import data_dir
from jobs.research.optimize.study import Study, read_study
from schemas.arrays import Matrix, Vector

SECTORS = 11


def daily_studies() -> dict[str, Study]:
    """Every real market with daily prices."""
    folder = data_dir()
    wide = ("sp500_2010_2015", "sp500_2016_2021", "ftse100_2015_2024")
    studies = {name: read_study(folder / "panels" / f"{name}.csv.gz", "INDEX") for name in wide}
    for name in ("stoxx600", "sp500_delistings"):
        levels = pd.read_csv(folder / name / "benchmark.csv", index_col="date")["close"]
        prices = pd.read_csv(folder / name / "prices.csv.gz").set_index(["date", "symbol"])["close"].unstack()
        prices = prices[(prices.count(axis=1) > 100) & prices.index.isin(levels.index)]
        if name == "stoxx600":
            rates = pd.read_csv(folder / name / "rates.csv").set_index(["date", "quote"])["rate"].unstack()
            rates = rates.reindex(prices.index, method="ffill").assign(EUR=1, GBX=lambda r: 100 * r["GBP"])
            currencies = pd.read_csv(folder / name / "securities.csv", index_col="symbol")["currency"]
            prices = prices.ffill() / rates[currencies[prices.columns]].to_numpy()
        studies[name] = Study(
            labels=tuple(prices.index),
            dates=None,
            symbols=tuple(prices.columns),
            prices=np.ascontiguousarray(prices),
            levels=levels[prices.index].to_numpy(),
            periods_per_year=252,
            current=np.zeros(prices.shape[1]),
        )
    return studies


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
