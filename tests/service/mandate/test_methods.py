"""No method accepts a limit and then ignores it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from schemas.errors import SettingsError
from schemas.settings.strategy import Strategy
from service.tracking.design import design
from tests.service.mandate.test_concentration import lawful
from tests.service.tracking.cases import market

SIZE, NOISE = 12, 1e-7
INDEX = np.array([0.3, 0.26, 0.14, 0.08, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01, 0.007, 0.003])
CURRENT = np.array([0.0] + [0.1] * 10 + [0.0])
SCORES = np.arange(SIZE, 0, -1.0)
METHODS = {
    "sparse": {"holdings": 10, "turnover_penalty": 0},
    "sample": {"holdings": 10, "risk_model": "sample"},
    "two_step": {"method": "two_step", "holdings": 10, "turnover_penalty": 0},
    "naive": {"method": "two_step", "holdings": 10, "allocation": "naive"},
    "regression": {"method": "regression", "holdings": 10},
    "least_squares": {"method": "least_squares"},
    "short": {"method": "least_squares", "long_only": False},
    "full": {"method": "full"},
}


@cache
def problem():
    made, _ = market(0, SIZE, 60, sectors=2)
    attributes = {"score": tuple(map(str, SCORES))}
    return replace(
        made, benchmark=made.returns @ INDEX, published=INDEX, current=CURRENT, attributes=attributes
    )


def excess(weights):
    return (1 + (problem().returns @ weights - problem().benchmark).mean()) ** 252 - 1


def beta(weights):
    return np.polyfit(problem().benchmark, problem().returns @ weights, 1)[0]


# The index, which every method tends towards, breaks each of these.
LIMITS = {
    "holdings": (6, lambda w: np.count_nonzero(w) <= 6),
    "min_weight": (0.05, lambda w: w[w != 0].min() >= 0.05 - NOISE),
    "max_weight": (0.15, lambda w: w.max() <= 0.15 + NOISE),
    "min_weights": ({"S4": 0.2}, lambda w: not w[4] or w[4] >= 0.2 - NOISE),
    "max_weights": ({"S1": 0.05}, lambda w: w[1] <= 0.05 + NOISE),
    "exclude": (["S1"], lambda w: w[1] == 0),
    "do_not_trade": (["S0", "S1"], lambda w: (w[:2] == CURRENT[:2]).all()),
    "sector_limits": ({"Sector 0": {"max": 0.3}}, lambda w: w[::2].sum() <= 0.3 + NOISE),
    "groups": ({"g": {"symbols": ["S6", "S7"], "min": 0.3}}, lambda w: w[6:8].sum() >= 0.3 - NOISE),
    "max_turnover": (0.2, lambda w: np.abs(w - CURRENT).sum() / 2 <= 0.2 + NOISE),
    "max_trades": (3, lambda w: np.count_nonzero(w != CURRENT) <= 3),
    "target_beta": (0.95, lambda w: abs(beta(w) - 0.95) < 1e-6),
    "target_excess_return": (0.05, lambda w: excess(w) >= 0.05 - 1e-5),
    "concentration": ("ucits_index", lambda w: lawful("ucits_index", w, range(SIZE))),
    "attributes": ({"score": {"max": 8}}, lambda w: w @ SCORES <= 8 + NOISE),
}
# The index keeps these, so the methods that hold fewer names are the ones put to the test.
NEAR_THE_INDEX = {
    "must_hold": (["S11"], lambda w: w[11] >= 0.001 - NOISE),
    "sector_band": (0.0005, lambda w: abs((w - INDEX)[::2].sum()) <= 0.0005 + NOISE),
    "max_active_weight": (0.008, lambda w: np.abs(w - INDEX).max() <= 0.008 + NOISE),
}
REFUSED = {
    "regression": {"target_beta", "target_excess_return"},
    "least_squares": {"target_beta", "target_excess_return"},
    "short": (LIMITS | NEAR_THE_INDEX).keys() - {"exclude", "do_not_trade"},
    "full": {"holdings", "target_beta", "target_excess_return"},
}


@pytest.mark.parametrize("key", LIMITS | NEAR_THE_INDEX)
@pytest.mark.parametrize("method", METHODS)
def test_each_limit_is_kept_or_its_setting_refused(method, key):
    value, kept = (LIMITS | NEAR_THE_INDEX)[key]
    settings = METHODS[method] | {key: value}
    assert kept(INDEX) == (key in NEAR_THE_INDEX)
    if key in REFUSED.get(method, ()):
        with pytest.raises(SettingsError, match=f"{key} cannot be used"):
            Strategy.parse(settings, "test")
    else:
        weights = design(problem(), Strategy.parse(settings, "test")).weights
        assert weights.sum() == pytest.approx(1)
        assert kept(weights)
