"""The list of rows that were held back."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, any_, bindparam, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from db.market.history import note_revisions
from db.tables.market import loads, quarantine
from schemas.closes import Verdict
from schemas.inputs import HISTORY_FAULTS, Fault, Flag, Kind, Refusal, Review
from schemas.listings import StatedRate

_IS_HELD = quarantine.c.status == Review.HELD
_ENTRIES = (
    select(quarantine, loads.c.source)
    .join(loads, loads.c.id == quarantine.c.load_id)
    .order_by(quarantine.c.id)
)


def count_held(connection: Connection) -> int:
    return connection.scalar(select(func.count()).where(_IS_HELD)) or 0


def add_refusals(connection: Connection, refusals: Sequence[Refusal], load_id: int) -> int:
    """List rows that were not stored. Returns how many were not listed already."""
    seen: Counter[str] = Counter()
    rows = []
    for refusal in refusals:
        content = json.dumps([refusal.kind, refusal.fault, refusal.rows], sort_keys=True)
        seen[content] += 1
        cells = refusal.rows[0]
        rows.append(
            {
                "fingerprint": hashlib.sha256(f"{seen[content]}{content}".encode()).hexdigest(),
                "load_id": load_id,
                "line": refusal.line,
                "kind": refusal.kind,
                "date": _iso_date(cells.get("date") or cells.get("start_date", "")),
                "symbol": cells.get("symbol")
                or "/".join(filter(None, map(cells.get, ("base", "quote"))))
                or None,
                "fault": refusal.fault,
                "reason": refusal.reason,
                "rows": refusal.rows,
            }
        )
    # A row that the books took in the end, and cannot take this time, is news again.
    new = insert(quarantine)
    statement = new.on_conflict_do_update(
        index_elements=[quarantine.c.fingerprint],
        set_={"status": Review.HELD, "closed_by": None}
        | {name: new.excluded[name] for name in ("load_id", "line", "reason")},
        where=(quarantine.c.status == Review.CLEARED) & (quarantine.c.fault == Fault.UNMATCHED),
    )
    return len(connection.execute(statement.returning(quarantine.c.id), rows).all()) if rows else 0


def _iso_date(cell: str) -> date | None:
    try:
        return date.fromisoformat(cell)
    except ValueError:
        return None


# A stored row's fingerprint includes its value, so a corrected close that fails again is a new entry.
_STORED = {
    Kind.PRICES: """
        SELECT concat_ws(' ', 'prices', ticker_id, date, close) AS fingerprint,
            ticker_id, date, load_id, line, flag,
            jsonb_strip_nulls(jsonb_build_object('close', close::text, 'volume', volume::text)) AS cells,
            ticker_id AS key
        FROM trackline.prices""",
    Kind.ACTIONS: """
        SELECT concat_ws(' ', 'actions', id, numerator, denominator, cash) AS fingerprint, ticker_id, date,
            source_load_id AS load_id, line, flag,
            jsonb_build_object('type', type, 'value',
                coalesce(numerator || '/' || denominator, cash::text)) AS cells,
            id AS key
        FROM trackline.actions""",
}


def hold(connection: Connection, kind: Kind, held: Sequence[tuple[int, date, Fault, str]]) -> int:
    """List stored rows that the checks held back, given as (ticker or action id, day, fault, reason)."""
    if not held:
        return 0
    keys, days, faults, reasons = (list(column) for column in zip(*held, strict=True))
    before = count_held(connection)
    connection.execute(
        text(
            f"""INSERT INTO trackline.quarantine AS entry
                    (fingerprint, load_id, line, kind, date, symbol, fault, reason, rows)
                SELECT fingerprint, load_id, line, :kind, date, symbol, fault, reason,
                    jsonb_build_array(jsonb_build_object('date', date, 'symbol', symbol) || cells)
                FROM unnest(CAST(:keys AS bigint[]), CAST(:days AS date[]),
                    CAST(:faults AS text[]), CAST(:reasons AS text[]))
                    held (key, date, fault, reason)
                JOIN ({_STORED[kind]}) stored USING (key, date)
                JOIN trackline.tickers ON tickers.id = ticker_id
                ORDER BY date, symbol
                ON CONFLICT (fingerprint) DO UPDATE
                SET fault = excluded.fault, reason = excluded.reason, status = 'held', closed_by = NULL
                WHERE (entry.reason, entry.status) <> (excluded.reason, 'held')"""
        ),
        {
            "kind": kind.value,
            "keys": keys,
            "days": days,
            "faults": list(map(str, faults)),
            "reasons": reasons,
        },
    )
    return count_held(connection) - before


def hold_rates(
    connection: Connection,
    pairs: Collection[tuple[str, str]],
    held: Sequence[tuple[StatedRate, Verdict]],
    load_id: int,
) -> int:
    """Make these the entries of those pairs' stored rates. Returns how many are new."""
    symbols = ["/".join(each) for pair in pairs for each in (pair, pair[::-1])]
    own = (
        quarantine.c.kind == Kind.RATES,
        quarantine.c.symbol.in_(symbols),
        quarantine.c.fault.in_(HISTORY_FAULTS),
    )
    listed = {row.fingerprint: row.id for row in connection.execute(select(quarantine).where(_IS_HELD, *own))}
    rows = [
        {
            "fingerprint": f"rates {rate.base} {rate.quote} {rate.date} {rate.rate!r}",
            **{name: getattr(rate, name) for name in ("base", "quote", "date")},
            "fault": str(verdict.fault),
            "reason": verdict.reason,
        }
        for rate, verdict in held
    ]
    if rows:
        connection.execute(_HOLD_RATE, rows)
    wanted = {row["fingerprint"] for row in rows}
    close(connection, [listed[gone] for gone in listed.keys() - wanted], Review.CLEARED, load_id)
    return len(wanted - listed.keys())


_HOLD_RATE = text(
    """INSERT INTO trackline.quarantine (fingerprint, load_id, line, kind, date, symbol, fault, reason, rows)
       SELECT :fingerprint, source_load_id, line, 'rates', date, base || '/' || quote, :fault, :reason,
           jsonb_build_array(
               jsonb_build_object('date', date, 'base', base, 'quote', quote, 'rate', rate::text))
       FROM trackline.rates WHERE (base, quote, date) = (:base, :quote, :date)
       ON CONFLICT (fingerprint) DO UPDATE
       SET fault = excluded.fault, reason = excluded.reason, status = 'held', closed_by = NULL"""
)


def fold(connection: Connection, closes: Sequence[tuple[int, date]], load_id: int) -> None:
    """Close any entries of these held closes, for which an earlier close's entry now stands."""
    if closes:
        connection.execute(
            text(
                """UPDATE trackline.quarantine entry SET status = 'cleared', closed_by = :load
                   FROM unnest(CAST(:tickers AS integer[]), CAST(:days AS date[])) held (id, date)
                   JOIN trackline.tickers t USING (id)
                   WHERE status = 'held' AND kind = 'prices' AND fault = ANY(:faults)
                       AND entry.date = held.date AND entry.symbol = t.symbol"""
            ),
            {
                "load": load_id,
                "tickers": [ticker_id for ticker_id, _ in closes],
                "days": [day for _, day in closes],
                "faults": sorted(map(str, HISTORY_FAULTS)),
            },
        )


def clear_released(connection: Connection, load_id: int) -> None:
    """Close the entries of stored rows that are no longer held."""
    still_held = " UNION ALL ".join(
        f"SELECT fingerprint FROM ({rows}) stored WHERE flag = 'held'" for rows in _STORED.values()
    )
    connection.execute(
        text(
            f"""UPDATE trackline.quarantine SET status = 'cleared', closed_by = :load
                WHERE status = 'held' AND kind <> 'rates' AND fault = ANY(:faults)
                    AND fingerprint NOT IN ({still_held})"""
        ),
        {"load": load_id, "faults": sorted(map(str, HISTORY_FAULTS))},
    )


def decide_action(connection: Connection, fingerprint: str, flag: Flag, load_id: int) -> None:
    connection.execute(
        text(
            f"""UPDATE trackline.actions SET flag = :flag, load_id = :load
                WHERE id = (SELECT key FROM ({_STORED[Kind.ACTIONS]}) s WHERE fingerprint = :fingerprint)"""
        ),
        {"flag": flag.value, "load": load_id, "fingerprint": fingerprint},
    )


def note_refused_actions(connection: Connection, ids: Collection[int], load_id: int) -> None:
    """Have the funds look again at the names that these entries froze, although no stored row has changed."""
    query = text(
        """SELECT t.id, q.date, t.last_priced FROM trackline.quarantine q
           JOIN trackline.tickers t ON t.key = upper(q.symbol)
           WHERE q.id = ANY(:ids) AND q.kind = 'actions' AND q.date <= t.last_priced"""
    )
    rows = connection.execute(query, {"ids": list(ids)})
    note_revisions(connection, ((ticker_id, day) for ticker_id, *days in rows for day in days), load_id)


def decide_price(connection: Connection, fingerprint: str, day: date, flag: Flag, load_id: int) -> int:
    """Flag a held close and return its ticker. Rejecting a correction brings back the earlier close.

    The closes that the entry stands for are rejected with it. If it is accepted, they pass when judged again.
    """
    given = {"flag": flag.value, "load": load_id, "fingerprint": fingerprint, "day": day}
    found = (
        f"SELECT key FROM ({_STORED[Kind.PRICES]}) stored WHERE date = :day AND fingerprint = :fingerprint"
    )
    ticker_id: int = connection.execute(text(found), given).scalar_one()
    given["ticker"] = ticker_id
    days = [day, *(connection.scalars(_REST_OF_THE_RUN, given) if flag == Flag.REJECTED else ())]
    for each in days:
        given["day"] = each
        if flag != Flag.REJECTED or not connection.execute(_RESTORE, given).rowcount:
            connection.execute(_FLAG, given)
    note_revisions(connection, ((ticker_id, each) for each in days), load_id)
    return ticker_id


_FLAG = text("UPDATE trackline.prices SET flag = :flag WHERE date = :day AND ticker_id = :ticker")
_REST_OF_THE_RUN = text(
    f"""SELECT date FROM (
            SELECT date, bool_and(flag IS NOT DISTINCT FROM 'held' AND NOT EXISTS (
                SELECT FROM trackline.quarantine entry
                WHERE entry.fingerprint = stored.fingerprint AND (status = 'held' OR closed_by = :load)
            )) OVER (ORDER BY date) AS unbroken
            FROM ({_STORED[Kind.PRICES]}) stored
            WHERE ticker_id = :ticker AND date > :day AND flag IS DISTINCT FROM 'rejected'
        ) later WHERE unbroken"""
)
_RESTORE = text(
    """WITH last AS (
           SELECT c.*, l.kind AS cause FROM trackline.corrections c JOIN trackline.loads l ON l.id = c.load_id
           WHERE c.kind = 'prices' AND field = 'close' AND date = :day AND ticker_id = :ticker
           ORDER BY c.id DESC LIMIT 1
       ), restored AS (
           UPDATE trackline.prices p
           SET close = CAST(old_value AS numeric), load_id = old_load_id, line = old_line, flag = NULL
           FROM last WHERE p.date = last.date AND p.ticker_id = last.ticker_id AND cause IS NOT NULL
           RETURNING last.*
       )
       INSERT INTO trackline.corrections
           (kind, ticker_id, date, field, old_value, new_value, old_load_id, old_line, load_id)
       SELECT kind, ticker_id, date, field, new_value, old_value, load_id, line, :load FROM restored"""
)


def replaceable(connection: Connection, kind: Kind) -> list[tuple[int, dict[str, str]]]:
    """The refused rows of a kind that a good row with the same key would settle."""
    query = select(quarantine.c.id, quarantine.c.rows[0]).where(
        _IS_HELD, quarantine.c.kind == kind, quarantine.c.fault.not_in([*HISTORY_FAULTS, Fault.READJUSTED])
    )
    return [(entry_id, cells) for entry_id, cells in connection.execute(query)]


def held_fills(connection: Connection) -> Sequence[Row[Any]]:
    """Oldest first."""
    return connection.execute(_ENTRIES.where(_IS_HELD, quarantine.c.kind == Kind.FILLS)).all()


def change_reason(connection: Connection, entry_id: int, reason: str) -> None:
    connection.execute(update(quarantine).where(quarantine.c.id == entry_id).values(reason=reason))


def close(
    connection: Connection, ids: Collection[int], status: Review, load_id: int, note: str | None = None
) -> None:
    if ids:
        statement = update(quarantine).where(quarantine.c.id == any_(bindparam("ids")))
        connection.execute(statement.values(status=status, closed_by=load_id, note=note), {"ids": list(ids)})


def entries(
    connection: Connection,
    *,
    ids: Collection[int] = (),
    symbol: str | None = None,
    day: date | None = None,
    source: str | None = None,
    held_only: bool = True,
) -> Sequence[Row[Any]]:
    query = _ENTRIES.where(_IS_HELD) if held_only else _ENTRIES
    if ids:
        query = query.where(quarantine.c.id.in_([entry_id for entry_id in ids if 0 < entry_id < 2**63]))
    if symbol:
        query = query.where(func.upper(quarantine.c.symbol) == func.upper(symbol))
    if day:
        query = query.where(quarantine.c.date == day)
    if source:
        query = query.where(loads.c.source == source)
    return connection.execute(query).all()


def describe_latest(connection: Connection) -> str:
    entry = connection.execute(
        _ENTRIES.where(_IS_HELD).order_by(None).order_by(quarantine.c.id.desc()).limit(1)
    ).one()
    about = " ".join(str(part) for part in (entry.symbol, entry.date) if part)
    return f"{about or f'line {entry.line}'}: {entry.reason}"
