"""Tickers as brokers spell them."""

import re
from datetime import date

from db.market.securities import find_security
from jobs.ingest.store.context import LoadContext, Row
from schemas.money import major

_SEPARATORS = "./- "
_SHARE_CLASS = re.compile(rf"([A-Z]+)[{re.escape(_SEPARATORS)}]([A-Z])")


def named_security(load: LoadContext, row: Row, day: date) -> int | None:
    """The security of the row's ISIN or ticker. BRK B, BRK/B and BRK-B are BRK.B, unless two are known."""
    symbol, isin = row.get("symbol"), row.get("isin")
    if meant := _by_broker_symbol(load, row, day):
        return meant.pop() if len(meant) == 1 else None
    if identity := find_security(load.connection, day, symbol=symbol, isin=isin):
        return identity
    parts = _SHARE_CLASS.fullmatch((symbol or "").upper())
    spellings = [mark.join(parts.groups()) for mark in _SEPARATORS] if parts else []
    found = {find_security(load.connection, day, symbol=spelling) for spelling in spellings} - {None}
    return found.pop() if len(found) == 1 else None


def _by_broker_symbol(load: LoadContext, row: Row, day: date) -> set[int]:
    """Those that the broker may mean by the row's symbol, which it can use on several exchanges."""
    symbol, known = (row.get("symbol") or "").upper(), load.broker_symbols(day)
    if not (tickers := [ticker for ticker, theirs in known.items() if theirs.upper() == symbol]):
        return set()
    tickers += [] if symbol in known else [symbol]
    found = {each for ticker in tickers if (each := find_security(load.connection, day, symbol=ticker))}
    if isin := row.get("isin"):
        same = (find_security(load.connection, day, symbol=ticker, isin=isin) for ticker in tickers)
        found = set(filter(None, same))
    currency = major(row.get("currency") or "")
    return {each for each in found if major(load.listed.of(each, day).currency) == currency} or found


def same_ticker(one: str, other: str) -> bool:
    return "".join(filter(str.isalnum, one)).upper() == "".join(filter(str.isalnum, other)).upper()
