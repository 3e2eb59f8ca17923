"""Booking one fund's day, in one transaction."""

from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta

import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts, resolve_alerts
from db.books.breaks import read_statement
from db.books.days import store_day
from db.books.fills import read_fills
from db.books.funds import FundRow, lock_fund, record_run, store_settings, touch_fund
from db.books.history import store_predictions
from db.books.inputs import add_transfers, read_transfers
from db.books.rebalances import forget_failed_opening, store_rebalance
from db.books.state import read_state
from db.mandates.limits import store_limits
from jobs.funds.decisions import code_version, log_decision, may_trade, store_decision
from jobs.funds.market import opening_shares
from jobs.funds.orders.settle import settle_orders, withdraw_unapproved
from jobs.funds.pending import read_pending, read_unfilled
from jobs.funds.reconcile import reconcile
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import Day, DayInputs, EntryKind, FundState, RunStatus
from schemas.lifecycle import OrderState
from schemas.orders import Outcome, Reason
from schemas.settings.fund import Execution
from service.fund.alerts import DAILY_CONDITIONS
from service.fund.books.close import opening_entries
from service.fund.forecast.prediction import predict
from service.fund.step import TakeStep, refusal_to_open
from service.market.calendar import Calendar
from service.market.view import Market, MarketView

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class Booking:
    day: Day
    revision: int
    """The fund's revision after this day. While it stands, `day.state` need not be read again."""
    refusal: str | None = None
    """Why the fund could not open, in which case nothing but the reason was stored."""


@dataclass(frozen=True, kw_only=True)
class Bookkeeper:
    workspace: Workspace
    run_id: str
    market: Market
    newest_load: int
    """The last load that the market reflects."""
    take_step: TakeStep
    as_of: date | None
    """The day that a replay takes for the present."""

    def book(self, name: str, trading_day: date, last: Booking | None, *, newest: bool) -> Booking | None:
        """Take the fund through the day, unless another process has. `newest` if no later one is due."""
        settings, view = self.workspace.settings.funds[name], self.market.on(trading_day)
        with self.workspace.engine.begin() as connection:
            fund = lock_fund(connection, name)
            if fund.last_day and fund.last_day >= trading_day:
                return None
            settings = fund.complete(settings)
            moved = settle_orders(connection, fund, settings, trading_day)
            current = last and last.revision == fund.revision and not moved
            state = last.day.state if last and current else read_state(connection, fund)
            inputs = read_inputs(connection, self.workspace, fund, state, view)
            in_time = settings.execution is Execution.PAPER or (
                newest and may_trade(connection, fund, settings, view.first_trade_date, self.as_of)
            )
            day = self.take_step(
                self.market, state, trading_day, settings, replace(inputs, may_trade=in_time)
            )
            if fund.last_day is None and (refusal := refusal_to_open(day, settings)):
                return self._refuse(connection, fund, day, refusal)
            withdraw_unapproved(connection, fund, day.close, state.books.open_orders)
            revision = self._store(connection, fund, day, inputs)
        _log(day)
        return Booking(day=day, revision=revision)

    def _store(self, connection: Connection, fund: FundRow, day: Day, inputs: DayInputs) -> int:
        settings = self.workspace.settings
        own, booked = settings.funds[fund.name], replace(fund, last_day=day.date)
        if fund.last_day is None:
            forget_failed_opening(connection, fund)
            add_transfers(
                connection, fund, (e for e in inputs.transfers if e.kind is EntryKind.OPENING), None
            )
        store_day(connection, fund, store_settings(connection, fund, own, settings.market), day)
        store_limits(connection, fund, day.date, day.limits)
        store_predictions(connection, fund, [predict(self.market, day.close, fund.complete(own))])
        if inputs.statement:
            reconcile(connection, booked, settings)
        if inputs.statement or inputs.pending.unsettled:
            settle_orders(connection, booked, own, day.date)

        status, reason = RunStatus.DONE, ""
        if rebalance := day.rebalance:
            store_decision(connection, settings, fund, rebalance, day.close.books, self.as_of)
            if rebalance.outcome is Outcome.BLOCKED:
                status, reason = RunStatus.BLOCKED, rebalance.explanation

        raise_alerts(connection, day.alerts)
        if day.close.valuation.complete:
            keep = [(alert.kind, alert.subject) for alert in day.alerts]
            resolve_alerts(connection, DAILY_CONDITIONS, fund=fund.name, keep=keep)
        record_run(connection, fund, self.run_id, day.date, status, reason)
        # Whatever was loaded after our market is still to be seen, even if another process has seen it.
        seen_load = min(fund.seen_load, self.newest_load) if fund.last_day else self.newest_load
        return touch_fund(connection, fund, last_day=day.date, seen_load=seen_load)

    def _refuse(self, connection: Connection, fund: FundRow, day: Day, refusal: str) -> Booking:
        settings = self.workspace.settings
        forget_failed_opening(connection, fund)
        if day.rebalance:
            settings_id = store_settings(connection, fund, settings.funds[fund.name], settings.market)
            store_rebalance(
                connection,
                fund,
                day.rebalance,
                OrderState.AWAITING_APPROVAL,
                settings_id=settings_id,
                code_version=code_version(),
            )
        message = f"the fund cannot open: {refusal}"
        raise_alerts(
            connection,
            [Alert(kind=AlertKind.REBALANCE_BLOCKED, fund=fund.name, date=day.date, message=message)],
        )
        record_run(connection, fund, self.run_id, day.date, RunStatus.FAILED, message)
        return Booking(day=day, revision=fund.revision, refusal=message)


def read_inputs(
    connection: Connection, workspace: Workspace, fund: FundRow, state: FundState, view: MarketView
) -> DayInputs:
    settings, day = workspace.settings.funds[fund.name], view.day
    trade_date = next_day(view.calendar, day)
    after = fund.last_day or date.min
    opening = (
        () if fund.last_day else opening_entries(settings, opening_shares(connection, workspace, settings))
    )
    pending = read_pending(
        connection, fund, settings, day, trade_date, state.books.open_orders, view.trade_dates()
    )
    if state.rebalancing.owed is Reason.RESEND:
        pending = replace(pending, unfilled=read_unfilled(connection, fund, day))
    return DayInputs(
        fills=tuple(read_fills(connection, fund, after, day)),
        transfers=(*opening, *read_transfers(connection, fund, after, day)),
        statement=read_statement(connection, fund, day),
        pending=pending,
    )


def next_day(calendar: Calendar, day: date) -> date:
    """The books go on to the calendar's last day, although no order can be decided on it."""
    return calendar.after(day) if day < calendar.days[-1] else day + timedelta(days=1)


def _log(day: Day) -> None:
    valuation, tracking = day.close.valuation, day.close.tracking
    metrics = asdict(tracking) if tracking else {"metrics": {}}
    log.info("fund.tracking", nav=valuation.nav, cash=valuation.cash, **metrics.pop("metrics"), **metrics)
    if day.rebalance:
        log_decision(day.rebalance)
