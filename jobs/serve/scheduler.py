"""The service. APScheduler only wakes it; the database says what is due, so every cycle is a catch-up."""

import gc
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC
from queue import SimpleQueue

import structlog
from apscheduler.schedulers.background import BackgroundScheduler

from jobs.serve.cycle import run_cycle, wall_clock
from jobs.serve.monitoring import ServiceState, serve_health
from jobs.serve.timetable import Timetable
from jobs.workspace import Workspace

GRACE_SECONDS = 20
"""How long a cycle in progress may go on after a request to stop. Then it is rolled back."""

log = structlog.get_logger()


def serve(workspace: Workspace) -> None:
    """Do a cycle now and one at each wake-up, until SIGTERM or SIGINT."""
    Timetable.around(
        wall_clock(), workspace.settings
    )  # faulty settings end the process while someone is watching
    # True asks for a cycle and False for the end. This kind of queue is safe in a signal handler.
    requests: SimpleQueue[bool] = SimpleQueue()
    requests.put(True)
    state = ServiceState(busy_since=wall_clock())
    with (
        suppress(KeyboardInterrupt),
        _stop_on_signals(requests),
        _scheduler() as scheduler,
        serve_health(workspace, state),
    ):
        log.info("serve.started", workspace=workspace.root, process=os.getpid())
        while requests.get():
            state.busy_since = wall_clock()
            state.last = last = run_cycle(workspace, previous=state.last)
            state.busy_since = None
            gc.collect()  # a sleeping process allocates nothing, so it would keep the cycle's garbage
            # By default APScheduler drops a job that is a second late.
            scheduler.add_job(requests.put, "date", [True], run_date=last.next_wake, misfire_grace_time=None)
            log.info("serve.sleeping", due_day=last.due_day, until=last.next_wake.isoformat())
    log.info("serve.stopped")


@contextmanager
def _scheduler() -> Iterator[BackgroundScheduler]:
    scheduler = BackgroundScheduler(timezone=UTC)
    scheduler.start()
    try:
        yield scheduler
    finally:
        scheduler.shutdown()


@contextmanager
def _stop_on_signals(requests: SimpleQueue[bool]) -> Iterator[None]:
    """The first signal asks for the end; a second one, or the end of the grace, interrupts the work."""

    def ask(_number: int, _frame: object) -> None:
        requests.put(False)
        for number in before:
            signal.signal(number, signal.default_int_handler)
        signal.alarm(GRACE_SECONDS)

    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGALRM)}
    signal.signal(signal.SIGTERM, ask)
    signal.signal(signal.SIGINT, ask)
    try:
        yield
    finally:
        signal.alarm(0)
        for number, handler in before.items():
            signal.signal(number, handler)
