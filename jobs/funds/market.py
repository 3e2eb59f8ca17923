"""Loading what the step needs from the database and the workspace."""

from collections.abc import Collection
from datetime import date, timedelta

from sqlalchemy import Connection

from db.market.panel import price_span, read_market
from db.market.securities import find_security
from jobs.workspace import Workspace
from schemas.errors import DataError, InputError
from schemas.inputs import Kind
from schemas.settings.fund import FundSettings
from schemas.settings.workspace import Settings
from service.market.calendar import trading_calendar
from service.market.view import Market, days_to_load
from service.risk.history import fund_history, fund_lookback


def snapshot(workspace: Workspace) -> Connection:
    """A connection on which every query sees the database as the first one did."""
    return workspace.engine.connect().execution_options(isolation_level="REPEATABLE READ")


def load_market(
    connection: Connection,
    settings: Settings,
    funds: Collection[FundSettings],
    first: date,
    last: date | None,
) -> Market:
    """The days from `first` to `last` or the newest price, and the history that these funds need."""
    span = price_span(connection)
    if span is None:
        raise DataError(
            "no prices are loaded: put a `date,symbol,close` file in inbox/, or use `trackline ingest`"
        )
    last = max(min(last or span[1], span[1]), span[0])
    first = min(first, last)
    history = days_to_load(max(max(fund_history(f.strategy), fund_lookback(f.strategy)) for f in funds))
    # Two calendar days for each trading day are always enough. Inception anchors a count of days.
    earliest = min(max(first - timedelta(days=2 * history), span[0]), *(fund.inception for fund in funds))
    calendar = trading_calendar(settings.market.calendar, earliest, last, settings.market.closures)
    days = calendar.between(max(calendar.before(first, history), span[0]), last)
    if not days:
        raise DataError(
            f"no price falls on a trading day of {settings.market.calendar}: check market.calendar"
        )
    benchmarks = {fund.benchmark for fund in (*funds, *settings.funds.values())}
    return Market(read_market(connection, days, benchmarks), calendar, settings.checks.min_coverage)


def opening_shares(connection: Connection, workspace: Workspace, fund: FundSettings) -> dict[int, int]:
    """The holdings in the fund's `opening_positions` file, by security id."""
    if fund.opening_positions is None:
        return {}
    from jobs.ingest.readers.direct import read_rows
    from jobs.ingest.store.context import records

    shares: dict[int, int] = {}
    for row in records(
        read_rows(workspace.root / fund.opening_positions, Kind.POSITIONS, workspace.settings)
    ):
        where = f"{fund.opening_positions}, line {row['line']}"
        if row["shares"] is None:
            raise InputError(f"{where}: give opening cash as the fund's `cash` setting, not in this file")
        identity = find_security(connection, fund.inception, symbol=row["symbol"], isin=row["isin"])
        if identity is None:
            raise InputError(
                f"{where}: {row['symbol'] or row['isin']} is not a known security; load its prices"
            )
        if row["shares"] < 0 or row["shares"] % 1:
            raise InputError(f"{where}: a fund holds whole shares and is never short, not {row['shares']}")
        shares[identity] = shares.get(identity, 0) + int(row["shares"])
    return shares
