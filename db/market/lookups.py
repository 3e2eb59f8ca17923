"""What is stored about a few securities, for judging orders without loading the whole market."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, any_, bindparam, func, select, text

from db.tables.market import labels, prices
from schemas.inputs import Flag
from schemas.market import Security

_IDS = any_(bindparam("ids"))
_CLOSES = select(
    func.trackline.security_on(prices.c.ticker_id, prices.c.date), prices.c.close, prices.c.flag
).where(
    prices.c.date == bindparam("day"),
    prices.c.ticker_id.in_(select(labels.c.ticker_id).where(labels.c.security_id == _IDS)),
)
_LABELS = select(labels.c.security_id, labels.c.start_date, labels.c.symbol).order_by(labels.c.start_date)


def good_closes(
    connection: Connection, security_ids: Collection[int], day: date
) -> dict[int, Decimal | None]:
    """Each one's close on that day; None if it has none, or one that is in doubt."""
    closes: dict[int, Decimal | None] = dict.fromkeys(security_ids)
    for identity, close, flag in (
        connection.execute(_CLOSES, {"ids": list(closes), "day": day}) if closes else ()
    ):
        if identity in closes and flag not in (Flag.HELD, Flag.SUSPECT, Flag.REJECTED):
            closes[identity] = close
    return closes


def priced_on(connection: Connection, day: date) -> set[int]:
    """The securities that have any close on that day."""
    query = select(func.trackline.security_on(prices.c.ticker_id, day)).where(prices.c.date == day)
    return set(connection.scalars(query))


def labelled(
    connection: Connection, security_ids: Collection[int], symbols: Collection[str] = ()
) -> dict[int, Security]:
    """These securities and all that have borne these symbols, with their labels alone."""
    bearers = select(labels.c.security_id).where(func.upper(labels.c.symbol).in_(symbols)).correlate(None)
    query = _LABELS.where((labels.c.security_id == _IDS) | labels.c.security_id.in_(bearers))
    own = defaultdict(list)
    for identity, start, symbol in connection.execute(query, {"ids": list(security_ids)}):
        own[identity].append((start, symbol))
    return {identity: Security(id=identity, labels=tuple(names)) for identity, names in own.items()}


def lot_sizes(connection: Connection, security_ids: Collection[int]) -> dict[int, int]:
    query = text("SELECT security_id, lot_size FROM trackline.security_details WHERE security_id = ANY(:ids)")
    rows = connection.execute(query, {"ids": list(security_ids)}) if security_ids else ()
    return {row.security_id: row.lot_size for row in rows}
