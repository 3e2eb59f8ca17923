"""Reading stored closes in bulk, and recording the verdicts on them."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date

import numpy as np
from sqlalchemy import Connection, any_, bindparam, case, func, select, text, update

from db.market.actions import ratio_of
from db.tables.market import actions, loads, prices
from schemas.closes import PRICE_ROW, AdjustedLoads, MarketDay, PriceRows, StatedAction
from schemas.inputs import Basis, Flag

FEWEST_FOR_A_MARKET = 3
_WEEK = 7

# One value for each day, in Postgres's own binary form, is many times quicker than a row for each close.
_PACKED = """
    SELECT string_agg(
        int4send(date - DATE '0001-01-01' + 1) || int4send(ticker_id)
        || int4send(CASE WHEN flag IS NULL THEN 0 ELSE array_position(%(flags)s::text[], flag) END)
        || int8send(load_id) || float8send(close::float8) || float8send(coalesce(volume::float8, 'NaN'))
        || float8send(coalesce(bid::float8, 'NaN')) || float8send(coalesce(ask::float8, 'NaN')), '')
    FROM trackline.prices WHERE {} GROUP BY date
"""
_FEW_TICKERS = 20


def read_prices(
    connection: Connection, first: date, last: date, ticker_ids: Collection[int] | None = None
) -> PriceRows:
    """Every stored close from `first` to `last`, flagged or not, in no particular order."""
    condition = "date BETWEEN %(first)s AND %(last)s"
    if ticker_ids is not None:
        if len(ticker_ids) <= _FEW_TICKERS:  # naming each day lets the index skip all other tickers
            condition = "date = ANY(ARRAY(SELECT %(first)s + generate_series(0, %(last)s - %(first)s)))"
        condition += " AND ticker_id = ANY(%(tickers)s::integer[])"
    given = {
        "flags": [flag.value for flag in Flag],
        "first": first,
        "last": last,
        "tickers": list(ticker_ids or ()),
    }
    raw = connection.connection.driver_connection
    assert raw is not None
    with raw.cursor(binary=True) as cursor:
        days = cursor.execute(_PACKED.format(condition), given, prepare=False).fetchall()
    packed = [np.frombuffer(day, PRICE_ROW.newbyteorder(">")) for (day,) in days]
    return np.concatenate([np.empty(0, PRICE_ROW), *packed], dtype=PRICE_ROW)


def market_day(connection: Connection, day: date, before: date) -> MarketDay:
    rows = read_prices(connection, before, day)
    now, then = (rows[rows["day"] == each.toordinal()] for each in (day, before))
    _, here, there = np.intersect1d(
        now["ticker_id"], then["ticker_id"], assume_unique=True, return_indices=True
    )
    if len(here) < FEWEST_FOR_A_MARKET:
        return MarketDay()
    moves = now["close"][here] / then["close"][there]
    volumes = now["volume"][here]
    return MarketDay(
        move=float(np.median(moves)),
        moving=float(np.mean(moves != 1)),
        same_volume=float(np.mean((volumes > 0) & (volumes == then["volume"][there]))),
    )


def judged_by_market(connection: Connection, first: date, last: date) -> list[tuple[int, date]]:
    """Each ticker with a verdict here that other tickers' closes could change, and its first such day."""
    query = text(
        """SELECT ticker_id, min(date) FROM trackline.prices
           WHERE date BETWEEN :first AND :last AND flag IN ('held', 'excused', 'suspect') GROUP BY 1"""
    )
    return [(row[0], row[1]) for row in connection.execute(query, {"first": first, "last": last})]


def held_levels(connection: Connection, first: date, last: date) -> list[tuple[int, date]]:
    """The security and day of each close held back other than as stale, of these days or its last."""
    query = text(
        """SELECT trackline.security_on(p.ticker_id, p.date), p.date
           FROM trackline.prices p JOIN trackline.tickers t ON t.id = p.ticker_id
           WHERE p.flag = 'held' AND p.date <= :last AND (p.date >= :first OR p.date = t.last_priced)
               AND NOT EXISTS (
                   SELECT FROM trackline.quarantine q
                   WHERE q.status = 'held' AND q.fault = 'stale' AND q.date = p.date
                       AND q.symbol = t.symbol)"""
    )
    return [(row[0], row[1]) for row in connection.execute(query, {"first": first, "last": last})]


def adjusted_loads(connection: Connection) -> AdjustedLoads:
    rows = connection.execute(select(loads.c.id, loads.c.basis).where(loads.c.basis != Basis.RAW))
    return {load_id: Basis(basis) for load_id, basis in rows}


def last_lenient_load(connection: Connection) -> int:
    return connection.scalar(select(func.max(loads.c.id)).where(loads.c.lenient)) or -1


_CHILD_CLOSES = (
    select(prices.c.close)
    .join(loads, loads.c.id == prices.c.load_id)
    .where(prices.c.ticker_id == actions.c.new_ticker_id)
    .where(loads.c.basis == Basis.RAW, prices.c.flag.is_distinct_from(Flag.REJECTED))
)
_CHILD_CLOSE = _CHILD_CLOSES.where(prices.c.date == actions.c.date).scalar_subquery()
# An acquirer that takes its target's ticker has its last close under its own a day before.
_ACQUIRER_CLOSE = (
    _CHILD_CLOSES.where(prices.c.date.between(actions.c.date - _WEEK, actions.c.date))
    .order_by(prices.c.date.desc())
    .limit(1)
    .scalar_subquery()
)
_CASH = case(
    (actions.c.type == "spinoff", _CHILD_CLOSE * actions.c.numerator / actions.c.denominator),
    else_=actions.c.cash,
)


def stated_actions(connection: Connection, security_ids: Collection[int], since: date) -> list[StatedAction]:
    acquirer = case((actions.c.type == "merger", _ACQUIRER_CLOSE))
    query = select(actions, _CASH.label("worth"), acquirer.label("child_close")).where(
        actions.c.security_id == any_(bindparam("ids")), actions.c.date >= since, ~actions.c.cancelled
    )
    return [
        StatedAction(
            id=row.id,
            security_id=row.security_id,
            day=row.date.toordinal(),
            type=row.type,
            ratio=float(ratio_of(row) or 1),
            cash=float(row.worth or 0),
            currency=row.currency,
            child=row.new_ticker_id,
            child_close=float(row.child_close or 0),
            flag=Flag(row.flag) if row.flag else None,
            load_id=row.source_load_id,
        )
        for row in connection.execute(query, {"ids": list(security_ids)})
    ]


def paid_in_shares(connection: Connection) -> list[tuple[int, int, date]]:
    """For each spin-off and merger: its security, the one whose shares are given, and the ex-date."""
    query = text(
        """SELECT security_id, trackline.security_on(new_ticker_id, date), date FROM trackline.actions
           WHERE type IN ('spinoff', 'merger') AND NOT cancelled"""
    )
    return [(parent, child, day) for parent, child, day in connection.execute(query)]


def outlived_endings(connection: Connection, security_ids: Collection[int]) -> list[tuple[str, str, date]]:
    """The ticker, type and date of each merger or delisting after which the ticker's closes simply go on.

    They name a new security, which must be among these. A rename to the ticker explains them.
    """
    query = text(
        """SELECT t.symbol, a.type, a.date
           FROM trackline.actions a JOIN trackline.tickers t ON t.id = a.ticker_id
           WHERE a.type IN ('merger', 'delisting') AND NOT a.cancelled AND a.flag IS DISTINCT FROM 'rejected'
               AND trackline.security_on(a.ticker_id, a.date + :week) = ANY(CAST(:ids AS integer[]))
               AND EXISTS (
                   SELECT FROM trackline.prices
                   WHERE ticker_id = a.ticker_id AND date BETWEEN a.date + 1 AND a.date + :week)
               AND NOT EXISTS (
                   SELECT FROM trackline.actions r
                   WHERE r.new_ticker_id = a.ticker_id AND r.type IN ('rename', 'spinoff')
                       AND NOT r.cancelled AND r.date BETWEEN a.date - :week AND a.date + :week)"""
    )
    rows = connection.execute(query, {"ids": list(security_ids), "week": _WEEK})
    return [(symbol, kind, day) for symbol, kind, day in rows]


def note_revisions(connection: Connection, closes: Iterable[tuple[int, date]], load_id: int) -> None:
    """Record that this load changed these tickers' closes, from the first day given for each to the last."""
    if closes := list(closes):
        connection.execute(
            text(
                """INSERT INTO trackline.revisions AS known
                   SELECT :load, ticker_id, min(day), max(day)
                   FROM unnest(CAST(:tickers AS integer[]), CAST(:days AS date[])) changed (ticker_id, day)
                   GROUP BY ticker_id
                   ON CONFLICT (load_id, ticker_id) DO UPDATE
                   SET first_day = least(known.first_day, excluded.first_day),
                       last_day = greatest(known.last_day, excluded.last_day)"""
            ),
            {"load": load_id, "tickers": [key for key, _ in closes], "days": [day for _, day in closes]},
        )


def flag_prices(
    connection: Connection, changes: Sequence[tuple[int, date, Flag | None]], load_id: int
) -> None:
    note_revisions(connection, ((ticker, day) for ticker, day, _ in changes), load_id)
    if changes:
        statement = update(prices).where(
            prices.c.date == bindparam("day"), prices.c.ticker_id == bindparam("ticker")
        )
        connection.execute(
            statement, [{"day": day, "ticker": ticker, "flag": flag} for ticker, day, flag in changes]
        )


def flag_actions(connection: Connection, changes: Sequence[tuple[int, Flag | None]], load_id: int) -> None:
    if changes:
        statement = update(actions).where(actions.c.id == bindparam("action")).values(load_id=load_id)
        connection.execute(statement, [{"action": action, "flag": flag} for action, flag in changes])
