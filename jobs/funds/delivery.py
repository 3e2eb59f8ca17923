"""Moving order files from the database into the orders folder, exactly once.

A trader may take a file away the moment it appears, so its presence proves nothing. The hidden copy does:

1. write the hidden copy, and commit "staged";
2. rename it into place, and commit "delivered".

After a crash, a staged file whose hidden copy is gone has been renamed, and must not be written again.
"""

import structlog

from db.alerts import raise_alerts, resolve_alerts
from db.books.rebalances import OrderFile, advance_file, lock_file, undelivered_files
from db.engine import describe
from jobs.files import sync, write_file
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.books import FileState

log = structlog.get_logger()


def deliver_order_files(workspace: Workspace, fund: str | None = None) -> dict[str, str]:
    """Deliver what is queued, for one fund or for all. Returns why any fund's files still wait."""
    with workspace.engine.connect() as connection:
        files = [file for file in undelivered_files(connection) if fund in (None, file.fund)]
    failures: dict[str, str] = {}
    for file in files:
        if file.fund not in failures:
            try:
                _deliver(workspace, file)
            except OSError as error:
                failures[file.fund] = f"{file.name} could not be written and stays queued: {describe(error)}"
    kind = AlertKind.DELIVERY_FAILED
    for name in {file.fund for file in files}:
        with workspace.engine.begin() as connection:
            if name in failures:
                raise_alerts(connection, [Alert(kind=kind, fund=name, message=failures[name])])
            else:
                resolve_alerts(connection, [kind], fund=name)
    return failures


def _deliver(workspace: Workspace, file: OrderFile) -> None:
    path = workspace.orders / file.fund / file.name
    hidden = path.with_name(f".{path.name}.staged")
    with workspace.engine.begin() as connection:
        if (content := lock_file(connection, file, FileState.PENDING)) is not None:
            write_file(hidden, content)
            advance_file(connection, file, FileState.STAGED)
    with workspace.engine.begin() as connection:
        if lock_file(connection, file, FileState.STAGED) is not None:
            # Listing the folder fails if it is unreachable, which must not pass for a finished rename.
            if hidden in path.parent.iterdir():
                hidden.replace(path)
            sync(path.parent)
            advance_file(connection, file, FileState.DELIVERED)
            log.info("orders.delivered", fund=file.fund, trading_day=file.date, path=path)
