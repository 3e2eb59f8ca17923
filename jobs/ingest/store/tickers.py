"""Tickers as brokers spell them."""

import re
from datetime import date

from db.market.securities import find_security
from jobs.ingest.store.context import LoadContext, Row

_SEPARATORS = "./- "
_SHARE_CLASS = re.compile(rf"([A-Z]+)[{re.escape(_SEPARATORS)}]([A-Z])")


def named_security(load: LoadContext, row: Row, day: date) -> int | None:
    """The security of the row's ISIN or ticker. BRK B, BRK/B and BRK-B are BRK.B, unless two are known."""
    symbol, isin = row.get("symbol"), row.get("isin")
    if identity := find_security(load.connection, day, symbol=symbol, isin=isin):
        return identity
    parts = _SHARE_CLASS.fullmatch((symbol or "").upper())
    spellings = [mark.join(parts.groups()) for mark in _SEPARATORS] if parts else []
    found = {find_security(load.connection, day, symbol=spelling) for spelling in spellings} - {None}
    return found.pop() if len(found) == 1 else None


def same_ticker(one: str, other: str) -> bool:
    return "".join(filter(str.isalnum, one)).upper() == "".join(filter(str.isalnum, other)).upper()
