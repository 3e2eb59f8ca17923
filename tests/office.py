"""A fund on a small simulated market, driven through the command as an operator would."""

import csv
import io
import shutil
from dataclasses import dataclass

import pytest

from db.invariants import violations
from jobs.demo.market import write_market

INCEPTION = "2021-05-03"
FUND = f"""
benchmark = "SIMX"
inception = {INCEPTION}
cash = 1_000_000
rebalance = "monthly"
strategy = {{holdings = 6, lookback = 60}}
"""


@dataclass
class Office:
    workspace: object
    cli: object

    def __call__(self, *arguments, expect=0):
        result = self.cli(self.workspace, *arguments)
        assert result.exit_code == expect, result.stderr[-2000:]
        assert "Traceback" not in result.stderr
        return result.stdout + "".join(line for line in result.stderr.splitlines(True) if line[0] != "{")

    def run(self, through, expect=0):
        return self("run", "--through", through, expect=expect)

    def sql(self, query):
        return [tuple(row) for row in csv.reader(io.StringIO(self("sql", query)))][1:]

    def value(self, query):
        [(value,)] = self.sql(query)
        return value

    def send(self, *lines):
        """Load a file of these lines."""
        path = self.workspace.root / f"sent-{len(list(self.workspace.root.glob('sent-*')))}.csv"
        path.write_text("\n".join(lines) + "\n")
        self.cli(self.workspace, "ingest", path)
        return path

    def change(self, old, new):
        text = self.workspace.settings_file.read_text()
        assert old in text
        self.workspace.settings_file.write_text(text.replace(old, new))

    def orders(self, day=INCEPTION):
        with (self.workspace.orders / "core" / f"{day}.csv").open() as file:
            return list(csv.DictReader(file))

    def files(self):
        found = (path for path in self.workspace.orders.rglob("*") if path.is_file())
        return {str(path.relative_to(self.workspace.orders)): path.read_bytes() for path in found}

    def books(self):
        """Everything that two equal histories must share."""
        queries = (
            "fund, date, nav, cash, accrued FROM ops.nav",
            "fund, date, symbol, shares, price FROM ops.positions",
            "order_id, symbol, side, shares, status, filled_shares FROM ops.orders",
            "fill_id, date, symbol, shares, price, commission FROM ops.fills",
            "* FROM ops.tracking",
            "* FROM ops.predictions",
            "* FROM ops.limits",
            "date, status, trigger, turnover, predicted_tracking_error, inputs_digest FROM ops.rebalances",
            "date, kind, symbol, sum(amount) FROM ops.cash_ledger GROUP BY 1, 2, 3 HAVING sum(amount) <> 0",
        )
        return [sorted(self.sql(f"SELECT {query}")) for query in queries]


@pytest.fixture(scope="session")
def small_market(tmp_path_factory):
    return write_market(tmp_path_factory.mktemp("market"), names=20, days=130, faults=False)


@pytest.fixture
def make_office(make_workspace, cli, small_market):
    """Returns an office with the market in its inbox. Its books are checked when the test ends."""
    made = []

    def make(more="", *, market=True):
        workspace = make_workspace(f"input.settle_seconds = 0\n[funds.core]{FUND}{more}")
        for file in small_market.files if market else ():
            shutil.copy2(file, workspace.inbox)
        made.append(Office(workspace, cli))
        return made[-1]

    yield make
    for office in made:
        with office.workspace.engine.connect() as connection:
            assert violations(connection) == []
