"""The settings of one fund."""

import re
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any, Self, TypeAlias

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from schemas.settings.base import Section
from schemas.settings.market import Country, Currency
from schemas.settings.strategy import Strategy
from schemas.settings.trading import CostSettings, FileSettings, OrderSettings


class Period(StrEnum):
    DAILY = "daily"
    WEEKLY = "weekly"
    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    ANNUAL = "annual"


class Execution(StrEnum):
    PAPER = "paper"
    MANUAL = "manual"


class ReturnBasis(StrEnum):
    TOTAL = "total"
    PRICE = "price"


def _read_schedule(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """One message for the three forms, where pydantic would give one for each."""
    if isinstance(value, str) and (every := re.fullmatch(r"every (\d+) days?", value)):
        value = int(every[1])
    try:
        return validate(value)
    except ValueError:
        periods = ", ".join(f"'{period}'" for period in Period)
        raise ValueError(f"{value!r} is not {periods}, a number of trading days or a list of dates") from None


Schedule: TypeAlias = Annotated[
    Period | Annotated[int, Field(gt=0, strict=True)] | tuple[date, ...], WrapValidator(_read_schedule)
]


class Triggers(Section):
    """Reasons to trade between calendar dates, and one not to trade on them."""

    tracking_error: float | None = Field(default=None, gt=0)
    """Rebalance when the holdings' predicted tracking error exceeds this."""
    drift: float | None = Field(default=None, gt=0, le=1)
    """Rebalance when the one-way distance from the last target exceeds this."""
    index_exit: bool = False
    """Rebalance when a held name is no longer in the index."""
    index_changes: bool = False
    """Rebalance for an addition or a held removal that was announced, so as to trade on its effective day."""
    limits: bool = False
    """Cure a breach of any limit, and not only of `concentration`, `max_active_weight` and `attributes`."""
    idle_cash: float | None = Field(default=None, gt=0, le=1)
    """Invest, in few trades, when cash above the buffer exceeds this share of NAV."""
    overdraft: float = Field(default=0.001, ge=0)
    """Raise cash, in few trades, when it is overdrawn by more than this share of NAV."""
    flows: bool = False
    """Trade for each flow; for one that is known ahead, on its own day, so that the fund is never geared."""
    cooldown_days: int = Field(default=5, ge=1)
    """Trading days `tracking_error` and `drift` wait after a decision; the rest, after one with no order."""
    min_gain: float | None = Field(default=None, gt=0)
    """Skip a rebalance unless predicted tracking error falls by this many times its cost over NAV."""


class FundSettings(Section):
    benchmark: str = Field(min_length=1)
    """The symbol of the index to track."""
    benchmark_return: ReturnBasis = ReturnBasis.TOTAL
    """`price` if the index leaves dividends out; the fund's return is then compared without them too."""
    inception: date
    """The first portfolio is designed at this day's close, or the next trading day's."""
    cash: Decimal = Field(ge=0, lt=10**15, decimal_places=2)
    """Opening cash."""
    currency: Currency | None = None
    """The currency of its books, and of every amount in its settings; `market.currency` if unset."""
    keep_balances: bool = False
    """Keep cash in other currencies and order conversions. Otherwise the broker converts each trade."""
    opening_positions: str | None = None
    """A `symbol,shares` file of what the fund holds at inception, relative to the workspace."""
    rebalance: Schedule = Period.QUARTERLY
    """`daily`, `weekly`, `monthly`, `quarterly`, `annual`, a number of trading days, or a list of dates."""
    execution: Execution = Execution.PAPER
    """`paper` fills orders at the next close; `manual` takes fills from the broker's files."""
    require_approval: bool = False
    """Hold each order file until `trackline orders approve`."""
    order_days: int = Field(default=3, ge=1)
    """Trading days after which an order without its fills expires and, if it has left, needs a person."""
    management_fee: Decimal = Field(default=Decimal(0), ge=0, le=Decimal("0.1"))
    """Yearly share of NAV, accrued daily and paid on the first of the next month."""
    withholding: Decimal = Field(default=Decimal(0), ge=0, le=1)
    """The share of each dividend that is withheld as tax."""
    withholding_by_country: dict[Country, Annotated[Decimal, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """The same for the companies of these countries, such as `{ CH = 0.35, GB = 0 }`."""
    cash_out_days: int = Field(default=10, ge=1)
    """Trading days without a price after which a paper fund takes a holding's last price in cash."""
    cash_tolerance: Decimal = Field(default=Decimal(1), ge=0)
    """The largest difference from the broker's cash that is not a break."""
    tracking_error_limit: float | None = Field(default=None, gt=0)
    """Alert when the realised tracking error of the last 63 returns exceeds this."""
    strategy: Strategy = Field(default_factory=Strategy)
    costs: CostSettings = Field(default_factory=CostSettings)
    orders: OrderSettings = Field(default_factory=OrderSettings)
    files: FileSettings = Field(default_factory=FileSettings)
    triggers: Triggers = Field(default_factory=Triggers)

    def with_legacy_forecast(self) -> Self:
        """As the first release understood these settings, unless they set `history`."""
        strategy = self.strategy.model_copy(update={"history": self.strategy.history or "legacy"})
        return self.model_copy(update={"strategy": strategy})

    @model_validator(mode="after")
    def _has_something_to_invest(self) -> Self:
        if not self.cash and not self.opening_positions:
            raise ValueError("give the fund `cash` above zero, or `opening_positions`")
        return self
