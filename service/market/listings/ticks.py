"""The prices that an exchange accepts."""

import tomllib
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, InvalidOperation
from functools import cache
from importlib.resources import files
from typing import Any

from schemas.errors import SettingsError
from schemas.listings import Listing
from schemas.settings.market import MarketSettings
from service.market.listings.exchanges import country_of

Bands = Sequence[tuple[Decimal, Decimal]]
"""Each tick with the price from which it holds, lowest first."""


def tick_table(market: MarketSettings, listing: Listing) -> Bands:
    """The security's own, or else its exchange's."""
    amended = market.exchanges.get(listing.exchange, market if listing.exchange == market.calendar else None)
    country = country_of(listing.exchange)
    usual = next((name for name, codes in _data()["countries"].items() if country in codes), "us")
    name = listing.tick_table or (amended and amended.tick_table) or usual
    if bands := find_table(market, name):
        return bands
    raise SettingsError(f"the tick table '{name}' {unknown_table(market)}")


def find_table(market: MarketSettings, name: str) -> Bands | None:
    """A table by its name, or one of a single tick."""
    if bands := market.tick_tables.get(name) or _data()["tables"].get(name.lower()):
        return [(Decimal(price), Decimal(tick)) for price, tick in bands]
    try:
        tick = Decimal(name)
    except InvalidOperation:
        return None
    return [(Decimal(0), tick)] if tick.is_finite() and Decimal("1e-8") <= tick <= 10**6 else None


def unknown_table(market: MarketSettings) -> str:
    return f"is neither a tick nor one of {', '.join([*market.tick_tables, *_data()['tables']])}"


def on_tick(price: Decimal, bands: Bands, *, upwards: bool) -> Decimal:
    """The nearest price on that side which can be quoted, and never zero."""
    tick = next((tick for above, tick in reversed(bands) if price >= above), bands[0][1]).normalize()
    steps = max((price / tick).to_integral_value(ROUND_CEILING if upwards else ROUND_FLOOR), Decimal(1))
    return (steps * tick).quantize(min(tick, Decimal(1)))


@cache
def _data() -> dict[str, Any]:
    text = files(__package__).joinpath("ticks.toml").read_text(encoding="utf-8")
    return tomllib.loads(text, parse_float=Decimal)
