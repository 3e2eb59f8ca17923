"""What an operator can do with a fund's orders."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import structlog
from sqlalchemy import Connection

from db.books.funds import FundRow, lock_fund, owe, touch_fund
from db.books.lifecycle import live_orders, move_day, move_orders, states_of
from db.books.order_files import queue_files, read_files
from db.books.order_reports import add_report
from db.books.rebalances import mark_approved, mark_cancelled, read_rebalance, read_release
from db.books.state import read_open_orders, read_state
from db.market.loads import begin_load, lock_input
from db.market.quarantine import entries
from jobs.funds.decisions import decide_now, released_state
from jobs.funds.market import load_market
from jobs.funds.orders.clearance import accept_terms, clear_now
from jobs.funds.orders.delivery import deliver_order_files, recover_staged
from jobs.funds.orders.rendering import order_files
from jobs.funds.orders.settle import settle_orders
from jobs.funds.pending import read_unfilled
from jobs.funds.register import lock_open_fund
from jobs.funds.restate import apply_late_input
from jobs.workspace import Workspace
from schemas.books import FileState
from schemas.errors import DataError, DeliveryError, InputError
from schemas.inputs import Kind
from schemas.lifecycle import AT_THE_BROKER, CLOSED, UNSENT, Ending, Move, OrderReport, OrderState
from schemas.orders import Order, Reason, Rebalance
from service.fund.triggers import RESEND
from service.trading.settlement import remainder

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class Ended:
    """An order that an operator has cancelled or settled."""

    order: Order
    """What was left of it."""
    had_left: bool


def show(workspace: Workspace, name: str, day: date | None) -> Rebalance:
    workspace.settings.fund(name)
    with workspace.engine.connect() as connection:
        fund = lock_fund(connection, name)
        issued, standing = (find_rebalance(connection, fund, day, cancelled=each) for each in (True, False))
    cancelled = [order.order_id for order in issued.orders if order not in standing.orders]
    return (
        replace(issued, notes=(*issued.notes, f"cancelled since: {', '.join(cancelled)}"))
        if cancelled
        else issued
    )


def approve(workspace: Workspace, name: str, day: date | None, person: str) -> tuple[Rebalance, bool]:
    """Release the orders that are still open, if they pass the gate. Also says whether this is a replay."""
    settings = workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund, _ = lock_open_fund(connection, name)
        day = find_rebalance(connection, fund, day, cancelled=False).date
        release = read_release(connection, fund, day)
        if release.released:
            raise InputError(f"the orders of {day} have been released already")
        rebalance, clearance = clear_now(connection, workspace.settings, fund, day)
        if not rebalance.orders:
            raise InputError(
                f"no order of {day} is open any more, so there is nothing to approve; "
                f"if they expired, `trackline orders resend {name}` makes new ones"
            )
        if clearance.refusals:
            log.warning("orders.refused", fund=name, trading_day=day, reason=clearance.explanation)
            raise DataError(f"the gate refuses the orders of {day}: {clearance.explanation}")
        rebalance = accept_terms(connection, fund, rebalance, clearance)
        mark_approved(connection, fund, day, person)
        move_day(connection, fund, day, OrderState.AWAITING_APPROVAL, released_state(settings))
        queue_files(connection, fund, day, order_files(connection, workspace.settings, fund, rebalance))
        touch_fund(connection, lock_fund(connection, name))
    log.info("orders.approved", fund=name, trading_day=day, by=person)
    _deliver(workspace, name)
    return rebalance, release.replayed_to is not None


def cancel(
    workspace: Workspace,
    name: str,
    order_ids: Sequence[str] | None,
    reason: str,
    *,
    unsent: bool = False,
    unfilled: bool = False,
) -> list[Ended]:
    """Give up these orders, or all open, unsent or unfilled ones. One that has left counts as ended."""
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund, last_day = _lock(workspace, connection, name)
        booked = read_open_orders(connection, fund, last_day)
        states = states_of(connection, [waiting.order.order_id for waiting in booked])
        still_open = {
            w.order.order_id: w.as_it_stands for w in booked if states[w.order.order_id] not in CLOSED
        }
        known = {order.order_id: order for order in read_unfilled(connection, fund, last_day)}
        among = [key for key in still_open if not (unsent and states[key] in AT_THE_BROKER)]
        wanted = order_ids or list(known if unfilled else among)
        known |= {
            record.order.order_id: remainder(record, last_day) for record in live_orders(connection, fund)
        }
        chosen = _choose(still_open | known, wanted, f"open orders of {name}", "cancelled")

        ended = _end(workspace, connection, fund, chosen, "trackline orders cancel", reason)
        mark_cancelled(connection, fund, [order.order_id for order in chosen], reason)
        for day in {order.date for order in chosen}:
            if {file.state for file in read_files(connection, fund, day)} == {FileState.PENDING}:
                rest = find_rebalance(connection, fund, day, cancelled=False)
                queue_files(connection, fund, day, order_files(connection, workspace.settings, fund, rest))
    log.info("orders.cancelled", fund=name, orders=[order.order_id for order in chosen], reason=reason)
    return ended


def settle(workspace: Workspace, name: str, order_ids: Sequence[str] | None, reason: str) -> list[Ended]:
    """Record an operator's word that these unsettled orders, or all, have no fills but those loaded."""
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund, last_day = _lock(workspace, connection, name)
        apply_late_input(connection, workspace.settings, fund)
        sent = (record for record in live_orders(connection, fund) if record.state in AT_THE_BROKER)
        known = {record.order.order_id: remainder(record, last_day) for record in sent}
        chosen = _choose(known, order_ids or list(known), f"unsettled orders of {name}", "settled")
        ended = _end(
            workspace, connection, lock_fund(connection, name), chosen, "trackline orders settle", reason
        )
    log.info("orders.settled", fund=name, orders=[order.order_id for order in chosen], reason=reason)
    return ended


def request(workspace: Workspace, name: str) -> None:
    """Have the fund rebalance at its next close, whatever its calendar says."""
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund, _ = lock_open_fund(connection, name, ", and trades when it does")
        owe(connection, fund, Reason.REQUEST)
        touch_fund(connection, fund)
    log.info("orders.requested", fund=name)


def resend(workspace: Workspace, name: str) -> Rebalance | None:
    """Order what closed orders left untraded: now if that is in time, or else at the next close."""
    settings = workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        apply_late_input(connection, workspace.settings, lock_fund(connection, name))
        fund, last_day = lock_open_fund(connection, name)
        unfilled, owed = (
            read_unfilled(connection, fund, last_day),
            read_state(connection, fund).rebalancing.owed,
        )
        if unfilled and owed and owed.planned and owed is not Reason.RESEND:
            raise InputError(
                f"{name} rebalances in full at its next close ({owed}), which covers what did not fill"
            )

        _refuse_while_fills_are_held(connection, unfilled)
        market = load_market(connection, workspace.settings, [settings], last_day, last_day)
        rebalance = decide_now(connection, workspace.settings, fund, market, due=RESEND if unfilled else None)
        if not (rebalance and rebalance.orders):
            if not unfilled:
                raise InputError(_nothing_to_resend(connection, fund))
            if rebalance:
                raise DataError(
                    "nothing can be sent: " + "; ".join(rebalance.notes or [rebalance.explanation])
                )
            owe(connection, fund, Reason.RESEND)
            touch_fund(connection, fund)
    log.info("orders.resent", fund=name, orders=[order.order_id for order in unfilled])
    if rebalance is None:
        return None
    _deliver(workspace, name)
    return show(workspace, name, rebalance.date)


def find_rebalance(connection: Connection, fund: FundRow, day: date | None, *, cancelled: bool) -> Rebalance:
    rebalance = read_rebalance(connection, fund, day, cancelled=cancelled)
    if rebalance is None:
        raise InputError(
            f"{fund.name} has no rebalance {f'on {day}' if day else 'yet'}; ops.rebalances lists them"
        )
    return rebalance


def _deliver(workspace: Workspace, name: str) -> None:
    if failure := deliver_order_files(workspace, name).get(name):
        raise DeliveryError(failure)


def _lock(workspace: Workspace, connection: Connection, name: str) -> tuple[FundRow, date]:
    lock_input(connection)  # always before a fund, as ingest does
    fund = lock_fund(connection, name)
    recover_staged(workspace, connection, fund)
    return fund, fund.last_day or date.min


def _choose(known: dict[str, Order], order_ids: Sequence[str], among: str, done: str) -> list[Order]:
    if unknown := [order_id for order_id in order_ids if order_id not in known]:
        raise InputError(f"{', '.join(unknown)}: not among the {among}; nothing was {done}")
    return [known[order_id] for order_id in dict.fromkeys(order_ids)]


def _end(
    workspace: Workspace,
    connection: Connection,
    fund: FundRow,
    orders: Sequence[Order],
    command: str,
    reason: str,
) -> list[Ended]:
    """Withdraw those that have not left, and put the operator's word on record for those that have."""
    before, day = states_of(connection, [order.order_id for order in orders]), fund.last_day or date.min
    if OrderState.SENDING in before.values():
        raise DeliveryError(
            f"{workspace.orders / fund.name} cannot be read, so whether the orders left is not known"
        )
    unsent = (key for key, state in before.items() if state in UNSENT)
    move_orders(
        connection, fund, (Move(order_id=key, state=OrderState.WITHDRAWN, reason=reason) for key in unsent)
    )
    if sent := [key for key, state in before.items() if state is OrderState.UNSETTLED]:
        load_id = begin_load(connection, command)
        for order_id in sent:
            add_report(
                connection,
                OrderReport(order_id=order_id, date=day, ending=Ending.OPERATOR, reason=reason),
                load_id,
            )
        settle_orders(connection, fund, workspace.settings.fund(fund.name), day)
    touch_fund(connection, fund)
    if stuck := [key for key, state in states_of(connection, sent).items() if state is OrderState.UNSETTLED]:
        raise DataError(
            f"{', '.join(stuck)}: the broker has reported fills that are not booked, "
            "which outweighs your word, so "
            "nothing was changed. Load them, or a statement, and use `trackline run`; see `trackline status`"
        )
    _refuse_while_fills_are_held(connection, [order for order in orders if order.order_id in sent])
    return [Ended(order=order, had_left=order.order_id in sent) for order in orders]


def _refuse_while_fills_are_held(connection: Connection, orders: Sequence[Order]) -> None:
    """A fill that no fund could be found for, as when an account is mistyped, may be for one of these."""
    named = {name.upper() for order in orders for name in (order.order_id, order.symbol)}
    for entry in (entry for entry in (entries(connection) if orders else ()) if entry.kind == Kind.FILLS):
        if named & {str(entry.rows[0].get(cell)).upper() for cell in ("order_id", "symbol")}:
            raise DataError(
                f"quarantine entry {entry.id} may be a fill of these orders, so nothing was changed: "
                "accept or reject it first; see `trackline quarantine`"
            )


def _nothing_to_resend(connection: Connection, fund: FundRow) -> str:
    live = live_orders(connection, fund)
    if any(record.state in AT_THE_BROKER for record in live):
        return (
            f"the orders of {fund.name} are unsettled, and may have traded: load the broker's fills, "
            "report or "
            f"statement, or ask the broker and use `trackline orders settle {fund.name}`"
        )
    return (
        f"the orders of {fund.name} have not left yet"
        if live
        else f"no order of {fund.name} is left unfilled"
    )
