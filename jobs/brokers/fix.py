"""FIX 4.4: orders out as NewOrderSingle messages, fills in from a log of ExecutionReports."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import TYPE_CHECKING

import simplefix
from simplefix.errors import ParsingError

from schemas.errors import DeliveryError
from schemas.money import cents
from schemas.orders import Order, Side
from schemas.settings.trading import FileSettings

if TYPE_CHECKING:
    import pandas as pd

SOH = b"\x01"
SIDES = {"1": Side.BUY, "2": Side.SELL}
SIDE_CODES = {side: code for code, side in SIDES.items()}
ISIN_SOURCE = "4"
AUTOMATED = "1"
# OrdType (40) and TimeInForce (59).
ORDER_TYPES = {"market_on_close": ("1", "7"), "market": ("1", "0"), "limit": ("2", "0")}
# ExecType (150); then ExecTransType (20), with which FIX 4.2 says the same of its fills, 150=1 and 150=2.
STATUSES = {"F": "new", "G": "corrected", "H": "cancelled"}
OLD_STATUSES = {"0": "new", "2": "corrected", "1": "cancelled"}

DELIMITER = rb"(?:\x01|\||\^A)"
HEADER = re.compile(rb"8=FIXT?\.\d\.\d(" + DELIMITER + rb")")
TRAILER = re.compile(DELIMITER + rb"10=(\d{3})(?!\d)")
REPORT_FIELD = re.compile(DELIMITER + rb"(?:35=8|150=\w|32=\d)")
NUMBER = re.compile(r"\d+(\.\d*)?|\.\d+", re.ASCII)
FILL_COLUMNS = (
    "line,fill_id,order_id,date,shares,price,commission,fees,fund,symbol,isin,side,currency,status,replaces"
)


def new_order_messages(
    orders: Sequence[Order],
    limits: Sequence[Decimal | None],
    trade_date: date,
    files: FileSettings,
    currency: str,
) -> bytes:
    """One message on each line. The engine that sends them stamps its own numbers and times."""
    order_type, time_in_force = ORDER_TYPES[files.order_type]
    timestamp = f"{trade_date:%Y%m%d}-00:00:00"
    lines = []
    for number, (order, limit) in enumerate(zip(orders, limits, strict=True), start=1):
        fields = {
            simplefix.TAG_BEGINSTRING: "FIX.4.4",
            simplefix.TAG_MSGTYPE: "D",
            simplefix.TAG_SENDER_COMPID: files.sender,
            simplefix.TAG_TARGET_COMPID: files.target,
            simplefix.TAG_MSGSEQNUM: number,
            simplefix.TAG_SENDING_TIME: timestamp,
            simplefix.TAG_CLORDID: order.order_id,
            simplefix.TAG_TRADEDATE: f"{trade_date:%Y%m%d}",
            simplefix.TAG_ACCOUNT: files.account,
            simplefix.TAG_HANDLINST: AUTOMATED,
            simplefix.TAG_SYMBOL: order.symbol,
            simplefix.TAG_SECURITY_ID: order.isin,
            simplefix.TAG_SECURITYIDSOURCE: ISIN_SOURCE if order.isin else None,
            simplefix.TAG_SIDE: SIDE_CODES[order.side],
            simplefix.TAG_TRANSACTTIME: timestamp,
            simplefix.TAG_ORDERQTY: order.shares,
            simplefix.TAG_ORDTYPE: order_type,
            simplefix.TAG_PRICE: limit,
            simplefix.TAG_CURRENCY: currency,
            simplefix.TAG_TIMEINFORCE: time_in_force,
        }
        message = simplefix.FixMessage()
        for tag, value in fields.items():
            if not str(value).isprintable():
                raise DeliveryError(
                    f"order {order.order_id}: FIX cannot carry {value!r} in tag {int(tag)}; rename it"
                )
            if value is not None:
                message.append_pair(tag, str(value))
        lines.append(message.encode() + b"\n")
    return b"".join(lines)


def read_execution_reports(content: bytes) -> tuple["pd.DataFrame", list[tuple[int, str]]]:
    """The fills, corrections and cancellations in a log, and the line and reason of each message refused.

    Other messages, such as heartbeats and acknowledgements, are passed over, as is any text between them.
    """
    import pandas as pd  # writing orders does not need it

    fills, refused = [], []
    for line, text in _pieces(content):
        try:
            if fill := _fill(_parse(text)):
                fills.append({"line": line, "fund": None, **fill})
        except ValueError as fault:
            refused.append((line, str(fault)))
    return pd.DataFrame(fills, columns=FILL_COLUMNS.split(","), dtype=object).astype({"line": int}), refused


def _pieces(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Cut a log before each header and after each trailer. Yields the pieces that hold fields, by line."""
    cuts = {header.start() for header in HEADER.finditer(content)}
    cuts |= {trailer.end() for trailer in TRAILER.finditer(content)}
    line = 1
    for start, end in pairwise(sorted({0, *cuts, len(content)})):
        text = content[start:end]
        if first := HEADER.match(text) or REPORT_FIELD.search(text):
            yield line + text.count(b"\n", 0, first.start()), text
        line += text.count(b"\n")


def _parse(text: bytes) -> simplefix.FixMessage:
    header, trailer = HEADER.match(text), TRAILER.search(text)
    if header is None:
        raise ValueError("the FIX message has lost its beginning: it has no BeginString (8)")
    if trailer is None:
        raise ValueError("the FIX message is cut short: it has no CheckSum (10)")
    delimiter = header[1]
    written = text[: trailer.start(1) - len(b"10=")]
    # A bar that no tag follows is part of a value.
    sent = re.sub(re.escape(delimiter) + rb"(?=\d+=|\Z)", SOH, written)
    if int(trailer[1]) not in (sum(sent) % 256, sum(written) % 256):
        raise ValueError(
            f"the FIX CheckSum (10) is {trailer[1].decode()}, but the message sums to {sum(sent) % 256:03}"
        )
    _, length, body = [*sent.split(SOH, 2), b""][:3]
    if not re.fullmatch(rb"9=0*%d" % len(body), length):
        raise ValueError(f"the FIX BodyLength (9) does not match the {len(body)} bytes of the message")
    parser = simplefix.FixParser(allow_empty_values=True)
    parser.append_buffer(sent + b"10=" + trailer[1] + SOH)
    try:
        message = parser.get_message()
    except (ParsingError, ValueError):
        message = None
    if message is None:
        raise ValueError("the FIX message is not a list of tag=value fields")
    return message


def _fill(message: simplefix.FixMessage) -> dict[str, object] | None:
    if _text(message, 35) != "8":
        return None
    execution = _text(message, 150) or ""
    old_style = execution in ("1", "2") or _text(message, 20) in ("1", "2")
    status = OLD_STATUSES.get(_text(message, 20) or "0") if old_style else STATUSES.get(execution)
    if status is None:
        return None
    side, currency = _text(message, 54), _text(message, 15)
    if side is not None and side not in SIDES:
        raise ValueError(f"Side (54) is {side}; a fund only buys (1) and sells (2)")
    if currency and {*_texts(message, 479), *_texts(message, 138)} - {currency}:
        raise ValueError(f"the commission or a fee is in another currency than {currency}")
    symbol = ".".join(filter(None, (_text(message, 55), _text(message, 65))))
    return {
        "fill_id": _required(message, 17, "ExecID"),
        "order_id": _text(message, 41) or _text(message, 11),
        "date": _trade_date(message),
        "symbol": symbol if symbol not in ("", "[N/A]") else None,
        "isin": _text(message, 48) if _text(message, 22) == ISIN_SOURCE else None,
        "side": SIDES[side].value if side else None,
        "currency": currency,
        "status": status,
        "replaces": None if status == "new" else _required(message, 19, "ExecRefID"),
        **(
            dict.fromkeys(("shares", "price", "commission", "fees"))
            if status == "cancelled"
            else _amounts(message)
        ),
    }


def _amounts(message: simplefix.FixMessage) -> dict[str, object]:
    shares = _number(_required(message, 32, "LastQty"), "LastQty (32)")
    price = _number(_required(message, 31, "LastPx"), "LastPx (31)")
    if not (shares > 0 and shares % 1 == 0 and price > 0):
        raise ValueError(
            f"a fill needs a whole number of shares and a price above zero, not {shares} at {price}"
        )
    commission = None
    if (amount := _text(message, 12)) is not None:
        basis = {"1": shares, "2": shares * price, "3": Decimal(1)}.get(_text(message, 13) or "3")
        if basis is None:
            raise ValueError("CommType (13) must be per share (1), a fraction of value (2) or absolute (3)")
        commission = cents(_number(amount, "Commission (12)") * basis)
    if set(_texts(message, 891)) - {"0"}:
        raise ValueError("MiscFeeBasis (891) must be absolute (0)")
    fees = [_number(fee, "MiscFeeAmt (137)") for fee in _texts(message, 137)]
    total_fees = cents(sum(fees, Decimal(0))) if fees else None
    return {"shares": int(shares), "price": price, "commission": commission, "fees": total_fees}


def _trade_date(message: simplefix.FixMessage) -> date:
    text = _text(message, 75) or _text(message, 60) or ""
    try:
        return date.fromisoformat(text[:8])
    except ValueError:
        raise ValueError(f"TradeDate (75) or TransactTime (60) must begin YYYYMMDD, not {text!r}") from None


def _number(text: str, field: str) -> Decimal:
    if not NUMBER.fullmatch(text) or Decimal(text) >= 10**9:
        raise ValueError(f"{field} must be a number from zero to a billion, not {text!r}")
    return Decimal(text)


def _required(message: simplefix.FixMessage, tag: int, name: str) -> str:
    if (text := _text(message, tag)) is None:
        raise ValueError(f"the execution report has no {name} ({tag})")
    return text


def _text(message: simplefix.FixMessage, tag: int) -> str | None:
    texts = _texts(message, tag)
    if len(set(texts)) > 1:
        raise ValueError(f"the FIX message gives tag {tag} more than once, with different values")
    return texts[0] if texts else None


def _texts(message: simplefix.FixMessage, tag: int) -> list[str]:
    return [value.decode(errors="replace") for found, value in message if found == tag and value]
