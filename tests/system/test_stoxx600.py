"""A fund of European stocks on real prices and the ECB's rates, against a valuation from the files alone."""

import csv
import gzip
from bisect import bisect_right
from collections import Counter, defaultdict
from decimal import Decimal

import exchange_calendars
import pytest

from jobs.research.backtest import prepare
from service.fund.simulate import due_days, simulate
from tests.office import Office

FIRST, INCEPTION, LAST = "2020-09-01", "2021-03-30", "2021-07-09"
"""Easter, Ascension and Whitsun close different exchanges, and Frankfurt is shut while others trade."""
SETTINGS = f"""
market = {{ calendar = "XETR", currency = "EUR" }}
[funds.f]
benchmark = "SXXR"
currency = "GBP"
inception = {INCEPTION}
cash = 50_000_000
rebalance = [2021-04-01, 2021-05-12, 2021-05-21, 2021-06-30]
strategy = {{ holdings = 60, lookback = 126, turnover_penalty = 0 }}
costs = {{ commission = {{ rate = 0.0003 }}, slippage = 0, conversion = 0 }}
"""


def read(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        yield from csv.DictReader(file)


class Files:
    def __init__(self, folder):
        self.listings = {row["symbol"]: row for row in read(folder / "securities.csv")}
        self.series, self.calendars = defaultdict(dict), {}
        for row in read(folder / "rates.csv"):
            self.series[row["quote"]][row["date"]] = Decimal(row["rate"])
        for row in read(folder / "prices.csv.gz"):
            if FIRST <= row["date"] <= LAST and self.is_open(row["symbol"], row["date"]):
                self.series[row["symbol"]][row["date"]] = Decimal(row["close"])

    def is_open(self, symbol, day):
        code = self.listings[symbol]["exchange"]
        if code not in self.calendars:
            self.calendars[code] = {
                str(each.date()) for each in exchange_calendars.get_calendar(code, FIRST, LAST).sessions
            }
        return day in self.calendars[code]

    def last(self, name, day):
        days = list(self.series[name])
        return self.series[name][days[bisect_right(days, day) - 1]]

    def in_pounds(self, symbol, day):
        unit = self.listings[symbol]["currency"]
        if unit == "GBX":
            return Decimal("0.01")
        return self.last("GBP", day) / (1 if unit == "EUR" else self.last(unit, day))


def test_nav_follows_from_shares_quotes_and_rates_and_equals_the_backtest(make_workspace, cli, data_dir):
    office, source = Office(make_workspace(SETTINGS), cli), data_dir / "stoxx600"
    with gzip.open(source / "prices.csv.gz", "rt") as file:
        closes = [line for line in file if line[0] == "d" or FIRST <= line[:10] <= LAST]
    (prices := office.workspace.root / "prices.csv").write_text("".join(closes))
    office("ingest", prices, *(source / f"{name}.csv" for name in ("benchmark", "rates", "securities")))
    assert office.sql("SELECT reason FROM ops.quarantine WHERE reason LIKE '%was closed%'") == []
    office.run(LAST)

    files, cash, shares = Files(source), Decimal(50_000_000), Counter()
    fills = office.sql(
        "SELECT date, symbol, side, shares, price, commission FROM ops.fills ORDER BY date DESC"
    )
    assert all(files.is_open(symbol, day) for day, symbol, *_ in fills)
    assert "2021-05-24" in {day for day, *_ in fills}
    books = office.sql("SELECT date, nav, cash FROM ops.nav ORDER BY date")
    for day, nav, _ in books:
        while fills and fills[-1][0] <= day:
            traded, symbol, side, count, price, commission = fills.pop()
            signed, rate = int(count) * (1 if side == "BUY" else -1), files.in_pounds(symbol, traded)
            pence = files.listings[symbol]["currency"] == "GBX"
            assert Decimal(price) == files.last(symbol, traded)
            cash -= signed * Decimal(price) * rate + Decimal(commission) * (1 if pence else rate)
            shares[symbol] += signed
        held = sum(
            count * files.last(name, day) * files.in_pounds(name, day) for name, count in shares.items()
        )
        assert Decimal(nav) == pytest.approx(cash + held, abs=Decimal("0.5")), day

    market, [case] = prepare(office.workspace, "f", [office.workspace.settings.funds["f"]], None)
    days = simulate("f", market, case.settings, due_days(market, case.settings, None)[: len(books)])
    assert [(str(d.date), str(d.close.valuation.nav), str(d.close.valuation.cash)) for d in days] == books
