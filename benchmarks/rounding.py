"""Whole-lot rounding on real prices: against PyPortfolioOpt's two allocators, and its speed."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from importlib.metadata import version
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.common import data_dir, print_table
from schemas.arrays import Counts, Matrix, Vector
from schemas.market import Quote
from schemas.money import exact
from schemas.settings.strategy import Strategy
from schemas.settings.trading import CostSettings, OrderSettings
from service.problem import Problem
from service.tracking.design import Design, design
from service.trading.compliance import check_orders
from service.trading.sizing import SizingRequest, size_orders

YEAR, QUARTER = 252, 63
SIZES = (25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000)
LOTS = (1, 100)
NO_COSTS = CostSettings.parse({"commission": "none", "slippage": 0}, "benchmark")
NO_BUFFER = OrderSettings(cash_buffer=0)


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    """A design at one close, with that day's prices as traded."""

    design: Design
    prices: Vector
    past: Matrix
    future: Matrix
    """Daily returns of the following quarter."""

    def request(self, cash: int, lot: int) -> SizingRequest:
        count = len(self.prices)
        return SizingRequest(
            symbols=self.design.mandate.symbols,
            held=np.zeros(count, dtype=np.int64),
            target=self.design.weights,
            quotes=[Quote(price=exact(price)) for price in self.prices],
            lot_sizes=np.full(count, lot),
            frozen=np.zeros(count, dtype=bool),
            cash=Decimal(cash),
            value=float(cash),
            reserve=Decimal(0),
            risk=self.design.risk,
            mandate=self.design.mandate,
        )

    def errors(self, shares: Counts, cash: int) -> Vector:
        """Tracking error against the target: by the risk model, over the past year, over the next quarter."""
        miss = shares * self.prices / cash - self.design.weights
        names = np.flatnonzero(miss)
        predicted = np.sqrt(miss[names] @ self.design.risk.covariance(names) @ miss[names])
        return np.array(
            [predicted, *((r @ miss).std(ddof=1) * np.sqrt(YEAR) for r in (self.past, self.future))]
        )


def portfolios() -> Iterator[Portfolio]:
    """One for every quarter of the panel."""
    panel = pd.read_csv(data_dir() / "panels/sp500_2016_2021.csv.gz", index_col=0)
    rows = pd.read_csv(data_dir() / "sp500/prices.csv.gz", keep_default_na=False)
    returns = panel.pct_change().iloc[1:]
    benchmark = returns.pop("INDEX")
    count = returns.shape[1]
    for end in range(YEAR, len(returns) - QUARTER, QUARTER):
        day = returns.index[end - 1]
        problem = Problem(
            symbols=tuple(returns.columns),
            returns=returns.to_numpy()[end - YEAR : end],
            benchmark=benchmark.to_numpy()[end - YEAR : end],
            periods_per_year=YEAR,
            current=np.zeros(count),
            eligible=np.ones(count, dtype=bool),
            frozen=np.zeros(count, dtype=bool),
        )
        yield Portfolio(
            design=design(problem, Strategy(holdings=40)),
            prices=rows[rows["date"] == day].set_index("symbol")["close"][returns.columns].to_numpy(float),
            past=problem.returns,
            future=returns.to_numpy()[end : end + QUARTER],
        )


def peer_allocations(portfolio: Portfolio, cash: int, lot: int) -> Iterator[Counts]:
    """The greedy and the integer-programming allocator. Neither knows lots, so each gets a lot's price."""
    from pypfopt.discrete_allocation import DiscreteAllocation

    names = np.flatnonzero(portfolio.design.weights)
    weights = {str(name): portfolio.design.weights[name] for name in names}
    prices = pd.Series(lot * portfolio.prices[names], index=list(weights))
    with np.errstate(invalid="ignore"):  # the greedy one divides by zero until it has bought something
        greedy, _ = DiscreteAllocation(weights, prices, cash).greedy_portfolio()
    integer, _ = DiscreteAllocation(weights, prices, cash).lp_portfolio(solver="HIGHS")
    for lots in (greedy, integer):
        yield np.array([lot * int(lots.get(str(name), 0)) for name in range(len(portfolio.prices))])


def contest(portfolio: Portfolio, cash: int, lot: int) -> Matrix:
    """The errors of each contestant: trackline, greedy, integer programme."""
    request = portfolio.request(cash, lot)
    sizing = size_orders(request, NO_BUFFER, NO_COSTS)
    check_orders(request, sizing, NO_BUFFER, NO_COSTS)
    allocations = (sizing.trades, *peer_allocations(portfolio, cash, lot))
    return np.array([portfolio.errors(shares, cash) for shares in allocations])


def compare(cases: list[Portfolio]) -> None:
    funds = list(product(LOTS, SIZES))
    errors = np.array([[contest(portfolio, cash, lot) for portfolio in cases] for lot, cash in funds])
    print_table(
        f"Predicted tracking error against the target in basis points, mean of {len(cases)} portfolios of 40 "
        f"names (PyPortfolioOpt {version('pyportfolioopt')})",
        ("Fund", "Lot", "trackline", "Greedy", "Integer programme"),
        (
            (f"{cash:,}", lot, *(f"{1e4 * error:.2f}" for error in means[:, 0]))
            for (lot, cash), means in zip(funds, errors.mean(axis=1), strict=True)
        ),
    )
    ratios = errors[:, :, 0] / errors[:, :, 1:].min(axis=2)
    comparisons = (
        ("the risk model, which trackline minimises", ratios[..., 0], "never worse, 15% lower"),
        ("the past year's returns", ratios[..., 1], ""),
        ("the next quarter's returns", ratios[..., 2], ""),
    )
    print_table(
        "Tracking error against that of the better allocator in each case",
        ("Measured by", "Lower on average by", "Cases worse", "Target"),
        (
            (measure, f"{1 - ratio.mean():.1%}", f"{np.sum(ratio > 1 + 1e-9)} of {ratio.size}", target)
            for measure, ratio, target in comparisons
        ),
    )


def replicate(portfolio: Portfolio) -> Portfolio:
    """Every name of the panel at its estimated index weight, and none at nothing."""
    index = portfolio.design.risk.index
    weights = 0.9 * index / index.sum() + 0.1 / len(index)
    mandate = replace(portfolio.design.mandate, max_names=None)
    return replace(portfolio, design=replace(portfolio.design, weights=weights, mandate=mandate))


def seconds(request: SizingRequest, costs: CostSettings) -> float:
    started = time.process_time()
    size_orders(request, NO_BUFFER, costs)
    return time.process_time() - started


def speed(cases: list[Portfolio]) -> None:
    rows = []
    for group, target in ((cases, ""), ([replicate(portfolio) for portfolio in cases[:2]], "500 ms")):
        times = [
            seconds(portfolio.request(cash, lot), costs)
            for portfolio, cash, lot, costs in product(group, SIZES[::2], LOTS, (NO_COSTS, CostSettings()))
        ]
        names = np.count_nonzero(group[0].design.weights)
        rows.append(
            (names, len(times), f"{1e3 * np.median(times):.0f} ms", f"{1e3 * max(times):.0f} ms", target)
        )
    print_table("Time to round", ("Names", "Cases", "Median", "Slowest", "Target"), rows)


def main() -> None:
    cases = list(portfolios())
    if find_spec("pypfopt"):
        compare(cases)
    else:
        print("\nPyPortfolioOpt was left out: `make bench` installs it.")
    speed(cases)


if __name__ == "__main__":
    main()
