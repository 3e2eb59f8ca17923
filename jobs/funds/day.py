"""Booking one fund's day, in one transaction."""

from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cache
from importlib.metadata import version

import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts, resolve_alerts
from db.books.breaks import open_breaks, read_statement
from db.books.days import store_day
from db.books.fills import read_fills
from db.books.funds import FundRow, lock_fund, record_run, store_settings, touch_fund
from db.books.inputs import add_transfers, read_transfers
from db.books.rebalances import forget_failed_opening, queue_files, store_rebalance
from db.books.state import read_state
from jobs.brokers.order_files import render
from jobs.funds.market import opening_shares
from jobs.funds.reconcile import reconcile
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import Day, DayInputs, EntryKind, RunStatus
from schemas.orders import Outcome, Rebalance
from service.fund.alerts import DAILY_CONDITIONS
from service.fund.close import opening_entries
from service.fund.step import TakeStep, refusal_to_open
from service.market.view import Market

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

    def book(self, name: str, trading_day: date, last: Booking | None, *, may_trade: bool) -> Booking | None:
        """Take the fund through the day, unless another process already has."""
        settings = self.workspace.settings.funds[name]
        with self.workspace.engine.begin() as connection:
            fund = lock_fund(connection, name)
            if fund.last_day and fund.last_day >= trading_day:
                return None
            state = (
                last.day.state if last and last.revision == fund.revision else read_state(connection, fund)
            )
            inputs = replace(read_inputs(connection, self.workspace, fund, trading_day), may_trade=may_trade)
            day = self.take_step(self.market, state, trading_day, settings, inputs)
            if fund.last_day is None and (refusal := refusal_to_open(day, settings)):
                return self._refuse(connection, fund, day, refusal)
            revision = self._store(connection, fund, day, inputs)
        _log(day)
        return Booking(day=day, revision=revision)

    def _store(self, connection: Connection, fund: FundRow, day: Day, inputs: DayInputs) -> int:
        settings = self.workspace.settings
        settings_id = store_settings(connection, fund, settings.funds[fund.name], settings.market)
        if fund.last_day is None:
            forget_failed_opening(connection, fund)
            add_transfers(
                connection, fund, (e for e in inputs.transfers if e.kind is EntryKind.OPENING), None
            )
        store_day(connection, fund, settings_id, day)
        status, reason = RunStatus.DONE, ""
        if rebalance := day.rebalance:
            released = not settings.funds[fund.name].require_approval or not rebalance.orders
            store_rebalance(connection, fund, rebalance, settings_id, code_version(), released)
            if released and rebalance.has_file:
                release(connection, self.workspace, fund, rebalance)
            if rebalance.outcome is Outcome.BLOCKED:
                status, reason = RunStatus.BLOCKED, rebalance.explanation
        if inputs.statement:
            reconcile(connection, replace(fund, last_day=day.date), settings.funds[fund.name])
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
            store_rebalance(connection, fund, day.rebalance, settings_id, code_version(), released=False)
        message = f"the fund cannot open: {refusal}"
        raise_alerts(
            connection,
            [Alert(kind=AlertKind.REBALANCE_BLOCKED, fund=fund.name, date=day.date, message=message)],
        )
        record_run(connection, fund, self.run_id, day.date, RunStatus.FAILED, message)
        return Booking(day=day, revision=fund.revision, refusal=message)


def read_inputs(connection: Connection, workspace: Workspace, fund: FundRow, trading_day: date) -> DayInputs:
    settings = workspace.settings.funds[fund.name]
    after = fund.last_day or date.min
    opening = (
        () if fund.last_day else opening_entries(settings, opening_shares(connection, workspace, settings))
    )
    return DayInputs(
        fills=tuple(read_fills(connection, fund, after, trading_day)),
        transfers=(*opening, *read_transfers(connection, fund, after, trading_day)),
        statement=read_statement(connection, fund, trading_day),
        locked=frozenset(gap.security_id for gap in open_breaks(connection, fund) if gap.security_id),
    )


def release(connection: Connection, workspace: Workspace, fund: FundRow, rebalance: Rebalance) -> None:
    """Queue the order files. They reach the folder only after this transaction commits."""
    settings = workspace.settings
    queue_files(
        connection,
        fund,
        rebalance.date,
        render(rebalance, settings.fund(fund.name).files, settings.market.currency),
    )


@cache
def code_version() -> str:
    return version("trackline")


def _log(day: Day) -> None:
    valuation, tracking = day.close.valuation, day.close.tracking
    metrics = asdict(tracking) if tracking else {"metrics": {}}
    log.info("fund.tracking", nav=valuation.nav, cash=valuation.cash, **metrics.pop("metrics"), **metrics)
    if rebalance := day.rebalance:
        (log.warning if rebalance.outcome is Outcome.BLOCKED else log.info)(
            f"rebalance.{rebalance.outcome}",
            reason=rebalance.reason,
            explanation=rebalance.explanation,
            orders=len(rebalance.orders),
            turnover=rebalance.turnover,
            predicted_tracking_error=rebalance.predicted_after,
            notes=rebalance.notes,
        )
