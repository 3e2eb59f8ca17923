"""Interactive Brokers: orders out as a BasketTrader file, trades in as a Flex report."""

import re
from collections.abc import Sequence
from decimal import Decimal

from jobs.brokers.csv_file import csv_file
from schemas.orders import Order
from schemas.settings.trading import FileSettings

BASKET_HEADER = (
    "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,"
    "BasketTag,Account,OrderRef"
)
BASKET_ORDER_TYPES = {"market_on_close": "MOC", "market": "MKT", "limit": "LMT"}
SHARE_CLASS = re.compile(r"([A-Z]+)[./-]([A-Z])")


FLEX_HEADERS = {
    "fill_id": "ibexecid tradeid",
    "order_id": "orderreference orderref",
    "commission": "ibcommission",
    "commission_currency": "ibcommissioncurrency",
    "replaces": "origtradeid",
}
"""What a Flex report calls our columns. The rest have their usual names."""


def basket_file(
    orders: Sequence[Order], limits: Sequence[Decimal | None], tag: str, files: FileSettings, currency: str
) -> bytes:
    rows = (_row(order, limit, tag, files, currency) for order, limit in zip(orders, limits, strict=True))
    return csv_file(BASKET_HEADER, rows)


def _row(
    order: Order, limit: Decimal | None, tag: str, files: FileSettings, currency: str
) -> Sequence[object]:
    # Outside the United States a suffix names the exchange, as in VOD.L, and not a class of share.
    share_class = SHARE_CLASS.fullmatch(order.symbol) if currency == "USD" else None
    return (
        order.side,
        order.shares,
        " ".join(share_class.groups()) if share_class else order.symbol,
        "STK",
        files.exchange,
        currency,
        "DAY",
        BASKET_ORDER_TYPES[files.order_type],
        limit,
        tag,
        files.account,
        order.order_id,
    )
