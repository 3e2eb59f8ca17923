"""How fast prices load: five years of the S&P 500, ten times as many, and one more day."""

import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.common import Measured, data_dir, print_table, run_command, scratch_workspace
from jobs.ingest.collect import ingest_files
from jobs.workspace import Workspace

NAMES = 3000
EXTRA_DAYS = 5


def copies(prices: pd.DataFrame, count: int) -> pd.DataFrame:
    """Each ticker several times over under new names, in date order."""
    repeated = prices.iloc[np.repeat(np.arange(len(prices)), count)]
    return repeated.assign(
        symbol=repeated["symbol"] + np.tile([f".{number}" for number in range(count)], len(prices))
    )


def write(prices: pd.DataFrame, path: Path) -> Path:
    pyarrow.csv.write_csv(
        pa.Table.from_pandas(prices, preserve_index=False),
        path,
        pyarrow.csv.WriteOptions(quoting_style="none"),
    )
    return path


def load(workspace: Workspace, path: Path) -> Measured:
    """The whole command, on a running server that has the corporate actions."""
    return run_command("-C", workspace.root, "ingest", path)


def next_days(workspace: Workspace, days: list[pd.DataFrame]) -> float:
    """The median time for one more day, in a process that has already loaded one."""
    seconds = []
    for number, day in enumerate(days):
        path = write(day, workspace.root / f"day_{number}.csv")
        started = time.perf_counter()
        (result,) = ingest_files(workspace, [path])
        seconds.append(time.perf_counter() - started)
        assert result.changed == NAMES, result
    return median(seconds[1:])


def main() -> None:
    source = data_dir() / "sp500"
    actions = pd.read_csv(source / "actions.csv", keep_default_na=False)
    with scratch_workspace("") as workspace:
        ingest_files(workspace, [source / "actions.csv"])
        real = load(workspace, source / "prices.csv.gz")

    prices = pd.read_csv(source / "prices.csv.gz", keep_default_na=False)
    last_days = sorted(prices["date"].unique())[-EXTRA_DAYS - 20 :]
    recent = copies(prices[prices["date"] >= last_days[0]], 10)
    days = [recent[recent["date"] == day][:NAMES] for day in last_days[-EXTRA_DAYS:]]
    history = copies(prices[prices["date"] < last_days[-EXTRA_DAYS]], 10)
    with scratch_workspace("") as workspace:
        ingest_files(workspace, [write(copies(actions, 10), workspace.root / "actions.csv")])
        path, count = write(history, workspace.root / "prices.csv"), len(history)
        del history
        tenfold = load(workspace, path)
        after_years = next_days(workspace, days)
    with scratch_workspace("") as workspace:
        ingest_files(
            workspace, [write(recent[recent["date"] < last_days[-EXTRA_DAYS]], workspace.root / "prices.csv")]
        )
        after_weeks = next_days(workspace, days)

    print_table(
        "Loading and checking prices",
        ("Load", "Result", "Target"),
        [
            (f"{len(prices):,} closes, start-up included", f"{real.seconds:.1f} s", "6 s"),
            (
                f"{count:,} closes, start-up included",
                f"{tenfold.seconds:.1f} s, {tenfold.seconds / real.seconds:.1f} times as long",
                "12 times",
            ),
            ("Peak memory of that load", f"{tenfold.megabytes:,.0f} MB", "2 GB"),
            (f"One more day of {NAMES:,} names, after 20 days", f"{after_weeks:.2f} s", "1 s"),
            (f"One more day of {NAMES:,} names, after 5 years", f"{after_years:.2f} s", "1 s"),
        ],
    )


if __name__ == "__main__":
    main()
