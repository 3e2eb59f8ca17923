"""One fund through four years of the real S&P 500, from an empty folder, and the demo."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.common import data_dir, print_table, run_command, scratch_workspace
from db import embedded
from db.reader import select
from jobs.workspace import Workspace

SETTINGS = """
[market]
calendar = "XNYS"
currency = "USD"

[funds.core]
benchmark = "SPXTR"
inception = 2017-01-03
cash = 10_000_000
rebalance = "quarterly"
execution = "paper"

[funds.core.strategy]
holdings = 40
"""
OUTCOME = """
SELECT count(*), max(date), min(cash), (SELECT min(shares) FROM ops.positions),
       (SELECT tracking_error FROM ops.tracking ORDER BY date DESC LIMIT 1)
FROM ops.nav
"""


def demo() -> None:
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = run_command("demo", folder)
        finally:
            embedded.destroy(Workspace(Path(folder)).cluster)
    print_table(
        "The demo", ("", "Measured", "Target"), [("`trackline demo`", f"{run.seconds:.1f} s", "30 s")]
    )


def real_data() -> None:
    source = data_dir() / "sp500"
    with scratch_workspace(SETTINGS) as workspace:
        shutil.copytree(source, workspace.inbox, dirs_exist_ok=True, copy_function=shutil.copyfile)
        workspace.inbox.chmod(0o700)
        first = run_command("-C", workspace.root, "run")
        again = run_command("-C", workspace.root, "run")
        _, (days, last_day, cash, shares, error) = select(workspace.reader_url, OUTCOME)
        files = len(list(workspace.orders.glob("core/*.csv")))
    rows = [
        ("Time, with creating the database and loading the files", f"{first.seconds:.1f} s", "60 s"),
        ("Peak memory, without Postgres", f"{first.megabytes:.0f} MB", "1 GB"),
        ("Trading days", f"{days}, to {last_day}", "1082, to 2021-04-21"),
        ("Order files", files, 18),
        ("Tracking error", f"{float(error):.2%}", "under 3.2%"),
        ("Lowest cash", cash, "not negative"),
        ("Smallest position, in shares", shares, "not negative"),
        ("A second run, with nothing to do", f"{again.seconds:.1f} s", ""),
    ]
    print_table("`trackline run`: 40 names against the S&P 500", ("", "Measured", "Target"), rows)


if __name__ == "__main__":
    demo()
    real_data()
