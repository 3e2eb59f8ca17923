from datetime import date

import pytest

from schemas.market import Security
from schemas.settings.fund import FundSettings
from service.mandate.symbols import follow_renames

BEFORE, CHANGE, AFTER = date(2024, 1, 2), date(2024, 6, 3), date(2024, 7, 1)
SECURITIES = [
    Security(id=1, labels=((date.min, "OLD"), (CHANGE, "NEW"))),
    Security(id=2, labels=((date.min, "HEIR"), (CHANGE, "OLD"))),
    Security(id=3, labels=((date.min, "SAME"),)),
]


def followed(day=AFTER, since=None, **strategy):
    settings = FundSettings.parse(
        {"benchmark": "X", "inception": BEFORE, "cash": 1, "strategy": strategy}, "test"
    )
    return follow_renames(settings, SECURITIES, since or {}, day)[0].strategy


@pytest.mark.parametrize(
    ("written", "day", "since", "meant"),
    [
        (["old", "SAME", "UNKNOWN"], AFTER, None, ("NEW", "SAME", "UNKNOWN")),
        (["OLD"], BEFORE, None, ("OLD",)),
        (["OLD"], AFTER, {"OLD": CHANGE}, ("OLD",)),
        (["HEIR"], AFTER, {"HEIR": AFTER}, ("OLD",)),
        (["NEW"], BEFORE, None, ("OLD",)),
        (["OLD", "NEW"], AFTER, None, ("OLD", "NEW")),
        (["OLD", "HEIR"], AFTER, None, ("NEW", "OLD")),
    ],
)
def test_a_symbol_means_the_security_that_bore_it_when_it_was_written(written, day, since, meant):
    assert followed(day, since, exclude=written).exclude == meant


def test_every_setting_with_symbols_follows():
    names, weights = ["OLD"], {"OLD": 0.1}
    strategy = followed(
        must_hold=names,
        do_not_trade=names,
        min_weights=weights,
        max_weights=weights,
        groups={"g": {"symbols": names}},
    )
    assert (strategy.symbols, strategy.max_weights) == ({"NEW"}, {"NEW": 0.1})
