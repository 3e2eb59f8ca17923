"""Tickers, and the securities that they name."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from sqlalchemy import Connection, any_, bindparam, delete, func, insert, select, text, update
from sqlalchemy.exc import IntegrityError

from db.tables.market import actions, labels, prices, profiles, securities, tickers
from schemas.arrays import Counts
from schemas.closes import PriceRows
from schemas.identity import Anchor, Change, Interval, Label, Lineage

_IDS = any_(bindparam("ids"))


@dataclass(frozen=True)
class Directory:
    """Every label, sorted by ticker and start, for looking up many days at once."""

    ticker_ids: Counts
    starts: Counts
    security_ids: Counts

    def securities_of(self, rows: PriceRows) -> Counts:
        return self.lookup(rows["ticker_id"].astype(np.int64), rows["day"].astype(np.int64))

    def lookup(self, ticker_ids: Counts, days: Counts) -> Counts:
        """The security that each ticker named on each day; before its first label, the first it named."""
        first = np.diff(self.ticker_ids, prepend=-1) != 0
        keys = self.ticker_ids * 2**32 + np.where(first, 0, self.starts)
        return self.security_ids[np.searchsorted(keys, ticker_ids * 2**32 + days, side="right") - 1]


def read_directory(connection: Connection) -> Directory:
    query = select(labels.c.ticker_id, labels.c.start_date, labels.c.security_id).order_by(
        *labels.primary_key
    )
    rows = [(ticker, start.toordinal(), security) for ticker, start, security in connection.execute(query)]
    return Directory(*np.array(rows, dtype=np.int64).reshape(-1, 3).T)


def find_security(
    connection: Connection, day: date, *, symbol: str | None = None, isin: str | None = None
) -> int | None:
    """The security that an ISIN, or failing that a ticker, meant on a day."""
    named = select(func.trackline.security_on(tickers.c.id, day))
    if isin:
        listed = named.join_from(tickers, profiles).where(profiles.c.isin == isin.upper())
        found = connection.scalar(
            listed.order_by(tickers.c.key != (symbol or "").upper(), tickers.c.key).limit(1)
        )
        if found is not None:
            return int(found)
    return connection.scalar(named.where(tickers.c.key == symbol.upper())) if symbol else None


def register_tickers(connection: Connection, symbols: Iterable[str]) -> dict[str, int]:
    """The id of each ticker, adding those that are new. Case does not tell two tickers apart."""
    keys = {symbol: symbol.upper() for symbol in sorted(symbols)}
    given = {"symbols": list(keys), "ids": list(keys.values())}
    connection.execute(
        text(
            """INSERT INTO trackline.tickers (symbol, key)
               SELECT DISTINCT ON (key) *
               FROM unnest(CAST(:symbols AS text[]), CAST(:ids AS text[])) new (symbol, key)
               WHERE NOT EXISTS (SELECT FROM trackline.tickers WHERE key = new.key) ORDER BY key"""
        ),
        given,
    )
    found = connection.execute(
        select(tickers.c.key, tickers.c.id).where(tickers.c.key == _IDS), {"ids": given["ids"]}
    )
    ids = {row.key: row.id for row in found}
    return {symbol: ids[key] for symbol, key in keys.items()}


def symbols_of(connection: Connection, ticker_ids: Collection[int]) -> dict[int, str]:
    query = select(tickers.c.id, tickers.c.symbol).where(tickers.c.id == _IDS)
    return {row.id: row.symbol for row in connection.execute(query, {"ids": list(ticker_ids)})}


def last_priced(connection: Connection) -> dict[str, date]:
    """The day of the last close under each ticker, by the ticker in capitals."""
    return {key: day for key, day in connection.execute(select(tickers.c.key, tickers.c.last_priced)) if day}


def tickers_in_use(connection: Connection, benchmarks: Collection[str], day: date) -> list[str]:
    """The benchmarks, their members on a day, and whatever else a fund holds."""
    query = text(
        """SELECT trackline.symbol_on(security_id, :day) FROM (
               SELECT trackline.security_on(m.ticker_id, :day) AS security_id
               FROM trackline.members m JOIN trackline.tickers b ON b.id = m.benchmark_id
               WHERE b.key = ANY(:keys) AND :day < coalesce(m.end_date, 'infinity')
           ) members
           UNION
           SELECT symbol FROM ops.positions
           WHERE (fund, date) IN (SELECT fund, max(date) FROM ops.nav GROUP BY fund)"""
    )
    found = connection.scalars(query, {"day": day, "keys": [symbol.upper() for symbol in benchmarks]})
    return sorted({symbol.upper(): symbol for symbol in (*benchmarks, *found)}.values())


def priced_spans(connection: Connection) -> dict[int, Interval]:
    """The first and last day with a close, for each ticker that has any."""
    query = select(tickers.c.id, func.lower(tickers.c.covered), tickers.c.last_priced)
    return {ticker_id: Interval(first, last) for ticker_id, first, last in connection.execute(query) if last}


def cover(connection: Connection, intervals: Sequence[tuple[int, date, date]], reuse_days: int) -> set[int]:
    """Record runs of new closes. Returns the tickers for which they did more than lengthen the last run."""
    ids, firsts, lasts = map(list, zip(*intervals, strict=True))
    rows = connection.execute(
        text(
            """WITH new AS (
                   SELECT id, range_agg(daterange(first, last + CAST(:reuse AS integer))) AS covered,
                       min(first) AS first, max(last) AS last
                   FROM unnest(CAST(:ids AS integer[]), CAST(:firsts AS date[]), CAST(:lasts AS date[]))
                       s (id, first, last)
                   GROUP BY id
               ), compared AS (
                   SELECT new.*, coalesce(new.first > old.last_priced AND new.first <= upper(old.covered)
                       AND new.covered = multirange(range_merge(new.covered)), false) AS lengthens
                   FROM new JOIN trackline.tickers old USING (id)
               )
               UPDATE trackline.tickers t
               SET covered = t.covered + c.covered, last_priced = greatest(t.last_priced, c.last)
               FROM compared c WHERE c.id = t.id RETURNING t.id, c.lengthens"""
        ),
        {"ids": ids, "firsts": firsts, "lasts": lasts, "reuse": reuse_days},
    )
    return {ticker_id for ticker_id, lengthens in rows if not lengthens}


def read_changes(connection: Connection) -> tuple[list[Change], set[int]]:
    """The actions that move tickers, and every ticker that any such action names, even a cancelled one."""
    query = (
        select(
            actions.c.date, actions.c.type, actions.c.ticker_id, actions.c.new_ticker_id, actions.c.cancelled
        )
        .join(tickers, tickers.c.id == actions.c.ticker_id)
        .where(actions.c.type.in_(("rename", "spinoff", "merger", "delisting")))
        .order_by(actions.c.date, tickers.c.key, actions.c.type)
    )
    rows = connection.execute(query).all()
    changes = [
        Change(date=row.date, type=row.type, ticker_id=row.ticker_id, new_ticker_id=row.new_ticker_id)
        for row in rows
        if not row.cancelled
    ]
    return changes, {
        ticker_id for row in rows for ticker_id in (row.ticker_id, row.new_ticker_id) if ticker_id
    }


def with_relatives(connection: Connection, ticker_ids: Collection[int]) -> set[int]:
    """These tickers, those that share a security with any of them, and those that have no label yet."""
    query = text(
        """WITH RECURSIVE family (id) AS (
               SELECT id FROM trackline.tickers t
               WHERE id = ANY(CAST(:ids AS integer[]))
                   OR NOT EXISTS (SELECT FROM trackline.labels WHERE ticker_id = t.id)
               UNION
               SELECT other.ticker_id FROM family JOIN trackline.labels own ON own.ticker_id = family.id
               JOIN trackline.labels other USING (security_id)
           ) SELECT id FROM family"""
    )
    return set(connection.scalars(query, {"ids": list(ticker_ids)}))


def read_intervals(
    connection: Connection, ticker_ids: Collection[int], reuse_days: int
) -> dict[int, list[Interval]]:
    query = select(tickers.c.id, tickers.c.covered, tickers.c.last_priced).where(tickers.c.id == _IDS)
    intervals = {}
    for ticker_id, covered, last in connection.execute(
        query.order_by(tickers.c.key), {"ids": list(ticker_ids)}
    ):
        ended = [
            Interval(span.lower, max(span.lower, span.upper - timedelta(reuse_days))) for span in covered[:-1]
        ]
        intervals[ticker_id] = [*ended, Interval(covered[-1].lower, last)] if covered else []
    return intervals


def read_labels(connection: Connection, ticker_ids: Collection[int]) -> dict[Label, int]:
    rows = connection.execute(select(labels).where(labels.c.ticker_id == _IDS), {"ids": list(ticker_ids)})
    return {
        Label(ticker_id=row.ticker_id, start=row.start_date, retired_on=row.retired_on): row.security_id
        for row in rows
    }


def read_anchors(connection: Connection, security_ids: Collection[int]) -> list[Anchor]:
    """Those priced first come first."""
    c = securities.c
    query = select(c.id, c.anchor_ticker_id, c.anchor_date).where(c.id == _IDS)
    rows = connection.execute(
        query.order_by(c.anchor_date.is_(None), c.anchor_load_id, c.anchor_date, c.id),
        {"ids": list(security_ids)},
    )
    return [
        Anchor(security_id=security_id, ticker_id=ticker_id, date=day) for security_id, ticker_id, day in rows
    ]


def add_securities(connection: Connection, lineages: Sequence[Lineage], load_id: int) -> dict[Lineage, int]:
    if not lineages:
        return {}
    rows = [
        {"anchor_ticker_id": each.ticker_id, "anchor_date": each.first_price, "anchor_load_id": load_id}
        for each in lineages
    ]
    ids = connection.scalars(
        insert(securities).returning(securities.c.id, sort_by_parameter_order=True), rows
    )
    return dict(zip(lineages, ids, strict=True))


def anchor_securities(connection: Connection, priced: Mapping[int, Lineage], load_id: int) -> None:
    if priced:
        connection.execute(
            update(securities).where(securities.c.id == bindparam("security")).values(anchor_load_id=load_id),
            [
                {"security": security_id, "anchor_ticker_id": each.ticker_id, "anchor_date": each.first_price}
                for security_id, each in priced.items()
            ],
        )


def replace_labels(connection: Connection, ticker_ids: Collection[int], new: Mapping[Label, int]) -> None:
    connection.execute(delete(labels).where(labels.c.ticker_id == _IDS), {"ids": list(ticker_ids)})
    symbols = symbols_of(connection, ticker_ids)
    rows = [
        {
            "ticker_id": label.ticker_id,
            "start_date": label.start,
            "retired_on": label.retired_on,
            "security_id": security_id,
            "symbol": symbols[label.ticker_id],
        }
        for label, security_id in new.items()
        if label.ticker_id in symbols
    ]
    connection.execute(insert(labels), rows)


def place_actions(connection: Connection, relabelled: Collection[int], load_id: int) -> None:
    """Point new actions, and those of relabelled tickers, at their securities."""
    # A rename is dated on the first day of the new ticker, when the old one may already be another's.
    # A merger or delisting ends the ticker's last bearer, if the ticker passes on then or is the acquirer's.
    owner = """trackline.security_on(ticker_id, CASE
        WHEN type = 'rename' THEN date - 1
        WHEN type IN ('merger', 'delisting') THEN coalesce((
            SELECT max(r.date) - 1 FROM trackline.actions r
            WHERE r.type = 'rename' AND NOT r.cancelled AND r.new_ticker_id = a.ticker_id
                AND r.ticker_id <> a.ticker_id
                AND (r.date = a.date OR r.date < a.date AND r.ticker_id = a.new_ticker_id)), date)
        ELSE date END)"""
    connection.execute(
        text(
            f"""UPDATE trackline.actions a SET security_id = {owner}, load_id = :load
                WHERE security_id IS NULL
                    OR (ticker_id = ANY(CAST(:ids AS integer[])) AND security_id <> {owner})"""
        ),
        {"ids": list(relabelled), "load": load_id},
    )


def retire_security(connection: Connection, security_id: int, successor_id: int) -> None:
    """Drop a security that turned out to be another. If the books name it, merge it one for one."""
    own = securities.c.id == security_id
    connection.execute(
        update(securities).where(securities.c.successor_id == security_id).values(successor_id=successor_id)
    )
    try:
        with connection.begin_nested():
            connection.execute(delete(securities).where(own))
    except IntegrityError:
        tomorrow = select(func.max(prices.c.date) + 1).scalar_subquery()
        connection.execute(
            update(securities).where(own).values(successor_id=successor_id, succeeded_on=tomorrow)
        )
