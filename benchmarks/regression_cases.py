"""Canakgoz and Beasley's experiment: its data, its published tables, and its model exactly as printed."""

import csv
import sys
from dataclasses import dataclass
from functools import cache

import highspy
import numpy as np

from benchmarks.common import data_dir
from jobs.research.optimize.study import Study, read_study
from schemas.arrays import Vector

MARKETS = {
    "indtrack1": ("Hang Seng", 10),
    "indtrack2": ("DAX 100", 10),
    "indtrack3": ("FTSE 100", 10),
    "indtrack4": ("S&P 100", 10),
    "indtrack5": ("Nikkei 225", 10),
    "indtrack6": ("S&P 500", 40),
    "indtrack7": ("Russell 2000", 90),
}
LIMITS = (0.0025, 0.005, 0.0075, 0.01)
TARGETS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.1)
FLOOR = RATE = 0.01
SPLIT = 145
"""The last week in sample."""


@dataclass(frozen=True, kw_only=True)
class Published:
    """The cells after gamma in each row of the paper's tables, in the paper's order."""

    tracking: list[list[str]]
    moments: list[list[str]]
    revision: list[list[str]]
    enhanced: list[list[str]]


@cache
def study(panel: str) -> Study:
    weekly = 52 if panel in MARKETS else None
    return read_study(data_dir() / "panels" / f"{panel}.csv.gz", "INDEX", periods_per_year=weekly)


def first_names(panel: str, week: int) -> Vector:
    """The weights at `week` of the first K stocks, bought in equal amounts at week 0."""
    prices = study(panel).prices
    grown = prices[week] / prices[0] * (np.arange(prices.shape[1]) < MARKETS[panel][1])
    return grown / grown.sum()


def reference() -> list[dict[str, str]]:
    return list(csv.DictReader(_beside_the_data("reference/regression.csv")))


def published() -> Published:
    """Tables 2 to 5, from the paper's text with its cells separated by tabs."""
    rows, limits = [], {str(limit) for limit in LIMITS}
    for line in _beside_the_data("papers/canakgoz-beasley-2009.txt"):
        cells = line.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").split("\t")
        if place := next((place for place, cell in enumerate(cells[:4]) if cell in limits), None):
            rows.append(cells[place + 1 :])
    size = 8 * len(LIMITS)
    if len(rows) != size * (3 + len(TARGETS)):
        sys.exit(f"Found {len(rows)} rows in the paper's tables, not {size * (3 + len(TARGETS))}.")
    return Published(
        tracking=rows[:size],
        moments=rows[size : 2 * size],
        revision=rows[2 * size : 3 * size],
        enhanced=rows[3 * size :],
    )


def _beside_the_data(name: str) -> list[str]:
    path = data_dir().parent / name
    if not path.exists():
        print(f"\nSkipped: {name} is not beside the folder of market data.")
        sys.exit(0)
    return path.read_text(encoding="utf-8").splitlines()


def transcription(panel: str, limit: float) -> tuple[float, float, float] | None:
    """Alpha, beta and cost from equations 1 to 26 as printed, with HiGHS's default options on one thread."""
    data, count = study(panel), MARKETS[panel][1]
    returns = np.diff(np.log(data.prices[: SPLIT + 1]), axis=0)
    betas, alphas = np.polyfit(np.diff(np.log(data.levels[: SPLIT + 1])), returns, 1)
    prices, size = data.prices[SPLIT], len(data.symbols)
    held = np.where(np.arange(size) < count, 1e6 / count / data.prices[0], 0)
    value = held @ prices

    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)
    shares, costs, chosen = solver.addVariables(size), solver.addVariables(size), solver.addBinaries(size)
    alpha, beta = solver.addVariables(2, lb=-highspy.kHighsInf)
    alpha_miss, beta_miss = solver.addVariables(2)
    solver.addConstr(chosen.sum() == count)
    solver.addConstrs(shares * (prices / value) >= FLOOR * chosen)
    solver.addConstrs(shares * (prices / value) <= (1 - (count - 1) * FLOOR) * chosen)
    solver.addConstrs(costs >= (held - shares) * (RATE * prices))
    solver.addConstrs(costs >= (shares - held) * (RATE * prices))
    solver.addConstr(costs.sum() <= limit * value)
    solver.addConstr((shares * prices).sum() == value - costs.sum())
    # Both sides are multiplied by C - gamma C, or HiGHS would drop the smallest coefficients.
    solver.addConstr((shares * (prices * alphas)).sum() == value * (1 - limit) * alpha)
    solver.addConstr((shares * (prices * betas)).sum() == value * (1 - limit) * beta)
    solver.addConstrs(alpha_miss >= alpha, alpha_miss >= -alpha, beta_miss >= beta - 1, beta_miss >= 1 - beta)

    for objective, kept, margin in (
        (alpha_miss, alpha, 1e-8),
        (beta_miss, beta, 1e-6),
        (costs.sum(), None, 0),
    ):
        solver.minimize(objective)
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        if kept is not None:
            reached = solver.val(kept)
            solver.changeColBounds(kept.index, reached - margin, reached + margin)
    traded = np.abs(solver.vals(shares) - held) @ prices
    return solver.val(alpha), solver.val(beta), RATE * traded / value
