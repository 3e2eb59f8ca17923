"""What a rebalance would order. Nothing is kept."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from db.books.funds import lock_fund
from db.books.state import read_state
from jobs.funds.day import next_day, read_inputs
from jobs.funds.market import load_market
from jobs.funds.orders.settle import settle_orders
from jobs.funds.restate import apply_late_input
from jobs.workspace import Workspace
from schemas.books import Entry, EntryKind, Pending
from schemas.errors import DataError
from schemas.money import ZERO
from schemas.orders import Reason, Rebalance
from schemas.settings.fund import FundSettings
from service.fund.account import Account
from service.fund.rebalance import decide
from service.fund.simulate import due_days
from service.fund.step import step
from service.fund.triggers import Trigger


def preview(workspace: Workspace, name: str, settings: FundSettings, trial_flow: Decimal = ZERO) -> Rebalance:
    """At the next due close or, if none is due, the last; with every flow to come, and `trial_flow` too."""
    with workspace.engine.connect() as connection:  # rolls back
        fund = lock_fund(connection, name)
        settings = fund.complete(settings)
        apply_late_input(connection, workspace.settings, fund)
        market = load_market(
            connection, workspace.settings, [settings], fund.last_day or settings.inception, None
        )
        due = due_days(market, settings, fund.last_day)
        day = due[0] if due else fund.last_day
        if day is None:
            raise DataError(
                f"{name} has not opened, and the prices of {settings.inception} are not loaded yet"
            )
        settle_orders(connection, fund, settings, day)
        state, view, trade_date = read_state(connection, fund), market.on(day), next_day(market.calendar, day)
        inputs = read_inputs(connection, workspace, fund, state, view)

    pending = _at_once(inputs.pending, trial_flow, trade_date)
    ahead = settings.model_copy(update={"triggers": settings.triggers.model_copy(update={"flows": True})})
    notes: tuple[str, ...] = ()
    if pending.flows and not settings.triggers.flows:
        notes = ("without triggers.flows, the fund itself counts a flow only once its day is booked",)
    if due:
        rebalance = step(state, view, ahead, replace(inputs, pending=pending)).rebalance
        if rebalance and (rebalance.reason is not Reason.FLOW or settings.triggers.flows):
            return replace(rebalance, notes=rebalance.notes + notes)
        state = step(state, view, settings, replace(inputs, may_trade=False)).state

    trigger = Trigger(Reason.CALENDAR, "A preview: no rebalance is due at this close.")
    account = Account.of(state.books, pending, ahead, trade_date, view.close, view.fx(settings.currency))
    rebalance = decide(state, account, trigger, view, ahead, pending)
    return replace(rebalance, notes=rebalance.notes + notes)


def _at_once(pending: Pending, trial_flow: Decimal, trade_date: date) -> Pending:
    """As if every flow to come arrived on the trade date."""
    trial = [Entry(date=trade_date, kind=EntryKind.FLOW, reference="", reason="", cash=trial_flow)] * bool(
        trial_flow
    )
    return replace(
        pending,
        flows=(*(replace(flow, date=trade_date) for flow in pending.flows), *trial),
        subscribed=pending.subscribed or trial_flow > 0,
        full_redemption=pending.full_redemption and min(pending.full_redemption, trade_date),
    )
