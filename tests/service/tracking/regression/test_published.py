"""The reference values on OR-Library's smaller sets, through the command, and the worked example."""

import csv
import gzip
import json
import re

import numpy as np
import pytest

from jobs.research.optimize.study import read_study
from service.mandate.limits import resolve
from service.risk.history import log_growth
from service.tracking.design import estimate_risk
from service.tracking.regression.instance import pose
from tests.service.fund.scene import Fund, market
from tests.service.tracking.regression.cases import strategy


def beside(data_dir, name):
    if not (path := data_dir.parent / name).exists():
        pytest.skip(f"{name} is not beside TRACKLINE_TEST_DATA")
    return path.read_text(encoding="utf-8")


def first_weeks(data_dir, folder, panel, weeks=145):
    """Arguments for the paper's start: the first ten stocks, bought in equal amounts at week 0."""
    with gzip.open(data_dir / "panels" / f"{panel}.csv.gz", "rt") as file:
        lines = file.readlines()[: weeks + 2]
    (folder / "panel.csv").write_text("".join(lines))
    header, *rows = csv.reader(lines)
    grown = np.array(rows[145][2:12], dtype=float) / np.array(rows[0][2:12], dtype=float)
    weights = "".join(
        f"{symbol},{weight}\n" for symbol, weight in zip(header[2:12], grown / grown.sum(), strict=True)
    )
    (folder / "current.csv").write_text("symbol,weight\n" + weights)
    files = [
        folder / "panel.csv",
        "--benchmark",
        "INDEX",
        "--lookback",
        145,
        "--current",
        folder / "current.csv",
    ]
    settings = [
        "--set=method=regression",
        "--set=holdings=10",
        "--set=min_weight=0.01",
        "--set=cost_rate=0.01",
    ]
    return ["optimize", *files, *settings, "--json"]


@pytest.mark.parametrize("panel", [f"indtrack{number}" for number in range(1, 6)])
def test_the_reference_rows(cli, data_dir, tmp_path, panel):
    rows = csv.DictReader(beside(data_dir, "reference/regression.csv").splitlines())
    rows = [row for row in rows if row["panel"] == panel]
    assert len(rows) == 4
    for row in rows:
        result = cli(None, *first_weeks(data_dir, tmp_path, panel), f"--set=cost_limit={row['cost_limit']}")
        (portfolio,) = json.loads(result.stdout)["portfolios"]
        assert portfolio["alpha"] == pytest.approx(float(row["alpha"]), abs=2e-5)
        assert portfolio["beta"] == pytest.approx(float(row["beta"]), abs=1e-3)
        assert portfolio["cost"] == pytest.approx(float(row["cost"]), abs=1e-5)
        weights = list(portfolio["weights"].values())
        assert (len(weights), sum(weights)) == (10, pytest.approx(1))
        assert min(weights) >= 0.01


def test_an_infeasible_limit_ends_the_command_with_the_smallest_that_would_work(cli, data_dir, tmp_path):
    arguments = first_weeks(data_dir, tmp_path, "indtrack1")
    result = cli(None, *arguments, "--set=holdings=20", "--set=cost_limit=0.001")
    assert (result.exit_code, result.stdout) == (1, "")
    # Ten new names at 1% are bought, and paid for by sales that also pay for themselves.
    assert (
        f"the smallest that would work is cost_limit = {np.ceil(2e6 * 0.01 * 0.1 / 0.99) / 1e6}"
        in result.stderr
    )


def test_a_walk_forward_keeps_to_the_limit(cli, data_dir, tmp_path):
    result = cli(
        None, *first_weeks(data_dir, tmp_path, "indtrack2", 290), "--every=29", "--set=cost_limit=0.005"
    )
    portfolios = json.loads(result.stdout)["portfolios"]
    assert [len(each["weights"]) for each in portfolios] == [10] * 5
    assert all(each["cost"] <= 0.005 + 1e-9 for each in portfolios)
    assert [each["cost"] for each in portfolios] == pytest.approx(
        [0.02 * each["turnover"] for each in portfolios], rel=0.02
    )


def test_the_worked_example(data_dir, tmp_path):
    text = beside(data_dir, "papers/regression-worked-example.txt")

    def numbers(pattern):
        return np.array([re.findall(r"-?[\d.]+", each) for each in re.findall(pattern, text)], dtype=float)

    levels, shares = numbers(r"\nI = \[(.*)\]")[0], numbers(r"\nX = \[(.*)\]")[0].astype(int)
    prices = numbers(r"\nV = \[([^\]]*)\]").reshape(3, -1).T
    cash, limit = numbers(r"\ncash = (\d+);").item(), numbers(r"\ngamma = ([\d.]+);").item()
    held = dict(zip("ABC", shares.tolist(), strict=True))
    closes = {symbol: {0: price} for symbol, price in zip(held, prices[-1], strict=True)}
    fund = Fund(market(closes), held, cash=int(cash))
    value = float(fund.valuation.nav)
    assert value == numbers(r"C &= .* &= (\d+) ").item()

    table = np.column_stack([np.arange(len(levels)), levels, prices])
    np.savetxt(tmp_path / "panel.csv", table, fmt="%d", delimiter=",", header="month,I,A,B,C", comments="")
    problem = read_study(tmp_path / "panel.csv", "I").problem(12, 12, shares * prices[-1] / value)
    index, returns = numbers(r"\$\$R = \(([^)]*)\)\^")[0], numbers(r"\\mathbf\{r\}_\d &= \(([^)]*)\)\^").T
    assert log_growth(problem.benchmark) == pytest.approx(index, abs=5e-5)
    assert log_growth(problem.returns) == pytest.approx(returns, abs=5e-5)

    settings = strategy(3, cost_limit=limit)
    instance = pose(problem, settings, resolve(problem, settings, estimate_risk(problem, settings)))
    per_share = instance.regression_weights(prices[-1] / value)
    assert per_share == pytest.approx(numbers(r"w_\d &= ([\d.]+)x")[:3, 0], abs=5e-4)
    assert instance.lines.beta == pytest.approx(np.polyfit(index, returns, 1)[0], abs=5e-3)
