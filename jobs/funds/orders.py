"""What an operator can do with a fund's orders."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import structlog
from sqlalchemy import Connection

from db.books.funds import FundRow, lock_fund, owe, touch_fund
from db.books.rebalances import is_released, mark_approved, mark_cancelled, read_rebalance, unqueue_files
from db.books.state import read_open_orders, read_state
from jobs.brokers.order_files import render
from jobs.files import write_whole
from jobs.funds.day import read_inputs, release
from jobs.funds.delivery import deliver_order_files
from jobs.funds.market import load_market
from jobs.funds.restate import apply_late_input
from jobs.workspace import Workspace
from schemas.books import OpenOrder
from schemas.errors import DataError, DeliveryError, InputError
from schemas.orders import Reason, Rebalance
from schemas.settings.trading import FileSettings
from service.fund.account import Account
from service.fund.rebalance import decide
from service.fund.simulate import due_days
from service.fund.step import step
from service.fund.triggers import Trigger

log = structlog.get_logger()


def preview(workspace: Workspace, name: str) -> Rebalance:
    """What a rebalance would order at the next due close or, if none is due, the last. Nothing is kept."""
    settings = workspace.settings.fund(name)
    with workspace.engine.connect() as connection:  # rolls back
        fund = lock_fund(connection, name)
        apply_late_input(connection, workspace.settings, fund)
        market = load_market(
            connection, workspace.settings, [settings], fund.last_day or settings.inception, None
        )
        state, due = read_state(connection, fund), due_days(market, settings, fund.last_day)
        if not due and fund.last_day is None:
            raise DataError(
                f"{name} has not opened, and the prices of {settings.inception} are not loaded yet"
            )
        inputs = read_inputs(connection, workspace, fund, due[0] if due else fund.last_day or date.min)
    if due:
        day = step(state, market.on(due[0]), settings, inputs)
        if day.rebalance:
            return day.rebalance
        state = day.state
    assert state.books.valuation is not None
    trigger = Trigger(Reason.CALENDAR, "A preview: no rebalance is due at this close.")
    view = market.on(state.books.valuation.date)
    return decide(
        state, Account.of(state.books, state.books.valuation, inputs.locked), trigger, view, settings
    )


def show(workspace: Workspace, name: str, day: date | None) -> Rebalance:
    workspace.settings.fund(name)
    with workspace.engine.connect() as connection:
        return _rebalance(connection, lock_fund(connection, name), day, cancelled=True)


def approve(workspace: Workspace, name: str, day: date | None, person: str) -> Rebalance:
    """Release the orders that are still open, if the books still bear them, and deliver their files."""
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        apply_late_input(connection, workspace.settings, lock_fund(connection, name))
        fund = lock_fund(connection, name)
        rebalance = _rebalance(connection, fund, day, cancelled=False)
        if is_released(connection, fund, rebalance.date):
            raise InputError(f"the orders of {rebalance.date} have been released already")
        books = read_state(connection, fund).books
        orders = tuple(w.as_it_stands for w in books.open_orders if w.order.date == rebalance.date)
        if not orders or books.valuation is None:
            raise InputError(f"no order of {rebalance.date} is open any more, so there is nothing to approve")
        if objection := Account.of(books, books.valuation, frozenset()).cannot_bear_open_orders():
            raise DataError(f"{objection}: use `trackline orders cancel`, then `trackline orders request`")
        rebalance = replace(rebalance, orders=orders)
        mark_approved(connection, fund, rebalance.date, person)
        release(connection, workspace, fund, rebalance)
        touch_fund(connection, fund)
    log.info("orders.approved", fund=name, trading_day=rebalance.date, by=person)
    if failure := deliver_order_files(workspace, name).get(name):
        raise DeliveryError(failure)
    return rebalance


def cancel(workspace: Workspace, name: str, order_ids: Sequence[str] | None, reason: str) -> list[OpenOrder]:
    """Cancel these open orders, or all. Files that are still queued are written without them."""
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund = lock_fund(connection, name)
        waiting = {entry.order.order_id: entry for entry in _open_orders(connection, fund)}
        if unknown := [order_id for order_id in order_ids or () if order_id not in waiting]:
            raise InputError(
                f"{', '.join(unknown)}: not among the open orders of {name}; nothing was cancelled"
            )
        chosen = [waiting[order_id] for order_id in dict.fromkeys(order_ids or waiting)]
        mark_cancelled(connection, fund, [entry.order.order_id for entry in chosen], reason)
        for day in {entry.order.date for entry in chosen}:
            if unqueue_files(connection, fund, day):
                release(connection, workspace, fund, _rebalance(connection, fund, day, cancelled=False))
        touch_fund(connection, fund)
    log.info("orders.cancelled", fund=name, orders=[entry.order.order_id for entry in chosen], reason=reason)
    return chosen


def request(workspace: Workspace, name: str) -> None:
    """Have the fund rebalance at its next close, whatever its calendar says."""
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund = lock_fund(connection, name)
        if fund.last_day is None:
            raise DataError(f"{name} has not opened yet, and trades when it does")
        owe(connection, fund, Reason.REQUEST)
        touch_fund(connection, fund)
    log.info("orders.requested", fund=name)


def export(
    workspace: Workspace, name: str, day: date | None, folder: Path | None, formats: Sequence[str]
) -> list[Path]:
    """Write a rebalance's files again, without the orders that an operator has cancelled."""
    files = workspace.settings.fund(name).files
    if formats:
        files = FileSettings.parse(files.model_dump() | {"formats": formats}, "--format")
    with workspace.engine.connect() as connection:
        fund = lock_fund(connection, name)
        rebalance = _rebalance(connection, fund, day, cancelled=False)
        if not rebalance.has_file:
            raise InputError(
                f"the rebalance of {rebalance.date} has no orders to export: {rebalance.explanation}"
            )
        if not is_released(connection, fund, rebalance.date):
            raise InputError(f"the orders of {rebalance.date} have not been approved")
        untouched = {
            w.order.order_id for w in _open_orders(connection, fund) if w.remaining == w.order.shares
        }
        if folder is None and any(order.order_id not in untouched for order in rebalance.orders):
            raise InputError(
                f"some orders of {rebalance.date} are no longer open, and a trader could send them "
                "again from the orders folder: give another with --to"
            )
    paths = []
    for file, content in render(rebalance, files, workspace.settings.market.currency).items():
        paths.append((folder or workspace.orders / name) / file)
        write_whole(paths[-1], content)
    return paths


def _rebalance(connection: Connection, fund: FundRow, day: date | None, *, cancelled: bool) -> Rebalance:
    rebalance = read_rebalance(connection, fund, day, cancelled=cancelled)
    if rebalance is None:
        raise InputError(
            f"{fund.name} has no rebalance {f'on {day}' if day else 'yet'}; ops.rebalances lists them"
        )
    return rebalance


def _open_orders(connection: Connection, fund: FundRow) -> tuple[OpenOrder, ...]:
    return read_open_orders(connection, fund, fund.last_day) if fund.last_day else ()
