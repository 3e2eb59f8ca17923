"""Storing what is in an index: memberships, changes to them, and a fund's list of holdings."""

from collections.abc import Hashable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from db.market import store
from db.market.members import read_spans, tickers_by_isin
from jobs.ingest.batch import plain_cells
from jobs.ingest.store.prices import Stored
from schemas.inputs import Fault, Kind, Refusal


def store_members(connection: Connection, rows: pd.DataFrame, load_id: int, *, trusted: bool) -> Stored:
    if rows["change"].notna().any():
        return _store_changes(connection, rows, load_id)
    idle = {} if trusted else _ends_that_end_nothing(connection, rows)
    changed = store.store_members(connection, rows.drop(index=list(idle)), load_id)
    return Stored(changed=changed, refusals=list(idle.values()))


def _ends_that_end_nothing(connection: Connection, rows: pd.DataFrame) -> dict[Hashable, Refusal]:
    """A membership is known by its start. Under another, an end would leave the name in the index."""
    spans = read_spans(connection, rows["benchmark_id"].unique().tolist())
    records = rows.to_dict("index")
    given = {(row["benchmark_id"], row["ticker_id"], row["start_date"].date()) for row in records.values()}
    refusals = {}
    for index, row in records.items():
        key, first = (row["benchmark_id"], row["ticker_id"]), row["start_date"].date()
        own = spans.get(key, {})
        if pd.isna(row["end_date"]) or (last := row["end_date"].date()) in (first, own.get(first)):
            continue
        for start, end in own.items():
            if (*key, start) not in given and start < last < (end or date.max):
                reason = (
                    f"{row['symbol']} would stay in {row['benchmark']} after {last}, by its membership from "
                    f"{start}; load the end_date with that start_date, and reject this entry"
                )
                refusals[index] = _refusal(Kind.MEMBERS, row, reason)
    return refusals


def _store_changes(connection: Connection, rows: pd.DataFrame, load_id: int) -> Stored:
    """An addition begins a membership, and a removal ends the one that it falls in."""
    stored, spans = Stored(), read_spans(connection, rows["benchmark_id"].unique().tolist())
    written: dict[tuple[Any, ...], tuple[Any, ...]] = {}
    for row in rows.sort_values("start_date", kind="stable").to_dict("records"):
        key, day = (row["benchmark_id"], row["ticker_id"]), row["start_date"].date()
        own = spans.setdefault(key, {})
        start = max((first for first in own if first <= day), default=None)
        inside = start is not None and (own[start] is None or day < (own[start] or day))
        if row["change"] == "added":
            if inside or start == day:
                continue
            start, end = day, min((first for first in own if first > day), default=None)
        elif day in own.values():
            continue
        elif start is not None and inside:
            end = day
        else:
            reason = (
                f"{row['symbol']} is removed from {row['benchmark']}, "
                "but no list of members or changes has it "
                "in on that day; load one that does, and accept this entry"
            )
            stored.refusals.append(_refusal(Kind.MEMBERS, row, reason))
            continue
        own[start] = end
        # A name may come and go within one file, and each of the two changes has its own announcement.
        news = written.get((*key, start), (None,) * 7)[5:]
        news = (row["announced"], news[1]) if row["change"] == "added" else (news[0], row["announced"])
        written[*key, start] = (*key, start, end, row["line"], *news)
        stored.changed += 1
    columns = ["benchmark_id", "ticker_id", "start_date", "end_date", "line", "announced", "end_announced"]
    frame = pd.DataFrame(list(written.values()), columns=columns)
    store.store_members(
        connection, frame.astype(dict.fromkeys([*columns[2:4], *columns[5:]], "datetime64[s]")), load_id
    )
    return stored


def with_tickers(connection: Connection, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Refusal]]:
    """Holdings by ISIN under their tickers, and the refusals of those that have no one ticker."""
    symbols = rows["symbol"].astype("str")
    by_isin = symbols == rows["isin"]
    if not by_isin.any():
        return rows, []
    tickers = tickers_by_isin(connection, symbols[by_isin].tolist())
    symbols = symbols.where(
        ~by_isin, symbols.map({isin: own[0] for isin, own in tickers.items() if len(own) == 1})
    )
    refusals = []
    for row in rows[symbols.isna()].to_dict("records"):
        reason = (
            f"the ISIN belongs to {' and '.join(tickers[row['isin']])}; choose one under input.symbols"
            if row["isin"] in tickers
            else "no security has this ISIN; load a `symbol,isin` file, and then this one with --again"
        )
        refusals.append(_refusal(Kind.HOLDINGS, row, reason))
    return rows.assign(symbol=symbols)[symbols.notna()], refusals


def store_holdings(connection: Connection, rows: pd.DataFrame, load_id: int, *, complete: bool) -> Stored:
    """If the list is `complete`, it also drops the names that an earlier list of its day had."""
    if rows.empty:
        return Stored()
    benchmark_id = int(rows["benchmark_id"].iloc[0])
    stored = Stored(changed=store.store_weights(connection, rows, load_id, from_holdings=True))
    for day in rows["date"].unique() if complete else ():
        listed = rows.loc[rows["date"] == day, "ticker_id"].tolist()
        stored.dropped += store.drop_other_holdings(connection, benchmark_id, day.date(), listed, load_id)
    stored.changed += stored.dropped
    store.derive_members(connection, benchmark_id)
    latest = rows.sort_values("date").drop_duplicates("ticker_id", keep="last")
    store.store_profiles(connection, latest.assign(lot_size=np.nan), load_id)
    return stored


def _refusal(kind: Kind, row: dict[object, object], reason: str) -> Refusal:
    cells = plain_cells({name: value for name, value in row.items() if not str(name).endswith("_id")})
    return Refusal(
        kind=kind, line=int(cells.pop("line")), fault=Fault.UNMATCHED, reason=reason, rows=(cells,)
    )
