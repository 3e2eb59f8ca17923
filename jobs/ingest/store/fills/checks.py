"""What cannot be right about a fill, and what is only in doubt."""

from decimal import Decimal

from db.books.fills import Trade, filled_on_paper, recent_closes, split_since, trades_of, trades_on
from db.books.funds import FundRow
from jobs.ingest.store.context import GENERATED, DoubtError, LoadContext
from jobs.ingest.store.fills.matching import Report, no_such_order
from schemas.books import Fill
from schemas.errors import InputError
from schemas.lifecycle import UNSENT, OrderState
from schemas.money import cents
from schemas.orders import Order
from service.fund.books.actions import scale

PRICE_RANGE = 5
"""A fill this many times above or below the market has the wrong unit or the wrong id."""
LARGEST_MINIMUM_CHARGE = Decimal(1000)
TOTAL = "-total"
"""How the generated id ends of a row that sums an order's executions."""


class OverfillError(DoubtError):
    """Brokers do fill an order twice."""


def check_order_left(load: LoadContext, report: Report) -> None:
    if report.row["order_id"] and report.known is None:
        load.doubt(f"{no_such_order(report.row)}, or accept it")
    if report.known and report.known.state in (*UNSENT, OrderState.WITHDRAWN):
        load.doubt(
            f"order {report.known.order.order_id} never left trackline; "
            "find out how the broker came by it, and accept the row if it is true"
        )


def check_amounts(load: LoadContext, fill: Fill) -> None:
    closes = recent_closes(load.connection, fill.security_id, fill.date) if fill.order_id is None else []
    if closes and not any(_near(fill.price, close) for close in closes):
        raise InputError(f"the security closed at about {closes[-1]}, and this fill is at {fill.price}")
    check_charges(abs(fill.commission) + fill.fees, cents(fill.shares * fill.price))


def check_charges(charges: Decimal, value: Decimal) -> None:
    if charges > max(value / 2, LARGEST_MINIMUM_CHARGE):
        raise InputError(f"charges of {charges} are out of all proportion to a trade of {value}")


def check_twins(load: LoadContext, fund: FundRow, fill: Fill) -> None:
    """Reports of different kinds give one trade different ids: the broker's, none, or an order's total."""
    for trade in trades_on(load.connection, fund, fill.date, fill.security_id):
        if trade.fill.side is fill.side and _may_repeat(load, fill, trade):
            load.doubt(
                f"it looks like fill {trade.fill.fill_id} again, from another of the broker's reports; "
                "accept it if it is a second trade"
            )


def _may_repeat(load: LoadContext, fill: Fill, trade: Trade) -> bool:
    if trade.origin.endswith(TOTAL):
        return trade.stands and trade.load_id != load.load_id
    if fill.fill_id.endswith(TOTAL):
        return True
    # A trade that was cancelled counts too, or its copy would bring it back.
    alike = any((each.fill.shares, each.fill.price) == (fill.shares, fill.price) for each in trade.versions)
    return alike and trade.origin.startswith(GENERATED) != fill.fill_id.startswith(GENERATED)


def check_against(
    load: LoadContext, fund: FundRow, fill: Fill, order: Order, corrects: Trade | None = None
) -> None:
    what = f"order {order.order_id} is to {order.side} {order.shares} {order.symbol}"
    if (fill.security_id, fill.side) != (order.security_id, order.side):
        raise InputError(f"{what}, and this fill is for another security or side")
    if fill.date <= order.date:
        raise InputError(f"{what} after the close of {order.date}, so it cannot have filled on {fill.date}")
    if not _near(scale(fill.price, split_since(load.connection, order, fill.date)), order.reference_price):
        raise InputError(f"{what} at about {order.reference_price}, and this fill is at {fill.price}")
    if filled_on_paper(load.connection, order):
        load.doubt(f"{what}, and was filled on paper; accepting this books the shares a second time")
    others = [trade.fill for trade in trades_of(load.connection, fund, order) if trade != corrects]
    total = sum(each.shares / split_since(load.connection, order, each.date) for each in (fill, *others))
    if total > order.shares and not load.trusted:
        raise OverfillError(
            f"{what}, and this fill would make it {float(total):g}; accept it if it did trade"
        )


def _near(price: Decimal, reference: Decimal) -> bool:
    return reference / PRICE_RANGE < price < reference * PRICE_RANGE
