import json

import numpy as np
import pandas as pd
import pytest

from tests.service.tracking.cases import market


@pytest.fixture
def prices():
    problem, _ = market(0, 12, 100)
    returns = np.column_stack([problem.benchmark, problem.returns])
    levels = 50 * np.vstack([np.ones(13), np.cumprod(1 + returns, axis=0)])
    days = pd.bdate_range("2024-01-01", periods=101).strftime("%Y-%m-%d").rename("date")
    return pd.DataFrame(levels, index=days, columns=["INDEX", *problem.symbols])


@pytest.fixture
def optimize(cli, tmp_path, prices):
    def run(*arguments, panel=prices, **files):
        panel.to_csv(tmp_path / "panel.csv")
        for option, text in files.items():
            (tmp_path / f"{option}.csv").write_text(text)
            arguments += (f"--{option}", str(tmp_path / f"{option}.csv"))
        return cli(None, "optimize", str(tmp_path / "panel.csv"), "--benchmark", "INDEX", *arguments)

    return run


def document(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_one_portfolio_comes_from_the_last_rows(optimize, prices):
    (portfolio,) = document(optimize("--json", "--lookback", "40", "--set", "holdings=4"))["portfolios"]
    (same,) = document(optimize("--json", "--set", "holdings=4", panel=prices[-41:]))["portfolios"]
    assert portfolio["as_of"] == prices.index[-1]
    assert portfolio["weights"] == same["weights"]
    assert len(portfolio["weights"]) == 4
    assert sum(portfolio["weights"].values()) == pytest.approx(1)
    assert portfolio["seconds"] > 0


def test_case_neither_hides_the_benchmark_nor_tells_two_columns_apart(optimize, prices):
    upper, lower = (
        document(optimize("--json", "--set", "holdings=4", panel=panel))["portfolios"][0]["weights"]
        for panel in (prices, prices.rename(columns=str.lower))
    )
    assert lower == {symbol.lower(): weight for symbol, weight in upper.items()}
    twice = optimize(panel=prices.assign(index=prices["INDEX"]))
    assert (twice.exit_code, "two columns for INDEX" in twice.stderr) == (2, True)


def test_a_walk_holds_shares_between_portfolios(optimize, prices):
    walk = document(optimize("--json", "--lookback", "40", "--every", "20", "--set", "holdings=4"))
    assert [each["as_of"] for each in walk["portfolios"]] == list(prices.index[[40, 60, 80]])

    returns, turnovers, drifted = [], [], None
    for row, portfolio in zip([40, 60, 80], walk["portfolios"], strict=True):
        weights = pd.Series(portfolio["weights"])
        if drifted is not None:
            turnovers.append(weights.sub(drifted, fill_value=0).abs().sum() / 2)
        positions = prices[weights.index][row : row + 21] / prices[weights.index].iloc[row] * weights
        returns.append(positions.sum(axis=1).pct_change().dropna())
        drifted = positions.iloc[-1] / positions.iloc[-1].sum()
    active = (pd.concat(returns) - prices["INDEX"].pct_change()).dropna()
    assert walk["out_of_sample"]["rms_tracking_error"] == pytest.approx(np.sqrt(252 * (active**2).mean()))
    assert walk["turnover"] == pytest.approx(np.mean(turnovers))


def test_later_prices_change_no_earlier_portfolio(optimize, prices):
    changed = prices.copy()
    changed.iloc[61:, 1:7] *= 1.5
    before, after = (
        document(optimize("--json", "--lookback", "40", "--every", "20", "--set", "holdings=4", panel=each))
        for each in (prices, changed)
    )
    assert [each["weights"] for each in before["portfolios"][:2]] == [
        each["weights"] for each in after["portfolios"][:2]
    ]


def test_a_halted_name_is_kept_and_a_delisted_one_is_sold(optimize, prices):
    prices.iloc[-2:, 1] = prices.iloc[-30:, 2] = np.nan
    result = optimize("--json", "--set", "holdings=4", current="symbol,weight\nS0,0.3\nS1,0.3\nS2,0.4\n")
    weights = document(result)["portfolios"][0]["weights"]
    assert weights["S0"] == 0.3
    assert "S1" not in weights


def test_sectors_and_published_weights_come_from_files(optimize, prices):
    securities = "symbol,sector\n" + "".join(f"S{name},{'AB'[name % 2]}\n" for name in range(12))
    result = optimize("--json", "--set", "sector_limits.A.max=0.1", securities=securities)
    weights = document(result)["portfolios"][0]["weights"]
    assert sum(weights.get(f"S{name}", 0) for name in range(0, 12, 2)) == pytest.approx(0.1)

    day = prices.index[-10]
    published = f"benchmark,date,symbol,weight\nINDEX,{day},S0,0.6\nINDEX,{day},S1,0.4\n"
    weights = document(optimize("--json", "--set", "method=full", weights=published))["portfolios"][0][
        "weights"
    ]
    drifted = prices.iloc[-1][["S0", "S1"]] / prices.loc[day, ["S0", "S1"]] * [0.6, 0.4]
    assert weights == pytest.approx((drifted / drifted.sum()).to_dict())


def test_the_table_shows_weights_and_both_kinds_of_error(optimize):
    text = optimize("--lookback", "40", "--every", "30", "--set", "holdings=3").stdout
    assert "3 names" in text
    assert "In sample (last)  Out of sample (all)" in text
    assert "252 periods a year" in text


def test_the_frontier_falls_with_the_number_of_holdings(optimize):
    frontier = document(optimize("--json", "--frontier", "8,2,4"))["frontier"]
    assert [len(point["portfolios"][0]["weights"]) for point in frontier] == [2, 4, 8]
    errors = [point["portfolios"][0]["in_sample"]["ete"] for point in frontier]
    assert errors == sorted(errors, reverse=True)
    assert "Holdings" in optimize("--frontier", "2,4").stdout


def test_weekly_dates_are_annualised_as_weeks(optimize, prices):
    assert document(optimize("--json", panel=prices[::5]))["periods_per_year"] == 52


@pytest.mark.parametrize(
    ("arguments", "files", "code", "message"),
    [
        (["--benchmark", "INDX"], {}, 2, "the nearest is 'INDEX'"),
        (["--set", "holdngs=4"], {}, 2, "nearest valid name is 'holdings'"),
        (["--lookback", "200"], {}, 2, "too little history"),
        (["--every", "5"], {}, 2, "--every needs --lookback"),
        (["--set", "exclude=S99"], {}, 2, "exclude names S99"),
        (["--frontier", "a"], {}, 2, "--frontier"),
        (["--value", "nan"], {}, 2, "--value"),
        ([], {"current": "symbol,weight\nZZ,1\n"}, 2, "holds ZZ"),
        (["--set", "holdings=4", "--set", "max_weight=0.2"], {}, 1, "max_weight = 0.25 or holdings = 5"),
    ],
)
def test_bad_input_gets_a_short_message(optimize, arguments, files, code, message):
    result = optimize(*arguments, **files)
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr


def test_a_higher_turnover_penalty_trades_less_on_a_real_panel(cli, data_dir):
    command = ["optimize", str(data_dir / "panels/indtrack4.csv.gz"), "--benchmark", "INDEX", "--json"]
    command += ["--lookback", "145", "--every", "29", "--set", "holdings=10"]
    turnovers = [
        document(cli(None, *command, "--set", f"turnover_penalty={penalty}"))["turnover"]
        for penalty in (0, 0.005, 0.02, 0.1)
    ]
    assert turnovers == sorted(set(turnovers), reverse=True)


def test_history_feeds_the_forecast_and_leaves_the_rows_and_the_training_window_alone(optimize):
    def walk(*settings, lookback=40):
        sets = [part for each in ("holdings=4", *settings) for part in ("--set", each)]
        return document(optimize("--json", "--lookback", str(lookback), "--every", "20", *sets))["portfolios"]

    def column(portfolios, key):
        return [each[key] for each in portfolios]

    default, same, longer = walk(), walk("history=40"), walk("history=1000")
    for key in ("weights", "predicted_tracking_error"):
        assert column(same, key) == column(default, key)
        assert longer[0][key] == default[0][key]  # there is nothing earlier to use
        assert longer[1][key] != default[1][key]
    assert column(longer, "as_of") == column(default, "as_of")
    assert {each["in_sample"]["periods"] for each in longer} == {40}
    assert column(walk("history=60"), "weights")[:2] == column(longer, "weights")[:2]
    assert "not a number of returns" in optimize("--set", "history=1").stderr
