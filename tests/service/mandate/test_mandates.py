"""Whatever the mandate, the portfolio obeys it or the refusal says why."""

import re
from dataclasses import replace

import numpy as np
import pytest

from schemas.errors import DataError, InfeasibleError, SettingsError
from schemas.settings.strategy import Strategy
from service.mandate.check import violations
from service.tracking.design import design
from tests.service.tracking.cases import holding, market

TOLERANCE = 1e-8


def mandate_around_a_portfolio(seed):
    """A problem, and random limits that a hidden portfolio meets, often with nothing to spare."""
    random = np.random.default_rng(seed)
    size, count = int(random.integers(8, 36)), int(random.integers(3, 8))
    problem, _ = market(seed, size, int(random.choice([6, 20, 70])))
    returns = problem.returns.copy()
    returns[:, 1] = returns[:, 0]
    returns[:, 2] = random.choice([0, 0.001])
    returns[: len(returns) // 2, 3] = np.nan
    problem = replace(problem, returns=returns)
    symbols, sectors = np.array(problem.symbols), np.array(problem.sectors)

    held = random.choice(size, count, replace=False)
    known = np.zeros(size)
    known[held] = random.dirichlet(np.full(count, 6.0))
    unheld = np.flatnonzero(known == 0)

    def sometimes(chance=0.4):
        return random.random() < chance

    def spare():
        return float(random.choice([0, 0.002, 0.05]))

    limits = {"holdings": count + int(random.choice([0, 0, 2]))} if sometimes(0.8) else {}
    if sometimes(0.7):
        current, moved = known.copy(), np.concatenate([held[2:], random.permutation(unheld)[:3]])
        share = random.dirichlet(np.ones(len(moved))) * (random.random(len(moved)) < 0.8)
        current[moved] = share / max(share.sum(), 1e-9) * known[moved].sum() * random.choice([1, 0.98, 1.02])
        eligible, frozen = (known > 0) | (random.random(size) < 0.8), np.zeros(size, dtype=bool)
        frozen[held[0]] = sometimes()
        problem = replace(problem, current=current, eligible=eligible, frozen=frozen)
        if sometimes():
            limits["max_turnover"] = min(np.abs(known - current).sum() / 2 + spare(), 1)
        if sometimes():
            limits["max_trades"] = int((known != current).sum() + random.integers(2))
        if sometimes(0.2):
            limits["do_not_trade"] = [symbols[held[1]]]
        if sometimes(0.2):
            limits["trade_penalty"] = 1e-4
    if sometimes():
        limits["min_weight"] = max(known[held].min() - spare(), 0)
    if sometimes():
        limits["max_weight"] = min(known.max() + spare(), 1)
    if sometimes(0.2):
        limits["min_weights"] = {symbols[held[0]]: known[held[0]]}
        limits["max_weights"] = {symbols[held[2]]: known[held[2]]}
    if sometimes(0.2):
        limits["must_hold"] = [symbols[held[2]]]
    if sometimes(0.2):
        limits["exclude"] = list(symbols[unheld[:2]])
    if sometimes():
        levels = {sector: known[sectors == sector].sum() for sector in np.unique(sectors)}
        limits["sector_limits"] = {
            sector: {"min": np.clip(level - spare(), 0, 1), "max": min(level + spare(), 1)}
            for sector, level in levels.items()
        }
    if sometimes(0.2):
        published = random.dirichlet(np.ones(size))
        problem = replace(problem, published=published)
        gaps = [abs((known - published)[sectors == sector].sum()) for sector in np.unique(sectors)]
        limits["sector_band"] = max(gaps) + spare()
    if sometimes(0.2):
        group = random.random(size) < 0.5
        group[0] = True
        limits["groups"] = {"some": {"symbols": list(symbols[group]), "max": min(known[group].sum(), 1)}}

    measure = random.choice(["ete", "ete", "ete", "dr", "hete", "hdr", "cvar"])
    style = {
        "measure": measure,
        "solver": "osqp" if measure == "cvar" or sometimes(0.3) else "mm",
        "risk_model": "sample" if sometimes(0.25) else "shrunk",
        "approximation": random.choice(["log", "exponential", "power"]),
    }
    if "holdings" not in limits and sometimes(0.6):
        style["sparsity"] = 1e-6
    if ("holdings" in limits or "sparsity" in style) and sometimes(0.15):
        style["sector_sparsity"] = random.choice(["count", "share"])
    return problem, Strategy.model_validate(limits | style)


def assert_obeys(weights, problem, strategy):
    """The limits read straight from the settings, not through the mandate."""
    symbols, sectors, current = np.array(problem.symbols), np.array(problem.sectors), problem.current
    fixed = problem.frozen | np.isin(symbols, strategy.do_not_trade)
    floors = np.array([strategy.min_weights.get(symbol, strategy.min_weight) for symbol in symbols])
    caps = np.array([strategy.max_weights.get(symbol, strategy.max_weight) for symbol in symbols])
    chosen = (weights != 0) & ~fixed
    assert weights.sum() == pytest.approx(1, abs=TOLERANCE)
    assert (weights[fixed] == current[fixed]).all()
    assert (weights >= floors - TOLERANCE)[chosen].all()
    assert (weights <= caps + TOLERANCE)[chosen].all()
    assert (weights >= 0).all()
    assert not (chosen & (~problem.eligible | np.isin(symbols, strategy.exclude))).any()
    assert weights[np.isin(symbols, strategy.must_hold)].all()
    assert np.count_nonzero(weights) <= (strategy.holdings or len(weights))
    if strategy.max_turnover is not None:
        assert np.abs(weights - current).sum() / 2 <= strategy.max_turnover + TOLERANCE
    if strategy.max_trades is not None:
        assert (weights != current).sum() <= strategy.max_trades
    for sector, limit in strategy.sector_limits.items():
        assert limit.min - TOLERANCE <= weights[sectors == sector].sum() <= limit.max + TOLERANCE
    for group in strategy.groups.values():
        assert (
            group.min - TOLERANCE <= weights[np.isin(symbols, group.symbols)].sum() <= group.max + TOLERANCE
        )
    if strategy.sector_band is not None:
        for sector in set(sectors):
            assert (
                abs((weights - problem.published)[sectors == sector].sum())
                <= strategy.sector_band + TOLERANCE
            )


@pytest.mark.parametrize("seed", range(80))
def test_a_feasible_mandate_is_met_and_never_refused(seed):
    problem, strategy = mandate_around_a_portfolio(seed)
    assert_obeys(design(problem, strategy).weights, problem, strategy)


@pytest.mark.parametrize("seed", range(200, 206))
def test_the_same_problem_gives_the_same_bits(seed):
    problem, strategy = mandate_around_a_portfolio(seed)
    twin = replace(problem, returns=np.asfortranarray(problem.returns))
    assert design(problem, strategy).weights.tobytes() == design(twin, strategy).weights.tobytes()


def refusal(problem, **settings):
    with pytest.raises(InfeasibleError) as caught:
        design(problem, Strategy(**settings))
    return str(caught.value)


def test_a_cap_too_low_for_the_count_names_both_and_the_nearest_of_each():
    message = refusal(market(0, 73)[0], holdings=40, max_weight=0.02, min_weight=0.001)
    assert "max_weight = 0.02 together with holdings = 40" in message
    assert message.endswith("max_weight = 0.025 or holdings = 50")
    assert "min_weight" not in message


def test_a_high_floor_applies_only_to_the_names_held():
    weights = design(market(0, 73)[0], Strategy(holdings=73, min_weight=0.15)).weights
    assert np.count_nonzero(weights) == 6
    assert weights[weights > 0].min() >= 0.15


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"min_weight": 0.35, "max_weight": 0.4}, ["min_weight", "max_weight"]),
        ({"min_weight": 0.3, "max_weight": 0.2}, ["min_weight", "max_weight"]),
        ({"must_hold": ["S1"], "exclude": ["S1"]}, ["must_hold", "exclude"]),
        ({"must_hold": ["S1", "S2", "S3"], "holdings": 2}, ["must_hold", "holdings"]),
        ({"sector_limits": {"Sector 0": {"min": 0.6}, "Sector 1": {"min": 0.6}}}, ["sector_limits"]),
        ({"sector_band": 0.01, "holdings": 2}, ["sector_band", "holdings"]),
        ({"max_turnover": 0.01, "holdings": 4}, ["max_turnover", "holdings"]),
        ({"max_trades": 2, "holdings": 4}, ["max_trades", "holdings"]),
        ({"target_beta": 5}, ["target_beta"]),
        ({"target_excess_return": 50, "max_weight": 0.2}, ["target_excess_return"]),
    ],
)
def test_an_impossible_mandate_names_its_settings_and_any_remedy_works(settings, named):
    problem = holding(market(1, 16)[0], 8)
    fault, _, advice = refusal(problem, **settings).partition(";")
    assert [key for key in settings if key in fault] == [key for key in settings if key in named]
    for key, text in re.findall(r"(\w+) = ([-\d.]+)", advice):
        value = float(text)
        design(problem, Strategy(**settings | {key: value}))
        step = 1 if key in ("holdings", "max_trades") else 1e-4
        with pytest.raises(InfeasibleError):
            design(problem, Strategy(**settings | {key: value + step * np.sign(settings[key] - value)}))


def test_a_forced_sale_beyond_the_turnover_limit_is_explained():
    problem, _ = market(2, 5)
    problem = replace(problem, current=np.array([0.3, 0.3, 0.4, 0, 0]), eligible=np.arange(5) != 0)
    message = refusal(problem, max_turnover=0.1)
    assert "30.00% has left the index" in message
    assert message.endswith("max_turnover = 0.3")


def test_a_universe_with_nothing_eligible_is_refused():
    problem, _ = market(2, 5)
    assert "0 names can be held" in refusal(replace(problem, eligible=np.zeros(5, dtype=bool)), holdings=3)


def test_a_first_investment_is_not_turnover():
    problem, _ = market(3)
    limited = Strategy(holdings=8, max_turnover=0.01, max_trades=1, turnover_penalty=5, trade_penalty=5)
    assert (design(problem, limited).weights == design(problem, Strategy(holdings=8)).weights).all()


@pytest.mark.parametrize("total", [0.97, 1.03])
def test_cash_is_invested_or_raised_and_counts_as_turnover(total):
    problem = holding(market(4)[0], 8, total=total)
    weights = design(problem, Strategy(holdings=8, max_turnover=0.02)).weights
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(weights - problem.current).sum() / 2 == pytest.approx(0.02)


def test_a_flow_larger_than_the_turnover_limit_is_invested_all_the_same():
    problem = holding(market(4)[0], 8, total=0.5)
    result = design(problem, Strategy(holdings=8, max_turnover=0.02))
    assert np.maximum(problem.current - result.weights, 0).sum() <= 0.02 + TOLERANCE
    assert "not counted" in result.notes[0]


@pytest.mark.parametrize("settings", [{"max_trades": 0}, {"max_turnover": 0}, {"turnover_penalty": 100}])
@pytest.mark.parametrize("solver", ["mm", "osqp"])
def test_no_trading_means_exactly_the_current_weights(settings, solver):
    problem = holding(market(5)[0], 8)
    assert (design(problem, Strategy(holdings=8, solver=solver, **settings)).weights == problem.current).all()


def test_a_name_that_left_the_index_is_sold_whatever_the_penalty_unless_it_is_frozen():
    problem = holding(market(6)[0], 8)
    gone, halted = np.flatnonzero(problem.current)[:2]
    names = np.arange(30)
    problem = replace(problem, eligible=(names != gone) & (names != halted), frozen=names == halted)
    result = design(problem, Strategy(holdings=8, turnover_penalty=100, must_hold=[f"S{gone}"]))
    assert result.weights[gone] == 0
    assert result.weights[halted] == problem.current[halted]
    assert f"S{halted}" in result.notes[0]


@pytest.mark.parametrize("solver", ["mm", "osqp"])
def test_targets_for_beta_and_excess_return_are_met(solver):
    problem, _ = market(7, 40, 200)
    strategy = Strategy(holdings=10, target_beta=1.1, target_excess_return=0.25, solver=solver)
    returns = problem.returns @ design(problem, strategy).weights
    assert np.polyfit(problem.benchmark, returns, 1)[0] == pytest.approx(1.1, abs=1e-8)
    assert (1 + (returns - problem.benchmark).mean()) ** 252 == pytest.approx(1.25, abs=1e-6)


def test_sector_bands_without_published_weights_follow_the_estimate():
    problem, truth = market(8, 40, 200)
    weights = design(problem, Strategy(holdings=8, sector_band=0.005)).weights
    assert np.abs(np.bincount(np.arange(40) % 4, weights - truth)).max() < 0.007


def test_sector_settings_need_sectors_that_exist():
    problem, _ = market(9)
    with pytest.raises(DataError, match="sector_band needs sectors"):
        design(replace(problem, sectors=None), Strategy(sector_band=0.02))
    with pytest.raises(SettingsError, match="'Enrgy', but the sectors are Sector 0"):
        design(problem, Strategy(sector_limits={"Enrgy": {"max": 0.1}}))


def test_a_symbol_outside_the_universe_is_noted():
    result = design(market(9)[0], Strategy(holdings=5, must_hold=["GONE"]))
    assert result.notes == ("must_hold names GONE, not in the universe",)


@pytest.mark.parametrize(
    ("settings", "weights", "fault"),
    [
        ({}, [0.5, 0.4, 0, 0], "sum to 0.9"),
        ({}, [0.5, np.nan, 0, 0], "not a number"),
        ({}, [1, 0.1, -0.1, 0], "S2 is below its floor"),
        ({"min_weight": 0.2}, [0.9, 0.1, 0, 0], "S1 is below its floor"),
        ({"max_weight": 0.6}, [0.7, 0.3, 0, 0], "S0 is above its cap"),
        ({"holdings": 2}, [0.5, 0.3, 0.2, 0], "3 names are held"),
        ({"exclude": ["S2"]}, [0.5, 0.3, 0.2, 0], "S2 may not be held"),
        ({"must_hold": ["S3"]}, [0.5, 0.5, 0, 0], "S3 must be held"),
        ({"do_not_trade": ["S0"]}, [0.5 + 1e-12, 0.5, 0, 0], "S0 is traded"),
        ({"max_trades": 2}, [0.4, 0.4, 0.2, 0], "3 names are traded"),
        ({"max_turnover": 0.1}, [0.3, 0.7, 0, 0], "turnover is 0.2"),
        ({"sector_limits": {"Sector 1": {"max": 0.5}}}, [0.3, 0.7, 0, 0], "sector Sector 1 is 0.7"),
    ],
)
def test_the_check_catches_each_kind_of_fault(settings, weights, fault):
    problem = replace(market(0, 4)[0], current=np.array([0.5, 0.5, 0, 0]))
    mandate = design(problem, Strategy(**settings)).mandate
    assert fault in "; ".join(violations(np.array(weights), mandate))
