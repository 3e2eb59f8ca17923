"""Exchange rates as they are stored."""

from collections.abc import Sequence
from datetime import date
from math import nan

from sqlalchemy import Connection, bindparam, select, text, tuple_

from db.tables.market import rates
from schemas.inputs import Flag
from schemas.listings import RateHistory, StatedRate

Pair = tuple[str, str]

# Each pair from its last good rate before the days, however old that is.
_HISTORIES = text("""
    SELECT base, quote, array_agg(date ORDER BY date) AS days,
        array_agg(CASE WHEN flag IS DISTINCT FROM 'held' THEN CAST(rate AS float8) END ORDER BY date) AS rates
    FROM trackline.rates JOIN (
        SELECT base, quote,
            max(date) FILTER (WHERE date <= :first AND coalesce(flag, 'approved') = 'approved') AS since
        FROM trackline.rates GROUP BY 1, 2
    ) pairs USING (base, quote)
    WHERE date <= :last AND date >= coalesce(since, date) AND flag IS DISTINCT FROM 'rejected'
    GROUP BY base, quote ORDER BY base, quote
""")
_FLAG = rates.update().where(
    *(rates.c[name] == bindparam(f"its_{name}") for name in ("base", "quote", "date"))
)


def read_rates(connection: Connection, first: date, last: date) -> tuple[RateHistory, ...]:
    return tuple(
        RateHistory(
            base=row.base, quote=row.quote, days=tuple(row.days), rates=tuple(r or nan for r in row.rates)
        )
        for row in connection.execute(_HISTORIES, {"first": first, "last": last})
    )


def changed_pairs(connection: Connection, load_id: int) -> set[Pair]:
    """Each in alphabetical order."""
    query = select(rates.c.base, rates.c.quote).where(rates.c.load_id == load_id).distinct()
    return {(min(pair), max(pair)) for pair in connection.execute(query)}


def stated_rates(connection: Connection, pair: Pair) -> list[StatedRate]:
    """All between two currencies, whichever is the base, oldest first."""
    both = tuple_(rates.c.base, rates.c.quote).in_([pair, pair[::-1]])
    return [
        StatedRate(base=r.base, quote=r.quote, date=r.date, rate=float(r.rate), flag=r.flag and Flag(r.flag))
        for r in connection.execute(select(rates).where(both).order_by(rates.c.date, rates.c.base))
    ]


def flag_rates(
    connection: Connection, changes: Sequence[tuple[StatedRate, Flag | None]], load_id: int
) -> None:
    rows = [
        {"its_base": r.base, "its_quote": r.quote, "its_date": r.date, "flag": flag, "load_id": load_id}
        for r, flag in changes
    ]
    if rows:
        connection.execute(_FLAG, rows)
