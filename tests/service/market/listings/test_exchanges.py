from datetime import date
from decimal import Decimal
from random import Random

import pytest

from schemas.errors import SettingsError
from schemas.listings import Listing
from schemas.settings.market import MarketSettings
from service.market.listings.exchanges import mic_of, open_exchange
from service.market.listings.ticks import find_table, on_tick, tick_table

MARKET = MarketSettings()


@pytest.mark.parametrize(
    ("code", "traded", "settles"),
    [
        ("XNYS", "2024-05-24", "2024-05-29"),
        ("XNYS", "2024-05-28", "2024-05-29"),
        ("XLON", "2024-03-27", "2024-04-02"),
        ("XLON", "2027-10-11", "2027-10-12"),
        ("XTKS", "2024-05-01", "2024-05-07"),
        ("XJSE", "2024-06-03", "2024-06-06"),
    ],
)
def test_a_trade_settles_by_the_cycle_of_its_day_on_its_own_calendar(code, traded, settles):
    day = date.fromisoformat(traded)
    assert str(open_exchange(MARKET, code, day, day).settlement_date(day)) == settles


def test_a_closure_holds_for_the_exchanges_that_share_a_calendar():
    day = date(2024, 6, 4)
    market = MarketSettings(closures=[day])
    assert [day in open_exchange(market, code, day, day).calendar for code in ("XNAS", "XTSE")] == [
        False,
        True,
    ]


def test_a_misspelt_exchange_in_the_settings_is_refused():
    with pytest.raises(SettingsError, match="XLNO"):
        open_exchange(MarketSettings(exchanges={"XLNO": {}}), "XLON", date(2024, 1, 1), date(2024, 1, 1))


def test_names_of_exchanges_are_understood_unless_they_are_ambiguous():
    assert list(map(mic_of, ("xlon", "Nasdaq", "LSE", "TSEJ", "TSE", "XXYZ"))) == (
        ["XLON", "XNAS", "XLON", "XTKS", None, None]
    )


@pytest.mark.parametrize(
    ("code", "price", "down", "up"),
    [
        ("XNYS", "0.99995", "0.9999", "1.0000"),
        ("XNYS", "12.345", "12.34", "12.35"),
        ("XTKS", "3001", "3000", "3005"),
        ("XHKG", "20.03", "20.02", "20.04"),
        ("XNSE", "1234.56", "1234.5", "1234.6"),
    ],
)
def test_a_price_goes_to_the_tick_on_either_side(code, price, down, up):
    bands = tick_table(MARKET, Listing(exchange=code, currency="USD"))
    assert [str(on_tick(Decimal(price), bands, upwards=way)) for way in (False, True)] == [down, up]


def test_the_liquidity_bands_are_one_step_apart():
    ticks = [
        on_tick(Decimal("100.001"), find_table(MARKET, f"mifid{band}"), upwards=True) - 100
        for band in range(1, 7)
    ]
    assert ticks == list(map(Decimal, ("1", "0.5", "0.2", "0.1", "0.05", "0.02")))


@pytest.mark.parametrize(
    ("usual", "own"), [("tokyo", "topix500"), *(("mifid", f"mifid{n}") for n in range(3, 7))]
)
def test_a_default_table_gives_prices_that_the_finer_ones_accept(usual, own):
    random = Random(0)
    for _ in range(300):
        wanted = Decimal(f"{10 ** random.uniform(-1, 5):.4f}")
        price = on_tick(wanted, find_table(MARKET, usual), upwards=random.random() < 0.5)
        assert on_tick(price, find_table(MARKET, own), upwards=True) == price
