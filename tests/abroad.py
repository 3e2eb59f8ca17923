"""A fund in euros on three exchanges, run day by day. Each of its six names is a sixth of the index."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pytest

from db.invariants import violations
from service.market.calendar import trading_calendar
from tests.live import Live

LISTINGS = {
    "SAP.DE": ("XETR", "EUR", 100, "SAP"),
    "BMW.DE": ("XETR", "EUR", 50, "BMW"),
    "VOD.L": ("XLON", "GBX", 2000, "VOD"),
    "BP.L": ("XLON", "GBX", 400, "BP."),
    "7203.T": ("XTKS", "JPY", 3200, "7203"),
    "6758.T": ("XTKS", "JPY", 16000, "6758"),
}
RATES = {"GBP": 0.8, "JPY": 160}
"""What a euro buys. So the six are worth 100, 50, 25, 5, 20 and 100 euros."""
INCEPTION = date(2024, 4, 23)
"""Tokyo is closed on 29 April, 3 and 6 May; Frankfurt on 1 May; London on 6 May."""


def is_open(code, day):
    return day in trading_calendar(code, day, day)


def history(listings, last, seed=0):
    """Half a year of closes that wander up to the given ones, and an index that follows them."""
    days = [day for back in range(180, -1, -1) if (day := last - timedelta(back)).weekday() < 5]
    walks = np.random.default_rng(seed).normal(0, 0.006, (len(days), len(listings))).cumsum(axis=0)
    walks = np.exp(walks - walks[-1])
    codes = {code for code, *_ in listings.values()}
    rows = ["date,symbol,close"]
    for day, levels in zip(days, walks, strict=True):
        for (symbol, (code, _, close, *_)), level in zip(listings.items(), levels, strict=True):
            rows += [f"{day},{symbol},{close * level:.2f}"] * is_open(code, day)
        rows += [f"{day},IDX,{1000 * levels.mean():.2f}"] * any(is_open(code, day) for code in codes)
    return rows


@dataclass
class Abroad(Live):
    today: date = INCEPTION

    def prices(self, days=1, *, rates=RATES, **changes):
        """Load the next weekdays' closes, and their rates unless those are None."""
        for _ in range(days):
            self.today += timedelta(3 if self.today.weekday() == 4 else 1)
            usual = {name: each[2] for name, each in LISTINGS.items() if is_open(each[0], self.today)}
            closes = usual | {"IDX": 1000} | changes
            self.rates(self.today, **rates or {})
            self.send("date,symbol,close", *(f"{self.today},{name},{p}" for name, p in closes.items() if p))

    def rates(self, day, **rates):
        if rates:
            self.send("date,base,quote,rate", *(f"{day},EUR,{name},{rate}" for name, rate in rates.items()))

    def cash(self, column="amount"):
        rows = self.sql(
            f"SELECT c.currency, {column} FROM ops.cash c JOIN ops.funds USING (fund) WHERE date = last_day"
        )
        return {currency: float(amount) for currency, amount in rows}

    def file(self, suffix, day=INCEPTION):
        return (self.workspace.orders / "f" / f"{day}.{suffix}").read_text()


@pytest.fixture
def make_abroad(make_workspace, cli):
    """Returns a fund of 600,000 that is yet to be run. Without a buffer or costs, it buys 100,000 of each."""
    made = []

    def make(*lines, execution="manual", inception=INCEPTION, conversion=0):
        settings = f"""
            input.settle_seconds = 0
            checks.stale_days = 0
            market = {{ calendar = "XETR", currency = "EUR" }}
            [funds.f]
            benchmark = "IDX"
            inception = {inception}
            cash = 600_000
            execution = "{execution}"
            rebalance = "annual"
            orders.cash_buffer = 0
            costs.commission = "none"
            costs.slippage = 0
            costs.conversion = {conversion}
            strategy.method = "full"
            strategy.lookback = 60
        """
        fund = Abroad(make_workspace(settings), cli, today=inception)
        fund.set(*lines)
        days = [inception - timedelta(back) for back in range(185)]
        files = {
            "closes": history(LISTINGS, inception),
            "rates": ["date,base,quote,rate", *(f"{d},EUR,{c},{r}" for d in days for c, r in RATES.items())],
            "securities": [
                "symbol,exchange,currency,broker_symbol",
                *(f"{name},{code},{unit},{theirs}" for name, (code, unit, _, theirs) in LISTINGS.items()),
            ],
            "weights": [
                "benchmark,date,symbol,weight",
                *(f"IDX,{inception},{name},{1 / 6}" for name in LISTINGS),
            ],
        }
        for name, rows in files.items():
            (fund.workspace.root / f"{name}.csv").write_text("\n".join(rows))
        fund("ingest", *(fund.workspace.root / f"{name}.csv" for name in files))
        made.append(fund)
        return fund

    yield make
    for fund in made:
        with fund.workspace.engine.connect() as connection:
            assert violations(connection) == []
