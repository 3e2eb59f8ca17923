"""The life cycle of an order: its states, the moves between them, and the reports that end it.

    awaiting_approval -> queued -> sending -> unsettled <-> settled
            |              |
            +--------------+-> withdrawn

A trigger in Postgres refuses any other move. The state says what is known of an order, and is stored. Its
status says what the books make of it, and is worked out again by every restatement.
"""

import datetime as dt
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

from schemas.orders import Order


class OrderState(StrEnum):
    AWAITING_APPROVAL = "awaiting_approval"
    QUEUED = "queued"
    """It waits for the gate and the orders folder."""
    SENDING = "sending"
    """It has passed the gate and may have left. Only the folder can tell."""
    UNSETTLED = "unsettled"
    """It has left, and nobody has reported its outcome. Its shares and cash stay committed."""
    SETTLED = "settled"
    WITHDRAWN = "withdrawn"
    """It never left, and never will."""
    SIMULATED = "simulated"
    """A paper fund fills it, so there is no outcome to wait for."""


MOVES = {
    OrderState.AWAITING_APPROVAL: {OrderState.QUEUED, OrderState.SIMULATED, OrderState.WITHDRAWN},
    # An export takes the place of the folder.
    OrderState.QUEUED: {OrderState.SENDING, OrderState.UNSETTLED, OrderState.WITHDRAWN},
    OrderState.SENDING: {OrderState.UNSETTLED, OrderState.QUEUED},
    OrderState.UNSETTLED: {OrderState.SETTLED},
    # The broker may bust the fill that settled it.
    OrderState.SETTLED: {OrderState.UNSETTLED},
    OrderState.WITHDRAWN: set(),
    # The fund changes to manual execution while the order is open.
    OrderState.SIMULATED: {OrderState.UNSETTLED},
}
FIRST_STATES = {OrderState.AWAITING_APPROVAL, OrderState.QUEUED, OrderState.SIMULATED}

UNSENT = (OrderState.AWAITING_APPROVAL, OrderState.QUEUED)
AT_THE_BROKER = (OrderState.SENDING, OrderState.UNSETTLED)
CLOSED = (OrderState.SETTLED, OrderState.WITHDRAWN)


class SettledBy(StrEnum):
    """The only things that settle an order. Time is not among them."""

    FILLS = "fills"
    BROKER = "broker"
    STATEMENT = "statement"
    OPERATOR = "operator"
    UPGRADE = "upgrade"
    """It was closed before orders had a state."""


class Ending(StrEnum):
    """What someone reports of an order that will trade no further."""

    CANCELLED = "cancelled"
    REJECTED = "rejected"
    DONE_FOR_DAY = "done_for_day"
    EXPIRED = "expired"
    OPERATOR = "operator"


@dataclass(frozen=True, kw_only=True, slots=True)
class OrderReport:
    order_id: str
    date: dt.date
    ending: Ending
    filled: int | None = None
    """The shares traded in all, if the report says."""
    reason: str = ""


@dataclass(frozen=True, kw_only=True, slots=True)
class OrderRecord:
    """An order, with everything that has been stored about it."""

    order: Order
    trade_date: dt.date
    state: OrderState
    settled_by: SettledBy | None = None
    sent_shares: int | None = None
    """The shares in the file, if the gate restated them for a split on the trade date."""
    fills: tuple[tuple[dt.date, int], ...] = ()
    splits: tuple[tuple[dt.date, Fraction], ...] = ()
    """Those of its security since the decision."""
    other_trades: tuple[tuple[dt.date, int], ...] = ()
    """Adjustments and fills without an order that go its way, and so may stand for its fills."""
    reports: tuple[OrderReport, ...] = ()


@dataclass(frozen=True, kw_only=True, slots=True)
class Move:
    order_id: str
    state: OrderState
    reason: str = ""
    settled_by: SettledBy | None = None
