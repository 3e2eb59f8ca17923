"""Orders, and the record of the rebalance that made them."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum

from schemas.money import ONE, ZERO, cents


class Side(StrEnum):
    SELL = "SELL"
    BUY = "BUY"

    @property
    def sign(self) -> int:
        return 1 if self is Side.BUY else -1


class Reason(StrEnum):
    """Why a fund trades."""

    INCEPTION = "inception"
    CALENDAR = "calendar"
    REQUEST = "request"
    TRACKING_ERROR = "tracking_error"
    DRIFT = "drift"
    INDEX_EXIT = "index_exit"
    IDLE_CASH = "idle_cash"
    OVERDRAFT = "overdraft"
    REMAINDER = "remainder"
    FLOW = "flow"
    FULL_REDEMPTION = "full_redemption"
    RESEND = "resend"
    BREACH = "breach"
    INDEX_CHANGE = "index_change"

    @property
    def planned(self) -> bool:
        """Traders expect such a rebalance, so it is owed until it is made and always writes a file."""
        return self in (Reason.INCEPTION, Reason.CALENDAR, Reason.REQUEST, Reason.RESEND)

    @property
    def cash_only(self) -> bool:
        """It invests or raises cash, and leaves the portfolio's design alone."""
        return self in (Reason.IDLE_CASH, Reason.OVERDRAFT, Reason.FLOW)

    @property
    def partial(self) -> bool:
        """It trades only what it must, and does not stand in for a rebalance."""
        return self.cash_only or self is Reason.BREACH


class Outcome(StrEnum):
    ISSUED = "issued"
    SKIPPED = "skipped"
    BLOCKED = "blocked"


@dataclass(frozen=True, kw_only=True, slots=True)
class Order:
    order_id: str
    date: dt.date
    """The decision date. The order trades on its exchange's next trading day."""
    security_id: int
    symbol: str
    side: Side
    shares: int
    reference_price: Decimal
    """As quoted. The estimates are in the fund's currency."""
    estimated_commission: Decimal = ZERO
    estimated_fees: Decimal = ZERO
    estimated_slippage: Decimal = ZERO
    name: str | None = None
    isin: str | None = None
    motive: str | None = None
    """Why this name is traded."""
    weight_before: float | None = None
    weight_after: float | None = None
    index_weight: float | None = None
    exchange: str | None = None
    currency: str | None = None
    """The unit of the price. It and the exchange are the market's own if they are not given."""
    rate: Decimal = ONE
    """What one of that unit was worth in the fund's currency."""
    decimals: int = 2
    """Those of the fund's currency."""
    priced_on: dt.date | None = None
    """The day of the reference price, if its exchange was closed on the decision date."""
    trade_date: dt.date | None = None
    """If it is not the rebalance's."""
    settle_date: dt.date | None = None

    @property
    def share_value(self) -> Decimal:
        return self.reference_price * self.rate

    @property
    def value(self) -> Decimal:
        """In the fund's currency."""
        return cents(self.shares * self.share_value, self.decimals)

    @property
    def estimated_costs(self) -> Decimal:
        return self.estimated_commission + self.estimated_fees + self.estimated_slippage

    @property
    def outlay(self) -> Decimal:
        """The cash that it takes, costs included; negative for a sale."""
        return self.side.sign * self.value + self.estimated_costs


@dataclass(frozen=True, kw_only=True, slots=True)
class Finding:
    """One limit of the mandate, measured on the rounded orders."""

    rule: str
    """The setting that states the limit."""
    subject: str
    """The symbol or group it concerns; empty for the whole fund."""
    limit: float
    value: float
    passed: bool
    cause: str = ""
    """For a limit not met, what put it out of reach."""


@dataclass(frozen=True, kw_only=True)
class Rebalance:
    """One decision to trade, or not to."""

    fund: str
    date: dt.date
    trade_date: dt.date
    """The next day on which the fund is valued. An order on another exchange may have its own."""
    reason: Reason
    outcome: Outcome
    explanation: str
    nav: Decimal
    overdraft: Decimal | None = None
    """The cash that sales had to raise; negative if there was none."""
    orders: tuple[Order, ...] = ()
    """Sells first."""
    target: Mapping[int, float] = field(default_factory=dict)
    """The designed weights, by security id."""
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    holdings: int | None = None
    turnover: float | None = None
    predicted_before: float | None = None
    predicted_after: float | None = None
    granularity_error: float | None = None
    solver: str | None = None
    inputs_digest: str | None = None
    unfinished: bool = False
    """The volume cap, or a wait for cash, left part of the trade for later days."""

    def trade_date_of(self, order: Order) -> dt.date:
        return order.trade_date or self.trade_date

    @property
    def trade_days(self) -> str:
        """For people, who must act by the first of them."""
        days = sorted({self.trade_date_of(order) for order in self.orders}) or [self.trade_date]
        return " and ".join(map(str, days))

    @property
    def has_file(self) -> bool:
        return bool(self.orders) or (self.reason.planned and self.outcome is not Outcome.BLOCKED)

    @property
    def estimated_costs(self) -> Decimal:
        return sum((order.estimated_costs for order in self.orders), ZERO)
