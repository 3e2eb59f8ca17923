"""Small seeded problems, and the paper's quantities worked out afresh from a design."""

import numpy as np

from schemas.settings.strategy import Strategy
from service.problem import Problem


def small(seed, names=6, held=3, invested=1.0, periods=60, **fields):
    random = np.random.default_rng(seed)
    index = random.normal(0.002, 0.02, periods)
    returns = (
        random.normal(0, 0.002, names)
        + random.uniform(0.5, 1.5, names) * index[:, None]
        + random.normal(0, 0.01, (periods, names))
    )
    current = np.zeros(names)
    current[:held] = invested * random.dirichlet(np.full(held, 5.0))
    defaults = {
        "symbols": tuple(f"S{name}" for name in range(names)),
        "returns": np.expm1(returns),
        "benchmark": np.expm1(index),
        "periods_per_year": 52,
        "current": current,
        "eligible": np.ones(names, dtype=bool),
        "frozen": np.zeros(names, dtype=bool),
        "sectors": tuple("AB"[name % 2] for name in range(names)),
    }
    return Problem(**(defaults | fields))


def strategy(holdings=3, regression=None, **settings):
    given = {"method": "regression", "holdings": holdings, "regression": regression or {}}
    return Strategy.parse(given | settings, "test")


def lines(problem):
    betas, alphas = np.polyfit(np.log1p(problem.benchmark), np.log1p(problem.returns), 1)
    return alphas, betas


def amounts(result):
    """Holdings as fractions of the value before costs, if no name was frozen."""
    return result.weights * result.statistics["invested"]
