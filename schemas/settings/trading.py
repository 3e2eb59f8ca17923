"""What a fund's trades cost, how they are sized, and the files they are sent in."""

from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from schemas.settings.base import Section
from schemas.settings.market import Currency, Mic
from schemas.settings.taxes import Tax, statutory

Amount = Annotated[Decimal, Field(ge=0, le=10**12)]
Rate = Annotated[Decimal, Field(ge=0, lt=1)]
# These go into a broker's file as they stand, so they must hold nothing that either format gives a meaning.
Code = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._/-]*$", max_length=64)]


class Tariff(Section):
    """A charge on one order: the sum of three parts, kept between a minimum and a maximum."""

    per_order: Amount = Decimal(0)
    """Money for each order."""
    per_share: Amount = Decimal(0)
    """Money for each share."""
    rate: Rate = Decimal(0)
    """A fraction of the order's value."""
    minimum: Amount = Decimal(0)
    """The least that an order is charged."""
    maximum: Amount | None = None
    """The most that an order is charged."""
    maximum_rate: Rate | None = None
    """The most that an order is charged, as a fraction of its value."""
    minimum_prevails: bool = False
    """Whether `minimum` is due even on an order so small that it exceeds `maximum_rate`."""
    currency: Currency | None = None
    """That of its amounts. If unset, the fund's; or the listing's, under `exchanges`."""

    @model_validator(mode="after")
    def _keep_bounds_in_order(self) -> Self:
        if self.maximum is not None and self.minimum > self.maximum:
            raise ValueError(f"minimum {self.minimum} is above maximum {self.maximum}")
        return self


COMMISSIONS = {
    "interactive_brokers": Tariff(
        per_share=Decimal("0.005"), minimum=Decimal(1), maximum_rate=Decimal("0.01")
    ),
    # Benidis, Feng and Palomar (2018), equation 2.4.
    "monograph": Tariff(
        per_share=Decimal("0.005"), minimum=Decimal(1), maximum_rate=Decimal("0.005"), minimum_prevails=True
    ),
    "none": Tariff(),
}
DOLLAR_TARIFFS = (COMMISSIONS["interactive_brokers"], COMMISSIONS["monograph"])
"""They are for US stocks, and their amounts are dollars."""


def _expand_preset(commission: Any) -> Any:
    if not isinstance(commission, str):
        return commission
    if commission not in COMMISSIONS:
        raise ValueError(f"no preset '{commission}'; give a table or one of {', '.join(COMMISSIONS)}")
    return COMMISSIONS[commission]


class ExchangeCosts(Section):
    """The charges on one exchange, each in place of the fund's usual one."""

    commission: Annotated[Tariff | None, BeforeValidator(_expand_preset)] = None
    """The broker's charge."""
    buy_fees: Tariff | None = None
    """Fees on purchases."""
    sell_fees: Tariff | None = None
    """Fees on sales."""


class CostSettings(Section):
    """The cost model that sizing, paper execution and reports share."""

    commission: Annotated[Tariff, BeforeValidator(_expand_preset)] = COMMISSIONS["interactive_brokers"]
    """The broker's charge: a table, "none", or the US preset "interactive_brokers" or "monograph"."""
    buy_fees: Tariff = Tariff()
    """Fees and taxes on purchases, such as stamp duty."""
    sell_fees: Tariff = Tariff()
    """Fees and taxes on sales, such as a regulator's levy."""
    slippage: float = Field(default=0.0003, ge=0, le=0.1)
    """The fraction of the price lost on a trade. Half the quoted spread replaces it when there are quotes."""
    impact: float = Field(default=0.0, ge=0, le=10)
    """Further slippage: this times daily volatility times the root of the order's share of daily volume."""
    conversion: Decimal = Field(default=Decimal("0.0003"), ge=0, le=Decimal("0.1"))
    """The fraction lost on changing one currency for another."""
    exchanges: dict[Mic, ExchangeCosts] = Field(default_factory=dict)
    taxes: tuple[Tax, ...] = ()
    """Transaction taxes: tables, or the presets "GB", "IE", "FR", "IT", "ES", "HK", "IN" and "CN"."""

    @field_validator("taxes", mode="before")
    @classmethod
    def _expand_countries(cls, taxes: Any) -> Any:
        if not isinstance(taxes, list | tuple):
            return taxes
        expanded = [rule for tax in taxes for rule in (statutory(tax) if isinstance(tax, str) else [tax])]
        if any(rule in expanded[:place] for place, rule in enumerate(expanded)):
            raise ValueError("a tax is listed twice, and would be charged twice")
        return expanded


class Funding(StrEnum):
    """When the proceeds of a sale can pay for a purchase."""

    TRADE_DATE = "trade_date"
    SETTLEMENT_DATE = "settlement_date"
    SETTLED = "settled"

    def arrives(self, trade_date: date, settle_date: date | None) -> date:
        """The day from which a sale's proceeds count."""
        return trade_date if self is Funding.TRADE_DATE else settle_date or trade_date

    def due(self, trade_date: date, settle_date: date | None) -> date:
        """The day by which a purchase must have its cash."""
        return (settle_date or trade_date) if self is Funding.SETTLEMENT_DATE else trade_date


class OrderSettings(Section):
    """How target weights become whole lots."""

    cash_buffer: float = Field(default=0.0025, ge=0, lt=1)
    """The fraction of NAV left in cash, to absorb a move in prices between sizing and execution."""
    min_order_value: Amount = Decimal(0)
    """No order is smaller than this, except one that closes a position."""
    max_volume_share: float | None = Field(default=None, gt=0, le=1)
    """The largest order, as a fraction of the name's average daily volume. The rest trades on later days."""
    risk_aversion: float = Field(default=100.0, gt=0)
    """Rounding minimises this times the annual variance against the target, plus costs over NAV."""
    granularity_warning: float = Field(default=0.1, gt=0)
    """Warn that the fund is too small when whole lots miss the target weights by this much in total."""
    max_order: float | None = Field(default=None, gt=0, le=1)
    """The gate refuses an order above this share of NAV. Without it, only a purchase above the whole NAV."""
    max_net_purchases: float = Field(default=1.0, gt=0, le=1)
    """The gate refuses a day's orders if purchases less sales exceed this share of NAV."""
    funding: Funding = Funding.TRADE_DATE
    """A purchase may spend sales that trade no later (`trade_date`), settle no later (`settlement_date`), or
    have settled when it trades (`settled`). The rest of it waits."""


class FileSettings(Section):
    """The files written beside the native order file."""

    formats: tuple[Literal["ticket", "basket", "fix"], ...] = ("ticket",)
    """Any of "ticket" (readable text), "basket" (Interactive Brokers' BasketTrader) and "fix"."""
    order_type: Literal["market_on_close", "market", "limit"] = "market_on_close"
    """The order type in the broker's files."""
    limit_offset: Rate = Decimal("0.01")
    """How far beyond the reference price a limit order's price lies, as a fraction."""
    account: Code | None = None
    """The account at the broker. Fills, statements and flows are routed by it."""
    exchange: Code = "SMART"
    """Where BasketTrader routes the orders."""
    sender: Code = "TRACKLINE"
    """FIX SenderCompID."""
    target: Code = "BROKER"
    """FIX TargetCompID."""
    fix_version: Literal["4.2", "4.4"] = "4.4"
    """The version of FIX that orders are written in. Reports are read in either."""
    fix_minor_units: Literal["marked", "unmarked", "converted"] = "marked"
    """How FIX gives a price in pence, as agreed with the broker: 2500 GBX, 2500 GBP, or 25 GBP."""

    @field_validator("fix_version", mode="before")
    @classmethod
    def _allow_a_number(cls, version: Any) -> Any:
        return str(version) if isinstance(version, float | Decimal) else version
