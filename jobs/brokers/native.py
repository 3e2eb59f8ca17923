"""trackline's own order file, which every rebalance has."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from jobs.brokers.csv_file import csv_file
from jobs.brokers.lines import Line
from schemas.money import Money, cents, major
from schemas.orders import Rebalance, Side

NATIVE_HEADER = (
    "order_id,symbol,side,shares,reference_price,estimated_commission,estimated_slippage,"
    "estimated_fees,value,currency,trade_date,isin,name"
)
ABROAD = ",exchange,broker_symbol,settle_date,fund_currency,rate"
CONVERSIONS_HEADER = "conversion_id,side,amount,currency,against,estimated_value,trade_date,settle_date"


def order_file(lines: Sequence[Line], fund_currency: str | None) -> bytes:
    """With the fund's currency, it also says where each order trades and how its price converts."""
    if fund_currency is None:
        return csv_file(NATIVE_HEADER, map(_row, lines))
    return csv_file(NATIVE_HEADER + ABROAD, ((*_row(line), *_abroad(line, fund_currency)) for line in lines))


def _row(line: Line) -> Sequence[object]:
    order = line.order
    return (
        order.order_id,
        order.symbol,
        order.side,
        order.shares,
        _price(order.reference_price),
        *(
            cents(cost, order.decimals)
            for cost in (order.estimated_commission, order.estimated_slippage, order.estimated_fees)
        ),
        order.value,
        line.unit,
        line.trade_date,
        order.isin,
        order.name,
    )


def _abroad(line: Line, fund_currency: str) -> Sequence[object]:
    order = line.order
    return order.exchange, line.broker_symbol, order.settle_date, fund_currency, f"{order.rate.normalize():f}"


def conversions_file(rebalance: Rebalance, conversions: Sequence[tuple[Money, Money]]) -> bytes:
    rows = (
        (
            f"{rebalance.fund}-{rebalance.date:%Y%m%d}-{bought.currency}",
            Side.BUY if bought.amount > 0 else Side.SELL,
            abs(bought.amount),
            bought.currency,
            cost.currency,
            abs(cost.amount),
            *_days(rebalance, bought),
        )
        for bought, cost in conversions
    )
    return csv_file(CONVERSIONS_HEADER, rows)


def _days(rebalance: Rebalance, bought: Money) -> tuple[date, date | None]:
    """A currency is wanted by the first purchase, and cannot be delivered before the last sale in it."""
    sales = [
        o for o in rebalance.orders if o.side is Side.SELL and major(o.currency or "") == bought.currency
    ]
    if bought.amount < 0 and sales:
        settled = max((order.settle_date for order in sales if order.settle_date), default=None)
        return max(map(rebalance.trade_date_of, sales)), settled
    buys = [order for order in rebalance.orders if order.side is Side.BUY] or rebalance.orders
    settled = min((order.settle_date for order in buys if order.settle_date), default=None)
    return min(map(rebalance.trade_date_of, buys)), settled


def _price(price: Decimal) -> str:
    """One spelling for each price, however many zeros the database added to it."""
    return f"{cents(price) if price == cents(price) else price.normalize():f}"
