"""Commission as a share of profit, for sparse and full replication across fund sizes.

This is the experiment of Figures 1.2 and 1.3 in Benidis, Feng and Palomar (2018), with their commission and
no other cost, run through the fund's own daily step on the S&P 500 from 2017 to 2021. The data has no index
weights, so full replication follows stand-ins: its orders are realistic, but its tracking error is too high.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cache

import numpy as np

from benchmarks.common import data_dir, print_table, scratch_workspace
from jobs.funds.market import load_market
from jobs.ingest.collect import ingest_files
from schemas.inputs import Options
from schemas.market import PublishedWeights
from schemas.settings.fund import FundSettings, ReturnBasis
from service.fund.simulate import due_days, simulate
from service.market.view import Market

INCEPTION = date(2017, 1, 3)
SIZES = (100_000, 1_000_000, 10_000_000, 100_000_000)
STRATEGIES: Mapping[str, Mapping[str, object]] = {
    "sparse": {"holdings": 40, "turnover_penalty": 0},
    "sparse, turnover penalty": {"holdings": 40},
    "full": {"method": "full"},
}


@dataclass(frozen=True, kw_only=True)
class Result:
    commission_share: float
    orders: int
    tracking_error: float


def fund(strategy: Mapping[str, object], rebalance: str, cash: int) -> FundSettings:
    values = {
        "benchmark": "SPXTR",
        "inception": INCEPTION,
        "cash": cash,
        "rebalance": rebalance,
        "strategy": strategy,
        "costs": {"commission": "monograph", "slippage": 0},
        # The monograph trades all the way to its target, even where a trade is not worth its commission.
        "orders": {"risk_aversion": 1e9},
    }
    return FundSettings.parse(values, "benchmark")


@cache
def priced_market() -> Market:
    files = sorted((data_dir() / "sp500").glob("*.csv*"))
    with scratch_workspace('[market]\ncalendar = "XNYS"\ncurrency = "USD"\n') as workspace:
        ingest_files(workspace, files, Options())
        with workspace.engine.connect() as connection:
            return load_market(connection, workspace.settings, [fund({}, "annual", 1)], INCEPTION, None)


def stand_in_weights(market: Market) -> Iterator[PublishedWeights]:
    """Weights that move with prices, as a capitalisation-weighted index's do, from an estimate at inception.

    A tenth is spread evenly, so that every member has some.
    """
    data, start = market.data, market.data.days.index(INCEPTION)
    first = next(simulate("estimate", market, fund({}, "annual", SIZES[-1]), [INCEPTION])).rebalance
    assert first is not None
    ids, benchmark_id = [security.id for security in data.securities], market.benchmark_id("SPXTR")
    sizes = np.array([0.9 * first.target.get(identity, 0) + 0.1 / len(ids) for identity in ids])
    gains = np.nan_to_num(data.close[1:] / data.close[:-1] * market.factors(ReturnBasis.PRICE)[1:], nan=1)
    for row in range(start, len(data.days)):
        held = np.flatnonzero(market.members(benchmark_id)[row] & market.priced[row])
        weights = {ids[column]: float(sizes[column] / sizes[held].sum()) for column in held}
        yield PublishedWeights(benchmark_id=benchmark_id, date=data.days[row], weights=weights)
        sizes = sizes * gains[min(row, len(gains) - 1)]


@cache
def market_for(strategy: str) -> Market:
    market = priced_market()
    if strategy != "full":
        return market
    return Market(
        replace(market.data, weights=tuple(stand_in_weights(market))), market.calendar, market.min_coverage
    )


@cache
def run(strategy: str, rebalance: str, cash: int) -> Result:
    settings = fund(STRATEGIES[strategy], rebalance, cash)
    market = market_for(strategy)
    commission, orders = Decimal(0), 0
    for day in simulate("benchmark", market, settings, due_days(market, settings, None)):
        commission += sum(fill.commission for fill in day.close.paper_fills)
        orders += len(day.close.paper_fills)
    assert day.close.tracking is not None
    return Result(
        commission_share=float(commission / (day.close.valuation.nav - cash + commission)),
        orders=orders,
        tracking_error=day.close.tracking.metrics.tracking_error or 0.0,
    )


def main() -> None:
    sizes = [f"{cash:,}" for cash in SIZES]
    print_table(
        "Figure 1.2: commission as a share of profit before commission, by fund size",
        ("Portfolio", "Rebalanced", *sizes),
        (
            (strategy, period, *(f"{run(strategy, period, cash).commission_share:.3%}" for cash in SIZES))
            for strategy in ("sparse", "full")
            for period in ("quarterly", "annual")
        ),
    )
    print_table(
        "Figure 1.3: the same for quarterly rebalancing, with the tracking error and the number of orders",
        ("Portfolio", *sizes),
        (
            (strategy, *(f"{r.commission_share:.3%} ({r.tracking_error:.2%}, {r.orders:,})" for r in results))
            for strategy in STRATEGIES
            for results in [[run(strategy, "quarterly", cash) for cash in SIZES]]
        ),
    )


if __name__ == "__main__":
    main()
