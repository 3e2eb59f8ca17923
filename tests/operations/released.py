"""Writes the dump of this release's schema that later releases must upgrade: `make released-dump`."""

import os
import tempfile
from datetime import date
from pathlib import Path

from db import embedded
from db.backup import back_up
from db.migrations import revisions
from jobs.daily import run_daily
from jobs.logs import configure_logs
from jobs.workspace import Workspace
from tests.operations.scenario import SETTINGS, fill_inbox

FOLDER = Path(__file__).with_name("dumps")
BOOKED_THROUGH = date(2021, 4, 30)
"""A rebalance day, so the dump holds open orders, and prices that are still to be booked."""


def main():
    configure_logs("error")
    os.environ.pop("TRACKLINE_DATABASE_URL", None)
    os.environ.pop("TRACKLINE_WEBHOOK_URL", None)
    dump = FOLDER / f"{revisions()[-1]}.dump"
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Path(folder))
        workspace.create(SETTINGS)
        fill_inbox(workspace)
        try:
            assert run_daily(workspace, through=BOOKED_THROUGH).exit_code == 0
            dump.unlink(missing_ok=True)
            back_up(workspace.url, int(embedded.MAJOR_VERSION), dump)
            dump.chmod(0o644)
        finally:
            workspace.close()
            embedded.destroy(workspace.cluster)
    print(dump)


if __name__ == "__main__":
    main()
