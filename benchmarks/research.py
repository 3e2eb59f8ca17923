"""The speed of a backtest, and of a sweep on one and two workers."""

import shutil
from statistics import median

from benchmarks.common import data_dir, median_seconds, print_table, run_command, scratch_workspace, spread
from jobs.research.backtest import measure, prepare

SETTINGS = """
[funds.core]
benchmark = "SPXTR"
inception = 2017-01-03
cash = 10_000_000
strategy = {holdings = 40}
"""
GRID = ("holdings=20,30,40,60", "rebalance=monthly,quarterly,annual", "cash=1000000,100000000")


def main() -> None:
    with scratch_workspace(SETTINGS) as workspace:
        run_command("-C", workspace.root, "ingest", *(data_dir() / "sp500").glob("*.csv*"))
        market, [case] = prepare(workspace, "core", [workspace.settings.funds["core"]], None)
        backtest = median_seconds(lambda: measure(market, case), repeats=3)
        command = run_command("-C", workspace.root, "backtest", "core").seconds

        def sweep(workers: int) -> float:
            shutil.rmtree(workspace.state / "sweeps", ignore_errors=True)
            grid = (word for axis in GRID for word in ("--grid", axis))
            return run_command("-C", workspace.root, "sweep", "core", *grid, "--workers", workers).seconds

        one, two = zip(*((sweep(1), sweep(2)) for _ in range(3)), strict=True)
    print_table(
        "Backtests and sweeps",
        ("Work", "Measured", "Target"),
        [
            ("Backtest of 1,082 days, after loading", f"{backtest:.1f} s", "5 s"),
            ("The whole command", f"{command:.1f} s", ""),
            ("Sweep of 24 cases, one worker", spread(one), ""),
            ("Two workers", f"{spread(two)}, {median(one) / median(two):.2f} times as fast", "1.6 times"),
        ],
    )


if __name__ == "__main__":
    main()
