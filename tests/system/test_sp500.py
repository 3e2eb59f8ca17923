"""The example fund on five years of real S&P 500 data."""

import csv
import gzip
import io
import shutil
from collections import Counter, defaultdict
from decimal import ROUND_HALF_EVEN, Decimal
from fractions import Fraction

import numpy as np
import pytest

from jobs.research.backtest import prepare
from service.fund.simulate import due_days, simulate

SETTINGS = """
[market]
calendar = "XNYS"
currency = "USD"

[funds.core]
benchmark = "SPXTR"
inception = 2017-01-03
cash = 10_000_000
rebalance = "quarterly"
execution = "paper"

[funds.core.strategy]
holdings = 40
"""


def to_cents(amount):
    return amount.quantize(Decimal("0.01"), ROUND_HALF_EVEN)


def read(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        yield from csv.DictReader(file)


def rebuild(folder, fills):
    """Each day's (nav, cash) from the input files and the fills, by the rules in docs/funds.md alone."""
    traded = {fill["symbol"] for fill in fills}
    closes, actions, fills_on = defaultdict(dict), defaultdict(list), defaultdict(list)
    for row in read(folder / "prices.csv.gz"):
        if row["symbol"] in traded and row["date"] >= "2017-01-03":
            closes[row["date"]][row["symbol"]] = Decimal(row["close"])
    for row in read(folder / "actions.csv"):
        actions[row["date"]].append(row)
    for fill in fills:
        fills_on[fill["date"]].append(fill)

    cash, shares = Decimal(10_000_000), Counter()
    for day in sorted(closes):
        for row in sorted(actions[day], key=lambda row: row["type"] != "split"):
            symbol = row["symbol"]
            if shares[symbol] and row["type"] == "dividend":
                cash += to_cents(shares[symbol] * Decimal(row["value"]))
            elif shares[symbol]:
                written = Fraction(row["value"])
                simple = written.limit_denominator(20)
                ratio = simple if abs(simple / written - 1) < 1e-5 else written
                shares[symbol], part = divmod(shares[symbol] * ratio, 1)
                cash += to_cents(closes[day][symbol] * part.numerator / part.denominator)
        for fill in fills_on[day]:
            signed = int(fill["shares"]) * (1 if fill["side"] == "BUY" else -1)
            shares[fill["symbol"]] += signed
            cash -= to_cents(signed * Decimal(fill["price"])) + Decimal(fill["commission"])
        assert min(shares.values(), default=0) >= 0
        yield (
            day,
            (cash + sum(to_cents(count * closes[day][s]) for s, count in shares.items() if count), cash),
        )


def test_the_fund_tracks_and_both_a_rebuild_and_a_backtest_agree_to_the_cent(make_workspace, cli, data_dir):
    workspace, folder = make_workspace(SETTINGS), data_dir / "sp500"
    for file in folder.glob("*.csv*"):
        shutil.copy(file, workspace.inbox)
    result = cli(workspace, "run")
    assert result.exit_code == 0, result.stderr[-2000:]

    def sql(query):
        return list(csv.DictReader(io.StringIO(cli(workspace, "sql", query).stdout)))

    books = {row["date"]: (Decimal(row["nav"]), Decimal(row["cash"])) for row in sql("SELECT * FROM ops.nav")}
    assert (len(books), max(books)) == (1082, "2021-04-21")
    assert books == dict(rebuild(folder, sql("SELECT * FROM ops.fills")))
    assert min(cash for _, cash in books.values()) >= 0
    assert len(list((workspace.orders / "core").glob("*.csv"))) == 18

    levels = {row["date"]: float(row["close"]) for row in read(folder / "benchmark.csv")}
    series = np.array([(float(books[day][0]), levels[day]) for day in sorted(books)])
    fund, benchmark = (series[1:] / series[:-1]).T
    error = np.std(fund - benchmark, ddof=1) * 252**0.5
    [last] = sql("SELECT tracking_error FROM ops.tracking WHERE date = '2021-04-21'")
    assert float(last["tracking_error"]) == pytest.approx(error)
    assert error < 0.032
    assert cli(workspace, "db", "check").exit_code == 0

    market, [case] = prepare(workspace, "core", [workspace.settings.funds["core"]], None)
    days = list(simulate("core", market, case.settings, due_days(market, case.settings, None)))
    assert {str(day.date): (day.close.valuation.nav, day.close.valuation.cash) for day in days} == books
    simulated = [order for day in days if day.rebalance for order in day.rebalance.orders]
    assert [(order.order_id, order.symbol, order.side, str(order.shares)) for order in simulated] == [
        tuple(row.values()) for row in sql("SELECT order_id, symbol, side, shares FROM ops.orders ORDER BY 1")
    ]
