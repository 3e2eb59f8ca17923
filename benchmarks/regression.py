"""The regression method against reference values, against the paper's tables, and against the sparse method.

--full adds the revisions of Table 5, which are slow.
"""

import argparse
from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from time import process_time
from typing import Any

import numpy as np
from scipy.stats import ttest_1samp

from benchmarks.common import print_table
from benchmarks.regression_cases import (
    FLOOR,
    LIMITS,
    MARKETS,
    RATE,
    SPLIT,
    TARGETS,
    Published,
    first_names,
    published,
    reference,
    study,
    transcription,
)
from jobs.research.optimize.walk import walk
from schemas.errors import InfeasibleError
from schemas.settings.strategy import Strategy
from service.risk.metrics import regress
from service.tracking.design import design
from service.tracking.regression.statistics import describe

Figures = dict[str, float]

CASES = list(product(MARKETS, LIMITS))
ONCE = (SPLIT, 290)
REVISED = range(150, 291, 20)
MOMENTS = ("alpha_standard_error", "beta_standard_error", "skewness", "kurtosis")
COMPARED = {"sp500_2016_2021": 40} | {panel: MARKETS[panel][1] for panel in list(MARKETS)[:6]}


def experiment(panel: str, limit: float, weeks: Sequence[int], target: float | None = None) -> Figures | None:
    """The mean figures of designing at each week, from all that went before, and holding until the next."""
    data, current = study(panel), first_names(panel, weeks[0])
    strategy = Strategy.model_validate(
        {"method": "regression", "holdings": MARKETS[panel][1], "min_weight": FLOOR}
        | {"cost_rate": RATE, "cost_limit": limit, "regression": {"excess_return": target}}
    )
    periods = []
    for week, end in pairwise(weeks):
        try:
            result = design(data.problem(week, week, current), strategy)
        except InfeasibleError:
            return None
        positions = result.weights * data.prices[week : end + 1] / data.prices[week]
        fund, index = (np.diff(np.log(each)) for each in (positions.sum(axis=1), data.levels[week : end + 1]))
        line = regress(fund, index)
        later = describe(fund, index, data.periods_per_year) | {"alpha": line.alpha, "beta": line.beta}
        periods.append({**result.statistics, **{f"later_{key}": value for key, value in later.items()}})
        current = positions[-1] / positions[-1].sum()
    # Yearly rates from short periods are chained: their plain mean would overstate the return.
    growth = mean(np.log1p(period["later_excess_return"]) for period in periods)
    means = {key: mean(period[key] for period in periods) for key in periods[0]}
    return means | {"later_excess_return": float(np.expm1(growth))}


def mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))


def cells(figures: Figures | None, *keys: str) -> list[str]:
    return [f"{figures[key]:.5f}" for key in keys] if figures else ["infeasible"] + [""] * (len(keys) - 1)


def quoted(row: list[str], *places: int) -> list[str]:
    return ["infeasible"] + [""] * (len(places) - 1) if row[0] == "Infeasible" else [row[at] for at in places]


def agrees(found: tuple[float, float, float] | None, row: dict[str, str]) -> bool:
    if found is None or row["status"] == "infeasible":
        return found is None and row["status"] == "infeasible"
    alpha, beta, cost = (
        value - float(row[key]) for value, key in zip(found, ("alpha", "beta", "cost"), strict=True)
    )
    return abs(alpha) <= 2e-5 and abs(beta) <= 1e-3 and cost <= 1e-5


def against_reference() -> list[Figures | None]:
    rows, results, ours, theirs = [], [], [], []
    for row in reference():
        panel, limit = row["panel"], float(row["cost_limit"])
        study(panel)
        started = process_time()
        results.append(found := experiment(panel, limit, ONCE))
        ours.append(
            (process_time() - started, agrees(found and (found["alpha"], found["beta"], found["cost"]), row))
        )
        rows.append(
            [
                MARKETS[panel][0],
                limit,
                *cells(found, "alpha", "beta"),
                f"{found['cost']:.6f}" if found else "",
            ]
        )
        rows[-1] += [
            row["alpha"] or row["status"],
            row["beta"],
            row["cost"],
            "yes" if ours[-1][1] else "NO",
            f"{ours[-1][0]:.2f}",
        ]
        started = process_time()
        direct = transcription(panel, limit)
        theirs.append((process_time() - started, agrees(direct, row)))
        rows[-1].append(f"{theirs[-1][0]:.2f}")
    header = ["Index", "Cost limit", "Alpha", "Beta", "Cost", "Reference alpha", "beta", "cost", "Agrees"]
    print_table("Regression: reference values", [*header, "CPU s", "Transcription, CPU s"], rows)

    (seconds, agreeing), (slow, also_agreeing) = np.sum(ours, axis=0), np.sum(theirs, axis=0)
    summary = [
        ["Rows with alpha within 2e-5, beta within 1e-3, cost at most 1e-5 above", int(agreeing), len(rows)],
        ["CPU time, with the risk model, statistics and diagnosis", f"{seconds:.1f} s", ""],
        ["CPU time of the direct transcription", f"{slow:.1f} s", ""],
        ["Rows on which the transcription agrees", int(also_agreeing), len(rows)],
        ["Our share of its time", f"{seconds / slow:.1%}", "at most 25%"],
    ]
    print_table("Regression: agreement and speed", ["Figure", "Measured", "Target"], summary)
    return results


def beside_the_paper(
    title: str, results: list[Figures | None], paper: list[list[str]], places: Sequence[int]
) -> None:
    keys = ("alpha", "beta", "later_alpha", "later_beta")
    rows = [
        [MARKETS[panel][0], limit, *cells(found, *keys), *quoted(row, *places)]
        for (panel, limit), found, row in zip(CASES, results, paper, strict=False)
    ]
    means = np.array([row[2:] for row in rows if "infeasible" not in row], dtype=float).mean(axis=0)
    rows.append(["Mean where both are feasible", "", *(f"{value:.5f}" for value in means)])
    header = [
        "Alpha",
        "Beta",
        "Later alpha",
        "Later beta",
        "Paper: alpha",
        "beta",
        "later alpha",
        "later beta",
    ]
    print_table(title, ["Index", "Cost limit", *header], rows)


def moments(results: list[Figures | None], paper: Published) -> None:
    keys = [*MOMENTS, *(f"later_{key}" for key in MOMENTS)]
    pairs = [(found, row) for found, row in zip(results, paper.moments, strict=False) if found]
    rows = [
        [
            key.replace("_", " ").capitalize(),
            f"{mean(found[key] for found, _ in pairs):.5f}",
            f"{mean(float(row[place]) for _, row in pairs):.5f}",
        ]
        for place, key in enumerate(keys)
    ]
    print_table("Regression: Table 3, means over the feasible rows", ["Statistic", "Ours", "Paper"], rows)


def enhanced(title: str, paper: Published, weeks: Sequence[int], first: int) -> None:
    """`first` is where this experiment's columns start in the paper's rows."""
    rows, cases = [], list(product(TARGETS, LIMITS))
    for number, (panel, (name, _)) in enumerate(MARKETS.items()):
        ours = [found for target, limit in cases if (found := experiment(panel, limit, weeks, target))]
        theirs = [row[first : first + 4] for row in paper.enhanced[number * len(cases) :][: len(cases)]]
        theirs = [[float(cell) for cell in row] for row in theirs if row[0] != "Infeasible"]
        keys = ("beta", "later_alpha", "later_beta", "later_excess_return")
        row: list[object] = [name]
        for table in (
            np.array([[each[key] for key in keys] for each in ours]),
            np.array(theirs) / [1, 1, 1, 100],
        ):
            if len(table) < 2:
                row += [len(table), "", "", "", ""]
                continue
            beta, alpha, later_beta, excess = table.mean(axis=0)
            chance = ttest_1samp(table[:, 3], 0, alternative="greater").pvalue
            row += [
                len(table),
                f"{beta:.4f}",
                f"{alpha:.5f}",
                f"{later_beta:.4f}",
                f"{excess:.2%} ({chance:.2f})",
            ]
        rows.append(row)
    ours_header = ["Feasible of 24", "Beta", "Later alpha", "Later beta", "Later excess a year (p)"]
    print_table(title, ["Index", *ours_header, "Paper: feasible", *map(str.lower, ours_header[1:])], rows)


def side_by_side(title: str, contenders: dict[str, dict[str, Any]]) -> None:
    """Walks forward from cash, as `optimize --every` does."""
    rows = []
    for (panel, count), (name, settings) in product(COMPARED.items(), contenders.items()):
        lookback, every = (SPLIT, 29) if panel in MARKETS else (252, 63)
        strategy = Strategy.model_validate(settings | {"holdings": count, "lookback": lookback})
        data, started = study(panel), process_time()
        result = walk(data, strategy, every)
        seconds, later = (process_time() - started) / len(result.portfolios), result.out_of_sample
        figures = f"{later.tracking_error:.2%}", f"{later.beta:.3f}", f"{later.tracking_difference:+.2%}"
        rows.append([panel, count, name, *figures, f"{result.turnover:.1%}", f"{seconds:.2f}"])
    header = [
        "Panel",
        "K",
        "Method",
        "Tracking error",
        "Beta",
        "Excess a year",
        "Turnover",
        "CPU s a portfolio",
    ]
    print_table(title, header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    options, paper = parser.parse_args(), published()

    results = against_reference()
    beside_the_paper("Regression: Table 2, three stages", results, paper.tracking, (0, 1, 5, 6))
    moments(results, paper)
    revised = [experiment(panel, limit, REVISED) for panel, limit in CASES]
    beside_the_paper("Regression: Table 4, revised every 20 weeks", revised, paper.revision, range(4))
    enhanced("Regression: Table 5, means over six targets and four cost limits", paper, ONCE, 0)
    side_by_side(
        "Regression and sparse, out of sample: tracking",
        {"regression": {"method": "regression"}, "sparse": {}, "sparse, beta 1": {"target_beta": 1}},
    )
    side_by_side(
        "Regression and sparse, out of sample: beta 1 and 3% a year over the index",
        {
            "regression": {"method": "regression", "regression": {"excess_return": 0.03}},
            "sparse": {"target_beta": 1, "target_excess_return": 0.03},
        },
    )
    if options.full:
        enhanced("Regression: Table 5, revised every 20 weeks", paper, REVISED, 5)


if __name__ == "__main__":
    main()
