"""A fund that runs day by day, as a live one does: no close is stored before its day has come.

Its market is that of `cases/events/market`: ten stocks, each a tenth of the index, at round prices.
"""

import csv
import json
import shutil
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import count
from pathlib import Path

import pytest

from db.invariants import violations
from service.market.calendar import trading_calendar
from tests.office import Office

CASES = Path(__file__).with_name("cases") / "events"
PRICES = dict(AAA=100, BBB=50, CCC=80, DDD=40, EEE=120, FFF=60, GGG=20, HHH=150, III=30, JJJ=90, IDX=1000)  # noqa: C408
DAYS = trading_calendar("XNYS", date(2024, 1, 1), date(2024, 12, 31)).between(
    date(2024, 5, 31), date(2024, 12, 31)
)
"""DAYS[0] is inception, a Friday."""
FUND = """
benchmark = "IDX"
inception = 2024-05-31
costs = { commission = "none", slippage = 0 }
strategy.method = "full"
strategy.lookback = 60
"""
FILL = "fill_id,order_id,date,shares,price"
_numbers = count(1)


@dataclass
class Live(Office):
    name: str = "f"
    today: date = DAYS[0]

    def prices(self, days=1, **changes):
        """Load the next closes. Each is at its usual price but for `changes`, in which None leaves it out."""
        new = DAYS[DAYS.index(self.today) + 1 :][:days]
        rows = (
            f"{day},{symbol},{close}" for day in new for symbol, close in (PRICES | changes).items() if close
        )
        self.send("date,symbol,close", *rows)
        self.today = new[-1]

    def close(self, days=1, *, expect=0, **changes):
        """Let days pass, with a run after each."""
        for _ in range(days):
            self.prices(**changes)
            said = self("run", expect=expect)
        return said

    def sent(self, day=None):
        """The orders in the folder, of one decision or of all."""
        paths = sorted((self.workspace.orders / self.name).glob(f"{day or '????-??-??'}.csv"))
        return [order for path in paths for order in csv.DictReader(path.read_text().splitlines())]

    def trades(self, day=None):
        return [(order["side"], int(order["shares"]), order["symbol"]) for order in self.sent(day)]

    def net(self, day=None):
        """The cash that the orders raise."""
        return sum(Decimal(o["value"]) * (1 if o["side"] == "SELL" else -1) for o in self.sent(day))

    def fill(self, orders, *, less=0, price=1):
        """Report these orders as traded on their trade date."""
        rows = (
            f"F{next(_numbers)},{o['order_id']},{o['trade_date']},{int(o['shares']) - less},"
            f"{Decimal(o['reference_price']) * Decimal(str(price))}"
            for o in orders
        )
        self.send(FILL, *rows)

    def invest(self):
        self("run")
        self.fill(self.sent())
        self.close()
        return self

    def statement(self, shares, cash=None, day=None):
        day = day or self.today
        lines = [f"{day},{symbol},{amount}," for symbol, amount in shares.items()]
        self.send("date,symbol,shares,cash", *lines, *([] if cash is None else [f"{day},,,{cash}"]))

    def held(self):
        rows = self.sql(
            "SELECT symbol, shares FROM ops.positions JOIN ops.funds USING (fund) WHERE date = last_day"
        )
        return {symbol: int(shares) for symbol, shares in rows}

    def last(self, column):
        return Decimal(self.value(f"SELECT {column} FROM ops.nav ORDER BY date DESC LIMIT 1"))

    def states(self, columns="state"):
        return sorted(" ".join(row).strip() for row in self.sql(f"SELECT DISTINCT {columns} FROM ops.orders"))

    def failing(self):
        """The checks that fail. The status, its JSON and ops.health must agree on them."""
        status = json.loads(self("status", "--json"))
        failed = {
            name for part in (status, *status["funds"]) for name, ok in part["checks"].items() if not ok
        }
        assert failed == {name for (name,) in self.sql('SELECT "check" FROM ops.health WHERE NOT ok')}
        assert ("Nothing needs a person" in self("status")) == (not failed)
        return failed

    def alerts(self):
        return {kind for (kind,) in self.sql("SELECT kind FROM ops.alerts WHERE status = 'open'")}

    def set(self, *lines):
        with self.workspace.settings_file.open("a") as file:
            file.write("".join(f"{line}\n" for line in lines))


@pytest.fixture
def make_live(make_workspace, cli):
    """Returns a manual fund of a million that is yet to be run or, given `case`, that case's fund."""
    made = []

    def make(*lines, execution="manual", rebalance="annual", case=None):
        settings = f'[funds.f]{FUND}cash = 1_000_000\nexecution = "{execution}"\nrebalance = "{rebalance}"\n'
        live = Live(make_workspace(f"input.settle_seconds = 0\n{settings}"), cli)
        for folder in ("market", case) if case else ():
            shutil.copytree(CASES / folder, live.workspace.root, dirs_exist_ok=True)
        live.set(*lines)
        live("ingest", *(CASES / "market" / f"{name}.csv" for name in ("history", "members", "weights")))
        made.append(live)
        return live

    yield make
    for live in made:
        with live.workspace.engine.connect() as connection:
            assert violations(connection) == []
