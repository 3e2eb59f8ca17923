"""Bringing booked days into line with facts that arrived after them."""

from datetime import date

import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts, resolve_alerts
from db.books.days import read_order_events, restate_days
from db.books.fills import read_fills
from db.books.funds import FundRow, day_before, settings_of_days, symbols_since, touch_fund
from db.books.history import forget_predictions, store_predictions
from db.books.inputs import LateInput, late_input, newest_load, read_transfers
from db.books.state import read_books, read_orders_issued
from db.mandates.limits import forget_limits, store_limits
from jobs.funds.market import load_market
from jobs.funds.orders.settle import review_settled
from jobs.funds.reconcile import reconcile
from schemas.alerts import Alert, AlertKind
from schemas.books import Books, FundState, OrderStatus
from schemas.settings.workspace import Settings
from service.fund.alerts import CONDITIONS_OF_A_CLOSE
from service.fund.books.replay import Facts, replay
from service.fund.forecast.prediction import predict
from service.fund.limits.watch import check_limits

log = structlog.get_logger()


def apply_late_input(connection: Connection, settings: Settings, fund: FundRow) -> None:
    """Restate, reconcile and settle the locked fund for whatever has been loaded since it last looked."""
    newest = newest_load(connection)
    if fund.last_day is None or newest == fund.seen_load:
        return
    if news := late_input(connection, fund):
        _restate(connection, settings, fund, fund.last_day, news)
    reconcile(connection, fund, settings)
    review_settled(connection, fund, settings.fund(fund.name), fund.last_day)
    touch_fund(connection, fund, seen_load=newest)


def _restate(connection: Connection, settings: Settings, fund: FundRow, last: date, news: LateInput) -> None:
    versions = settings_of_days(connection, fund, news.first_day)
    first = min(versions)
    previous = day_before(connection, fund, first)
    facts = Facts(
        settings=versions,
        orders=read_orders_issued(connection, fund, first),
        fills=read_fills(connection, fund, previous or date.min, last),
        cuts=[
            event for event in read_order_events(connection, fund, first) if event.status is OrderStatus.CUT
        ],
        transfers=read_transfers(connection, fund, previous or date.min, last),
    )
    state = FundState(name=fund.name, books=read_books(connection, fund, previous) if previous else Books())
    market = load_market(connection, settings, versions.values(), first, last)
    closes = list(replay(state, market, facts))
    if closes[-1].valuation.complete:
        conditions = [alert for alert in closes[-1].alerts if alert.lasting]
        raise_alerts(connection, conditions)
        keep = [(alert.kind, alert.subject) for alert in conditions]
        resolve_alerts(connection, CONDITIONS_OF_A_CLOSE, fund=fund.name, keep=keep)
    reason = "late news in " + ", ".join(news.sources)
    if not restate_days(connection, fund, closes, reason):
        return
    forget_predictions(connection, fund, first)
    store_predictions(connection, fund, (predict(market, c, versions[c.valuation.date]) for c in closes))
    forget_limits(connection, fund, first)
    since = symbols_since(connection, fund, {s for each in versions.values() for s in each.strategy.symbols})
    for close, (day, own) in zip(closes, versions.items(), strict=True):
        store_limits(connection, fund, day, check_limits(close, market.on(day), own, since))

    message = f"{first} to {last} were restated for {reason}; NAV is now {closes[-1].valuation.nav}"
    if any(waiting.order.date >= first for waiting in closes[-1].books.open_orders):
        message += "; orders that are still open were sized before this, so review them"
    subject = f"revision {fund.revision + 1}"
    alert = Alert(
        kind=AlertKind.RESTATED, fund=fund.name, date=first, subject=subject, message=message, lasting=False
    )
    raise_alerts(connection, [alert])
    log.info("fund.restated", first=first, last=last, reason=reason)
