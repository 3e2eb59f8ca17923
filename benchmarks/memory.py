"""The service's memory over 1,000 days in one process, with a price file arriving each day."""

import gc
from datetime import UTC, date, datetime, time
from time import perf_counter

import psutil

from benchmarks.common import print_table, scratch_workspace, withhold_prices
from db.reader import select
from jobs.demo.market import write_market
from jobs.serve.cycle import run_cycle

DAYS, HISTORY = 1000, 70
SETTINGS = """
[input]
settle_seconds = 0

[funds.core]
benchmark = "SIMX"
inception = {inception}
cash = 10_000_000
rebalance = "monthly"
strategy = {{ holdings = 10, lookback = 60 }}
"""


def main() -> None:
    process, rows = psutil.Process(), []
    with scratch_workspace("") as workspace:
        market = write_market(
            workspace.inbox, names=30, days=HISTORY + DAYS, start=date(2018, 1, 2), faults=False
        )
        workspace.settings_file.write_text(SETTINGS.format(inception=market.days[HISTORY]))
        send = withhold_prices(workspace, market.days[HISTORY - 1])
        for count, day in enumerate(market.days[HISTORY:], 1):
            send(day)
            started = perf_counter()
            done = run_cycle(workspace, lambda day=day: datetime.combine(day, time(23), UTC))
            if done.failure:
                raise SystemExit(done.failure)
            if count in (100, 250, 500, 750, DAYS):
                seconds = perf_counter() - started
                gc.collect()
                _, (booked,) = select(workspace.reader_url, "SELECT count(*) FROM ops.nav")
                megabytes = process.memory_info().rss / 2**20
                rows.append((booked, f"{megabytes:.0f} MB", process.num_fds(), f"{seconds:.2f} s"))
    header = ("Days booked", "Resident memory", "Open files", "That day's run")
    print_table("One process, one fund on 30 names (target: flat)", header, rows)


if __name__ == "__main__":
    main()
