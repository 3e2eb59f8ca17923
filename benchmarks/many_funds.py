"""A day for 100 funds on 500 names, as the real command does it, and how quickly commands start."""

import time

from benchmarks.common import (
    median_seconds,
    print_table,
    run_command,
    scratch_workspace,
    spread,
    withhold_prices,
)
from db.reader import select
from jobs.demo.market import write_market

FUNDS = 100
# No two funds have the same strategy, so none can reuse another's design.
FUND = """
[funds.fund{number}]
benchmark = "SIMX"
inception = 2022-03-28
cash = {cash}
strategy = {{ holdings = {holdings}, lookback = {lookback} }}
"""
ORDINARY, FILLS, REBALANCE = "An ordinary day", "A day when all orders fill", "A day when all rebalance"
TARGETS = {ORDINARY: "5 s", FILLS: "", REBALANCE: "20 s"}
DAYS = {
    "2022-03-29": FILLS,
    "2022-03-30": ORDINARY,
    "2022-03-31": REBALANCE,
    "2022-04-01": FILLS,
    **{f"2022-04-0{day}": ORDINARY for day in range(4, 8)},
}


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
    seconds: dict[str, list[float]] = {kind: [] for kind in TARGETS}
    with scratch_workspace(settings) as workspace:
        write_market(workspace.inbox, names=500, days=330, faults=False)
        send = withhold_prices(workspace, "2022-03-28")
        run_command("-C", workspace.root, "run")
        for day, kind in DAYS.items():
            send(day)
            time.sleep(workspace.settings.input.settle_seconds)  # a file arrives some time before the run
            seconds[kind].append(run_command("-C", workspace.root, "run").seconds)
            _, (booked,) = select(workspace.reader_url, f"SELECT count(*) FROM ops.nav WHERE date = '{day}'")
            assert int(booked) == FUNDS, f"{booked} funds booked {day}"
        rows = [(kind, spread(times), TARGETS[kind]) for kind, times in seconds.items()]
        status = median_seconds(lambda: run_command("-C", workspace.root, "status"))
        rows.append(("`trackline status`", f"{status:.2f} s", "1 s"))
    rows.append(("`trackline --help`", f"{median_seconds(lambda: run_command('--help')):.2f} s", "0.3 s"))
    title = f"{FUNDS} funds on 500 names; start-up and loading the day's prices included"
    print_table(title, ("", "Measured", "Target"), rows)


if __name__ == "__main__":
    main()
