"""Records a release for later ones to be tested against: a dump, its public names, and digests.

`make released-dump` runs this.
"""

import hashlib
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
from tests.released.surface import ROOT, surface
from tests.scenario import SETTINGS, fill_inbox

FOLDER = Path(__file__).parent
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
            back_up(workspace.url, dump)
            dump.chmod(0o644)
            with workspace.engine.connect() as connection:
                write_lines(dump.with_suffix(".names"), surface(connection))
        finally:
            workspace.close()
            embedded.destroy(workspace.cluster)
    write_digests(dump)
    print(dump)


def write_digests(dump):
    scripts = (ROOT / "db/migrations/versions").glob(f"{dump.stem}*")
    files = [file for path in scripts for file in (path.glob("*.sql") if path.is_dir() else [path])]
    lines = (
        f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.relative_to(ROOT)}"
        for file in (dump, dump.with_suffix(".names"), *files)
    )
    write_lines(dump.with_suffix(".sha256"), lines)


def write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")


if __name__ == "__main__":
    main()
