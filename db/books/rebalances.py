"""Rebalances, their orders, and the queue of order files."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date

from sqlalchemy import ColumnElement, Connection, Table, and_, func, select

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, Finder, as_row, insert_records, insert_rows, shared_columns
from db.tables.books import funds
from db.tables.orders import findings, order_files, orders, rebalances, targets
from schemas.books import FileState
from schemas.lifecycle import OrderState
from schemas.orders import Finding, Order, Outcome, Rebalance


def _of(table: Table, fund_id: object, day: object) -> ColumnElement[bool]:
    return and_(table.c.fund_id == fund_id, table.c.date == day)


_COLUMNS = [rebalances.c[name] for name in shared_columns(rebalances, Rebalance)]
_REBALANCE = select(*_COLUMNS).where(_of(rebalances, FUND, DAY))
_LATEST = select(*_COLUMNS).where(rebalances.c.fund_id == FUND).order_by(rebalances.c.date.desc()).limit(1)
_TARGETS = select(targets).where(_of(targets, FUND, DAY))
_orders = Finder(orders, Order, _of(orders, FUND, DAY))
_standing_orders = Finder(orders, Order, _of(orders, FUND, DAY), orders.c.cancelled_on.is_(None))
_findings = Finder(findings, Finding, _of(findings, FUND, DAY))


@dataclass(frozen=True, kw_only=True, slots=True)
class OrderFile:
    fund: str
    fund_id: int
    date: date
    name: str


def store_rebalance(
    connection: Connection,
    fund: FundRow,
    rebalance: Rebalance,
    settings_id: int,
    code_version: str,
    released: bool,
    state: OrderState = OrderState.SIMULATED,
) -> None:
    key = {"fund_id": fund.id, "date": rebalance.date}
    stamp = {"settings_id": settings_id, "code_version": code_version, "released": released}
    insert_records(connection, rebalances, [rebalance], **key, **stamp)
    insert_records(
        connection, orders, rebalance.orders, **key, state=state if released else OrderState.AWAITING_APPROVAL
    )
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


def read_rebalance(
    connection: Connection, fund: FundRow, day: date | None, *, cancelled: bool
) -> Rebalance | None:
    """That day's rebalance, or the latest, with or without the orders that an operator has cancelled."""
    query = _LATEST if day is None else _REBALANCE
    row = connection.execute(query, {"fund": fund.id, "day": day}).first()
    if row is None:
        return None
    key = {"fund": fund.id, "day": row.date}
    return Rebalance(
        fund=fund.name,
        orders=tuple((_orders if cancelled else _standing_orders)(connection, **key)),
        findings=tuple(_findings(connection, **key)),
        target={target.security_id: target.weight for target in connection.execute(_TARGETS, key)},
        **row._asdict(),
    )


def is_released(connection: Connection, fund: FundRow, day: date) -> bool:
    return bool(connection.scalar(select(rebalances.c.released).where(_of(rebalances, fund.id, day))))


def mark_approved(connection: Connection, fund: FundRow, day: date, by: str) -> None:
    approval = {"released": True, "approved_by": by, "approved_at": func.now()}
    connection.execute(rebalances.update().where(_of(rebalances, fund.id, day)).values(approval))
    connection.execute(orders.update().where(_of(orders, fund.id, day)).values(state=OrderState.SIMULATED))


def mark_cancelled(connection: Connection, fund: FundRow, order_ids: Collection[str], reason: str) -> None:
    cancellation = {"cancelled_on": fund.last_day, "cancel_reason": reason}
    connection.execute(orders.update().where(orders.c.order_id.in_(order_ids)).values(cancellation))


def queue_files(connection: Connection, fund: FundRow, day: date, files: Mapping[str, bytes]) -> None:
    key = {"fund_id": fund.id, "date": day, "state": FileState.PENDING}
    insert_rows(
        connection,
        order_files,
        ({"name": name, "content": content, **key} for name, content in files.items()),
    )


def unqueue_files(connection: Connection, fund: FundRow, day: date) -> bool:
    """Take back that day's files unless one may have reached the folder. Returns whether it did."""
    query = select(order_files.c.state).where(_of(order_files, fund.id, day)).with_for_update()
    if set(connection.scalars(query)) != {FileState.PENDING}:
        return False
    connection.execute(order_files.delete().where(_of(order_files, fund.id, day)))
    return True


def undelivered_files(connection: Connection) -> list[OrderFile]:
    query = (
        select(funds.c.name.label("fund"), order_files.c.fund_id, order_files.c.date, order_files.c.name)
        .join_from(order_files, funds, funds.c.id == order_files.c.fund_id)
        .where(order_files.c.state != FileState.DELIVERED)
        .order_by(order_files.c.date, funds.c.name, order_files.c.name)
    )
    return [OrderFile(**row) for row in connection.execute(query).mappings()]


def lock_file(connection: Connection, file: OrderFile, state: FileState) -> bytes | None:
    """The file's content, locked until the transaction ends, if it is still in that state."""
    query = select(order_files.c.content).where(_is(file), order_files.c.state == state).with_for_update()
    content: bytes | None = connection.scalar(query)
    return content


def advance_file(connection: Connection, file: OrderFile, state: FileState) -> None:
    delivered_at = func.now() if state is FileState.DELIVERED else None
    connection.execute(order_files.update().where(_is(file)).values(state=state, delivered_at=delivered_at))


def _is(file: OrderFile) -> ColumnElement[bool]:
    return and_(_of(order_files, file.fund_id, file.date), order_files.c.name == file.name)
