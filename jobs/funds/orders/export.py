"""Writing a rebalance's files by hand. Orders that could still be acted on pass the gate first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from sqlalchemy import Connection

from db.alerts import resolve_alerts
from db.books.funds import FundRow, lock_fund
from db.books.lifecycle import live_orders, move_day, states_of
from db.books.order_files import move_files, read_files
from db.books.rebalances import read_release
from db.books.state import read_open_orders
from jobs.files import write_file, write_whole
from jobs.funds.orders.clearance import accept_terms, clear_now
from jobs.funds.orders.commands import find_rebalance
from jobs.funds.orders.delivery import deliver_order_files, recover_staged
from jobs.funds.orders.rendering import order_files
from jobs.workspace import Workspace
from schemas.alerts import AlertKind
from schemas.books import FileState
from schemas.errors import DataError, DeliveryError, InputError
from schemas.lifecycle import OrderState
from schemas.orders import Rebalance
from schemas.settings.trading import FileSettings


@dataclass(frozen=True, kw_only=True)
class Export:
    paths: list[Path]
    warning: str | None


def export(
    workspace: Workspace,
    name: str,
    day: date | None,
    folder: Path | None,
    formats: Sequence[str],
    *,
    copy: bool = False,
) -> Export:
    """Leaves out cancelled and withdrawn orders. A `copy` is for the record, and is not judged."""
    files = workspace.settings.fund(name).files
    if formats:
        files = FileSettings.parse(files.model_dump() | {"formats": formats}, "--format")
    target = folder or workspace.orders / name
    for_traders = target.resolve().is_relative_to(workspace.orders.resolve())
    if copy and for_traders:
        raise InputError("a copy must not lie where a trader would take it: give another folder with --to")
    if for_traders and (failure := deliver_order_files(workspace, name).get(name)):
        raise DeliveryError(failure)

    with workspace.engine.begin() as connection:
        fund = lock_fund(connection, name)
        recover_staged(workspace, connection, fund)
        rebalance, states = _exportable(connection, fund, day)
        if for_traders and not _untouched(connection, fund, rebalance):
            raise InputError(
                f"some orders of {rebalance.date} are no longer open, and a trader could send them "
                "again from the orders folder: give another with --to"
            )
        warning = (
            "these orders have been sent before; the same ids must not be sent twice"
            if states - {OrderState.SIMULATED}
            else None
        )
        if OrderState.QUEUED in states or (OrderState.UNSETTLED in states and not copy):
            rebalance = _pass_gate(workspace, connection, fund, rebalance, copy=copy)
        contents = order_files(connection, workspace.settings, fund, rebalance, files)
        if OrderState.QUEUED in states:
            # Should the folder refuse them, the orders must stay queued.
            write_file(probe := target / f".{rebalance.date}.probe", b"", durable=False)
            probe.unlink()
            _send_by_hand(connection, fund, rebalance.date)
            warning = "these orders now count as sent, and will not appear in the orders folder"

    for file, content in contents.items():
        write_whole(target / file, content)
    return Export(paths=[target / file for file in contents], warning=warning)


def _exportable(connection: Connection, fund: FundRow, day: date | None) -> tuple[Rebalance, set[OrderState]]:
    rebalance = find_rebalance(connection, fund, day, cancelled=False)
    if not rebalance.has_file:
        raise InputError(
            f"the rebalance of {rebalance.date} has no orders to export: {rebalance.explanation}"
        )
    if not read_release(connection, fund, rebalance.date).released:
        raise InputError(f"the orders of {rebalance.date} have not been approved")
    states = states_of(connection, [order.order_id for order in rebalance.orders])
    if OrderState.SENDING in states.values():
        raise DeliveryError(
            f"the orders folder cannot be read, so the orders of {rebalance.date} may have left or not"
        )
    orders = tuple(order for order in rebalance.orders if states[order.order_id] is not OrderState.WITHDRAWN)
    if rebalance.orders and not orders:
        raise InputError(
            f"the orders of {rebalance.date} expired before they left; see `trackline orders show`"
        )
    return replace(rebalance, orders=orders), set(states.values()) - {OrderState.WITHDRAWN}


def _untouched(connection: Connection, fund: FundRow, rebalance: Rebalance) -> bool:
    """Whether each order is still open in full, as far as anything that is loaded says."""
    booked = read_open_orders(connection, fund, fund.last_day or date.min)
    whole = {waiting.order.order_id for waiting in booked if waiting.remaining == waiting.order.shares}
    quiet = {
        record.order.order_id
        for record in live_orders(connection, fund)
        if not (record.fills or record.reports)
    }
    return all(
        order_id in whole and (state is OrderState.SIMULATED or order_id in quiet)
        for order_id, state in states_of(connection, [order.order_id for order in rebalance.orders]).items()
    )


def _pass_gate(
    workspace: Workspace, connection: Connection, fund: FundRow, asked: Rebalance, *, copy: bool
) -> Rebalance:
    if copy:
        raise InputError(
            f"the orders of {asked.date} have not left, so there is nothing to copy; "
            "see `trackline orders show`"
        )
    rebalance, clearance = clear_now(connection, workspace.settings, fund, asked.date)
    if clearance.refusals or not _untouched(connection, fund, asked):
        cause = clearance.explanation or "some have traded or ended"
        raise DataError(
            f"the gate refuses the orders of {asked.date}: {cause}. For a record of what left, add --copy"
        )
    return accept_terms(connection, fund, rebalance, clearance)


def _send_by_hand(connection: Connection, fund: FundRow, day: date) -> None:
    queued = [file.name for file in read_files(connection, fund, day) if file.state is FileState.PENDING]
    move_files(connection, fund, day, queued, FileState.WITHDRAWN)
    move_day(connection, fund, day, OrderState.QUEUED, OrderState.UNSETTLED)
    resolve_alerts(connection, [AlertKind.DELIVERY_FAILED], fund=fund.name)
