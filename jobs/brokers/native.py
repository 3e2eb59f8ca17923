"""trackline's own order file, which every rebalance has."""

from collections.abc import Sequence
from decimal import Decimal

from jobs.brokers.csv_file import csv_file
from schemas.money import cents
from schemas.orders import Order, Rebalance

NATIVE_HEADER = (
    "order_id,symbol,side,shares,reference_price,estimated_commission,estimated_slippage,"
    "estimated_fees,value,currency,trade_date,isin,name"
)


def order_file(orders: Sequence[Order], rebalance: Rebalance, currency: str) -> bytes:
    return csv_file(NATIVE_HEADER, (_row(order, rebalance, currency) for order in orders))


def _row(order: Order, rebalance: Rebalance, currency: str) -> Sequence[object]:
    return (
        order.order_id,
        order.symbol,
        order.side,
        order.shares,
        _price(order.reference_price),
        cents(order.estimated_commission),
        cents(order.estimated_slippage),
        cents(order.estimated_fees),
        cents(order.shares * order.reference_price),
        currency,
        rebalance.trade_date,
        order.isin,
        order.name,
    )


def _price(price: Decimal) -> str:
    """One spelling for each price, however many zeros the database added to it."""
    return f"{cents(price) if price == cents(price) else price.normalize():f}"
