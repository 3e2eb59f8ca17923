"""A fund's books: what comes in, what is booked, and where the fund stands."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from enum import StrEnum

from schemas.alerts import Alert
from schemas.limits import Standing
from schemas.market import Action
from schemas.metrics import TrackingMetrics
from schemas.money import ONE, ZERO, cents, ticks
from schemas.orders import Order, Reason, Rebalance, Side


class EntryKind(StrEnum):
    OPENING = "opening"
    FLOW = "flow"
    ADJUSTMENT = "adjustment"
    TRADE = "trade"
    COMMISSION = "commission"
    TRADING_FEES = "trading_fees"
    MANAGEMENT_FEE = "management_fee"
    DIVIDEND = "dividend"
    WITHHOLDING = "withholding"
    SPLIT = "split"
    SPINOFF = "spinoff"
    MERGER = "merger"
    DELISTING = "delisting"
    CASH_IN_LIEU = "cash_in_lieu"
    CASH_OUT = "cash_out"
    RETURN_OF_CAPITAL = "return_of_capital"
    RIGHTS = "rights"
    CONVERSION = "conversion"
    REVALUATION = "revaluation"


@dataclass(frozen=True, kw_only=True, slots=True)
class Entry:
    """One change of shares or cash. Holdings and cash are the sums of these."""

    date: dt.date
    kind: EntryKind
    reference: str
    """What caused it; unique for the fund, date and kind."""
    reason: str = field(compare=False)
    security_id: int | None = None
    shares: int = 0
    cash: Decimal = ZERO
    """In the fund's currency, whichever one moved."""
    pay_date: dt.date | None = None
    """Until this later day the cash is owed: it counts in NAV but cannot be spent."""
    currency: str | None = None
    """The currency that moved, if it is not the fund's."""
    amount: Decimal = ZERO
    """How much of that currency moved."""
    settle_date: dt.date | None = field(default=None, compare=False)
    """Until this later day a trade's cash is in the books, but has not changed hands."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Balance:
    """The cash that a fund keeps in a currency other than its own."""

    currency: str
    amount: Decimal = ZERO
    value: Decimal = ZERO
    """In the fund's currency. It is part of the valuation's cash."""


class FillState(StrEnum):
    BOOKED = "booked"
    CORRECTED = "corrected"
    CANCELLED = "cancelled"


class FileState(StrEnum):
    PENDING = "pending"
    STAGED = "staged"
    DELIVERED = "delivered"
    WITHDRAWN = "withdrawn"


class RunStatus(StrEnum):
    DONE = "done"
    BLOCKED = "blocked"
    FAILED = "failed"


@dataclass(frozen=True, kw_only=True, slots=True)
class Fill:
    fill_id: str
    order_id: str | None
    date: dt.date
    security_id: int
    side: Side
    shares: int
    price: Decimal
    """As quoted."""
    commission: Decimal = ZERO
    fees: Decimal = ZERO
    charged_in: str | None = None
    """The currency of those two, if it is not that in which the trade settles."""
    fx_rate: Decimal | None = None
    """What the broker took or gave, in the fund's currency, for one of the trade's."""


@dataclass(frozen=True, kw_only=True, slots=True)
class HeldTrade:
    """A trade that the broker reports and the books do not have. It may be true."""

    security_id: int | None
    cost: Decimal
    """The cash that it would take, in the unit of the security's quotes; zero for a sale."""


class OrderStatus(StrEnum):
    PARTIAL = "partial"
    RESTATED = "restated"
    FILLED = "filled"
    CUT = "cut"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


@dataclass(frozen=True, kw_only=True, slots=True)
class OpenOrder:
    order: Order
    remaining: int
    """In today's shares, which a split makes different from the order's."""
    released: bool = True
    unsettled: bool = False
    """It is at the broker, and may have traded or not."""

    @property
    def as_it_stands(self) -> Order:
        """What is left of the order. Until it is released, only a split can have changed its shares."""
        order = self.order
        if self.remaining == order.shares or self.released:
            return replace(order, shares=self.remaining)
        price = ticks(order.reference_price * order.shares / self.remaining)
        return replace(order, shares=self.remaining, reference_price=price)


@dataclass(frozen=True, kw_only=True, slots=True)
class OrderEvent:
    order_id: str
    date: dt.date
    status: OrderStatus
    remaining: int
    """Zero once the order is closed, for whatever reason."""
    reason: str = field(default="", compare=False)


@dataclass(frozen=True, kw_only=True, slots=True)
class Position:
    security_id: int
    shares: int
    price: Decimal
    priced_on: dt.date
    """The day of the last good close, from which `price` is carried."""
    holiday: bool = False
    """Its exchange has been closed since then, so no close is missing."""
    currency: str | None = None
    """The unit of the price, if it is not the fund's currency."""
    rate: Decimal = ONE
    """What one of that unit is worth in the fund's currency."""
    decimals: int = 2
    """Those of the fund's currency."""

    @property
    def share_value(self) -> Decimal:
        return self.price * self.rate

    @property
    def value(self) -> Decimal:
        return cents(self.shares * self.share_value, self.decimals)


@dataclass(frozen=True, kw_only=True, slots=True)
class Valuation:
    date: dt.date
    nav: Decimal
    cash: Decimal
    accrued: Decimal
    """Dividends to come less fees to pay."""
    flow: Decimal
    costs: Decimal
    """The day's commission, trading fees, cost of conversions, and slippage against the close."""
    management_fee: Decimal
    fund_growth: float
    """What one unit at inception has grown to, time-weighted and on the benchmark's return basis."""
    benchmark_id: int
    benchmark_price: Decimal
    benchmark_growth: float
    complete: bool
    """False without a benchmark level or with too few prices. Its return counts in the next day's."""
    currency_gain: Decimal = ZERO
    """What the day's moves in exchange rates added to the holdings and cash of the close before."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Books:
    """Where a fund stands at a close. The default is a fund that has not opened."""

    valuation: Valuation | None = None
    positions: Mapping[int, Position] = field(default_factory=dict)
    balances: Mapping[str, Balance] = field(default_factory=dict)
    unpaid: tuple[Entry, ...] = ()
    settling: tuple[Entry, ...] = ()
    """The trades whose cash has yet to change hands."""
    cashed_out: tuple[Entry, ...] = ()
    """The cash-outs that are still guesses: no close or action has come for their securities since."""
    open_orders: tuple[OpenOrder, ...] = ()
    fund_growth: tuple[float, ...] = ()
    """For each complete day so far, as is `benchmark_growth`."""
    benchmark_growth: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True, slots=True)
class RebalanceState:
    """What a fund remembers of its decisions."""

    owed: Reason | None = None
    """A trade that was due and could not be made, or not in full."""
    next_rebalance: dt.date | None = None
    decided_on: dt.date | None = None
    """The last decision that was not blocked."""
    no_trade_reason: Reason | None = None
    """The reason for that decision, if it led to no orders."""
    target: Mapping[int, float] = field(default_factory=dict)
    target_date: dt.date | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class FundState:
    name: str
    books: Books = field(default_factory=Books)
    rebalancing: RebalanceState = field(default_factory=RebalanceState)


@dataclass(frozen=True, kw_only=True, slots=True)
class Holding:
    """One line of a reconciliation: a security's shares, or the cash."""

    symbol: str | None
    """None for cash."""
    security_id: int | None
    amount: Decimal
    currency: str | None = None
    """That of the cash, if it is not the fund's."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Difference:
    """A reconciliation break."""

    symbol: str | None
    """None for cash."""
    security_id: int | None
    books: Decimal
    broker: Decimal
    currency: str | None = None
    """That of the cash, if it is not the fund's."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Pending:
    """What is known at a close and is not in the books. A decision and the gate must allow for it."""

    unsettled: tuple[OpenOrder, ...] = ()
    """What is left of the orders at the broker, however old."""
    closed: frozenset[str] = frozenset()
    """Orders that the books still count as open, but that are settled or withdrawn."""
    breaks: tuple[Difference, ...] = ()
    held_trades: tuple[HeldTrade, ...] = ()
    price_gap: Decimal = ZERO
    """How much more the unsettled purchases cost at the close of their trade date than was estimated."""
    actions: tuple[Action, ...] = ()
    """Those announced for the next trading day."""
    trade_dates: Mapping[int, dt.date] = field(default_factory=dict)
    """Each security's next trading day, where that is not the fund's."""
    conversions: tuple[Action, ...] = ()
    """The mergers, spin-offs and delistings that were booked on a holding which is in doubt."""
    disputed: frozenset[int] = frozenset()
    """The securities with an action in quarantine that is dated by then."""
    flows: tuple[Entry, ...] = ()
    """Those dated after this close."""
    subscribed: bool = False
    """A subscription has come, or comes by the next close, that no decision has seen."""
    full_redemption: dt.date | None = None
    """The day from which the fund is to be wound up."""
    unfilled: tuple[Order, ...] = ()
    """What closed orders left untraded, in today's shares, if an operator has asked to send it again."""
    symbols_since: Mapping[str, dt.date] = field(default_factory=dict)
    """The day on which each symbol entered the strategy; inception if it is not here."""


@dataclass(frozen=True, kw_only=True, slots=True)
class DayInputs:
    """What people and the broker have told the fund about one day."""

    fills: tuple[Fill, ...] = ()
    transfers: tuple[Entry, ...] = ()
    """Opening balances, subscriptions, redemptions and adjustments."""
    statement: tuple[Holding, ...] = ()
    """The broker's positions at this day's close, if they have come."""
    pending: Pending = Pending()
    may_trade: bool = True
    """False for a manual fund when a later close is stored, so that its orders would be stale."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Tracking:
    fund_return: float
    benchmark_return: float
    metrics: TrackingMetrics
    """Since inception."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Close:
    """One day's bookkeeping."""

    books: Books
    valuation: Valuation
    entries: tuple[Entry, ...]
    paper_fills: tuple[Fill, ...]
    payout: Entry | None = None
    """What a fund that is wound up paid out. Like a paper fill, it is a fact from then on."""
    order_events: tuple[OrderEvent, ...]
    tracking: Tracking | None
    alerts: tuple[Alert, ...]


@dataclass(frozen=True, kw_only=True, slots=True)
class Day:
    """Everything that happened to one fund on one trading day."""

    close: Close
    limits: tuple[Standing, ...]
    rebalance: Rebalance | None
    alerts: tuple[Alert, ...]
    state: FundState

    @property
    def date(self) -> dt.date:
        return self.close.valuation.date
