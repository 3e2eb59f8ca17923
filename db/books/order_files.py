"""The queue of order files. Whoever changes a fund's files holds the lock on the fund."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, func, select, text

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, Finder, insert_rows
from db.tables.books import funds
from db.tables.orders import order_files
from schemas.books import FileState

WAITING = (FileState.PENDING, FileState.STAGED)


@dataclass(frozen=True, kw_only=True, slots=True)
class OrderFile:
    name: str
    state: FileState
    content: bytes


_files = Finder(order_files, OrderFile, order_files.c.fund_id == FUND, order_files.c.date == DAY)
_WAITING = (
    select(funds.c.name, order_files.c.date)
    .distinct()
    .join_from(order_files, funds, funds.c.id == order_files.c.fund_id)
    .where(text("order_files.state IN ('pending', 'staged')"))
    .order_by(order_files.c.date, funds.c.name)
)


def queue_files(connection: Connection, fund: FundRow, day: date, files: Mapping[str, bytes]) -> None:
    """Make these the files of that day. None of its earlier ones may have left."""
    connection.execute(
        order_files.delete().where(order_files.c.fund_id == fund.id, order_files.c.date == day)
    )
    key = {"fund_id": fund.id, "date": day, "state": FileState.PENDING}
    insert_rows(
        connection,
        order_files,
        ({"name": name, "content": content, **key} for name, content in files.items()),
    )


def read_files(connection: Connection, fund: FundRow, day: date) -> list[OrderFile]:
    return _files(connection, fund=fund.id, day=day)


def waiting_files(connection: Connection) -> list[tuple[str, date]]:
    """The fund and day of each rebalance with a file that has yet to be delivered, oldest first."""
    return [(name, day) for name, day in connection.execute(_WAITING)]


def move_files(
    connection: Connection, fund: FundRow, day: date, names: Collection[str], state: FileState
) -> None:
    if names:
        own = order_files.c.fund_id == fund.id, order_files.c.date == day, order_files.c.name.in_(names)
        delivered_at = func.now() if state is FileState.DELIVERED else None
        connection.execute(order_files.update().where(*own).values(state=state, delivered_at=delivered_at))
