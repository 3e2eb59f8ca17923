"""Storing one batch of checked rows, and everything that follows from it, in the caller's transaction."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from db.market import history, quarantine, securities, store
from db.market.loads import count_doubted
from db.market.rates import changed_pairs
from jobs.ingest.batch import Batch, plain_cells
from jobs.ingest.store.accounts import keep_fund, store_broker_rows
from jobs.ingest.store.actions import store_actions
from jobs.ingest.store.checks import recheck
from jobs.ingest.store.context import LoadContext
from jobs.ingest.store.identity import relabel
from jobs.ingest.store.listings import store_listed
from jobs.ingest.store.members import store_holdings, store_members, with_tickers
from jobs.ingest.store.prices import Stored, store_prices
from jobs.ingest.store.rates import recheck_rates
from schemas.inputs import BROKER_KINDS, Fault, Kind, LoadResult, Refusal, Review, Tally
from schemas.settings.workspace import Settings
from schemas.tables import KEYS

_TICKER_COLUMNS = {"symbol": "ticker_id", "benchmark": "benchmark_id", "new_symbol": "new_ticker_id"}
_LONGEST_CLOSURE = timedelta(days=14)


def load_batch(
    connection: Connection, settings: Settings, batch: Batch, load_id: int, fund: str | None
) -> LoadResult:
    stored, held = _store(connection, settings, batch, load_id, fund=fund)
    refusals = [*batch.refusals, *stored.refusals]
    if fund:
        refusals = keep_fund(batch, refusals, fund)
    return LoadResult(
        source=batch.source,
        kind=batch.kind,
        rows=len(batch.rows) + len(batch.refusals),
        changed=stored.changed,
        held=held + quarantine.add_refusals(connection, refusals, load_id),
        notes=(*batch.notes, *stored.notes),
        tally=_tally(batch, stored, count_doubted(connection, load_id) if stored.changed else 0),
        unused=batch.unused,
        layout=batch.layout,
    )


def _tally(batch: Batch, stored: Stored, doubted: int) -> Tally:
    """`doubted` rows were stored, and then held by the checks on their history."""
    refused = sum(len(refusal.rows) for refusal in stored.refusals)
    written = stored.changed - stored.dropped
    doubted = min(doubted, written)
    return Tally(
        stored=written - doubted,
        known=len(batch.rows) - written - refused,
        held=len(batch.refusals) + refused + doubted,
        skipped=batch.skipped,
    )


def accept_batch(
    connection: Connection, settings: Settings, batch: Batch, load_id: int, fund: str | None
) -> tuple[LoadResult, list[Refusal]]:
    """Store rows that an operator vouches for. Returns too those that still cannot be."""
    stored, held = _store(connection, settings, batch, load_id, fund=fund, trusted=True)
    result = LoadResult(
        source=batch.source,
        kind=batch.kind,
        rows=len(batch.rows),
        changed=stored.changed,
        held=held,
        notes=("accepted from quarantine", *stored.notes),
    )
    return result, stored.refusals


def _store(
    connection: Connection,
    settings: Settings,
    batch: Batch,
    load_id: int,
    *,
    fund: str | None = None,
    trusted: bool = False,
) -> tuple[Stored, int]:
    if batch.rows.empty:
        return Stored(), 0
    if batch.kind in BROKER_KINDS:
        load = LoadContext(
            connection=connection, settings=settings, load_id=load_id, default_fund=fund, trusted=trusted
        )
        refusals = store_broker_rows(load, batch)
        return Stored(changed=len(load.new), refusals=refusals, notes=load.notes), 0
    if batch.kind == Kind.RATES:
        stored = Stored(changed=store.store_rates(connection, batch.rows, load_id))
        held = recheck_rates(connection, changed_pairs(connection, load_id), load_id)
    else:
        stored = _store_market_rows(connection, settings, batch, load_id, trusted=trusted)
        held = follow_up(connection, settings, stored, load_id)
    _clear_replaced(connection, batch, stored.refusals, load_id)
    return stored, held


def follow_up(connection: Connection, settings: Settings, stored: Stored, load_id: int) -> int:
    """Trace identities and judge prices again where the load changed any. Returns the rows it held."""
    relabelled = relabel(connection, stored.reshaped, load_id, settings.checks.reuse_days)
    touched = list(stored.touched.items())
    if touched:
        # Closes on these days may bear out, or stop bearing out, another ticker's move then or a day later.
        touched += history.judged_by_market(
            connection, min(stored.touched.values()), stored.last_touched + _LONGEST_CLOSURE
        )
    directory = securities.read_directory(connection)
    first_days = dict(sorted(touched, key=lambda pair: pair[1], reverse=True))
    due = [
        (security_id, first_days[ticker_id])
        for ticker_id, security_id in zip(
            directory.ticker_ids.tolist(), directory.security_ids.tolist(), strict=True
        )
        if ticker_id in first_days
    ]
    due += store.changed_actions(connection, load_id) + [
        (security_id, date.min) for security_id in relabelled
    ]
    since = dict(sorted(due, key=lambda pair: pair[1], reverse=True))
    return recheck(connection, settings, directory, since, stored.new_histories, load_id) if since else 0


def _store_market_rows(
    connection: Connection, settings: Settings, batch: Batch, load_id: int, *, trusted: bool
) -> Stored:
    rows, unknown = with_tickers(connection, batch.rows) if batch.kind == Kind.HOLDINGS else (batch.rows, [])
    rows = rows.copy(deep=False)
    for name in _TICKER_COLUMNS.keys() & set(rows):
        codes, symbols = pd.factorize(rows[name])
        ids = securities.register_tickers(connection, symbols)
        found = np.array([*(ids[symbol] for symbol in symbols), 0], dtype=np.int32)[codes]
        rows[_TICKER_COLUMNS[name]] = (
            pd.arrays.IntegerArray(found, codes < 0) if name == "new_symbol" else found
        )
    match batch.kind:
        case Kind.PRICES:
            return store_prices(connection, batch, rows, load_id, settings.checks.reuse_days, trusted=trusted)
        case Kind.ACTIONS:
            return store_actions(connection, rows, load_id, trusted=trusted)
        case Kind.SECURITIES:
            return store_listed(connection, rows, settings.market.listing, load_id, trusted=trusted)
        case Kind.MEMBERS:
            return store_members(connection, rows, load_id, trusted=trusted)
        case Kind.WEIGHTS:
            return Stored(changed=store.store_weights(connection, rows, load_id))
        case _:
            complete = not (trusted or batch.refusals or unknown)
            return replace(store_holdings(connection, rows, load_id, complete=complete), refusals=unknown)


def _clear_replaced(connection: Connection, batch: Batch, refusals: list[Refusal], load_id: int) -> None:
    """Close the entries of rows that were refused before and have now come in good form."""
    keys = KEYS[batch.kind]
    waiting = [
        (entry_id, cells)
        for entry_id, cells in quarantine.replaceable(connection, batch.kind)
        if all(key in cells for key in keys)
    ]
    if not waiting:
        return
    rows = batch.rows
    if unmatched := [refusal.line for refusal in refusals if refusal.fault == Fault.UNMATCHED]:
        rows = rows[~rows["line"].isin(unmatched)]
    for key in keys:
        wanted = pd.Series([cells[key] for _, cells in waiting])
        dated = pd.api.types.is_datetime64_dtype(rows[key])
        rows = rows[
            rows[key].isin(pd.to_datetime(wanted, format="%Y-%m-%d", errors="coerce") if dated else wanted)
        ]
    arrived = {tuple(plain_cells(row).values()) for row in rows[keys].to_dict("records")}
    settled = [entry_id for entry_id, cells in waiting if tuple(cells[key] for key in keys) in arrived]
    quarantine.close(connection, settled, Review.CLEARED, load_id)
