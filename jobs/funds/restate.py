"""Bringing booked days into line with facts that arrived after them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import TypeVar

import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.books.days import restate_days
from db.books.funds import FundRow, day_before, settings_of_days, touch_fund
from db.books.inputs import LateNews, late_news, newest_load, read_fills, read_transfers
from db.books.state import read_books, read_orders_issued
from jobs.funds.market import load_market
from jobs.funds.reconcile import reconcile
from schemas.alerts import Alert, AlertKind
from schemas.books import Books, Close, DayInputs, Entry, Fill, FundState, OpenOrder
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings
from service.fund.close import close_books

log = structlog.get_logger()

Dated = TypeVar("Dated", Fill, Entry)


def absorb_late_news(connection: Connection, settings: Settings, fund: FundRow) -> None:
    """Restate and reconcile the locked fund for whatever has been loaded since it last looked."""
    newest = newest_load(connection)
    if fund.last_day is None or newest == fund.seen_load:
        return
    if news := late_news(connection, fund):
        _restate(connection, settings, fund, fund.last_day, news)
    reconcile(connection, fund, settings.fund(fund.name))
    touch_fund(connection, fund, seen_load=newest)


def _restate(
    connection: Connection, settings: Settings, fund: FundRow, last_day: date, news: LateNews
) -> None:
    """Close the days again, each under its own settings. Nothing is decided again: orders stand as issued."""
    versions = {
        day: used for day, (used, _) in settings_of_days(connection, fund, news.first_day, last_day).items()
    }
    first = min(versions)
    market = load_market(connection, settings, list(versions.values()), first, last_day)
    previous = day_before(connection, fund, first)
    books = read_books(connection, fund, previous) if previous else Books()
    fills = _by_day(read_fills(connection, fund, previous or date.min, last_day), list(versions))
    transfers = _by_day(read_transfers(connection, fund, previous or date.min, last_day), list(versions))
    issued: dict[date, list[OpenOrder]] = defaultdict(list)
    for waiting in read_orders_issued(connection, fund, first):
        issued[waiting.order.date].append(waiting)

    closes: list[Close] = []
    paper_days = {day for day, used in versions.items() if used.execution is Execution.PAPER}
    for day, used in versions.items():
        inputs = DayInputs(fills=tuple(fills[day]), transfers=tuple(transfers[day]))
        # What happened to an order on paper is a fact like its fill, and is not worked out again.
        state = FundState(
            name=fund.name, books=replace(books, open_orders=()) if day in paper_days else books
        )
        closes.append(close_books(state, market.on(day), used, inputs, replay=True))
        books = replace(closes[-1].books, open_orders=(*closes[-1].books.open_orders, *issued[day]))

    reason = "late news in " + ", ".join(news.sources)
    if restate_days(connection, fund, closes, reason, keep_events=paper_days):
        message = f"{first} to {last_day} were restated for {reason}; NAV is now {closes[-1].valuation.nav}"
        if since := sorted(
            {waiting.order.date for waiting in books.open_orders if waiting.order.date >= first}
        ):
            message += (
                f"; the open orders of {', '.join(map(str, since))} were sized before this, so review them"
            )
        alert = Alert(kind=AlertKind.RESTATED, fund=fund.name, date=first, message=message, lasting=False)
        raise_alerts(connection, [replace(alert, subject=f"revision {fund.revision + 1}")])
        log.info("fund.restated", first=first, last=last_day, reason=reason)


def _by_day(items: Iterable[Dated], days: Sequence[date]) -> dict[date, list[Dated]]:
    """What is dated between trading days belongs to the next one."""
    grouped: dict[date, list[Dated]] = defaultdict(list)
    for item in items:
        grouped[days[bisect_left(days, item.date)]].append(item)
    return grouped
