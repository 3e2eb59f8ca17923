"""A manual fund with 200,000 and four orders at the broker, ready for the broker's reports."""

import math
from datetime import date
from decimal import Decimal
from itertools import count

import pytest

from db.books.fills import held_trades
from db.books.funds import lock_fund
from db.invariants import violations
from jobs.ingest.collect import ingest_files
from jobs.workspace import Workspace
from schemas.inputs import Options
from service.market.calendar import trading_calendar
from tests.jobs.brokers.test_fix import message
from tests.office import Office

CLOSES = {"AAA": 50, "BBB": 25, "BRK.B": 400, "CCC": 100}
AAA, BBB = "core-20240304-0001", "core-20240304-0002"
TUESDAY, WEDNESDAY = "2024-03-05", "2024-03-06"
FUND = """
benchmark = "INDEX"
inception = 2024-03-04
cash = 200_000
execution = "manual"
strategy = {holdings = 4, lookback = 30, min_weight = 0.25, max_weight = 0.25}
costs = {commission = "none", slippage = 0}
orders = {cash_buffer = 0}
"""
SETTINGS = f"input.settle_seconds = 0\n[funds.core]{FUND}"
_numbers = count()


def _prices():
    days = trading_calendar("XNYS", date(2024, 1, 2), date(2024, 3, 29)).days
    yield "date,symbol,close\n"
    for number, day in enumerate(day for day in days if date(2024, 1, 2) <= day <= date(2024, 3, 4)):
        for phase, (symbol, close) in enumerate((CLOSES | {"INDEX": 1000}).items(), start=1):
            move = 0.01 * math.sin(number * phase) if day < date(2024, 3, 4) else 0
            yield f"{day},{symbol},{close * (1 + move):.2f}\n"


def report(fields, day=TUESDAY, order=AAA):
    """An ExecutionReport."""
    dated = f"75={day.replace('-', '')}|" if day else ""
    return message(f"35=8|11={order}|{fields}|{dated}")


class ManualFund(Office):
    def load(self, *lines, **options):
        """Ingest a file, or lines of CSV, or FIX messages."""
        path = lines[0]
        if isinstance(path, str | bytes):
            path = self.workspace.root / f"report-{next(_numbers)}"
            path.write_bytes(
                b"".join((line.encode() if isinstance(line, str) else line) + b"\n" for line in lines)
            )
        workspace = Workspace(self.workspace.root, database_url=self.workspace.database_url)
        try:
            (result,) = ingest_files(workspace, [path], Options(**options))
        finally:
            workspace.close()
        assert result.error is None
        return result

    def rows(self, query):
        with self.workspace.engine.begin() as connection:
            result = connection.exec_driver_sql(query)
            return [tuple(row) for row in result] if result.returns_rows else None

    def configure(self, core="", **others):
        more = "".join(f"\n[funds.{name}]{FUND}{keys}" for name, keys in others.items())
        self.workspace.settings_file.write_text(SETTINGS + core + more)

    def set_state(self, order, state):
        """Put an order in any state, without the moves that lead there."""
        closed = "date" if state in ("settled", "withdrawn") else "NULL"
        by = "'operator'" if state == "settled" else "NULL"
        self.rows(
            "ALTER TABLE trackline.orders DISABLE TRIGGER next_state;"
            f"UPDATE trackline.orders SET state = '{state}', closed_on = {closed}, settled_by = {by}"
            f" WHERE order_id = '{order}';"
            "ALTER TABLE trackline.orders ENABLE TRIGGER next_state"
        )

    def shares(self, fund="core"):
        signed = "sum(CASE side WHEN 'BUY' THEN shares ELSE -shares END)"
        return dict(self.rows(f"SELECT symbol, {signed} FROM ops.fills WHERE fund = '{fund}' GROUP BY 1"))

    def held(self):
        return [
            reason
            for (reason,) in self.rows("SELECT reason FROM ops.quarantine WHERE status = 'held' ORDER BY id")
        ]

    def decide(self, decision, *, expect=0):
        """Accept or reject the oldest entry."""
        [(entry,)] = self.rows("SELECT min(id) FROM ops.quarantine WHERE status = 'held'")
        return self("quarantine", decision, entry, expect=expect)

    def at_stake(self, fund="core"):
        symbols = dict(self.rows("SELECT security_id, symbol FROM trackline.labels"))
        with self.workspace.engine.begin() as connection:
            trades = held_trades(connection, lock_fund(connection, fund))
        return [(symbols.get(trade.security_id), trade.cost) for trade in trades]

    def close(self):
        """Book Tuesday and Wednesday. Returns the positions and the cash."""
        closes = (CLOSES | {"INDEX": 1000}).items()
        days = ((TUESDAY, 0.01), (WEDNESDAY, 0.02))
        self.load(
            "date,symbol,close", *(f"{day},{name},{close + up}" for day, up in days for name, close in closes)
        )
        self.cli(self.workspace, "run", "--through", WEDNESDAY)
        with self.workspace.engine.connect() as connection:
            assert violations(connection) == []
        last = f"WHERE fund = 'core' AND date = '{WEDNESDAY}'"
        [(cash,)] = self.rows(f"SELECT cash FROM ops.nav {last}")
        return dict(self.rows(f"SELECT symbol, shares FROM ops.positions {last}")), Decimal(cash)


@pytest.fixture(scope="session")
def opened(server, template, cli, tmp_path_factory):
    """The database on Monday evening, which each test copies."""
    name = server.create(template)
    workspace = Workspace(tmp_path_factory.mktemp("office"), database_url=server.url(name))
    workspace.settings_file.write_text(SETTINGS)
    workspace.inbox.mkdir()
    (workspace.inbox / "prices.csv").write_text("".join(_prices()))
    monday = ManualFund(workspace, cli)
    monday.run("2024-03-04")
    orders = monday.rows("SELECT symbol, shares FROM ops.orders ORDER BY order_id")
    assert orders == [("AAA", 1000), ("BBB", 2000), ("BRK.B", 125), ("CCC", 500)]
    workspace.close()
    yield name
    server.drop(name)


@pytest.fixture
def office(server, opened, cli, tmp_path):
    name = server.create(opened)
    workspace = Workspace(tmp_path, database_url=server.url(name))
    workspace.settings_file.write_text(SETTINGS)
    workspace.inbox.mkdir()
    yield ManualFund(workspace, cli)
    workspace.close()
    server.drop(name)
