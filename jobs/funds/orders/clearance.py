"""Putting stored orders before the gate, with everything that the database knows now."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection

from db.books.funds import FundRow, settings_of_decision
from db.books.lifecycle import move_orders, record_terms, states_of
from db.books.rebalances import Release, read_rebalance, read_release
from db.books.since import breaks_since, newest_close, shares_restated_since
from db.books.state import read_books, read_valuation
from db.mandates.attributes import attributes_changed, read_attributes
from db.market.actions import announced_actions
from db.market.listings import broker_symbols, read_listed
from db.market.lookups import good_closes, labelled, lot_sizes, priced_on
from jobs.funds.market import load_market
from jobs.funds.pending import read_pending
from jobs.funds.restate import apply_late_input
from jobs.ingest.store.rates import read_fx
from schemas.books import OpenOrder
from schemas.errors import TracklineError
from schemas.lifecycle import UNSENT, Move, OrderState
from schemas.listings import Listed
from schemas.orders import Order, Rebalance, Side
from schemas.settings.fund import Execution, FundSettings
from schemas.settings.workspace import Settings
from service.fund.account import Account
from service.fund.gate import Clearance, Knowledge, Terms, gate
from service.fund.limits.review import breaches_made
from service.mandate.symbols import follow_renames
from service.market.listings.exchanges import closing_later, country_of, open_exchanges


def clear_now(
    connection: Connection, settings: Settings, fund: FundRow, day: date
) -> tuple[Rebalance, Clearance]:
    """`clear`, once the locked fund's books have taken in whatever has been loaded."""
    apply_late_input(connection, settings, fund)
    return clear(connection, settings, fund, day)


def clear(
    connection: Connection, workspace: Settings, fund: FundRow, day: date
) -> tuple[Rebalance, Clearance]:
    """That day's decision with those of its orders that are still open, and what the gate says of them."""
    settings = workspace.fund(fund.name)
    decided, last_day = read_rebalance(connection, fund, day, cancelled=False, as_sent=False), fund.last_day
    assert decided is not None
    assert last_day is not None
    release, books = read_release(connection, fund, day), read_books(connection, fund, last_day)
    trade_date = max(decided.trade_date, last_day)
    settings, listed = workspace.fund(fund.name), read_listed(connection, workspace.market.listing)
    trade_dates = {o.security_id: max(o.trade_date, last_day) for o in decided.orders if o.trade_date}
    pending = read_pending(connection, fund, settings, last_day, trade_date, books.open_orders, trade_dates)

    own = [w for w in books.open_orders if w.order.date == day and w.order.order_id not in pending.closed]
    orders = tuple(waiting.as_it_stands for waiting in own)
    others = replace(
        pending,
        unsettled=tuple(waiting for waiting in pending.unsettled if waiting.order.date != day),
        closed=pending.closed | {order.order_id for order in orders},
    )
    named = [each.security_id for each in pending.breaks if each.security_id]
    closes = good_closes(connection, named + [each.security_id for each in pending.actions], last_day)
    fx, then = (
        read_fx(connection, workspace, listed, workspace.currency_of(settings), each)
        for each in (last_day, day)
    )
    account = Account.of(books, others, settings, trade_date, closes.get, fx)
    newest = _newest_close(connection, fund, settings, release)
    known = Knowledge(
        account=account,
        newest_close=newest,
        yet_to_close=_yet_to_close(connection, workspace, listed, newest)
        if newest and newest > day
        else frozenset(),
        nav=read_valuation(connection, fund, day).nav + account.expected_flow,
        # A split that is booked has changed an order's price, which then says nothing of that close.
        closes=_closes(connection, [w.order for w in own if w.remaining == w.order.shares]),
        rates={o.security_id: None if then.doubt(o.security_id) else then.of(o.security_id) for o in orders},
        relisted=dict(_relisted(orders, listed, trade_date)),
        unnamed=_unnamed(connection, orders, settings, trade_date),
        terms=read_terms(connection, orders, settings, last_day, trade_date),
        new_breaks=breaks_since(connection, fund, release.decided_at),
        restated=shares_restated_since(connection, fund, release.decided_at),
    )
    bearers = labelled(connection, (), symbols).values() if (symbols := settings.strategy.symbols) else ()
    followed, _ = follow_renames(settings, bearers, pending.symbols_since, trade_date)
    rebalance = replace(decided, orders=orders)
    if _mandate_changed(connection, fund, settings, rebalance, release):
        breaches = _breaches(
            connection, workspace, fund.complete(followed), rebalance, own, account, last_day
        )
        known = replace(known, breaches=breaches)
    return rebalance, gate(rebalance, known, followed)


def _relisted(orders: Sequence[Order], listed: Listed, trade_date: date) -> Iterator[tuple[int, str]]:
    """The exchanges of one country keep the same days, so a move between them spoils no order."""
    for order in orders:
        now = listed.of(order.security_id, order.trade_date or trade_date)
        exchange, unit = order.exchange or listed.default.exchange, order.currency or listed.default.currency
        if (country_of(exchange), unit) != (country_of(now.exchange), now.currency):
            change = f"on {exchange} in {unit}, and it will trade on {now.exchange} in {now.currency}"
            yield order.security_id, change


def _unnamed(
    connection: Connection, orders: Sequence[Order], settings: FundSettings, trade_date: date
) -> frozenset[int]:
    """A vendor's ticker may mean nothing to the broker, or another company."""
    if settings.execution is Execution.PAPER or not (theirs := broker_symbols(connection, trade_date)):
        return frozenset()
    days = {order.security_id: order.trade_date or trade_date for order in orders}
    return frozenset(
        key
        for key, security in labelled(connection, days).items()
        if security.symbol_on(days[key]).upper() not in theirs
        and any(
            theirs.get(old.upper(), old).upper() != old.upper()
            for since, old in security.labels
            if since <= days[key]
        )
    )


def _mandate_changed(
    connection: Connection, fund: FundRow, settings: FundSettings, rebalance: Rebalance, release: Release
) -> bool:
    """Whether the check at the decision is out of date. Sales alone never wait for a limit."""
    strategy = fund.complete(settings).strategy
    if not strategy.limits_holdings or all(order.side is Side.SELL for order in rebalance.orders):
        return False
    decided_under = fund.complete(settings_of_decision(connection, fund, rebalance.date))
    return strategy != decided_under.strategy or attributes_changed(
        connection, strategy.attribute_keys, release.decided_at, rebalance.date, rebalance.trade_date
    )


def _breaches(
    connection: Connection,
    workspace: Settings,
    settings: FundSettings,
    rebalance: Rebalance,
    orders: Sequence[OpenOrder],
    account: Account,
    day: date,
) -> list[str]:
    attributes = read_attributes(connection, settings.strategy.attribute_keys, rebalance.trade_date)
    try:
        view = load_market(connection, workspace, [settings], day, day).on(day)
        made = breaches_made(rebalance, orders, account, view, settings, attributes)
    except TracklineError as error:
        return [f"they cannot be checked against the limits as they are now: {error}"]
    return [f"with them, {breach}" for breach in made]


def accept_terms(
    connection: Connection, fund: FundRow, rebalance: Rebalance, clearance: Clearance
) -> Rebalance:
    """The rebalance as it leaves. An order of which a split has left no whole lot is withdrawn."""
    if clearance.notes or read_release(connection, fund, rebalance.date).sent_notes:
        record_terms(connection, fund, rebalance.date, clearance.orders, clearance.notes)
    dropped = {order.order_id for order in rebalance.orders} - {order.order_id for order in clearance.orders}
    reason = "a split on its trade date left no whole lot of it"
    unsent = (key for key, state in states_of(connection, dropped).items() if state in UNSENT)
    move_orders(
        connection, fund, (Move(order_id=key, state=OrderState.WITHDRAWN, reason=reason) for key in unsent)
    )
    return clearance.applied_to(rebalance)


def read_terms(
    connection: Connection, orders: Sequence[Order], settings: FundSettings, last_day: date, trade_date: date
) -> Terms:
    days = {order.security_id: max(order.trade_date or trade_date, last_day) for order in orders}
    announced = announced_actions(connection, last_day, max(days.values(), default=trade_date))
    actions = [each for each in announced if each.date <= days.get(each.security_id, date.min)]
    # A paper fund fills whatever shares the split leaves.
    rounded = [each.security_id for each in actions if settings.execution is Execution.MANUAL]
    return Terms(
        symbols={key: security.symbol_on(days[key]) for key, security in labelled(connection, days).items()},
        actions=actions,
        lot_sizes=lot_sizes(connection, rounded),
    )


def _closes(connection: Connection, orders: Sequence[Order]) -> dict[int, Decimal | None]:
    """Those that they were sized on, as they are stored now."""
    closes: dict[int, Decimal | None] = {}
    for day in {order.priced_on or order.date for order in orders}:
        closes |= good_closes(
            connection, [o.security_id for o in orders if (o.priced_on or o.date) == day], day
        )
    return closes


def _yet_to_close(connection: Connection, settings: Settings, listed: Listed, day: date) -> frozenset[str]:
    if len(listed.exchanges) == 1:
        return frozenset()
    closed = {listed.of(identity, day).exchange for identity in priced_on(connection, day)}
    return closing_later(open_exchanges(settings.market, listed.exchanges, day, day), closed, day)


def _newest_close(
    connection: Connection, fund: FundRow, settings: FundSettings, release: Release
) -> date | None:
    """A replay knows the closes that it has booked, and whatever has been loaded since it decided."""
    newest = newest_close(connection, fund)
    if newest and release.replayed_to and newest <= release.replayed_to:
        return fund.last_day if settings.execution is Execution.MANUAL else None
    return newest
