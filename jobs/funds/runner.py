"""Taking each fund through its due days. One fund's failure never stops another."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from datetime import date
from threading import Lock
from typing import Self

import structlog
from sqlalchemy import Connection
from structlog.contextvars import bound_contextvars

from db.alerts import open_alerts, raise_alerts, resolve_alerts
from db.books.funds import FundRow, lock_fund, opening_settings, read_funds, record_run
from db.books.inputs import newest_load
from db.engine import describe, is_expected
from jobs.funds.day import Booking, Bookkeeper
from jobs.funds.delivery import deliver_order_files
from jobs.funds.market import load_market, snapshot
from jobs.funds.restate import apply_late_input
from jobs.progress import progress
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import RunStatus
from schemas.errors import SettingsError, TracklineError
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings
from service.fund.simulate import days_after, due_days
from service.fund.step import TakeStep, take_step
from service.market.view import Market

log = structlog.get_logger()

FUNDS_AT_ONCE = 12
"""Each holds a connection while it waits, and the pool has fifteen."""


@dataclass(frozen=True, kw_only=True)
class FundRun:
    last_day: date | None = None
    days: int = 0
    """How many days this run booked."""
    problem: str | None = None
    exit_code: int = 0
    waiting: bool = False
    """The problem is only that the benchmark's level has not come yet."""

    def with_problem(self, problem: str, exit_code: int = 1) -> Self:
        both = f"{self.problem}; {problem}" if self.problem else problem
        return replace(self, problem=both, exit_code=max(self.exit_code, exit_code))


@dataclass(kw_only=True)
class FundRunner:
    """One run's funds, and the market that they share."""

    workspace: Workspace
    run_id: str
    through: date | None
    show_progress: bool
    market: Market | None = None
    """Loaded when the first fund needs it."""
    _newest_load: int = 0
    _loading: Lock = field(default_factory=Lock)

    def run_funds(self) -> dict[str, FundRun]:
        return {name: self._run_fund(name, take_step) for name in self.workspace.settings.funds}

    def run_funds_at_once(self, remote: TakeStep) -> dict[str, FundRun]:
        """A thread for each fund waits for its step, and then does the writing."""
        self.show_progress = False
        with ThreadPoolExecutor(FUNDS_AT_ONCE) as pool:
            runs = {
                name: pool.submit(copy_context().run, self._run_fund, name, remote)
                for name in self.workspace.settings.funds
            }
            return {name: run.result() for name, run in runs.items()}

    def _run_fund(self, name: str, step: TakeStep) -> FundRun:
        run = FundRun()
        with bound_contextvars(fund=name):
            try:
                with self.workspace.engine.begin() as connection:
                    fund = lock_fund(connection, name)
                    run = FundRun(last_day=fund.last_day)
                    _refuse_to_rewrite_the_past(connection, fund, self.workspace.settings)
                    apply_late_input(connection, self.workspace.settings, fund)
                for day, by_us in self._book_due_days(name, fund.last_day, step):
                    run = FundRun(last_day=day, days=run.days + by_us)
                return self._conclude(name, run)
            except Exception as error:
                return self._fail(name, run, error)

    def _book_due_days(self, name: str, last_day: date | None, step: TakeStep) -> Iterator[tuple[date, bool]]:
        """Yields each day once it is booked, and whether this process did so."""
        market, settings = self._market(), self.workspace.settings.funds[name]
        keeper = Bookkeeper(
            workspace=self.workspace,
            run_id=self.run_id,
            market=market,
            newest_load=self._newest_load,
            take_step=step,
        )
        days = due_days(market, settings, last_day)
        booking: Booking | None = None
        with progress(name, len(days), enabled=self.show_progress and len(days) > 1) as advance:
            for day in days:
                # Orders for a day that is already past would be stale before a trader saw them.
                may_trade = settings.execution is Execution.PAPER or day == days[-1]
                with bound_contextvars(trading_day=day):
                    booking = keeper.book(name, day, booking, may_trade=may_trade)
                if booking and booking.refusal:
                    return
                yield day, booking is not None
                if booking and booking.day.rebalance:
                    deliver_order_files(self.workspace, name)
                advance()

    def _market(self) -> Market:
        settings = self.workspace.settings
        with self._loading:
            if self.market is None:
                with snapshot(self.workspace) as connection:
                    self._newest_load = newest_load(connection)
                    booked = {fund.name: fund.last_day for fund in read_funds(connection)}
                    first = min(booked.get(name) or fund.inception for name, fund in settings.funds.items())
                    self.market = load_market(
                        connection, settings, settings.funds.values(), first, self.through
                    )
            return self.market

    def _conclude(self, name: str, run: FundRun) -> FundRun:
        with self.workspace.engine.begin() as connection:
            resolve_alerts(connection, [AlertKind.JOB_FAILED], fund=name)
            for alert in open_alerts(connection):
                if alert.fund == name and alert.kind is AlertKind.REBALANCE_BLOCKED:
                    run = run.with_problem(alert.message)
        market, settings = self._market(), self.workspace.settings.funds[name]
        unbooked = days_after(market, settings, run.last_day)
        if not run.problem and any(
            market.on(day).lacks_only_benchmark(settings.benchmark) for day in unbooked
        ):
            run = run.with_problem(
                f"benchmark {settings.benchmark} has no level from {unbooked[0]} on: load it"
            )
            run = replace(run, waiting=True)
        return run

    def _fail(self, name: str, run: FundRun, error: Exception) -> FundRun:
        message = describe(error)
        log.error("fund.failed", error=message, exc_info=not is_expected(error))
        with self.workspace.engine.begin() as connection:
            record_run(connection, lock_fund(connection, name), self.run_id, None, RunStatus.FAILED, message)
            raise_alerts(connection, [Alert(kind=AlertKind.JOB_FAILED, fund=name, message=message)])
        return run.with_problem(message, error.exit_code if isinstance(error, TracklineError) else 1)


def _refuse_to_rewrite_the_past(connection: Connection, fund: FundRow, settings: Settings) -> None:
    if fund.last_day is None:
        return
    opened, market = opening_settings(connection, fund)
    fixed = (
        (f"funds.{fund.name}", opened, settings.funds[fund.name], ("inception", "cash", "opening_positions")),
        ("market", market, settings.market, ("calendar", "currency")),
    )
    for table, then, now, keys in fixed:
        for key in keys:
            if getattr(then, key) != getattr(now, key):
                raise SettingsError(
                    f"{table}.{key} was {getattr(then, key)} at inception, and a change would rewrite "
                    "the past: put it back, and use `trackline flow` for cash or a new name for a new fund"
                )
