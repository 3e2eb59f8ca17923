"""The statutory rules: by hand, under every method, and against an exhaustive search."""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from schemas.errors import InfeasibleError
from schemas.limits import describe
from schemas.settings.strategy import Strategy
from service.mandate.concentration import name_issuers
from service.mandate.measure import readings
from service.mandate.rules import define
from service.tracking.design import cure, design
from tests.service.tracking.cases import market

RULES = ("ucits", "ucits_index", "ric", "diversified")
METHODS = [
    {"holdings": 24},
    {"holdings": 24, "measure": "cvar"},
    {"holdings": 24, "method": "two_step"},
    {"holdings": 24, "method": "two_step", "allocation": "naive"},
    {"holdings": 24, "method": "regression"},
    {"method": "least_squares"},
    {"method": "full"},
]


def lawful(rule, weights, issuers):
    """Each rule in the words of its statute."""
    totals = Counter()
    for issuer, weight in zip(issuers, weights, strict=True):
        totals[issuer] += weight
    sizes = sorted((round(total, 8) for total in totals.values()), reverse=True)
    diversified = round(1 - sum(size for size in sizes if size > 0.05), 7)
    return {
        "ucits": sizes[0] <= 0.10 and diversified >= 0.60,
        "ucits_index": sizes[0] <= 0.35 and sizes[1] <= 0.20,
        "ric": sizes[0] <= 0.25 and diversified >= 0.50,
        "diversified": diversified >= 0.75,
    }[rule]


def top_heavy(seed=0, names=36):
    """An index that breaks every rule. Its two largest names have one issuer."""
    problem, _ = market(seed, names, 80)
    index = np.append(
        [0.24, 0.16, 0.22, 0.08], np.random.default_rng(seed).dirichlet(np.full(names - 4, 5)) * 0.3
    )
    issuers = ("Twin", "TWIN", *[None] * (names - 2))
    problem = replace(
        problem, benchmark=problem.returns @ index, published=index, attributes={"issuer": issuers}
    )
    return problem, ("Twin", "Twin", *problem.symbols[2:])


@pytest.mark.parametrize(
    ("weights", "issuers", "passes"),
    [
        ([0.10] * 4 + [0.05] * 12, None, {"ucits", "ucits_index", "ric"}),
        ([0.25] * 2 + [0.05] * 10, None, {"ric"}),
        ([0.30] + [0.05] * 14, None, {"ucits_index"}),
        ([0.06] * 2 + [0.04] * 22, None, set(RULES)),
        ([0.06] * 2 + [0.04] * 22, ("Alpha", "alpha", *[None] * 22), {"ucits_index", "ric", "diversified"}),
        ([0.10] * 4 + [0.0500001] + [0.0499999] + [0.05] * 10, None, {"ucits_index", "ric"}),
        ([0.35, 0.20] + [0.045] * 10, None, {"ucits_index"}),
    ],
)
def test_worked_examples(weights, issuers, passes):
    problem = replace(market(0, len(weights), 5)[0], attributes={"issuer": issuers} if issuers else {})
    found = {
        rule: readings(np.array(weights), define(problem, Strategy(concentration=rule), None))
        for rule in RULES
    }
    assert {rule for rule in RULES if not any(reading.breached for reading in found[rule])} == passes


@pytest.mark.parametrize(
    ("rule", "fewest"), [("ucits", 16), ("ucits_index", 5), ("ric", 12), ("diversified", 16)]
)
def test_the_fewest_issuers_are_enough_and_one_less_is_refused(rule, fewest):
    problem, _ = market(1, 24, 60)
    made = design(problem, Strategy(concentration=rule, holdings=fewest))
    assert lawful(rule, made.weights, problem.symbols)
    assert any("headroom = 0," in note for note in made.notes) == (rule != "ucits_index")
    with pytest.raises(InfeasibleError, match=f"'{rule}' together with holdings = {fewest - 1}") as refusal:
        design(problem, Strategy(concentration=rule, holdings=fewest - 1))
    assert str(refusal.value).endswith(f"holdings = {fewest}")


@pytest.mark.parametrize("rule", ["ucits", "ucits_index"])
@pytest.mark.parametrize("settings", METHODS, ids=lambda each: "-".join(map(str, each.values())))
def test_every_method_keeps_the_rule_with_headroom(rule, settings):
    problem, issuers = top_heavy()
    weights = design(problem, Strategy(concentration=rule, **settings)).weights
    assert not lawful(rule, problem.published, issuers)
    assert lawful(rule, weights, issuers)
    assert lawful(rule, weights * 1.05, issuers)


def test_a_rule_that_does_not_bind_costs_no_tracking():
    problem, _ = market(2, 60, equal_weights=True)
    plain, ruled = (design(problem, Strategy(holdings=30, concentration=rule)) for rule in (None, "ric"))
    assert ruled.risk.tracking_error(ruled.weights) < 1.03 * plain.risk.tracking_error(plain.weights)


def test_an_issuer_that_cannot_trade_may_stay_over_its_cap_but_gains_nothing():
    problem, issuers = top_heavy()
    current = np.append([0.14, 0], np.full(34, 0.86 / 34))
    problem = replace(problem, current=current, frozen=np.arange(36) == 0)
    weights = design(problem, Strategy(concentration="ucits")).weights
    assert weights[:2].tolist() == [0.14, 0]
    assert weights[weights > 0.05].sum() <= 0.40
    assert lawful("ucits", weights[2:], issuers[2:])


def test_a_cure_trades_only_the_excess_and_leaves_other_drift_alone():
    current = np.append([0.11, 0.08, 0.08, 0.08], np.full(20, 0.65 / 20))
    problem = replace(market(3, 24)[0], current=current, eligible=np.arange(24) != 23)
    weights = cure(problem, Strategy(concentration="ucits", holdings=20, max_weights={"S1": 0.07})).weights
    assert np.flatnonzero(weights < current).tolist() == [0]
    assert weights[0] == pytest.approx(0.09)


def exists(rule, floor, cap, issuers, groups, count):
    """Try every set of names and every set of large issuers, each with a linear programme."""
    top, threshold, total = {"ucits_index": (0.35, 0.2, 0.35), "ric": (0.25, 0.05, 0.5)}[rule]
    size = len(cap)
    for held in (set(names) for n in range(1, count + 1) for names in combinations(range(size), n)):
        bounds = [(floor, cap[name]) if name in held else (0, 0) for name in range(size)]
        own = sorted({issuers[name] for name in held})
        if any(low > high for low, high in bounds) or total + threshold * (len(own) - 1) < 1 - 1e-9:
            continue
        members = {issuer: [float(each == issuer) for each in issuers] for issuer in own}
        for large in (chosen for n in (1, 2, 3) for chosen in combinations(own, n)):
            if min(n := len(large) * top, total) + threshold * (len(own) - len(large)) < 1 - 1e-9 or n > 1:
                continue
            rows = [*members.values(), np.sum([members[issuer] for issuer in large], axis=0), *groups[0]]
            most = [*(top if issuer in large else threshold for issuer in own), total, *groups[1]]
            if linprog(np.zeros(size), rows, most, [np.ones(size)], [1], bounds).status == 0:
                return True
    return False


@pytest.mark.parametrize("seed", range(30))
def test_small_random_mandates_are_met_or_refused_as_an_exhaustive_search_says(seed):
    random = np.random.default_rng(seed)
    rule, size = ("ric", 13) if seed < 3 else ("ucits_index", 7)
    problem, _ = market(seed, size, 30)
    issuers = [*problem.symbols[:-1], problem.symbols[random.choice([0, -1])]]
    scores, index = random.uniform(0, 100, size).round(), random.dirichlet(np.full(size, 4))
    problem = replace(
        problem, published=index, attributes={"issuer": tuple(issuers), "score": tuple(map(str, scores))}
    )
    count, floor = size - int(random.integers(0, 3)), float(random.choice([0, 0.04]))
    cap, ratio = random.choice([0.12, 0.22, 1, 1], size), float(random.uniform(0.65, 1.1))
    settings = {
        "concentration": rule,
        "holdings": count,
        "min_weight": floor,
        "max_weights": dict(zip(problem.symbols, cap.tolist(), strict=True)),
        "attributes": {"score": {"max_ratio": ratio}},
    }
    if exists(rule, floor, cap, issuers, ([scores], [ratio * index @ scores]), count):
        weights = design(problem, Strategy(**settings)).weights
        assert lawful(rule, weights, issuers)
        assert weights @ scores <= ratio * index @ scores + 1e-6
        assert np.count_nonzero(weights) <= count
        assert ((weights == 0) | (weights >= floor - 1e-9) & (weights <= cap + 1e-9)).all()
        return
    with pytest.raises(InfeasibleError, match="no portfolio meets") as refusal:
        design(problem, Strategy(**settings))
    for nearest in re.findall(r"max_ratio = ([\d.]+)", str(refusal.value).partition(";")[2]):
        assert exists(rule, floor, cap, issuers, ([scores], [float(nearest) * index @ scores]), count)


def test_the_nearest_value_says_so_if_the_ranked_names_cannot_meet_it():
    problem, _ = top_heavy()
    with pytest.raises(InfeasibleError, match=r"holdings = 16 with method = 'sparse'$"):
        design(problem, Strategy(method="two_step", concentration="ucits", holdings=15))
    design(problem, Strategy(concentration="ucits", holdings=16))
    with pytest.raises(InfeasibleError, match=r"holdings = 16$"):
        design(
            replace(problem, attributes={}), Strategy(method="two_step", concentration="ucits", holdings=15)
        )


def test_punctuation_does_not_split_an_issuer():
    given = ("Alphabet Inc.", "ALPHABET, INC", "Alphabet", None)
    assert name_issuers("ABCD", given) == ("ALPHABET, INC", "ALPHABET, INC", "Alphabet", "D")


def test_a_narrow_breach_does_not_read_as_its_bound():
    assert describe("concentration", "A", 0.10002, 0.1) == "concentration (A) is 10.002% against 10.000%"
    assert describe("concentration", "A", 0.1, 0.1) == "concentration (A) is 10.00% against 10.00%"
