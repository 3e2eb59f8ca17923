"""What is left of an order, and whether anything that is known of it ends it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import floor, prod

from schemas.books import Difference, HeldTrade
from schemas.lifecycle import UNSENT, Ending, Move, OrderRecord, OrderState, SettledBy
from schemas.money import cents, in_major, major, ticks
from schemas.orders import Order


@dataclass(frozen=True, kw_only=True)
class BrokerView:
    """What the broker says of the account as a whole."""

    statement_date: date | None = None
    """That of the latest statement which has been compared with the books."""
    breaks: Sequence[Difference] = ()
    held_trades: Sequence[HeldTrade] = ()


def remainder(record: OrderRecord, day: date, *, all_known: bool = False) -> Order:
    """The order less its fills through `day`, in that day's shares.

    `all_known` also takes off later fills, and every other trade that may have been made for it.
    """
    trades = (
        [(min(on, day), n) for on, n in (*record.fills, *record.other_trades)] if all_known else record.fills
    )
    order, shares, splits = record.order, record.order.shares, record.splits
    if record.sent_shares is not None and day >= record.trade_date:
        shares, splits = record.sent_shares, tuple(split for split in splits if split[0] > record.trade_date)
    # A split takes effect before the day's trading.
    changes = [(on, False, ratio) for on, ratio in splits]
    changes += [(on, True, Fraction(traded)) for on, traded in trades]
    for _, is_trade, amount in sorted(change for change in changes if change[0] <= day):
        shares = max(floor(shares - amount if is_trade else shares * amount), 0)

    ratio = prod((ratio for on, ratio in record.splits if on <= day), start=Fraction(1))
    price = ticks(order.reference_price * ratio.denominator / ratio.numerator)
    part = shares * price / (order.shares * order.reference_price)
    return replace(
        order,
        shares=shares,
        reference_price=price,
        estimated_commission=cents(order.estimated_commission * part),
        estimated_fees=cents(order.estimated_fees * part),
        estimated_slippage=cents(order.estimated_slippage * part),
    )


def missing_fills(record: OrderRecord) -> int:
    """The shares that the broker says have traded, and that the books know nothing of."""
    reported = max((report.filled or 0 for report in record.reports), default=0)
    return max(reported - sum(shares for _, shares in (*record.fills, *record.other_trades)), 0)


def next_move(record: OrderRecord, day: date, broker: BrokerView, order_days: int) -> Move | None:
    """Where the order of a manual fund goes at the close of `day`, if anywhere."""
    order_id = record.order.order_id
    if record.state in UNSENT:
        fate = "approved" if record.state is OrderState.AWAITING_APPROVAL else "sent"
        reason = f"it was not {fate} by the close of {record.trade_date}"
        # Its list passes the gate whole or not at all, so it goes with the first of them.
        late = day > record.order.date
        return Move(order_id=order_id, state=OrderState.WITHDRAWN, reason=reason) if late else None

    outcome = _outcome(record, day, broker, order_days)
    if record.state is OrderState.UNSETTLED and outcome:
        return Move(order_id=order_id, state=OrderState.SETTLED, settled_by=outcome[0], reason=outcome[1])
    # A statement that agreed with the books covers whatever is reported of the order afterwards.
    revocable = record.settled_by in (SettledBy.FILLS, SettledBy.BROKER, SettledBy.OPERATOR)
    if revocable and (outcome is None or outcome[0] is not record.settled_by):
        return Move(order_id=order_id, state=OrderState.UNSETTLED)
    return None


def _outcome(
    record: OrderRecord, day: date, broker: BrokerView, order_days: int
) -> tuple[SettledBy, str] | None:
    left = remainder(record, day)
    if record.fills and not left.shares:
        return SettledBy.FILLS, ""
    booked = all(on <= day for on, _ in record.fills)
    if not booked or any(trade.security_id == left.security_id for trade in broker.held_trades):
        return None
    if record.reports and not missing_fills(record):
        report = record.reports[-1]
        if report.ending is Ending.OPERATOR:
            return SettledBy.OPERATOR, report.reason
        said = f"the broker reported it {report.ending.replace('_', ' ')} on {report.date}"
        return SettledBy.BROKER, f"{said}: {report.reason}" if report.reason else said
    if _statement_covers(record, left, broker, order_days):
        return SettledBy.STATEMENT, f"the statement of {broker.statement_date} agrees with the books"
    return None


def _statement_covers(record: OrderRecord, left: Order, broker: BrokerView, order_days: int) -> bool:
    stated = broker.statement_date
    if stated is None or stated < record.trade_date:
        return False
    # On its trade date, and on any day with a fill, a trader may be working the order into the next day.
    if order_days > 1 and stated <= max([record.trade_date, *(on for on, _ in record.fills)]):
        return False
    return not any(
        gap.security_id == left.security_id
        or (gap.symbol is None and left.side.sign * (gap.books - gap.broker) > _in_currency(left, gap) / 2)
        for gap in broker.breaks
    )


def _in_currency(order: Order, gap: Difference) -> Decimal:
    """What the order would have moved of the cash that is in dispute."""
    if gap.currency is None:
        return order.value
    if order.currency and major(order.currency) == gap.currency:
        return order.shares * order.reference_price * in_major(order.currency)
    return Decimal("Infinity")
