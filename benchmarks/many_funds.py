"""A day for 100 funds on 500 names, as the real command does it, and how quickly commands start."""

import time

from benchmarks.common import median_seconds, print_table, run_command, scratch_workspace, withhold_prices
from db.reader import select
from jobs.simulation import write_market

FUNDS = 100
# No two funds have the same strategy, so none can reuse another's design.
FUND = """
[funds.fund{number}]
benchmark = "SIMX"
inception = 2022-03-28
cash = {cash}
strategy = {{ holdings = {holdings}, lookback = {lookback} }}
"""
DAYS = (
    ("2022-03-29", "The day all first orders fill", ""),
    ("2022-03-30", "An ordinary day", "5 s"),
    ("2022-03-31", "A day when all rebalance", "20 s"),
)


def main() -> None:
    settings = "".join(
        FUND.format(
            number=number,
            cash=10_000_000 + 500_000 * number,
            holdings=30 + number % 25,
            lookback=252 - number // 25,
        )
        for number in range(FUNDS)
    )
    rows = []
    with scratch_workspace(settings) as workspace:
        write_market(workspace.inbox, names=500, days=320, faults=False)
        send = withhold_prices(workspace, "2022-03-28")
        run_command("-C", workspace.root, "run")
        for day, title, target in DAYS:
            send(day)
            time.sleep(workspace.settings.input.settle_seconds)  # a file arrives some time before the run
            run = run_command("-C", workspace.root, "run")
            _, (booked,) = select(workspace.reader_url, f"SELECT count(*) FROM ops.nav WHERE date = '{day}'")
            rows.append(
                (f"{title} ({booked} funds booked)", f"{run.seconds:.1f} s, {run.megabytes:.0f} MB", target)
            )
        status = median_seconds(lambda: run_command("-C", workspace.root, "status"))
        rows.append(("`trackline status`", f"{status:.2f} s", "1 s"))
    rows.append(("`trackline --help`", f"{median_seconds(lambda: run_command('--help')):.2f} s", "0.3 s"))
    title = f"{FUNDS} funds on 500 names; start-up and loading the day's prices included"
    print_table(title, ("", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
