"""How closely the default design tracks, and how much it trades."""

import shutil
from functools import cache
from statistics import geometric_mean, mean

import numpy as np

from benchmarks.common import data_dir, print_table, run_command, scratch_workspace
from benchmarks.daily_run import SETTINGS
from benchmarks.tracking_cases import simulated_study
from db.reader import select
from jobs.research.optimize.study import Study, read_study
from jobs.research.optimize.walk import Walk, walk
from schemas.settings.strategy import Strategy
from service.tracking.design import design

# Holdings, then the out-of-sample error and turnover of the authors' R package, sparseIndexTracking 0.1.1,
# under the same protocol: ETE, no cap, and lambda bisected to the number of holdings in each window.
REFERENCE = {
    "sp500_2010_2015": (40, 0.0217, 0.59),
    "sp500_2016_2021": (40, 0.0259, 0.58),
    "indtrack1": (10, 0.0297, 0.16),
    "indtrack2": (10, 0.0645, 0.30),
    "indtrack3": (10, 0.0462, 0.51),
    "indtrack4": (10, 0.0488, 0.45),
    "indtrack5": (10, 0.0624, 0.93),
    "indtrack6": (40, 0.0719, 0.67),
    "indtrack7": (90, 0.1264, 0.79),
}
BEST_KNOWN_ETE = {
    "indtrack1": 1.3462e-5,
    "indtrack2": 8.0837e-6,
    "indtrack4": 1.7484e-5,
    "indtrack6": 2.7219e-6,
}
FUND_ERRORS = """
SELECT (SELECT tracking_error FROM ops.tracking ORDER BY date DESC LIMIT 1), avg(predicted_tracking_error)
FROM ops.rebalances
"""


def is_daily(name: str) -> bool:
    return name.startswith("sp500")


@cache
def study(name: str) -> Study:
    path = data_dir() / "panels" / f"{name}.csv.gz"
    return read_study(path, "INDEX", periods_per_year=252 if is_daily(name) else 52)


def error(result: Walk) -> float:
    assert result.out_of_sample
    return result.out_of_sample.rms_tracking_error


def against_the_reference() -> None:
    rows, errors, turnovers = [], [], []
    for name, (holdings, their_error, their_turnover) in REFERENCE.items():
        lookback, every = (252, 63) if is_daily(name) else (145, 29)
        result = walk(study(name), Strategy(holdings=holdings, lookback=lookback), every)
        errors.append(error(result) / their_error)
        turnovers.append((result.turnover or 0) / their_turnover)
        rows.append(
            (
                name,
                f"{holdings} of {len(study(name).symbols)}",
                f"{error(result):.2%}",
                f"{result.predicted_error:.2%}",
                f"{their_error:.2%}",
                f"{errors[-1]:.3f} ({0.88 if is_daily(name) else 1.02})",
                f"{result.turnover:.1%}",
                f"{their_turnover:.0%}",
                f"{turnovers[-1]:.2f}",
            )
        )
    means = f"{geometric_mean(errors):.3f} (0.78)", f"{geometric_mean(turnovers):.2f} (0.25)"
    rows.append(("Geometric mean", "", "", "", "", means[0], "", "", means[1]))
    header = ("Panel", "Names", "Error", "Predicted", "Reference", "Ratio (target)")
    print_table(
        "Out of sample, against sparseIndexTracking", (*header, "Turnover", "Reference", "Ratio"), rows
    )


def against_the_sample_fit() -> None:
    """Other counts, windows and markets, so that the table above is not the only evidence."""
    cases = [(name, study(name), 25, 189, 189) for name in REFERENCE if is_daily(name)]
    cases += [(f"indtrack{number}", study(f"indtrack{number}"), 15, 104, 52) for number in range(1, 7)]
    cases += [
        (f"Simulated, {label}", simulated_study(150, 882, reset_every=reset), 25, 252, 126)
        for label, reset in (("by value", None), ("equal each day", 1), ("equal each quarter", 63))
    ]
    rows = []
    for name, data, holdings, lookback, every in cases:
        default, sample = (
            walk(data, Strategy(holdings=holdings, lookback=lookback, risk_model=model), every)
            for model in ("shrunk", "sample")
        )
        errors = f"{error(default):.2%}", f"{error(sample):.2%}", f"{error(default) / error(sample):.2f}"
        rows.append((name, holdings, lookback, *errors, f"{default.turnover:.1%}", f"{sample.turnover:.1%}"))
    header = ("Market", "Names", "Lookback", "Error", "`sample`", "Ratio", "Turnover", "`sample`")
    print_table(
        'Out of sample, against `risk_model = "sample"` (target for equal weights: at most 1)', header, rows
    )


def in_sample() -> None:
    rows = []
    for name, best in BEST_KNOWN_ETE.items():
        problem, holdings = study(name).problem(145, 145, study(name).current), REFERENCE[name][0]
        weights = design(problem, Strategy(holdings=holdings, risk_model="sample")).weights
        ete = mean(np.square(problem.returns @ weights - problem.benchmark))
        rows.append((name, holdings, f"{ete:.4e}", f"{best:.4e}", f"{ete / best:.3f} (1.01)"))
    header = ("Panel", "Names", "ETE", "Best known", "Ratio (target)")
    print_table('In sample, with `risk_model = "sample"`', header, rows)


def fund() -> None:
    with scratch_workspace(SETTINGS) as workspace:
        shutil.copytree(
            data_dir() / "sp500", workspace.inbox, dirs_exist_ok=True, copy_function=shutil.copyfile
        )
        workspace.inbox.chmod(0o700)
        run_command("-C", workspace.root, "run")
        _, row = select(workspace.reader_url, FUND_ERRORS)
    realised, predicted = map(float, row)
    rows = [
        ("Tracking error", f"{realised:.2%}", "at most 2.4%"),
        ("Mean predicted error", f"{predicted:.2%} ({predicted / realised - 1:+.0%})", "within 25%"),
    ]
    print_table("A paper fund of 40 names on the S&P 500, with costs", ("", "Measured", "Target"), rows)


if __name__ == "__main__":
    against_the_reference()
    against_the_sample_fit()
    in_sample()
    fund()
