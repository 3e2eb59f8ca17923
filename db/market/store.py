"""Storing checked rows. The frames name tickers by id."""

from collections.abc import Collection
from datetime import date

import pandas as pd
from sqlalchemy import Connection, func, select, text

from db.market.bulk import Layout, copy_rows, merge
from db.tables.market import actions, members, prices, profiles, rates, weights
from schemas.inputs import Kind

_PRICES = Layout(
    kind=Kind.PRICES,
    table=prices,
    keys=("date", "ticker_id"),
    fields=("close", "bid", "ask"),
    optional=("volume",),
    also_setting=", flag = CASE WHEN old.close = new.close THEN old.flag END",
)
_ACTIONS = Layout(
    kind=Kind.ACTIONS,
    table=actions,
    keys=("ticker_id", "date", "type"),
    fields=("numerator", "denominator", "cash", "currency", "new_ticker_id", "cancelled"),
    optional=("pay_date",),
    source="source_load_id",
    also_matching="(old.type <> 'spinoff' OR old.new_ticker_id = new.new_ticker_id)",
    also_setting=", flag = NULL",
)
_RATES = Layout(
    kind=Kind.RATES,
    table=rates,
    keys=("base", "quote", "date"),
    fields=("rate",),
    source="source_load_id",
    also_setting=", flag = NULL",
    subject=("pair", "old.base || '/' || old.quote"),
)
_PROFILES = Layout(
    kind=Kind.SECURITIES,
    table=profiles,
    keys=("ticker_id",),
    fields=(),
    optional=("name", "sector", "isin", "lot_size"),
    dated_by="",
)
_MEMBERS = Layout(
    kind=Kind.MEMBERS,
    table=members,
    keys=("benchmark_id", "ticker_id", "start_date", "from_holdings"),
    fields=("end_date",),
    optional=("announced", "end_announced"),
    dated_by="start_date",
)
_WEIGHTS = Layout(
    kind=Kind.WEIGHTS,
    table=weights,
    keys=("benchmark_id", "date", "ticker_id"),
    fields=("weight", "from_holdings"),
)


def add_prices(connection: Connection, rows: pd.DataFrame, load_id: int) -> None:
    """Closes that are known not to be stored yet."""
    if len(rows):
        columns = rows[["date", "ticker_id", "close", "volume", "bid", "ask", "line"]]
        copy_rows(connection, prices.fullname, columns.astype({"volume": "Int64"}), {"load_id": load_id})


def correct_prices(connection: Connection, rows: pd.DataFrame, load_id: int) -> int:
    return merge(connection, _PRICES, rows.astype({"volume": "Int64"}), load_id)


def store_rates(connection: Connection, rows: pd.DataFrame, load_id: int) -> int:
    return merge(connection, _RATES, rows, load_id)


def store_actions(connection: Connection, rows: pd.DataFrame, load_id: int) -> int:
    ratios = rows["ratio"].dropna()
    rows = rows.assign(
        numerator=ratios.map(lambda ratio: ratio.numerator).astype("Int64"),
        denominator=ratios.map(lambda ratio: ratio.denominator).astype("Int64"),
        cancelled=rows["status"] == "cancelled",
    )
    changed = merge(connection, _ACTIONS, rows[~rows["cancelled"]], load_id)
    # A cancellation need not repeat the terms, so it takes those that are stored.
    for row in rows[rows["cancelled"]].to_dict("records"):
        changed += connection.execute(
            _CANCEL,
            {
                "ticker": row["ticker_id"],
                "day": row["date"].date(),
                "type": row["type"],
                "load": load_id,
                "line": row["line"],
                "child": row["new_ticker_id"],
            },
        ).rowcount
    return changed


_CANCEL = text(
    """WITH cancelled AS (
           UPDATE trackline.actions SET cancelled = true, flag = NULL, load_id = :load
           WHERE ticker_id = :ticker AND date = :day AND type = :type AND NOT cancelled
               AND (type <> 'spinoff' OR new_ticker_id = coalesce(:child, new_ticker_id))
           RETURNING *
       )
       INSERT INTO trackline.corrections
           (kind, ticker_id, date, field, old_value, new_value, old_load_id, old_line, load_id, line)
       SELECT 'actions', ticker_id, date, 'cancelled', 'false', 'true', source_load_id, line, :load, :line
       FROM cancelled"""
)


def changed_actions(connection: Connection, load_id: int) -> list[tuple[int, date]]:
    """Each security whose actions this load changed, with the first date concerned."""
    query = select(actions.c.security_id, func.min(actions.c.date)).where(actions.c.load_id == load_id)
    return [
        (security_id, day) for security_id, day in connection.execute(query.group_by(actions.c.security_id))
    ]


def store_profiles(connection: Connection, rows: pd.DataFrame, load_id: int) -> int:
    return merge(connection, _PROFILES, rows.astype({"lot_size": "Int64"}), load_id)


def store_members(connection: Connection, rows: pd.DataFrame, load_id: int) -> int:
    return merge(connection, _MEMBERS, rows.assign(from_holdings=False), load_id)


def store_weights(
    connection: Connection, rows: pd.DataFrame, load_id: int, *, from_holdings: bool = False
) -> int:
    return merge(connection, _WEIGHTS, rows.assign(from_holdings=from_holdings), load_id)


def drop_other_holdings(
    connection: Connection, benchmark_id: int, day: date, kept: Collection[int], load_id: int
) -> int:
    """A list of holdings is complete, so a second one for the same day also says who was not a member."""
    statement = text(
        """WITH dropped AS (
               DELETE FROM trackline.weights
               WHERE benchmark_id = :benchmark AND date = :day AND from_holdings
                   AND ticker_id <> ALL(CAST(:kept AS integer[]))
               RETURNING *
           )
           INSERT INTO trackline.corrections
               (kind, ticker_id, date, field, old_value, old_load_id, old_line, load_id)
           SELECT 'weights', ticker_id, date, 'weight', weight::text, load_id, line, :load FROM dropped"""
    )
    return connection.execute(
        statement, {"benchmark": benchmark_id, "day": day, "kept": list(kept), "load": load_id}
    ).rowcount


def derive_members(connection: Connection, benchmark_id: int) -> None:
    """A name is a member from the first list of holdings that has it until the next that does not."""
    given = {"benchmark": benchmark_id}
    connection.execute(
        text("DELETE FROM trackline.members WHERE benchmark_id = :benchmark AND from_holdings"), given
    )
    connection.execute(
        text(
            """WITH held AS (SELECT * FROM trackline.weights
                   WHERE benchmark_id = :benchmark AND from_holdings),
               lists AS (
                   SELECT date, row_number() OVER (ORDER BY date) AS number,
                       lead(date) OVER (ORDER BY date) AS next
                   FROM held GROUP BY date
               ), runs AS (
                   SELECT *, number - row_number() OVER (PARTITION BY ticker_id ORDER BY date) AS run
                   FROM held JOIN lists USING (date)
               )
               INSERT INTO trackline.members
                   (benchmark_id, ticker_id, start_date, from_holdings, end_date, load_id, line)
               SELECT benchmark_id, ticker_id, min(date), true, (array_agg(next ORDER BY date DESC))[1],
                   (array_agg(load_id ORDER BY date))[1], (array_agg(line ORDER BY date))[1]
               FROM runs GROUP BY benchmark_id, ticker_id, run"""
        ),
        given,
    )
