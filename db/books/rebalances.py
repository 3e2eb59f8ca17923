"""Rebalances and their orders."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, datetime

from sqlalchemy import ColumnElement, Connection, Table, and_, func, select

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, Finder, as_row, insert_records, insert_rows, shared_columns
from db.tables.orders import findings, orders, rebalances, targets
from schemas.lifecycle import OrderState
from schemas.orders import Finding, Order, Outcome, Rebalance


def _of(table: Table, fund_id: object, day: object) -> ColumnElement[bool]:
    return and_(table.c.fund_id == fund_id, table.c.date == day)


_COLUMNS = [rebalances.c[name] for name in (*shared_columns(rebalances, Rebalance), "sent_notes")]
_REBALANCE = select(*_COLUMNS).where(_of(rebalances, FUND, DAY))
_LATEST = select(*_COLUMNS).where(rebalances.c.fund_id == FUND).order_by(rebalances.c.date.desc()).limit(1)
_TARGETS = select(targets).where(_of(targets, FUND, DAY))
_orders = Finder(orders, Order, _of(orders, FUND, DAY))
_standing_orders = Finder(orders, Order, _of(orders, FUND, DAY), orders.c.cancelled_on.is_(None))
_findings = Finder(findings, Finding, _of(findings, FUND, DAY))
_TERMS = select(
    orders.c.order_id,
    func.coalesce(orders.c.sent_symbol, orders.c.symbol).label("symbol"),
    func.coalesce(orders.c.sent_shares, orders.c.shares).label("shares"),
    func.coalesce(orders.c.sent_price, orders.c.reference_price).label("reference_price"),
).where(_of(orders, FUND, DAY))


@dataclass(frozen=True, kw_only=True, slots=True)
class Release:
    """How far a rebalance has come on its way out."""

    released: bool
    decided_at: datetime
    replayed_to: date | None
    refusal: str | None
    sent_notes: tuple[str, ...] | None


_release = Finder(rebalances, Release, _of(rebalances, FUND, DAY))


def store_rebalance(
    connection: Connection,
    fund: FundRow,
    rebalance: Rebalance,
    state: OrderState,
    *,
    settings_id: int,
    code_version: str,
    replayed_to: date | None = None,
) -> None:
    key = {"fund_id": fund.id, "date": rebalance.date}
    stamp = {"settings_id": settings_id, "code_version": code_version, "replayed_to": replayed_to}
    insert_records(
        connection,
        rebalances,
        [rebalance],
        **key,
        **stamp,
        released=state is not OrderState.AWAITING_APPROVAL,
    )
    insert_records(connection, orders, rebalance.orders, **key, state=state)
    insert_rows(
        connection, targets, ({"security_id": i, "weight": w, **key} for i, w in rebalance.target.items())
    )
    numbered = enumerate(rebalance.findings)
    insert_rows(connection, findings, (as_row(findings, finding, number=n, **key) for n, finding in numbered))


def forget_failed_opening(connection: Connection, fund: FundRow) -> None:
    """A fund that could not open tries again from nothing; `ops.runs` keeps each attempt."""
    connection.execute(
        rebalances.delete().where(rebalances.c.fund_id == fund.id, rebalances.c.outcome == Outcome.BLOCKED)
    )


def forget_idle_decision(connection: Connection, fund: FundRow, day: date) -> None:
    """Make room for another decision at a close whose first gave no file."""
    for table in (targets, findings, rebalances):
        connection.execute(table.delete().where(_of(table, fund.id, day)))


def read_rebalance(
    connection: Connection, fund: FundRow, day: date | None, *, cancelled: bool, as_sent: bool = True
) -> Rebalance | None:
    """That day's rebalance, or the latest, with or without the orders that an operator has cancelled.

    `as_sent` gives the orders in the tickers and shares of their files, and not those of the decision.
    """
    query = _LATEST if day is None else _REBALANCE
    row = connection.execute(query, {"fund": fund.id, "day": day}).first()
    if row is None:
        return None
    key, columns = {"fund": fund.id, "day": row.date}, row._asdict()
    restated = columns.pop("sent_notes")
    found = (_orders if cancelled else _standing_orders)(connection, **key)
    if restated and as_sent:
        terms = {each.pop("order_id"): each for each in map(dict, connection.execute(_TERMS, key).mappings())}
        found = [replace(order, **terms[order.order_id]) for order in found]
        columns["notes"] += restated
    return Rebalance(
        fund=fund.name,
        orders=tuple(found),
        findings=tuple(_findings(connection, **key)),
        target={target.security_id: target.weight for target in connection.execute(_TARGETS, key)},
        **columns,
    )


def read_release(connection: Connection, fund: FundRow, day: date) -> Release:
    return _release(connection, fund=fund.id, day=day)[0]


def mark_approved(connection: Connection, fund: FundRow, day: date, by: str) -> None:
    approval = {"released": True, "approved_by": by, "approved_at": func.now()}
    connection.execute(rebalances.update().where(_of(rebalances, fund.id, day)).values(approval))


def mark_refused(connection: Connection, fund: FundRow, day: date, refusal: str | None) -> None:
    connection.execute(rebalances.update().where(_of(rebalances, fund.id, day)).values(refusal=refusal))


def mark_cancelled(connection: Connection, fund: FundRow, order_ids: Collection[str], reason: str) -> None:
    cancellation = {"cancelled_on": fund.last_day, "cancel_reason": reason}
    connection.execute(orders.update().where(orders.c.order_id.in_(order_ids)).values(cancellation))
