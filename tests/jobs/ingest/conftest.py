from dataclasses import dataclass
from datetime import date
from itertools import count

import numpy as np
import pytest

from db.market.panel import read_market
from jobs.ingest.collect import ingest_files
from jobs.workspace import Workspace
from schemas.inputs import Options
from service.market.calendar import trading_calendar

DAYS = trading_calendar("XNYS", date(2024, 1, 1), date(2024, 1, 1)).days
ACTIONS = "date,symbol,type,value,new_symbol,cash,status\n"
_names = count()


def prices(start=0, header="date,symbol,close", **series):
    """A file with each ticker's closes on consecutive trading days; None leaves a day out."""
    rows = (
        f"{DAYS[start + day]},{symbol}{f',{close}' * (header.count(',') - 1)}\n"
        for symbol, closes in series.items()
        for day, close in enumerate(closes)
        if close is not None
    )
    return f"{header}\n{''.join(rows)}"


def actions(*rows):
    return ACTIONS + "".join(",".join(map(str, (DAYS[day], *rest))) + "\n" for day, *rest in rows)


@dataclass
class Loader:
    workspace: Workspace

    def load(self, *contents, name=None, **options):
        """Ingest each text as a file, and return the last result."""
        for content in contents:
            path = self.workspace.root / (name or f"delivery_{next(_names)}.csv")
            path.write_text(content)
            results = ingest_files(self.workspace, [path], Options(**options))
            assert not any(result.error for result in results), results
        return results[-1]

    def rows(self, query):
        with self.workspace.engine.connect() as connection:
            return [tuple(row) for row in connection.exec_driver_sql(query)]

    def closes(self, symbol):
        return [
            close
            for (close,) in self.rows(
                f"SELECT close::float FROM ops.prices WHERE symbol = '{symbol}' ORDER BY date"
            )
        ]

    def held(self):
        return self.rows(
            "SELECT symbol, date, fault FROM ops.quarantine WHERE status = 'held' ORDER BY 1, 2, 3"
        )

    def market(self, days):
        with self.workspace.engine.connect() as connection:
            return read_market(connection, DAYS[:days], [])

    def picture(self, days):
        """Everything that the engine is given, with columns in place of ids."""
        market = self.market(days)
        column = {security.id: index for index, security in enumerate(market.securities)}
        return {
            "labels": [[symbol for _, symbol in security.labels] for security in market.securities],
            "close": np.nan_to_num(market.close).T.tolist(),
            "suspect": np.argwhere(market.suspect.T).tolist(),
            "actions": [
                (
                    each.date,
                    column[each.security_id],
                    each.type,
                    each.ratio,
                    each.cash,
                    column.get(each.into_id),
                )
                for each in market.actions
            ],
            "members": sorted(
                (column[each.security_id], each.start, each.end or date.max) for each in market.memberships
            ),
        }


@pytest.fixture
def make_loader(make_workspace):
    return lambda toml="": Loader(make_workspace(toml))


@pytest.fixture
def loader(make_loader):
    return make_loader()
