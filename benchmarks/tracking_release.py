"""The forecast and the time of a design, beside the first release's in the same run."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from benchmarks.common import data_dir, print_table
from benchmarks.tracking_cases import daily_studies, simulated_study
from jobs.research.optimize.study import Study, read_study
from service.fund.forecast.prediction import RANGE
from service.mandate.concentration import STATUTES

RELEASE = "d833d04"
ROOT = Path(__file__).parents[1]
CHOSEN_ON = ("sp500_2010_2015", "stoxx600", "ftse100_2015_2024")
"""The panels on which the forecast's defaults were chosen."""
FIELDS = ("labels", "dates", "symbols", "prices", "levels", "periods_per_year", "current")
Worker: TypeAlias = Callable[..., dict[str, Any]]


@contextmanager
def worker(tree: Path, package: str) -> Iterator[Worker]:
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "tracking_worker.py"), package]
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:

        def ask(study: Study, every: int | None = None, **settings: Any) -> dict[str, Any]:
            assert process.stdin
            assert process.stdout
            fields = {name: getattr(study, name) for name in FIELDS}
            fields |= {"columns": study.columns} if study.columns else {}  # the release has no such field
            pickle.dump((fields, {"lookback": 252} | settings, every), process.stdin)
            process.stdin.flush()
            return dict(pickle.load(process.stdout))

        yield ask


@contextmanager
def both_versions() -> Iterator[tuple[Worker, Worker]]:
    """The release, then today's code, each in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with worker(Path(folder), "jobs.optimize") as old, worker(ROOT, "jobs.research.optimize") as new:
            yield old, new


def summary(walks: list[dict[str, Any]]) -> list[float]:
    """Error, turnover, the forecast's miss, and the share of quarters that fell within the range."""
    ratios = np.concatenate([each["ratios"] for each in walks])
    error, turnover = (
        np.exp(np.mean(np.log([each[key] for each in walks]))) for key in ("error", "turnover")
    )
    within = np.mean((ratios >= RANGE[0]) & (ratios <= RANGE[1]))
    return [error, turnover, np.sqrt(np.mean(np.log(ratios) ** 2)), within]


def forecast(history: int = 1260) -> None:
    results = {}
    with both_versions() as (old, new):
        for name, study in daily_studies().items():
            counts = (30, 40, 60) if len(study.symbols) > 200 else (15, 20, 30)
            results[name] = np.array(
                [
                    summary([old(study, 63, holdings=count) for count in counts]),
                    summary([new(study, 63, holdings=count, history=history) for count in counts]),
                ]
            )
    groups = {
        "The three that the defaults were chosen on": CHOSEN_ON,
        "The two held out": [name for name in results if name not in CHOSEN_ON],
        "All five": list(results),
    }
    results |= {label: np.exp(np.log([results[n] for n in names]).mean(0)) for label, names in groups.items()}
    rows = [
        (
            name,
            *(
                f"{was:{style}} to {now:{style}} ({now / was:.3f})"
                for was, now, style in zip(before, after, (".2%", ".1%", ".3f"), strict=False)
            ),
            f"{after[3]:.0%}",
        )
        for name, (before, after) in results.items()
    ]
    header = ("Panel", "Error (target 0.98)", "Turnover (0.6)", "Miss (0.9)", "Within the range")
    print_table(f"From the release's default to `history = {history}`", header, rows)


def speed() -> None:
    folder = data_dir()
    panel, securities = folder / "panels" / "sp500_2016_2021.csv.gz", folder / "sp500" / "securities.csv"
    real, described = read_study(panel, "INDEX"), read_study(panel, "INDEX", securities=securities)
    issuers = [[(date.min, "Twin")] if symbol in ("AAPL", "MSFT") else [] for symbol in real.symbols]
    described = replace(described, columns=described.columns | {"issuer": issuers})
    forty: dict[str, Any] = {"holdings": 40}
    rows = []

    def compare(
        label: str, first: Callable[[], Any], second: Callable[[], Any], turns: int, aim: float
    ) -> Any:
        # Taking turns, both meet the same changes in the machine's speed.
        answers = [(first(), second()) for _ in range(turns)]
        seconds = np.array([[each["seconds"] for each in pair] for pair in answers])
        ratio = np.median(seconds[:, 1] / seconds[:, 0])
        rows.append((label, *(f"{each:.3f} s" for each in np.median(seconds, axis=0)), f"{ratio:.2f}", aim))
        return answers[-1]

    with both_versions() as (old, new):
        was, now = partial(old, real, **forty), partial(new, real, **forty)
        compare("40 of 486 names, 252 days", was, now, 21, 0.5)
        compare(
            "The same with 1,260 days, against the release's 252", was, partial(now, history=1260), 15, 1.5
        )
        for key, value in (("sector_band", 0.01), *(("concentration", rule) for rule in STATUTES)):
            limited = partial(new, described, **forty, **{key: value})
            compare(f"`{key} = {value}`, against the new default", now, limited, 9, 3)
        floors = (partial(each, real, min_weight=0.001) for each in (old, new))
        compare("`min_weight = 0.001` and no count", next(floors), next(floors), 1, 0.2)
    with both_versions() as (old, new):
        was, now = (
            partial(each, simulated_study(3000, 756), holdings=150, lookback=756) for each in (old, new)
        )
        before, after = (
            each["megabytes"] for each in compare("150 of 3,000 names, 756 days", was, now, 3, 0.5)
        )
    rows.append(("Its peak memory", f"{before:.0f} MB", f"{after:.0f} MB", f"{after / before:.2f}", 1))
    print_table(
        "Processor time of one design from cash", ("Design", "Against", "Now", "Ratio", "Target"), rows
    )


def legacy() -> None:
    """How far the portfolios of a fund that the release opened move, in one-way distance."""
    study, rows = daily_studies()["sp500_2016_2021"], []
    with both_versions() as (old, new):
        for settings in ({}, {"min_weight": 0.015, "max_weight": 0.05}, {"measure": "hdr"}):
            was = old(study, 63, holdings=40, **settings)["weights"]
            now = new(study, 63, holdings=40, history="legacy", **settings)["weights"]
            gaps = [
                sum(abs(one.get(name, 0) - other.get(name, 0)) for name in one | other) / 2
                for one, other in zip(was, now, strict=True)
            ]
            rows.append((f"`{settings}`", len(gaps), f"{max(gaps):.0e}"))
    print_table(
        '`history = "legacy"` against the release', ("Settings", "Portfolios", "Largest distance"), rows
    )


if __name__ == "__main__":
    speed()
    forecast()
    legacy()
