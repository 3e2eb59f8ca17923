"""What the broker says of orders: the ids they go by, their charges, and that they will trade no further."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import ColumnElement, Connection, select
from sqlalchemy.dialects.postgresql import insert

from db.books.funds import FundRow
from db.books.rows import as_row, shared_columns
from db.tables.accounts import order_charges, order_replacements
from db.tables.books import funds
from db.tables.orders import order_reports, orders
from schemas.lifecycle import OrderReport, OrderState
from schemas.orders import Order, Side


@dataclass(frozen=True, kw_only=True, slots=True)
class KnownOrder:
    """An order, as a broker's report is matched to it."""

    order: Order
    fund: str
    state: OrderState
    sent_symbol: str | None


def orders_named(connection: Connection, reference: str, day: date) -> list[KnownOrder]:
    """The order with this id, or else those that went by it at the broker, nearest to that day first."""
    if own := _orders(connection, orders.c.order_id == reference):
        return own
    links = order_replacements.c
    query = select(links.order_id, links.date).where(links.new_id == reference)
    since = {row.order_id: (row.date > day, abs(row.date - day)) for row in connection.execute(query)}
    found = _orders(connection, orders.c.order_id.in_(since)) if since else []
    return sorted(found, key=lambda known: since[known.order.order_id])


def orders_decided(connection: Connection, fund: str, day: date) -> list[KnownOrder]:
    """The orders of one rebalance. Their ids keep the name that the fund had then."""
    named = orders.c.order_id.regexp_replace(r"-\d+-\d+$", "") == fund
    return _orders(connection, orders.c.date == day, named | (funds.c.name == fund))


def orders_for(
    connection: Connection, fund: FundRow, security_id: int, side: Side, before: date
) -> list[KnownOrder]:
    alike = orders.c.security_id == security_id, orders.c.side == side, orders.c.date < before
    return _orders(connection, orders.c.fund_id == fund.id, *alike)


def _orders(connection: Connection, *wanted: ColumnElement[bool]) -> list[KnownOrder]:
    """Newest first."""
    query = select(orders, funds.c.name.label("fund")).where(funds.c.id == orders.c.fund_id, *wanted)
    return [
        KnownOrder(
            order=Order(**{name: getattr(row, name) for name in shared_columns(orders, Order)}),
            fund=row.fund,
            state=row.state,
            sent_symbol=row.sent_symbol,
        )
        for row in connection.execute(query.order_by(orders.c.date.desc(), orders.c.order_id))
    ]


def add_replacement(
    connection: Connection, order: Order, old_id: str, new_id: str, day: date, load_id: int
) -> bool:
    """Returns whether it is new."""
    values = {"order_id": order.order_id, "old_id": old_id, "new_id": new_id, "date": day, "load_id": load_id}
    statement = insert(order_replacements).values(values).on_conflict_do_nothing()
    return connection.scalar(statement.returning(order_replacements.c.new_id)) is not None


def replacements(connection: Connection, order: Order) -> dict[str, str]:
    """Each later id of the order, with the id that it replaced."""
    query = select(order_replacements).where(order_replacements.c.order_id == order.order_id)
    return {row.new_id: row.old_id for row in connection.execute(query)}


def add_charges(
    connection: Connection,
    order: Order,
    day: date,
    report_id: str | None,
    charges: dict[str, Decimal],
    load_id: int,
) -> bool:
    """Returns whether they are new."""
    values = {"order_id": order.order_id, "date": day, "report_id": report_id, "load_id": load_id, **charges}
    statement = insert(order_charges).values(values).on_conflict_do_nothing()
    return connection.scalar(statement.returning(order_charges.c.id)) is not None


def has_ended(connection: Connection, order: Order) -> bool:
    query = select(order_reports.c.id).where(order_reports.c.order_id == order.order_id)
    return connection.scalar(query.limit(1)) is not None


def add_report(connection: Connection, report: OrderReport, load_id: int) -> bool:
    """Returns whether it is new."""
    statement = insert(order_reports).values(as_row(order_reports, report, load_id=load_id))
    return connection.scalar(statement.on_conflict_do_nothing().returning(order_reports.c.id)) is not None
