"""Small random markets, and reference solutions written directly in cvxpy."""

import csv
import gzip
from dataclasses import replace

import cvxpy as cp
import numpy as np

from service.mandate.region import Region
from service.problem import Problem
from service.risk.measures import SquaredError, TailLoss
from service.risk.objective import Objective

SQUARED_MEASURES = {
    "ete": SquaredError(),
    "dr": SquaredError(downside=True),
    "hete": SquaredError(threshold=0.002),
    "hdr": SquaredError(downside=True, threshold=0.002),
}


def problem_from(returns, benchmark, **fields):
    size = returns.shape[1]
    defaults = {
        "symbols": tuple(f"S{name}" for name in range(size)),
        "periods_per_year": 252,
        "current": np.zeros(size),
        "eligible": np.ones(size, dtype=bool),
        "frozen": np.zeros(size, dtype=bool),
    }
    return Problem(returns=returns, benchmark=benchmark, **(defaults | fields))


def market(seed, names=30, periods=120, *, equal_weights=False, sectors=4):
    """A problem on an index of all its names, and the index's true weights at the end."""
    random = np.random.default_rng(seed)
    sector = np.arange(names) % sectors
    returns = (
        0.01 * random.normal(size=(periods, 1)) * random.normal(1, 0.25, names)
        + 0.006 * random.normal(size=(periods, sectors))[:, sector]
        + 0.01 * random.standard_t(5, (periods, names)) * random.lognormal(0, 0.25, names)
    )
    weights = np.ones(names) if equal_weights else random.lognormal(0, 1.1, names)
    weights /= weights.sum()
    benchmark = np.zeros(periods)
    for period, row in enumerate(returns):
        benchmark[period] = weights @ row
        if not equal_weights:
            weights = weights * (1 + row) / (1 + benchmark[period])
    return problem_from(returns, benchmark, sectors=tuple(f"Sector {each}" for each in sector)), weights


def holding(problem, count, seed=0, total=1.0):
    """The problem for a fund that already holds `count` random names."""
    random = np.random.default_rng(seed)
    current = np.zeros(len(problem.symbols))
    current[random.choice(len(current), count, replace=False)] = random.dirichlet(np.full(count, 5.0)) * total
    return replace(problem, current=current)


def panel(data_dir, name, rows):
    """The problem posed by some rows of returns of a real panel."""
    with gzip.open(data_dir / "panels" / f"{name}.csv.gz", "rt") as file:
        prices = np.array([row[1:] for row in list(csv.reader(file))[1:]], dtype=float)
    returns = (prices[1:] / prices[:-1] - 1)[rows]
    return problem_from(returns[:, 1:], returns[:, 0], periods_per_year=52 if "indtrack" in name else 252)


def plain_objective(problem, measure=SQUARED_MEASURES["ete"]):
    active = problem.returns - problem.benchmark[:, None]
    periods, size = active.shape
    return Objective(
        loadings=active.T.copy(),
        target=np.zeros(periods),
        periods=periods,
        specific=np.zeros(size),
        centre=np.zeros(size),
        unit=float(np.median((active**2).mean(axis=0))),
    ).measured_by(measure, 0.002)


def box(size, *, lower=0.0, upper=1.0, current=0.0, **fields):
    lower, upper, current = (np.broadcast_to(each, size).astype(float) for each in (lower, upper, current))
    limits = {"rows": np.zeros((0, size)), "least": np.zeros(0), "most": np.zeros(0)}
    return Region(lower=lower, upper=upper, current=current, **(limits | fields))


def score(problem, measure, weights):
    """A measure straight from its definition."""
    shortfalls = problem.benchmark - problem.returns @ weights
    if isinstance(measure, TailLoss):
        tail = 1 - measure.level
        return min(edge + np.maximum(shortfalls - edge, 0).mean() / tail for edge in shortfalls)
    sizes = np.maximum(shortfalls, 0) if measure.downside else np.abs(shortfalls)
    edge = min(measure.threshold, sizes.max())
    return np.where(sizes <= edge, sizes**2, edge * (2 * sizes - edge)).mean()


def constraints(weights, region):
    found = [cp.sum(weights) == 1, weights >= region.lower, weights <= region.upper]
    if len(region.rows):
        found += [region.rows @ weights >= region.least, region.rows @ weights <= region.most]
    if region.max_purchases < np.inf:
        found.append(cp.sum(cp.pos(weights - region.current)) <= region.max_purchases)
    return found


def clarabel(problem, measure, region, turnover_price=0.0):
    """The least value of the measure plus the turnover term, solved with returns in percent."""
    weights = cp.Variable(len(region.lower))
    shortfalls = 100 * (problem.benchmark - problem.returns @ weights)
    periods, scale = len(problem.benchmark), 1e4
    if isinstance(measure, TailLoss):
        cost, scale = cp.cvar(shortfalls, measure.level), 100
    else:
        errors = cp.pos(shortfalls) if measure.downside else shortfalls
        terms = (
            cp.square(errors) if measure.threshold == np.inf else cp.huber(errors, 100 * measure.threshold)
        )
        cost = cp.sum(terms) / periods
    cost += scale * turnover_price * cp.norm1(weights - region.current)
    return cp.Problem(cp.Minimize(cost), constraints(weights, region)).solve(solver=cp.CLARABEL) / scale
