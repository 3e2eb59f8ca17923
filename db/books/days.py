"""Storing a fund's day, and storing days again when a late fact restates them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy import ColumnElement, Connection, exists, select

from db.books.funds import FundRow
from db.books.inputs import add_transfers
from db.books.rows import Finder, as_row, insert_records, insert_rows, shared_columns
from db.books.state import STANDING
from db.tables.accounts import fills
from db.tables.books import (
    balances,
    fund_days,
    ledger,
    positions,
    restated_days,
    restatements,
    tracking,
    valuations,
)
from db.tables.orders import order_events, orders
from schemas.books import Close, Day, Entry, FillState, OrderEvent, Position, Valuation


def store_day(connection: Connection, fund: FundRow, settings_id: int, day: Day) -> None:
    close = day.close
    insert_records(
        connection,
        fund_days,
        [day.state.rebalancing],
        fund_id=fund.id,
        date=day.date,
        settings_id=settings_id,
    )
    insert_records(connection, ledger, close.entries, fund_id=fund.id)
    insert_records(connection, order_events, close.order_events, fund_id=fund.id)
    paper = {"fund_id": fund.id, "state": FillState.BOOKED, "correction": False}
    insert_rows(
        connection, fills, (as_row(fills, fill, origin=fill.fill_id, **paper) for fill in close.paper_fills)
    )
    if close.payout:
        add_transfers(connection, fund, [close.payout], None)
    _store_valuation(connection, fund, close)


def read_order_events(connection: Connection, fund: FundRow, since: date) -> list[OrderEvent]:
    """Those of orders that an operator has cancelled are left out: a replay does not revisit them."""
    return Finder(order_events, OrderEvent, *_events(fund, since))(connection)


def restate_days(connection: Connection, fund: FundRow, closes: Sequence[Close], reason: str) -> bool:
    """Make the books agree with `closes`, which run to the last day. Returns whether anything differed.

    The ledger gains reversals and new entries. The NAV and cash that are replaced stay in the trail.
    """
    first = closes[0].valuation.date
    booked = _standing_entries(connection, fund, first)
    correct = dict.fromkeys(entry for close in closes for entry in close.entries)
    events = [event for close in closes for event in close.order_events]
    struck = Finder(valuations, Valuation, valuations.c.fund_id == fund.id, valuations.c.date >= first)(
        connection
    )
    held = Finder(positions, Position, positions.c.fund_id == fund.id, positions.c.date >= first)
    if (
        booked.keys() == correct.keys()
        and set(events) == set(read_order_events(connection, fund, first))
        and struck == [close.valuation for close in closes]
        and Counter(held(connection))
        == Counter(p for close in closes for p in close.books.positions.values())
    ):
        return False

    restatement = restatements.insert().values(fund_id=fund.id, reason=reason).returning(restatements.c.id)
    stamp = {"restatement_id": connection.execute(restatement).scalar_one()}
    wrong = {entry: identity for entry, identity in booked.items() if entry not in correct}
    reversals = (as_row(ledger, _reversal(e), reverses=i, fund_id=fund.id, **stamp) for e, i in wrong.items())
    insert_rows(connection, ledger, reversals)
    insert_records(connection, ledger, (e for e in correct if e not in booked), fund_id=fund.id, **stamp)

    pairs = zip(struck, closes, strict=True)
    insert_rows(connection, restated_days, (_trail(old, close.valuation) | stamp for old, close in pairs))

    for table in (valuations, positions, balances, tracking):
        connection.execute(table.delete().where(table.c.fund_id == fund.id, table.c.date >= first))
    for close in closes:
        _store_valuation(connection, fund, close)
    connection.execute(order_events.delete().where(*_events(fund, first)))
    insert_records(connection, order_events, events, fund_id=fund.id)
    return True


def _events(fund: FundRow, since: date) -> tuple[ColumnElement[bool], ...]:
    cancelled = exists().where(
        orders.c.order_id == order_events.c.order_id, orders.c.cancelled_on.is_not(None)
    )
    return order_events.c.fund_id == fund.id, order_events.c.date >= since, ~cancelled


def _standing_entries(connection: Connection, fund: FundRow, since: date) -> dict[Entry, int]:
    names = shared_columns(ledger, Entry)
    query = select(ledger).where(ledger.c.fund_id == fund.id, ledger.c.date >= since, STANDING)
    rows = connection.execute(query.order_by(ledger.c.id)).mappings()
    return {Entry(**{name: row[name] for name in names}): row["id"] for row in rows}


def _trail(old: Valuation, new: Valuation) -> dict[str, object]:
    return {
        "date": old.date,
        "nav_before": old.nav,
        "nav_after": new.nav,
        "cash_before": old.cash,
        "cash_after": new.cash,
    }


def _reversal(entry: Entry) -> Entry:
    return replace(
        entry,
        shares=-entry.shares,
        cash=-entry.cash,
        amount=-entry.amount,
        reason=f"reverses: {entry.reason}",
    )


def _store_valuation(connection: Connection, fund: FundRow, close: Close) -> None:
    key = {"fund_id": fund.id, "date": close.valuation.date}
    insert_records(connection, valuations, [close.valuation], **key)
    held = close.books.positions.values()
    insert_rows(
        connection, positions, (as_row(positions, position, value=position.value, **key) for position in held)
    )
    insert_records(connection, balances, close.books.balances.values(), **key)
    if close.tracking:
        insert_records(
            connection, tracking, [close.tracking.metrics], **as_row(tracking, close.tracking, **key)
        )
