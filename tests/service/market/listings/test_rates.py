from datetime import date, timedelta
from decimal import Decimal
from math import nan

import pytest

from schemas.inputs import Fault, Flag
from schemas.listings import RateHistory, StatedRate
from schemas.money import MixedCurrenciesError, Money
from service.market.listings.rate_checks import judge_rates
from service.market.listings.rates import Rates

DAYS = [date(2024, 1, 1) + timedelta(day) for day in range(12)]


def history(base, quote, **rates):
    days = tuple(DAYS[int(name[1:])] for name in rates)
    return RateHistory(base=base, quote=quote, days=days, rates=tuple(rates.values()))


def faults(*values, base="EUR", quote="GBP"):
    stated = [StatedRate(base=base, quote=quote, date=d, rate=v) for d, v in zip(DAYS, values, strict=False)]
    return {position: verdict.fault for position, verdict in judge_rates(stated).items()}


def test_a_cross_rate_joins_tables_of_different_bases_and_minor_units():
    tables = [history("EUR", "GBP", d0=0.8), history("EUR", "USD", d0=1.1), history("USD", "JPY", d0=150)]
    assert Rates(tables, DAYS, 4).between("GBX", "JPY").on(0) == Decimal("2.0625")


def test_a_rate_is_not_used_before_its_day_and_is_carried_only_so_long():
    series = Rates([history("EUR", "GBP", d2=0.8, d9=0.5)], DAYS, 4).between("GBP", "EUR")
    assert [series.on(row) for row in (1, 2, 8, 9)] == [None, Decimal("1.25"), Decimal("1.25"), 2]
    assert series.known.nonzero()[0].tolist() == [2, 3, 4, 5, 6, 9, 10, 11]


def test_a_held_rate_makes_the_one_before_it_unknown():
    series = Rates([history("EUR", "GBP", d0=0.8, d1=nan, d2=0.8)], DAYS, 4).between("EUR", "GBP")
    assert (series.known[:3].tolist(), series.on(1)) == ([True, False, True], Decimal("0.8"))


def test_a_fresh_cross_rate_is_preferred_to_an_old_direct_one():
    tables = [history("GBP", "USD", d0=1.2), history("EUR", "GBP", d3=0.8), history("EUR", "USD", d3=1.04)]
    series = Rates(tables, DAYS, 4).between("GBP", "USD")
    assert (series.on(2), series.on(3)) == (Decimal("1.2"), Decimal("1.3"))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((0.85, 0.86, 0.81, 0.85), {}),
        ((0.85, 1.17, 1.18, 1.17, 1.17, 0.85), {1: Fault.INVERTED, 2: None, 3: None, 4: None}),
        ((0.85, 85, 85, 85, 85), {1: Fault.UNIT_CHANGE, 2: None, 3: None, 4: None}),
        ((0.85, 0.7, 0.71, 0.7, 0.7), {1: Fault.JUMP, 2: None}),
        ((0.85, 0.7, 0.85), {1: Fault.JUMP}),
        ((1.17, 1.18, 0.85), {0: Fault.INVERTED, 1: None}),
    ],
)
def test_only_a_plain_jump_is_confirmed_by_lasting(values, expected):
    assert faults(*values) == expected


def test_a_first_rate_is_judged_by_what_its_currencies_have_been_worth():
    assert faults(0.0062, base="EUR", quote="JPY") == {0: Fault.INVERTED}
    assert faults(1150, base="EUR", quote="SEK") == {0: Fault.UNIT_CHANGE}
    assert faults(0.0062, base="JPY", quote="EUR") == faults(7, base="EUR", quote="XYZ") == {}


def test_a_pair_is_one_history_whichever_way_round_it_comes_and_a_person_outranks_the_checks():
    first = StatedRate(base="EUR", quote="GBP", date=DAYS[0], rate=0.8)

    def then(rate, flag=None):
        return judge_rates([first, StatedRate(base="GBP", quote="EUR", date=DAYS[1], rate=rate, flag=flag)])

    assert (then(1.25), then(0.8)[1].fault, then(0.8, Flag.APPROVED)) == ({}, Fault.INVERTED, {})


def test_money_has_its_currencys_decimals_and_two_currencies_do_not_add():
    amounts = [str(Money(Decimal("1234.5675"), code)) for code in ("JPY", "EUR", "KWD")]
    assert amounts == ["1,235 JPY", "1,234.57 EUR", "1,234.568 KWD"]
    with pytest.raises(MixedCurrenciesError):
        Money(Decimal(1), "EUR") + Money(Decimal(1), "GBP")
