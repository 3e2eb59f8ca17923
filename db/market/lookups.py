"""What is stored about a few securities, for judging orders without loading the whole market."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from decimal import Decimal
from fractions import Fraction

from sqlalchemy import Connection, any_, bindparam, func, select, text

from db.tables.market import actions, labels, prices
from schemas.inputs import Flag
from schemas.market import Action, ActionType, Security

APPLIED = ~actions.c.cancelled & (actions.c.flag.is_(None) | (actions.c.flag == Flag.APPROVED))
"""The actions that the books take."""

_IDS = any_(bindparam("ids"))
_CLOSES = select(
    func.trackline.security_on(prices.c.ticker_id, prices.c.date), prices.c.close, prices.c.flag
).where(
    prices.c.date == bindparam("day"),
    prices.c.ticker_id.in_(select(labels.c.ticker_id).where(labels.c.security_id == _IDS)),
)
_CHANGES_OF_SHARES = (
    select(actions)
    .where(
        actions.c.date > bindparam("after"),
        actions.c.date <= bindparam("through"),
        actions.c.type.in_([kind.value for kind in ActionType if kind is not ActionType.DIVIDEND]),
        APPLIED,
    )
    .order_by(actions.c.date, actions.c.type)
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


def announced_actions(connection: Connection, after: date, through: date) -> tuple[Action, ...]:
    """The actions of those days that change what a share is: all but dividends."""
    return tuple(
        Action(
            date=row.date,
            security_id=row.security_id,
            type=ActionType(row.type),
            ratio=Fraction(row.numerator, row.denominator) if row.numerator else None,
        )
        for row in connection.execute(_CHANGES_OF_SHARES, {"after": after, "through": through})
    )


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
