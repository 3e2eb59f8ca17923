"""Storing a fund's day, and storing days again when a late fact restates them."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, select

from db.books.funds import FundRow
from db.books.rows import as_row, insert_records, insert_rows, read_records, shared_columns
from db.books.state import STANDING
from db.tables.books import (
    fills,
    fund_days,
    ledger,
    order_events,
    positions,
    restated_days,
    restatements,
    tracking,
    valuations,
)
from schemas.books import Close, Day, Entry, FillState, Valuation


def store_day(connection: Connection, fund: FundRow, settings_id: int, day: Day) -> None:
    close = day.close
    insert_records(
        connection, fund_days, [day.state.agenda], fund_id=fund.id, date=day.date, settings_id=settings_id
    )
    insert_records(connection, ledger, close.entries, fund_id=fund.id)
    insert_records(connection, order_events, close.order_events, fund_id=fund.id)
    paper = {"fund_id": fund.id, "state": FillState.BOOKED, "correction": False}
    insert_rows(
        connection, fills, (as_row(fills, fill, origin=fill.fill_id, **paper) for fill in close.paper_fills)
    )
    _store_valuation(connection, fund, close)


def restate_days(
    connection: Connection,
    fund: FundRow,
    closes: Sequence[Close],
    reason: str,
    *,
    keep_events: Collection[date],
) -> bool:
    """Bring the books from the first of `closes` to the last day into line with them, if the ledger differs.

    The ledger gains reversals and new entries. The NAV and cash that are replaced stay in the trail.
    """
    first = closes[0].valuation.date
    names = shared_columns(ledger, Entry)
    query = (
        select(ledger)
        .where(ledger.c.fund_id == fund.id, ledger.c.date >= first, STANDING)
        .order_by(ledger.c.id)
    )
    booked = {
        Entry(**{name: row[name] for name in names}): row["id"]
        for row in connection.execute(query).mappings()
    }
    correct = dict.fromkeys(entry for close in closes for entry in close.entries)
    if booked.keys() == correct.keys():
        return False

    restatement = restatements.insert().values(fund_id=fund.id, reason=reason).returning(restatements.c.id)
    restatement_id = connection.execute(restatement).scalar_one()
    stamp = {"fund_id": fund.id, "restatement_id": restatement_id}
    reversals = (
        as_row(ledger, _reversal(entry), reverses=identity, **stamp)
        for entry, identity in booked.items()
        if entry not in correct
    )
    insert_rows(connection, ledger, reversals)
    insert_records(connection, ledger, (entry for entry in correct if entry not in booked), **stamp)

    before = read_records(
        connection, valuations, Valuation, valuations.c.fund_id == fund.id, valuations.c.date >= first
    )
    trail = (
        {
            "date": old.date,
            "nav_before": old.nav,
            "nav_after": new.nav,
            "cash_before": old.cash,
            "cash_after": new.cash,
        }
        for old, new in zip(before, (close.valuation for close in closes), strict=True)
    )
    insert_rows(connection, restated_days, (row | {"restatement_id": restatement_id} for row in trail))

    for table in (valuations, positions, tracking):
        connection.execute(table.delete().where(table.c.fund_id == fund.id, table.c.date >= first))
    stale = (
        order_events.c.fund_id == fund.id,
        order_events.c.date >= first,
        order_events.c.date.not_in(keep_events),
    )
    connection.execute(order_events.delete().where(*stale))
    for close in closes:
        _store_valuation(connection, fund, close)
        if close.valuation.date not in keep_events:
            insert_records(connection, order_events, close.order_events, fund_id=fund.id)
    return True


def _reversal(entry: Entry) -> Entry:
    return replace(entry, shares=-entry.shares, cash=-entry.cash, reason=f"reverses: {entry.reason}")


def _store_valuation(connection: Connection, fund: FundRow, close: Close) -> None:
    key = {"fund_id": fund.id, "date": close.valuation.date}
    insert_records(connection, valuations, [close.valuation], **key)
    held = close.books.positions.values()
    insert_rows(
        connection, positions, (as_row(positions, position, value=position.value, **key) for position in held)
    )
    if close.tracking:
        insert_records(
            connection, tracking, [close.tracking.metrics], **as_row(tracking, close.tracking, **key)
        )
