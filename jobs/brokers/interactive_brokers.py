"""Interactive Brokers: orders out as a BasketTrader file, trades in as a Flex report."""

import re
from collections.abc import Sequence
from datetime import date

from jobs.brokers.csv_file import csv_file
from jobs.brokers.lines import Line
from schemas.money import major
from schemas.settings.trading import FileSettings
from service.market.listings.exchanges import code_at_ibkr, country_of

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


def basket_file(lines: Sequence[Line], tag: str, files: FileSettings) -> bytes:
    return csv_file(BASKET_HEADER, (_row(line, tag, files) for line in lines))


def _row(line: Line, tag: str, files: FileSettings) -> Sequence[object]:
    order = line.order
    # Outside the United States a suffix names the exchange, as in VOD.L, and not a class of share.
    at_home = line.unit == "USD" and country_of(line.exchange or "XNYS") == "US"
    share_class = SHARE_CLASS.fullmatch(order.symbol) if at_home else None
    primary = (
        code_at_ibkr(line.exchange) if line.exchange and files.exchange == "SMART" and not at_home else None
    )
    return (
        order.side,
        order.shares,
        line.broker_symbol or (" ".join(share_class.groups()) if share_class else order.symbol),
        "STK",
        f"SMART/{primary}" if primary else files.exchange,
        major(line.unit),  # it takes London's prices in pence, and calls them GBP
        "DAY",
        BASKET_ORDER_TYPES[files.order_type],
        line.limit,
        tag,
        files.account,
        order.order_id,
    )
