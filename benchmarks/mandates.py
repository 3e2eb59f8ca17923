"""What mandates cost in time, and how often drift breaks them in a year as wild as 2020."""

import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from benchmarks.common import data_dir, print_table, run_command, scratch_workspace
from jobs.funds.market import load_market
from jobs.research.optimize.study import read_study
from schemas.orders import Reason
from schemas.settings.fund import FundSettings
from schemas.settings.strategy import Strategy
from service.fund.limits.watch import check_limits
from service.fund.simulate import due_days, simulate
from service.tracking.design import design

FUND = {"benchmark": "SPXTR", "inception": "2020-01-02", "cash": 10_000_000}
FUNDS: dict[str, dict[str, Any]] = {
    "20 names": {"holdings": 20},
    "20 names, `ucits`": {"holdings": 20, "concentration": "ucits"},
    "The same, `headroom = 0`": {"holdings": 20, "concentration": "ucits", "headroom": 0},
    "40 names, `ucits`": {"holdings": 40, "concentration": "ucits"},
    "40 names, `max_active_weight = 0.025`": {"holdings": 40, "max_active_weight": 0.025},
}


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def design_times() -> None:
    study = read_study(data_dir() / "panels" / "sp500_2016_2021.csv.gz", "INDEX")
    problem = study.problem(len(study.labels) - 1, 252, study.current)
    issuers = tuple("Twin" if symbol in ("AAPL", "MSFT") else None for symbol in problem.symbols)
    twinned = replace(problem, attributes={"issuer": issuers})
    cases = {
        "Default": (problem, Strategy(holdings=40)),
        "`ucits`": (problem, Strategy(holdings=40, concentration="ucits")),
        "`ucits`, the two largest as one issuer": (twinned, Strategy(holdings=40, concentration="ucits")),
        "`diversified`, likewise": (twinned, Strategy(holdings=40, concentration="diversified")),
    }
    # Taking turns, all cases meet the same changes in the machine's speed.
    turns = [[cpu_seconds(partial(design, *case)) for case in cases.values()] for _ in range(9)]
    times = np.median(turns, axis=0)
    rows = [
        (label, f"{taken:.3f} s", f"{taken / times[0]:.1f}")
        for label, taken in zip(cases, times, strict=True)
    ]
    print_table(
        f"A design of 40 of {len(issuers)} names (target: 3 times)", ("Rule", "Time", "Relative"), rows
    )


def breaches() -> None:
    with scratch_workspace("[input]\nsettle_seconds = 0\n") as workspace:
        for file in (data_dir() / "sp500").glob("*.csv*"):
            shutil.copy(file, workspace.inbox)
        (workspace.inbox / "issuers.csv").write_text("symbol,issuer\nAAPL,Twin\nMSFT,Twin\n")
        run_command("-C", workspace.root, "run", exit_codes=(0, 1))
        funds = [
            FundSettings.parse(FUND | {"strategy": strategy}, label) for label, strategy in FUNDS.items()
        ]
        with workspace.engine.connect() as connection:
            market = load_market(
                connection, workspace.settings, funds, funds[0].inception, date(2020, 12, 31)
            )

    rows = []
    for label, settings in zip(FUNDS, funds, strict=True):
        days = list(simulate("fund", market, settings, due_days(market, settings, None)))
        broken = [any(limit.breached for limit in day.limits) for day in days]
        cures = [day.rebalance for day in days if day.rebalance and day.rebalance.reason is Reason.BREACH]
        last = days[-1]
        check = partial(check_limits, last.close, market.on(last.date), settings, {})
        checking = np.median([cpu_seconds(check) for _ in range(5)])
        assert last.close.tracking
        rows.append(
            (
                label,
                f"{np.mean(broken):.1%}",
                max((len(list(run)) for breach, run in groupby(broken) if breach), default=0),
                len(cures),
                f"{np.mean([cure.turnover or 0 for cure in cures]):.1%}" if cures else "",
                f"{last.close.tracking.metrics.tracking_error:.2%}",
                f"{1000 * checking:.1f} ms",
            )
        )
    header = (
        "Fund",
        "Days in breach",
        "Longest",
        "Cures",
        "Turnover of one",
        "Tracking error",
        "Daily check",
    )
    print_table(
        "Quarterly paper funds through 2020, with the two largest companies as one issuer", header, rows
    )


if __name__ == "__main__":
    design_times()
    breaches()
