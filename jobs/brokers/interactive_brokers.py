"""Interactive Brokers: orders out as a BasketTrader file, trades in as a Flex report."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from jobs.brokers.csv_file import csv_file
from schemas.orders import Order
from schemas.settings.trading import FileSettings

BASKET_HEADER = (
    "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,"
    "BasketTag,Account,OrderRef"
)
BASKET_ORDER_TYPES = {"market_on_close": "MOC", "market": "MKT", "limit": "LMT"}
BASKET_TAG = re.compile(r"(.+)-(\d{4}-\d\d-\d\d)")
SHARE_CLASS = re.compile(r"([A-Z]+)[./-]([A-Z])")
EXECUTION_ID = re.compile(r"([0-9a-f]{8}\.[0-9a-f]{8}\.\d\d\.)(\d\d)")

FLEX_HEADERS = {
    "account": "clientaccountid",
    "fill_id": "ibexecid tradeid",
    "trade_id": "tradeid",
    "order_id": "orderreference orderref",
    "commission": "ibcommission",
    "commission_currency": "ibcommissioncurrency",
    "replaces": "origtradeid",
    "trade_type": "transactiontype",
    "level_of_detail": "levelofdetail",
}
"""What a Flex report calls our columns. The rest have their usual names."""
FLEX_MARKS = frozenset({"clientaccountid", "ibcommission", "ibexecid", "levelofdetail", "origtradeid"})
"""The headers by which a Flex report is known."""
FLEX_BUST = r"(?i)\(Ca\.?\)|^(?:Trade|FracShare)Cancel$"
"""In Buy/Sell or in TransactionType."""

# A report may give the same shares at several levels of detail. Those that can be used, best first:
TRADE_LEVELS = ("EXECUTION", "ORDER")
POSITION_LEVELS = ("SUMMARY", "LOT")
REPEATING_LEVELS = ("SYMBOL_SUMMARY", "ASSET_SUMMARY", "CLOSED_LOT", "WASH_SALE")


def basket_tag(fund: str, day: date) -> str:
    return f"{fund}-{day}"


def read_basket_tag(reference: str) -> tuple[str, date] | None:
    """The fund and the decision day, if a report gives the basket's tag as its OrderReference."""
    found = BASKET_TAG.fullmatch(reference)
    try:
        return (found[1], date.fromisoformat(found[2])) if found else None
    except ValueError:
        return None


def corrected_execution(execution_id: str) -> str | None:
    """An id that ends in .02 corrects the execution whose id ends in .01, and so on."""
    found = EXECUTION_ID.fullmatch(execution_id)
    return f"{found[1]}{int(found[2]) - 1:02}" if found and int(found[2]) > 1 else None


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
