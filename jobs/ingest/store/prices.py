"""Sorting incoming closes into new ones, corrections, and a vendor's history in other units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import cast

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from db.market import history, securities, store
from jobs.ingest.batch import Batch, plain_cells
from schemas.closes import FLAGS, PRICE_ROW, PriceRows, StatedAction
from schemas.inputs import Basis, Fault, Flag, Kind, Refusal
from schemas.market import ActionType
from service.market.adjustments import NOISE, readjusted_rows, significant
from service.market.ratios import split_like, unit_like

_EPOCH = date(1970, 1, 1).toordinal()
_DOUBTED = [FLAGS.index(flag) for flag in (Flag.HELD, Flag.SUSPECT, Flag.REJECTED)]
_COMPARED = ("close", "volume", "bid", "ask")
_ROWS_AT_ONCE = 1_000_000


@dataclass(kw_only=True)
class Stored:
    """What storing a batch did."""

    changed: int = 0
    dropped: int = 0
    """Those of the changes that took away a stored row which the batch no longer lists."""
    touched: dict[int, date] = field(default_factory=dict)
    """The first day changed, for each ticker."""
    last_touched: date = date.min
    reshaped: set[int] = field(default_factory=set)
    """Tickers whose intervals of prices began, ended or joined."""
    new_histories: list[PriceRows] = field(default_factory=list)
    """The whole history of each ticker that had none, which the checks then need not read back."""
    refusals: list[Refusal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def store_prices(
    connection: Connection, batch: Batch, rows: pd.DataFrame, load_id: int, reuse_days: int, *, trusted: bool
) -> Stored:
    """Store the closes that are new or changed. If `trusted`, even a re-adjusted history is a change."""
    stored = Stored()
    spans = securities.priced_spans(connection)
    newest = max((span.last for span in spans.values()), default=date.min).toordinal()
    ticker_ids = rows["ticker_id"].to_numpy()
    # Whole tickers at a time, so that a long history is never in memory twice.
    part_of = np.cumsum(np.bincount(ticker_ids)) // _ROWS_AT_ONCE
    for part in np.unique(part_of):
        own = rows[part_of[ticker_ids] == part]
        own = own.assign(day=own["date"].to_numpy().astype("datetime64[D]").astype(np.int32) + _EPOCH)
        first_days = own.groupby("ticker_id")["day"].min()
        overlapping = [
            key
            for key, day in zip(first_days.index.tolist(), first_days.tolist(), strict=True)
            if key in spans and day <= spans[key].last.toordinal()
        ]
        corrected = own[:0]
        if overlapping:
            own = _beside_stored(
                connection, own, overlapping, loose=batch.rebuilt or batch.basis != Basis.RAW
            )
            if not trusted:
                own = _without_readjusted(connection, own, batch, stored)
            corrected, own = own[own["differs"]], own[own["stored_close"].isna()]
        store.add_prices(connection, own.sort_values(["day", "ticker_id"]), load_id)
        stored.changed += len(own) + store.correct_prices(connection, corrected, load_id)
        if len(own):
            stored.new_histories.append(_as_stored(own[~own["ticker_id"].isin(spans)], load_id))
            stored.reshaped |= securities.cover(connection, _intervals(own, reuse_days), reuse_days)
        if len(own) or len(corrected):
            days = pd.concat([frame[["ticker_id", "day"]] for frame in (own, corrected)]).groupby(
                "ticker_id"
            )["day"]
            first_days, last_days = days.min(), days.max()
            past = first_days <= newest  # no fund can have booked a later day
            ends = (*first_days[past].items(), *last_days[past].items())
            history.note_revisions(
                connection, ((cast(int, key), date.fromordinal(day)) for key, day in ends), load_id
            )
            stored.touched |= zip(first_days.index.tolist(), map(date.fromordinal, first_days), strict=True)
            stored.last_touched = max(stored.last_touched, date.fromordinal(last_days.max()))
    return stored


def _as_stored(rows: pd.DataFrame, load_id: int) -> PriceRows:
    packed = np.zeros(len(rows), PRICE_ROW)
    packed["load_id"] = load_id
    for name in ("day", "ticker_id", *_COMPARED):
        packed[name] = rows[name]
    return packed


def _intervals(rows: pd.DataFrame, reuse_days: int) -> list[tuple[int, date, date]]:
    keys = np.sort(rows["ticker_id"].to_numpy(dtype=np.int64) * 2**32 + rows["day"].to_numpy())
    breaks = np.flatnonzero(np.diff(keys) > reuse_days)
    firsts, lasts = keys[np.append(0, breaks + 1)].tolist(), keys[np.append(breaks, -1)].tolist()
    return [
        (first >> 32, date.fromordinal(first % 2**32), date.fromordinal(last % 2**32))
        for first, last in zip(firsts, lasts, strict=True)
    ]


def _beside_stored(
    connection: Connection, rows: pd.DataFrame, ticker_ids: list[int], *, loose: bool
) -> pd.DataFrame:
    """Add the stored values of each row, and whether it would change them."""
    days = rows.loc[rows["ticker_id"].isin(ticker_ids), "day"]
    stored = pd.DataFrame(
        history.read_prices(
            connection, date.fromordinal(days.min()), date.fromordinal(days.max()), ticker_ids
        )
    )
    stored = stored.rename(columns={name: f"stored_{name}" for name in (*_COMPARED, "flag")}).drop(
        columns="load_id"
    )
    rows = rows.merge(stored, on=["day", "ticker_id"], how="left")
    tolerance = NOISE if loose else 0
    rows["moved"] = (rows["close"] / rows["stored_close"] - 1).abs() > tolerance
    rows["close"] = rows["close"].where(rows["moved"] | rows["stored_close"].isna(), rows["stored_close"])
    # A quote that is left out stands, unless it would cross the one that is given.
    unquoted = rows["bid"].isna() & rows["ask"].isna()
    for name in ("bid", "ask"):
        rows[name] = rows[name].where(~unquoted, rows[f"stored_{name}"])
    differs = rows["moved"].copy()
    for name in ("volume", "bid", "ask"):
        differs |= rows[name].notna() & ~np.isclose(
            rows[name], rows[f"stored_{name}"], rtol=tolerance, atol=0
        )
    rows["differs"] = differs & rows["stored_close"].notna()
    return rows


def _without_readjusted(
    connection: Connection, rows: pd.DataFrame, batch: Batch, stored: Stored
) -> pd.DataFrame:
    """Keep the stored closes wherever the file has only restated them for a later split or dividend."""
    affected = rows[rows["ticker_id"].isin(rows.loc[rows["moved"], "ticker_id"])].sort_values("day")
    if affected.empty:
        return rows
    directory = securities.read_directory(connection)
    dropped, kept_for = [], []
    for _, own in affected.groupby("ticker_id"):
        shared = own[own["stored_close"].notna()]
        old, new = shared["stored_close"].to_numpy(), shared["close"].to_numpy()
        doubted = shared["stored_flag"].isin(_DOUBTED)
        if doubted.iloc[0] or (doubted.any() and unit_like(new[0] / old[0])):
            continue  # a vendor is putting right what the checks doubted
        owner = directory.lookup(*shared[["ticker_id", "day"]].to_numpy(dtype=np.int64)[:1].T).tolist()
        splits = [
            action
            for action in history.stated_actions(
                connection, owner, shared["date"].iloc[0].date() + timedelta(1)
            )
            if action.effect is ActionType.SPLIT and action.flag in (None, Flag.APPROVED)
        ]
        factor = _later_splits(own["day"], splits)
        by_known_split = bool(splits) and np.isclose(new[0] * factor[shared.index[0]], old[0], rtol=0.005)
        expected = (
            by_known_split
            or batch.basis == Basis.ADJUSTED
            or (batch.basis != Basis.RAW and bool(split_like(new[0] / old[0], 0.005)))
        )
        count = readjusted_rows(old, new, shared["moved"].to_numpy(), expected=expected)
        if not count:
            continue
        restated = own[own["day"] <= shared["day"].iloc[count - 1]]
        if by_known_split:
            scale = factor[own["stored_close"].isna() & (factor != 1)]
            rows.loc[scale.index, "close"] = significant((own["close"][scale.index] * scale).to_numpy(), 7)
            rows.loc[scale.index, "volume"] = (own["volume"][scale.index] / scale).round()
            restated = restated[restated["stored_close"].notna()]
        dropped.append(restated.index)
        if by_known_split or (expected and len(restated) == count):
            kept_for.append(own["symbol"].iloc[0])
        else:
            stored.refusals.append(_refusal(restated, new[0] / old[0]))
    if kept_for:
        stored.notes.append(
            f"kept the stored closes of {', '.join(sorted(kept_for)[:10])}, which this file has re-adjusted"
        )
    return rows.drop(index=np.concatenate(dropped)) if dropped else rows


def _later_splits(days: pd.Series, splits: Sequence[StatedAction]) -> pd.Series:
    factor = pd.Series(1.0, index=days.index)
    for split in splits:
        factor[days < split.day] *= split.ratio
    return factor


def _refusal(rows: pd.DataFrame, ratio: float) -> Refusal:
    first, last = (day.date() for day in rows["date"].iloc[[0, -1]])
    return Refusal(
        kind=Kind.PRICES,
        line=int(rows["line"].iloc[0]),
        fault=Fault.READJUSTED,
        reason=(
            f"the {len(rows):,} closes from {first} to {last} are the stored ones times about "
            f"{ratio:.4g}, as when "
            "a vendor re-adjusts its history; the stored ones are kept unless this is accepted"
        ),
        rows=tuple(map(plain_cells, rows[["date", "symbol", *_COMPARED]].to_dict("records"))),
    )
