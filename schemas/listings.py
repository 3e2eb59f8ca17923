"""Where a security trades and in what money, and the rates between currencies."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from schemas.inputs import Flag
from schemas.money import major


@dataclass(frozen=True, kw_only=True, slots=True)
class Listing:
    """What the securities file says, with `[market]`'s defaults for what it does not."""

    exchange: str
    """A MIC."""
    currency: str
    """The unit of the quotes, which may be a minor one such as GBX."""
    country: str | None = None
    """The issuer's home, if it is given: an ISO 3166 code."""
    tick_table: str | None = None
    """The name of a table, or a single tick, if it is not the exchange's."""


Listings: TypeAlias = tuple[tuple[dt.date, Listing], ...]
"""Each with the first day it holds, oldest first. The first also stands for the days before it."""

NEW_YORK = Listing(exchange="XNYS", currency="USD")


def listing_on(listings: Listings, day: dt.date, default: Listing) -> Listing:
    if not listings:
        return default
    return next((listing for since, listing in reversed(listings) if since <= day), listings[0][1])


@dataclass(frozen=True, kw_only=True)
class Listed:
    """The listings that are stored, for those who do without the rest of the market."""

    default: Listing
    securities: Mapping[int, Listings] = field(default_factory=dict)
    tickers: Mapping[str, int] = field(default_factory=dict)
    """The latest bearer of each of their tickers, in capitals."""
    rated: frozenset[str] = frozenset()
    """The currencies that have any rate."""

    def of(self, security_id: int | None, day: dt.date) -> Listing:
        return listing_on(self.securities.get(security_id or 0, ()), day, self.default)

    def of_ticker(self, symbol: str) -> Listings:
        return self.securities.get(self.tickers.get(symbol.upper(), 0), ())

    @cached_property
    def distinct(self) -> set[Listing]:
        return {self.default, *(listing for own in self.securities.values() for _, listing in own)}

    @cached_property
    def exchanges(self) -> list[str]:
        return sorted({listing.exchange for listing in self.distinct})

    @cached_property
    def currencies(self) -> set[str]:
        """Those that a fund could have to do with."""
        return {major(listing.currency) for listing in self.distinct} | self.rated


@dataclass(frozen=True, kw_only=True, slots=True)
class RateHistory:
    """What one `base` bought of `quote`. Both are currencies, never minor units."""

    base: str
    quote: str
    days: tuple[dt.date, ...]
    """In order. They need not be trading days, and the first may be long before the days that are loaded."""
    rates: tuple[float, ...]
    """NaN for a rate that is held back."""


@dataclass(frozen=True, kw_only=True, slots=True)
class StatedRate:
    """A stored rate, as the checks see it."""

    base: str
    quote: str
    date: dt.date
    rate: float
    flag: Flag | None = None
