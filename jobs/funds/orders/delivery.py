"""Moving order files from the database, through the gate, into the orders folder, exactly once.

A trader may take a file away the moment it appears, so its presence proves nothing. The hidden copy does:

1. pass the gate, write the hidden copy, and commit "staged";
2. rename it into place, and commit "delivered".

After a crash, a staged file whose hidden copy is gone has left, and must not be written again. One whose copy
is still there has not, and goes before the gate anew.
"""

from contextlib import suppress
from datetime import date
from pathlib import Path

import structlog
from sqlalchemy import Connection

from db.alerts import open_alerts, raise_alerts, resolve_alerts
from db.books.funds import FundRow, lock_fund
from db.books.lifecycle import move_day, states_on
from db.books.order_files import move_files, queue_files, read_files, waiting_files
from db.books.rebalances import mark_refused
from db.engine import describe
from jobs.files import sync, write_file
from jobs.funds.orders.clearance import accept_terms, clear_now
from jobs.funds.orders.rendering import order_files
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import FileState
from schemas.errors import DataError, DeliveryError, SettingsError
from schemas.lifecycle import OrderState
from schemas.orders import Rebalance

log = structlog.get_logger()


def deliver_order_files(workspace: Workspace, fund: str | None = None) -> dict[str, str]:
    """Deliver what is queued, for one fund or for all. Returns why any fund's files still wait."""
    with workspace.engine.connect() as connection:
        waiting = [(name, day) for name, day in waiting_files(connection) if fund in (None, name)]
    failures: dict[str, str] = {}
    refusals: dict[str, str] = {}
    for name, day in waiting:
        try:
            if name not in failures and (refusal := _deliver(workspace, name, day)):
                refusals[name] = f"the gate holds back the orders of {day}: {refusal}"
        except OSError as error:
            failures[name] = f"{day}.csv could not be written and stays queued: {describe(error)}"

    kind = AlertKind.DELIVERY_FAILED
    with workspace.engine.begin() as connection:
        raise_alerts(connection, (Alert(kind=kind, fund=name, message=why) for name, why in failures.items()))
        told = {
            alert.fund
            for alert in open_alerts(connection)
            if alert.kind is kind and fund in (None, alert.fund)
        }
        for cleared in told - failures.keys():
            resolve_alerts(connection, [kind], fund=cleared)
    return refusals | failures


def recover_staged(workspace: Workspace, connection: Connection, fund: FundRow) -> None:
    """Find out, if the folder can be read, which of the locked fund's files left before a crash."""
    for day in (day for name, day in waiting_files(connection) if name == fund.name):
        with suppress(OSError):
            _look_at_folder(workspace, connection, fund, day, rename=False)


def _deliver(workspace: Workspace, name: str, day: date) -> str | None:
    with workspace.engine.begin() as connection:
        _look_at_folder(workspace, connection, lock_fund(connection, name), day, rename=False)
    with workspace.engine.begin() as connection:
        fund = lock_fund(connection, name)
        try:
            with connection.begin_nested():
                refusal = _stage(workspace, connection, fund, day)
        except (DataError, DeliveryError, SettingsError) as error:
            refusal = f"they cannot be checked or written: {error}"
        mark_refused(connection, fund, day, refusal)
    if refusal:
        log.error("orders.refused", fund=name, trading_day=day, reason=refusal)
        return refusal
    with workspace.engine.begin() as connection:
        _look_at_folder(workspace, connection, lock_fund(connection, name), day, rename=True)
    return None


def _stage(workspace: Workspace, connection: Connection, fund: FundRow, day: date) -> str | None:
    """Write the hidden copies of what may leave, and withdraw what never will. Returns the gate's refusal."""
    queued = {f.name: f.content for f in read_files(connection, fund, day) if f.state is FileState.PENDING}
    states = states_on(connection, fund, day) if queued else set()
    if not states or OrderState.SIMULATED in states:
        # A paper fund's orders passed the gate when they were decided, and its files are their record.
        contents = queued
    elif OrderState.QUEUED in states:
        rebalance, clearance = clear_now(connection, workspace.settings, fund, day)
        if clearance.refusals:
            return clearance.explanation
        contents = _render(workspace, connection, fund, accept_terms(connection, fund, rebalance, clearance))
        if contents:
            queue_files(connection, fund, day, contents)
    elif OrderState.UNSETTLED in states:
        # Some of the files left before a crash. The others follow only if they still say the same.
        rebalance, clearance = clear_now(connection, workspace.settings, fund, day)
        fresh = (
            {}
            if clearance.refusals
            else _render(workspace, connection, fund, clearance.applied_to(rebalance))
        )
        contents = queued if queued.items() <= fresh.items() else {}
    else:
        contents = {}

    for name, content in contents.items():
        write_file(_hidden(workspace, fund, name), content)
    move_files(connection, fund, day, contents, FileState.STAGED)
    move_files(connection, fund, day, queued.keys() - contents, FileState.WITHDRAWN)
    for name in queued.keys() - contents:
        with suppress(OSError):
            _hidden(workspace, fund, name).unlink()
    if contents:
        move_day(connection, fund, day, OrderState.QUEUED, OrderState.SENDING)
    return None


def _render(
    workspace: Workspace, connection: Connection, fund: FundRow, rebalance: Rebalance
) -> dict[str, bytes]:
    return order_files(connection, workspace.settings, fund, rebalance) if rebalance.orders else {}


def _look_at_folder(
    workspace: Workspace, connection: Connection, fund: FundRow, day: date, *, rename: bool
) -> None:
    """Record which staged files have left, after renaming the rest into place if asked to."""
    files = read_files(connection, fund, day)
    staged = [file.name for file in files if file.state is FileState.STAGED]
    if not staged:
        return
    folder = workspace.orders / fund.name
    # Listing the folder fails if it is unreachable, which must not pass for a finished rename.
    present = set(folder.iterdir())
    stayed = [name for name in staged if _hidden(workspace, fund, name) in present]
    while rename and stayed:
        _hidden(workspace, fund, stayed[0]).replace(folder / stayed.pop(0))
    sync(folder)

    left = [name for name in staged if name not in stayed]
    move_files(connection, fund, day, left, FileState.DELIVERED)
    move_files(connection, fund, day, stayed, FileState.PENDING)
    move_day(connection, fund, day, OrderState.SENDING, OrderState.UNSETTLED if left else OrderState.QUEUED)
    for name in left:
        log.info("orders.delivered", fund=fund.name, trading_day=day, path=folder / name)


def _hidden(workspace: Workspace, fund: FundRow, name: str) -> Path:
    return workspace.orders / fund.name / f".{name}.staged"
