"""Loading what the step needs from the database and the workspace."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection

from db.market.listings import read_listed
from db.market.panel import price_span, read_market
from db.market.securities import find_security
from jobs.workspace import Workspace
from schemas.errors import DataError, InputError
from schemas.inputs import Kind
from schemas.money import ZERO, cents, unit_of
from schemas.settings.fund import FundSettings
from schemas.settings.workspace import Settings
from service.fund.forecast.outlook import first_fit
from service.market.listings.exchanges import all_sessions, open_exchanges, valuation_calendar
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
    first = first_fit(min(first, last))
    history = days_to_load(max(max(fund_history(f.strategy), fund_lookback(f.strategy)) for f in funds))
    # Two calendar days for each trading day are always enough. Inception anchors a count of days.
    earliest = min(max(first - timedelta(days=2 * history), span[0]), *(fund.inception for fund in funds))
    codes = read_listed(connection, settings.market.listing).exchanges
    calendar = valuation_calendar(settings.market, earliest, last, codes)
    exchanges = open_exchanges(settings.market, codes, earliest, last)
    days = all_sessions(exchanges.values(), max(calendar.before(first, history), span[0]), last)
    if not any(day in calendar for day in days):
        raise DataError(
            f"no price falls on a trading day of {settings.market.calendar}: check market.calendar"
        )
    benchmarks = {fund.benchmark for fund in (*funds, *settings.funds.values())}
    attributes = {key for fund in funds for key in fund.strategy.attribute_keys}
    data = read_market(
        connection, days, benchmarks, settings.input.symbols, attributes, settings.market.listing
    )
    data = replace(data, currency=unit_of(settings.market.currency))
    return Market(data, calendar, settings.checks.min_coverage, exchanges, settings.checks.rate_days)


def opening_shares(connection: Connection, workspace: Workspace, fund: FundSettings) -> dict[int, int]:
    """The holdings in the fund's `opening_positions` file, by security id. Tells all its problems at once."""
    if fund.opening_positions is None:
        return {}
    from jobs.ingest.batch import for_the_books
    from jobs.ingest.readers.direct import read_file_batches
    from jobs.ingest.store.context import records

    batches = read_file_batches(workspace.root / fund.opening_positions, Kind.POSITIONS, workspace.settings)
    rows = [row for batch in batches for row in records(for_the_books(batch.rows))]
    problems = [(refusal.line, refusal.reason) for batch in batches for refusal in batch.refusals]
    shares: Counter[int] = Counter()
    first_lines: dict[tuple[int, int], int] = {}
    for row in (row for row in rows if row["shares"] is not None):
        if row["shares"] < 0:
            problems.append((row["line"], f"a fund is never short, so it cannot hold {row['shares']}"))
        if identity := find_security(connection, fund.inception, symbol=row["symbol"], isin=row["isin"]):
            shares[identity] += row["shares"]
            first = first_lines.setdefault((identity, row["shares"]), row["line"])
            if first != row["line"] and row["shares"] > 0:
                problems.append(
                    (row["line"], f"it repeats line {first}; if both are held, add them up in one")
                )
        else:
            name = row["symbol"] or row["isin"]
            problems.append((row["line"], f"{name} is not a known security; load its prices"))
    problems += _problems_of_the_whole(rows, fund, workspace.settings.currency_of(fund))
    if problems:
        count = f" has {len(problems):,} problems:" if len(problems) > 1 else ","
        listed = "; ".join(f"line {line}: {reason}" for line, reason in sorted(problems))
        raise InputError(f"{fund.opening_positions}{count} {listed}")
    return dict(shares)


def _problems_of_the_whole(
    rows: Sequence[Mapping[str, Any]], fund: FundSettings, currency: str
) -> Iterator[tuple[int, str]]:
    for column in ("fund", "date"):
        given = [row for row in rows if row[column] is not None]
        if other := next((row for row in given if row[column] != given[0][column]), None):
            yield other["line"], f"a second {column}, {other[column]}, begins here; keep only one"
    cash = [row for row in rows if row["shares"] is None]
    if other := next((row for row in cash if row["currency"] not in (None, currency)), None):
        yield (
            other["line"],
            f"a fund opens with {currency} alone: add the {other['currency']} with `trackline adjust`",
        )
    if cash and (total := cents(sum((row["cash"] for row in cash), ZERO))) != fund.cash:
        yield cash[0]["line"], f"the file has {total} of cash, and the fund's `cash` setting is {fund.cash}"
