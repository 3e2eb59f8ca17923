"""A European fund on the real STOXX 600: how it tracks, and what a day costs beside a fund of one market."""

import gzip
from pathlib import Path
from statistics import median

from benchmarks.common import data_dir, print_table, run_command, scratch_workspace
from db.reader import select

DAILY_RUNS = 7
FUND = """
[funds.{name}]
benchmark = "{benchmark}"
inception = {inception}
cash = 50_000_000
strategy.holdings = 60
costs = {{ commission = {{ rate = 0.0003 }}, slippage = 0 }}
"""
EUROPE = 'input.settle_seconds = 0\nmarket = { calendar = "XETR", currency = "EUR" }\n'
TRACKING = """
SELECT fund, min(date), max(date), stddev(fund_return - benchmark_return) * sqrt(252)
FROM ops.tracking JOIN ops.funds USING (fund)
WHERE date > inception + 4 AND (fund <> 'later' OR date < '2023-01-01') GROUP BY fund ORDER BY fund
"""


def tracking() -> None:
    funds = (("euros", "2020-01-06", "EUR"), ("later", "2021-01-04", "EUR"), ("pounds", "2020-01-06", "GBP"))
    settings = EUROPE + "".join(
        FUND.format(name=name, benchmark="SXXR", inception=day) + f'currency = "{currency}"\n'
        for name, day, currency in funds
    )
    with scratch_workspace(settings) as workspace:
        run_command("-C", workspace.root, "ingest", data_dir() / "stoxx600")
        run_command("-C", workspace.root, "run")
        _, *rows = select(workspace.reader_url, TRACKING)
        _, stale = select(
            workspace.reader_url, "SELECT count(*) FILTER (WHERE stale), count(*) FROM ops.positions"
        )
    print_table(
        "Paper funds of 60 names, after their first days in cash",
        ("Fund", "From", "To", "Tracking error"),
        [(fund, first, last, f"{float(error):.2%}") for fund, first, last, error in rows],
    )
    print(f"\n{int(stale[0]):,} of {int(stale[1]):,} positions were valued at an older close.")


def daily_cost(source: Path, settings: str) -> tuple[object, ...]:
    """Catch up to the last few days, and then take those one run at a time."""
    with gzip.open(source / "prices.csv.gz", "rt") as file:
        header, *rows = file
    days = sorted({row[:10] for row in rows})[-DAILY_RUNS:]
    with scratch_workspace(settings) as workspace:
        (early := workspace.root / "early.csv").write_text(
            header + "".join(r for r in rows if r[:10] < days[0])
        )
        run_command("-C", workspace.root, "ingest", early, *source.glob("*.csv"))
        first = run_command("-C", workspace.root, "run")
        _, (booked,) = select(workspace.reader_url, "SELECT count(*) FROM ops.nav")
        runs = []
        for day in days:
            (workspace.inbox / f"{day}.csv").write_text(header + "".join(r for r in rows if r[:10] == day))
            runs.append(run_command("-C", workspace.root, "run"))
    return (
        f"{1000 * first.seconds / int(booked):.1f} ms",
        f"{median(run.seconds for run in runs):.2f} s",
        f"{max(run.megabytes for run in (first, *runs)):.0f} MB",
    )


def costs() -> None:
    home = "input.settle_seconds = 0\n" + FUND.format(name="f", benchmark="SPXTR", inception="2017-01-03")
    abroad = EUROPE + FUND.format(name="f", benchmark="SXXR", inception="2020-01-06")
    print_table(
        "`trackline run` for a fund of 60 names (target: at most twice, and 1 GB)",
        ("Market", "A day of the catch-up", "One day's run, with its load", "Peak memory"),
        [
            ("S&P 500", *daily_cost(data_dir() / "sp500", home)),
            ("STOXX 600", *daily_cost(data_dir() / "stoxx600", abroad)),
        ],
    )


if __name__ == "__main__":
    tracking()
    costs()
