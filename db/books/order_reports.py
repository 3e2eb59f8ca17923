"""Reports that an order will trade no further."""

from sqlalchemy import Connection
from sqlalchemy.dialects.postgresql import insert

from db.books.rows import as_row
from db.tables.orders import order_reports
from schemas.lifecycle import OrderReport


def add_report(connection: Connection, report: OrderReport, load_id: int) -> bool:
    """Returns whether it is new."""
    statement = insert(order_reports).values(as_row(order_reports, report, load_id=load_id))
    return connection.scalar(statement.on_conflict_do_nothing().returning(order_reports.c.id)) is not None
