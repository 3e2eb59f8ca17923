"""How long a design takes, beside its peers, and how that grows with the universe."""

import multiprocessing
import os
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import data_dir, median_seconds, print_table
from benchmarks.tracking_cases import simulated_study, transcription
from jobs.research.optimize.study import Study, read_study
from schemas.arrays import Vector
from schemas.settings.strategy import Strategy
from service.problem import Problem
from service.tracking.design import design

HOLDINGS, LOOKBACK, HELD_FOR = 40, 252, 63
SCIP_SECONDS = 30
PEERS = Path(os.environ.get("TRACKLINE_BENCH_PEERS", ".venv/peers"))


def seconds(problem: Problem, repeats: int, **settings: Any) -> float:
    strategy = Strategy(**settings)
    return median_seconds(lambda: design(problem, strategy), repeats)


def measures(problem: Problem) -> None:
    cases = [
        ({}, "0.1 s"),
        *(({"measure": measure}, "3 times") for measure in ("dr", "hete", "hdr")),
        ({"measure": "cvar"}, ""),
        ({"solver": "osqp"}, ""),
        ({"sector_band": 0.01}, ""),
        ({"risk_model": "sample"}, ""),
    ]
    # Taking turns, all cases meet the same changes in the machine's speed.
    repeats = [[seconds(problem, 1, holdings=HOLDINGS, **changes) for changes, _ in cases] for _ in range(9)]
    medians = np.median(repeats, axis=0)
    rows = [
        (
            ", ".join(f"`{key} = {value}`" for key, value in changes.items()) or "Default",
            f"{taken:.3f} s",
            f"{taken / medians[0]:.1f}",
            target,
        )
        for (changes, target), taken in zip(cases, medians, strict=True)
    ]
    title = f"{HOLDINGS} of {len(problem.symbols)} names on {LOOKBACK} days, from cash, risk model included"
    print_table(title, ("Setting", "Time", "Relative", "Target"), rows)


def skfolio(problem: Problem) -> tuple[Vector, float]:
    with tempfile.TemporaryDirectory() as folder:
        case, result = Path(folder, "case.npz"), Path(folder, "result.npz")
        np.savez(
            case,
            returns=problem.returns,
            benchmark=problem.benchmark,
            holdings=HOLDINGS,
            seconds=SCIP_SECONDS,
        )
        script = Path(__file__).with_name("skfolio_peer.py")
        subprocess.run([PEERS / "bin" / "python", "-I", script, case, result], check=True)
        with np.load(result) as found:
            return found["weights"], float(found["seconds"])


def peers(study: Study) -> None:
    row = len(study.labels) - 1 - HELD_FOR
    problem = study.problem(row, LOOKBACK, study.current)
    results = {}
    for label, model in (("trackline", "shrunk"), ("trackline, `sample`", "sample")):
        weights = design(problem, Strategy(holdings=HOLDINGS, risk_model=model)).weights
        results[label] = weights, seconds(problem, 5, holdings=HOLDINGS, risk_model=model)
    started = time.perf_counter()
    weights = transcription(problem.returns, problem.benchmark, HOLDINGS)
    results["Algorithm 1 in cvxpy (target: 100 times)"] = weights, time.perf_counter() - started
    if PEERS.exists():
        results[f"skfolio on SCIP, stopped at {SCIP_SECONDS} s"] = skfolio(problem)

    def errors(weights: Vector) -> tuple[object, ...]:
        if not len(weights):
            return "none found", "", ""
        values = study.prices[row:] / study.prices[row] @ weights
        after = values[1:] / values[:-1] - study.levels[row + 1 :] / study.levels[row:-1]
        before = problem.returns @ weights - problem.benchmark
        return np.sum(weights > 1e-6), *(f"{np.sqrt(252 * np.mean(each**2)):.2%}" for each in (before, after))

    rows = [
        (label, f"{taken:.2f} s", f"{taken / results['trackline'][1]:.0f}", *errors(weights))
        for label, (weights, taken) in results.items()
    ]
    header = ("", "Time", "Relative", "Names", "Error in sample", f"In the next {HELD_FOR} days")
    print_table(f"Peers, on the {LOOKBACK} days to {study.labels[row]}", header, rows)
    if not PEERS.exists():
        print("\nskfolio was left out: `make bench` installs it.")


def large_design(names: int) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the whole process."""
    study = simulated_study(names, 756)
    taken = seconds(study.problem(756, 756, study.current), 3, holdings=150)
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def scaling() -> None:
    sizes = (500, 3000, 5000)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.map(large_design, sizes, chunksize=1)
    rows = [
        (size, f"{taken:.2f} s", f"{taken / results[0][0]:.1f}", f"{megabytes:.0f} MB", target)
        for size, (taken, megabytes), target in zip(
            sizes, results, ("", "3 s, 500 MB", "20 times"), strict=True
        )
    ]
    print_table(
        "150 names on 756 simulated days", ("Universe", "Time", "Relative", "Peak memory", "Target"), rows
    )


if __name__ == "__main__":
    scaling()
    real = read_study(
        data_dir() / "panels" / "sp500_2016_2021.csv.gz",
        "INDEX",
        securities=data_dir() / "sp500" / "securities.csv",
    )
    measures(real.problem(len(real.labels) - 1, LOOKBACK, real.current))
    peers(real)
