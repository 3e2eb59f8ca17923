"""Taking each fund through its due days. One fund's failure never stops another."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from threading import Lock
from typing import Self

import structlog
from sqlalchemy import Connection
from structlog.contextvars import bound_contextvars

from db.alerts import open_alerts, raise_alerts, resolve_alerts
from db.books.funds import FundRow, booked_at, finish_run, lock_fund, read_funds, record_run
from db.books.inputs import newest_load
from db.books.rebalances import read_release
from db.engine import describe, is_expected
from db.market.listings import read_listed
from jobs.funds.day import Booking, Bookkeeper, next_day
from jobs.funds.decisions import decide_now, past_day_warning
from jobs.funds.market import load_market, snapshot
from jobs.funds.orders.delivery import deliver_order_files, recover_staged
from jobs.funds.orders.settle import adopt_paper_orders
from jobs.funds.register import (
    refuse_a_name_in_use,
    refuse_an_account_in_use,
    refuse_paper_while_orders_are_live,
    refuse_to_rewrite_the_past,
)
from jobs.funds.restate import apply_late_input
from jobs.ingest.feeds.timing import deadline, last_final_day
from jobs.progress import progress
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import RunStatus
from schemas.errors import TracklineError
from schemas.orders import Rebalance
from schemas.settings.fund import Execution
from service.fund.simulate import days_after, due_days
from service.fund.step import TakeStep, take_step
from service.market.listings.exchanges import calendar_warning
from service.market.view import Market

log = structlog.get_logger()

FUNDS_AT_ONCE = 12
"""Each holds a connection while it waits, and the pool has fifteen."""
KEEPING_UP = timedelta(days=7)
"""A fund whose last day was booked this soon after it is running live, and not on history."""


@dataclass(frozen=True, kw_only=True)
class FundRun:
    last_day: date | None = None
    days: int = 0
    """How many days this run booked."""
    problem: str | None = None
    exit_code: int = 0
    issued: Rebalance | None = None
    """The orders that this run decided at the last close, if any."""
    warning: str | None = None
    closed: bool = False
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
    replay: bool
    """Whether `through` stands for the present, so that later closes do not make orders stale."""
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
                    run = FundRun(last_day=fund.last_day, closed=fund.closed_on is not None)
                    if run.closed:
                        return run
                    self._prepare(connection, fund)
                rebalance = None
                for day, booking in self._book_due_days(name, fund.last_day, step):
                    run = FundRun(last_day=day, days=run.days + bool(booking))
                    rebalance = booking.day.rebalance if booking else None
                # Flows, or the end of an order, may have come after the last close was booked.
                if not run.days or self.workspace.settings.funds[name].execution is Execution.MANUAL:
                    rebalance = self._decide_again(name) or rebalance
                return self._conclude(name, run, rebalance)
            except Exception as error:
                return self._fail(name, run, error)

    def _prepare(self, connection: Connection, fund: FundRow) -> None:
        settings = self.workspace.settings
        if fund.last_day is None:
            refuse_an_account_in_use(connection, fund, settings)
            refuse_a_name_in_use(connection, fund, settings.funds[fund.name])
            return
        refuse_to_rewrite_the_past(connection, fund, settings)
        recover_staged(self.workspace, connection, fund)
        refuse_paper_while_orders_are_live(connection, fund, settings.funds[fund.name])
        adopt_paper_orders(connection, fund, settings.funds[fund.name])
        apply_late_input(connection, settings, fund)

    def _book_due_days(
        self, name: str, last_day: date | None, step: TakeStep
    ) -> Iterator[tuple[date, Booking | None]]:
        """Yields each day once it is booked, with the booking if this process made it."""
        market, settings = self._market(), self.workspace.settings.funds[name]
        keeper = Bookkeeper(
            workspace=self.workspace,
            run_id=self.run_id,
            market=market,
            newest_load=self._newest_load,
            take_step=step,
            as_of=self._as_of,
        )
        days = due_days(market, settings, last_day)
        booking: Booking | None = None
        with progress(name, len(days), enabled=self.show_progress and len(days) > 1) as advance:
            for day in days:
                with bound_contextvars(trading_day=day):
                    booking = keeper.book(name, day, booking, newest=day == days[-1])
                if booking and booking.refusal:
                    return
                yield day, booking
                if booking and booking.day.rebalance:
                    deliver_order_files(self.workspace, name)
                advance()

    def _decide_again(self, name: str) -> Rebalance | None:
        market = self._market()
        with self.workspace.engine.begin() as connection:
            fund = lock_fund(connection, name)
            rebalance = decide_now(connection, self.workspace.settings, fund, market, as_of=self._as_of)
        return rebalance if rebalance and rebalance.orders else None

    @property
    def _as_of(self) -> date | None:
        return self.through if self.replay else None

    def _market(self) -> Market:
        settings = self.workspace.settings
        with self._loading:
            if self.market is None:
                with snapshot(self.workspace) as connection:
                    self._newest_load = newest_load(connection)
                    booked = {f.name: date.max if f.closed_on else f.last_day for f in read_funds(connection)}
                    first = min(booked.get(name) or fund.inception for name, fund in settings.funds.items())
                    # A day is not booked from some of its sources while a feed's closes are yet to be final.
                    final = (
                        last_final_day(
                            settings,
                            feed,
                            datetime.now(UTC),
                            read_listed(connection, settings.market.listing).exchanges,
                        )
                        for feed in settings.feeds.values()
                    )
                    last = min(filter(None, (self.through, *final)), default=None)
                    self.market = load_market(connection, settings, settings.funds.values(), first, last)
            return self.market

    def _conclude(self, name: str, run: FundRun, rebalance: Rebalance | None) -> FundRun:
        market, settings = self._market(), self.workspace.settings.funds[name]
        run = replace(run, issued=rebalance if rebalance and rebalance.orders else None)
        unbooked, behind = days_after(market, settings, run.last_day), None
        lacks_level = any(market.on(day).lacks_only_benchmark(settings.benchmark) for day in unbooked)
        if lacks_level:
            behind = f"benchmark {settings.benchmark} has no level from {unbooked[0]} on: load it"
            if market.on(unbooked[0]).is_suspect(market.on(unbooked[0]).benchmark_id(settings.benchmark)):
                behind += ", or settle the one that is held back in `trackline quarantine`"
        elif unbooked:
            behind = f"{unbooked[0]} has too few prices to be booked: load the rest"

        with self.workspace.engine.begin() as connection:
            fund = lock_fund(connection, name)
            resolve_alerts(connection, [AlertKind.JOB_FAILED], fund=name)
            for alert in open_alerts(connection):
                if alert.fund == name and alert.kind is AlertKind.REBALANCE_BLOCKED:
                    run, behind = run.with_problem(alert.message), behind if fund.last_day else None
            if (issued := run.issued) and read_release(connection, fund, issued.date).replayed_to:
                run = replace(run, warning=past_day_warning(issued))
                log.warning("orders.replayed", trading_day=issued.date)
            ending = calendar_warning(market.exchanges.values(), market.data.days[-1])
            due_at = self._next_run_due(connection, fund, market)
            finish_run(connection, fund, behind, due_at, calendar_problem=ending)
        if behind and lacks_level and not run.problem:
            run = replace(run.with_problem(behind), waiting=True)
        return run

    def _next_run_due(self, connection: Connection, fund: FundRow, market: Market) -> datetime:
        """A fund that keeps up with the calendar must book its next close. Any other must be run each day."""
        if fund.last_day and (booked_at(connection, fund).date() - fund.last_day) < KEEPING_UP:
            day = min(next_day(market.calendar, fund.last_day), market.calendar.days[-1])
            return deadline(self.workspace.settings, market.calendar, day)
        return datetime.now(UTC) + timedelta(days=1)

    def _fail(self, name: str, run: FundRun, error: Exception) -> FundRun:
        message = describe(error)
        log.error("fund.failed", error=message, exc_info=not is_expected(error))
        with self.workspace.engine.begin() as connection:
            finish_run(connection, fund := lock_fund(connection, name), message, None)
            record_run(connection, fund, self.run_id, None, RunStatus.FAILED, message)
            raise_alerts(connection, [Alert(kind=AlertKind.JOB_FAILED, fund=name, message=message)])
        return run.with_problem(message, error.exit_code if isinstance(error, TracklineError) else 1)
