"""Seeded errors in real prices: how many the checks catch, and how many good rows they hold back."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import data_dir, print_table, scratch_workspace
from jobs.daily import run_daily
from jobs.ingest.collect import ingest_files
from jobs.workspace import Workspace

FUND = """
[funds.core]
benchmark = "SPXTR"
inception = {inception}
cash = 10_000_000
rebalance = "{rebalance}"
strategy.holdings = 40
"""
SPOILERS = {"100x": 100.0, "one-day halving": 0.5, "zero": 0.0}
ERRORS = 200


@dataclass(frozen=True, kw_only=True)
class Planted:
    kind: str
    symbol: str
    day: date


def plant_errors(
    source: Path, target: Path, aimed: Sequence[tuple[str, date]] = (), seed: int = 0
) -> list[Planted]:
    """Copy a data set, less every split of 3:2 or more, and with closes spoilt up to 200 errors in all.

    The (symbol, day) pairs in `aimed` are spoilt first, and the rest are drawn at random.
    """
    for name in ("benchmark.csv", "members.csv", "securities.csv"):
        (target / name).write_bytes((source / name).read_bytes())
    actions = pd.read_csv(source / "actions.csv", keep_default_na=False)
    dropped = (actions["type"] == "split") & ~actions["value"].between(0.67, 1.49)
    actions[~dropped].to_csv(target / "actions.csv", index=False)
    planted = [
        Planted(kind="dropped split", symbol=symbol, day=date.fromisoformat(day))
        for day, symbol in actions.loc[dropped, ["date", "symbol"]].to_numpy()
    ]

    prices = pd.read_csv(source / "prices.csv.gz", keep_default_na=False, index_col=["symbol", "date"])
    drawn = prices.index[np.random.default_rng(seed).choice(len(prices), ERRORS, replace=False)]
    chosen = [*((symbol, day.isoformat()) for symbol, day in aimed), *drawn][: ERRORS - len(planted)]
    kinds = [list(SPOILERS)[number % len(SPOILERS)] for number in range(len(chosen))]
    prices.loc[chosen, "close"] *= [SPOILERS[kind] for kind in kinds]
    prices.reset_index().to_parquet(target / "prices.parquet")
    return planted + [
        Planted(kind=kind, symbol=symbol, day=date.fromisoformat(day))
        for kind, (symbol, day) in zip(kinds, chosen, strict=True)
    ]


def pairs(workspace: Workspace, query: str) -> list[tuple[str, date]]:
    with workspace.engine.connect() as connection:
        return [(row[0], row[1]) for row in connection.exec_driver_sql(query)]


# One entry in quarantine may stand for a run of closes.
HELD = """SELECT symbol, date FROM ops.quarantine
    UNION SELECT symbol, date FROM trackline.prices JOIN trackline.tickers ON id = ticker_id
    WHERE flag = 'held'"""
TRADED = "SELECT symbol, date FROM ops.orders UNION SELECT symbol, date FROM ops.fills ORDER BY 2, 1"


def main() -> None:
    source, settings = data_dir() / "sp500", FUND.format(inception="2017-01-03", rebalance="quarterly")
    with scratch_workspace(settings) as workspace:
        loaded = ingest_files(workspace, sorted(source.glob("*.csv*")))
        clean = run_daily(workspace)
        held, traded = pairs(workspace, HELD), pairs(workspace, TRADED)
    rows = [
        (
            "Real rows held back",
            f"{len(held)} of {sum(result.rows for result in loaded):,}",
            "under 1 in 10,000",
        ),
        ("Days run without a person, March 2020 included", f"{clean.funds['core'].days:,}", "1,082"),
    ]
    with scratch_workspace(settings) as workspace, tempfile.TemporaryDirectory() as folder:
        planted = plant_errors(source, Path(folder), traded[:: len(traded) // 40][:40])
        ingest_files(workspace, sorted(Path(folder).iterdir()))
        run_daily(workspace)
        held, traded = pairs(workspace, HELD), pairs(workspace, TRADED)
    caught = [error for error in planted if (error.symbol, error.day) in held]
    for kind in ("dropped split", *SPOILERS):
        found, total = (sum(error.kind == kind for error in errors) for errors in (caught, planted))
        rows.append((f"Caught: {kind}", f"{found} of {total}", ""))
    rows += [
        ("Caught in all", f"{len(caught)} of {len(planted)}", "at least 95%"),
        (
            "Orders and fills at a held close; 40 errors were aimed at trades",
            str(len({*held} & {*traded})),
            "0",
        ),
    ]
    print_table("Price checks on the S&P 500, 2016 to 2021", ("Measure", "Result", "Target"), rows)


if __name__ == "__main__":
    main()
