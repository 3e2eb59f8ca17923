"""Taking each fund through its due days. One fund's failure never stops another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import structlog
from sqlalchemy import Connection
from structlog.contextvars import bound_contextvars

from db.alerts import open_alerts, raise_alerts, resolve_alerts
from db.books.funds import FundRow, last_days, lock_fund, opening_settings, record_run
from db.books.inputs import newest_load
from db.engine import describe, is_expected
from jobs.funds.day import Booking, Bookkeeper
from jobs.funds.delivery import deliver_order_files
from jobs.funds.market import load_market
from jobs.funds.restate import absorb_late_news
from jobs.progress import progress
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import RunStatus
from schemas.errors import SettingsError, TracklineError
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings
from service.fund.simulate import days_after, due_days
from service.fund.step import step
from service.market.view import Market

log = structlog.get_logger()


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


@dataclass(frozen=True, kw_only=True)
class Desk:
    """One run's funds, and the market that they share."""

    workspace: Workspace
    run_id: str
    through: date | None
    show_progress: bool

    def run_fund(self, name: str) -> FundRun:
        run = FundRun()
        with bound_contextvars(fund=name):
            try:
                with self.workspace.engine.begin() as connection:
                    fund = lock_fund(connection, name)
                    run = FundRun(last_day=fund.last_day)
                    _refuse_to_rewrite_the_past(connection, fund, self.workspace.settings)
                    absorb_late_news(connection, self.workspace.settings, fund)
                for run in self._book_due_days(name, fund.last_day):  # noqa: B007  (the last one is the result)
                    pass
                return self._conclude(name, run)
            except Exception as error:
                return self._fail(name, run, error)

    def _book_due_days(self, name: str, last_day: date | None) -> Iterator[FundRun]:
        """Yields the progress after each day, so that a failure can say how far the fund came."""
        market, keeper = self._opened
        settings = self.workspace.settings.funds[name]
        days = due_days(market, settings, last_day)
        booking: Booking | None = None
        booked = 0
        with progress(name, len(days), enabled=self.show_progress and len(days) > 1) as advance:
            for day in days:
                # Orders for a day that is already past would be stale before a trader saw them.
                may_trade = settings.execution is Execution.PAPER or day == days[-1]
                with bound_contextvars(trading_day=day):
                    booking = keeper.book(name, day, booking, may_trade=may_trade)
                if booking and booking.refusal:
                    return
                if booking and booking.day.rebalance:
                    deliver_order_files(self.workspace, name)
                booked += booking is not None
                yield FundRun(last_day=day, days=booked)
                advance()

    @cached_property
    def _opened(self) -> tuple[Market, Bookkeeper]:
        settings = self.workspace.settings
        # One snapshot, so that the market is exactly what the loads up to `newest` made it.
        with self.workspace.engine.connect().execution_options(
            isolation_level="REPEATABLE READ"
        ) as connection:
            newest, booked = newest_load(connection), last_days(connection)
            first = min(booked.get(name) or fund.inception for name, fund in settings.funds.items())
            market = load_market(connection, settings, settings.funds.values(), first, self.through)
        return market, Bookkeeper(
            workspace=self.workspace,
            run_id=self.run_id,
            take_step=lambda state, day, fund, inputs: step(state, market.on(day), fund, inputs),
            newest_load=newest,
        )

    def _conclude(self, name: str, run: FundRun) -> FundRun:
        with self.workspace.engine.begin() as connection:
            resolve_alerts(connection, [AlertKind.JOB_FAILED], fund=name)
            for alert in open_alerts(connection):
                if alert.fund == name and alert.kind is AlertKind.REBALANCE_BLOCKED:
                    run = run.with_problem(alert.message)
        market, settings = self._opened[0], self.workspace.settings.funds[name]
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
