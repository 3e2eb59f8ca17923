"""Transaction taxes, each with the days on which it applies."""

from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from schemas.settings.base import Section
from schemas.settings.market import Country, Mic


class Tax(Section):
    """A share of each trade's value. Those that apply to a trade add up."""

    rate: Decimal = Field(ge=0, lt=1)
    """The fraction of the value."""
    side: Literal["buy", "sell", "both"] = "buy"
    """The trades that pay it."""
    country: Country | None = None
    """It is due on the shares of this country's companies, wherever they trade."""
    exchange: Mic | None = None
    """It is due on trades on this exchange."""
    since: date | None = None
    """Its first trade date."""
    until: date | None = None
    """Its last trade date."""
    exempt: tuple[str, ...] = ()
    """Symbols that do not pay it."""

    @model_validator(mode="after")
    def _can_apply(self) -> Self:
        if not (self.country or self.exchange):
            raise ValueError("give the tax a `country` or an `exchange`; buy_fees and sell_fees apply to all")
        if (self.since or date.min) > (self.until or date.max):
            raise ValueError(f"since, {self.since}, is after until, {self.until}")
        return self


_INDIA: dict[str, dict[date | None, str]] = {"both": {None: "0.001"}, "buy": {date(2020, 7, 1): "0.00015"}}
# Each rate holds from its day until the next one's. Small companies are exempt in several countries.
_STATUTORY: dict[str, list[tuple[dict[str, str], dict[date | None, str]]]] = {
    "GB": [({"country": "GB"}, {None: "0.005"})],
    "IE": [({"country": "IE"}, {None: "0.01"})],
    "FR": [
        ({"country": "FR"}, {date(2012, 8, 1): "0.002", date(2017, 1, 1): "0.003", date(2025, 4, 1): "0.004"})
    ],
    "IT": [({"country": "IT"}, {date(2014, 1, 1): "0.001", date(2026, 1, 1): "0.002"})],
    "ES": [({"country": "ES"}, {date(2021, 1, 16): "0.002"})],
    "HK": [
        (
            {"exchange": "XHKG", "side": "both"},
            {None: "0.001", date(2021, 8, 1): "0.0013", date(2023, 11, 17): "0.001"},
        )
    ],
    "IN": [
        ({"exchange": code, "side": side}, rates)
        for code in ("XNSE", "XBOM")
        for side, rates in _INDIA.items()
    ],
    "CN": [
        ({"exchange": code, "side": "sell"}, {None: "0.001", date(2023, 8, 28): "0.0005"})
        for code in ("XSHG", "XSHE")
    ],
}


def statutory(country: str) -> list[dict[str, object]]:
    if country not in _STATUTORY:
        raise ValueError(f"no preset '{country}'; give a table or one of {', '.join(_STATUTORY)}")
    return [
        {**scope, "rate": rates[since], "since": since, "until": following and following - timedelta(days=1)}
        for scope, rates in _STATUTORY[country]
        for since, following in pairwise([*rates, None])
    ]
