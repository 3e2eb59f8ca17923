"""The exchanges and the currency of a workspace."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from schemas.listings import Listing
from schemas.money import unit_of
from schemas.settings.base import Section

Currency = Annotated[str, Field(pattern=r"^[A-Za-z]{3}$"), AfterValidator(unit_of)]
Country = Annotated[str, Field(pattern=r"^[A-Z]{2}$")]
Mic = Annotated[str, Field(pattern=r"^[A-Z0-9]{4}$")]


def _rising(bands: tuple[tuple[Decimal, Decimal], ...]) -> tuple[tuple[Decimal, Decimal], ...]:
    prices = [price for price, _ in bands]
    if prices[:1] != [0] or prices != sorted(set(prices)) or any(tick <= 0 for _, tick in bands):
        raise ValueError("give pairs of price and tick, with prices rising from 0 and ticks above 0")
    return bands


Bands = Annotated[tuple[tuple[Decimal, Decimal], ...], AfterValidator(_rising)]


class ExchangeSettings(Section):
    """What trackline's own data gets wrong about an exchange, or does not know."""

    closures: tuple[date, ...] = ()
    """Days on which the exchange was closed although its calendar says it was open."""
    sessions: tuple[date, ...] = ()
    """Days on which it traded although its calendar says it was closed."""
    known_through: date | None = None
    """Past the end of its calendar, and up to this day, it trades on every weekday but `closures`."""
    settlement_days: int | None = Field(default=None, ge=0, le=10)
    """Trading days from a trade to its settlement; the market's own cycle on each date if unset."""
    tick_table: Annotated[str, BeforeValidator(str)] | None = None
    """The name of the tick table for limit prices, or a single tick; the exchange's own if unset."""

    @model_validator(mode="after")
    def _open_or_closed(self) -> Self:
        if both := set(self.sessions) & set(self.closures):
            raise ValueError(f"{min(both)} is among both the sessions and the closures")
        return self


class MarketSettings(ExchangeSettings):
    """The days on which funds are valued, and the listing of any security that is given no other."""

    calendar: str = "XNYS"
    """The exchange's ISO 10383 code, such as XNYS, XLON or XTKS."""
    currency: str = Field(default="USD", pattern=r"^[A-Za-z]{3}$")
    """The currency of funds and of prices, unless they say otherwise."""
    quotes: Currency | None = None
    """The unit of prices, if it is not `currency`: GBX for pence, ZAC or ILA."""
    tick_tables: dict[str, Bands] = Field(default_factory=dict)
    """Tables by name: pairs of a price and the tick from there up, as in `[[0, 0.01], [10, 0.05]]`."""
    exchanges: dict[Mic, ExchangeSettings] = Field(default_factory=dict)

    @property
    def listing(self) -> Listing:
        return Listing(exchange=self.calendar, currency=self.quotes or unit_of(self.currency))

    @model_validator(mode="after")
    def _amended_once(self) -> Self:
        if self.calendar in self.exchanges and self.model_fields_set & ExchangeSettings.model_fields.keys():
            raise ValueError(f"{self.calendar} is amended both here and under exchanges; keep one of the two")
        return self
