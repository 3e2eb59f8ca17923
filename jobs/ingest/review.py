"""An operator's decisions on rows in quarantine."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row

from db.books.fills import held_owners
from db.market import quarantine
from db.market.listings import read_listed
from db.market.loads import begin_load, finish_load
from jobs.ingest.amendments import retry_held_fills
from jobs.ingest.batch import Batch
from jobs.ingest.readers.batches import read_records
from jobs.ingest.store.accounts import WHOLE_STATEMENT
from jobs.ingest.store.batches import accept_batch, follow_up
from jobs.ingest.store.prices import Stored
from jobs.ingest.store.rates import decide_rate, recheck_rates
from schemas.errors import InputError
from schemas.inputs import HISTORY_FAULTS, Fault, Flag, Kind, LoadResult, Refusal, Review
from schemas.settings.workspace import Settings

_ALREADY_USED = ("adjusted_close", "dividend", "split", "market_value")


def decide(
    connection: Connection,
    settings: Settings,
    entries: Sequence[Row[Any]],
    decision: Review,
    note: str | None,
) -> None:
    """Accept or reject entries, all or none. Later closes are judged again in the light of it."""
    accepted = decision == Review.ACCEPTED
    load_id = begin_load(connection, "quarantine accept" if accepted else "quarantine reject")
    owners = held_owners(connection)
    quarantine.close(connection, [entry.id for entry in entries], decision, load_id, note)
    stored, flag = Stored(), Flag.APPROVED if accepted else Flag.REJECTED
    pairs = set()
    for entry in entries:
        if entry.fault in HISTORY_FAULTS and entry.kind == Kind.RATES:
            pairs.add(decide_rate(connection, entry.symbol, entry.date, flag, load_id))
        elif entry.fault in HISTORY_FAULTS and entry.kind == Kind.ACTIONS:
            quarantine.decide_action(connection, entry.fingerprint, flag, load_id)
        elif entry.fault in HISTORY_FAULTS:
            ticker_id = quarantine.decide_price(connection, entry.fingerprint, entry.date, flag, load_id)
            stored.touched[ticker_id] = min(entry.date, stored.touched.get(ticker_id, entry.date))
            stored.last_touched = max(stored.last_touched, entry.date)
    refused = [entry for entry in entries if entry.fault not in HISTORY_FAULTS]
    quarantine.note_refused_actions(connection, [entry.id for entry in refused], load_id)
    follow_up(connection, settings, stored, load_id)
    recheck_rates(connection, pairs, load_id)
    finish_load(connection, load_id, LoadResult(source="", rows=len(entries), changed=len(entries)))
    if accepted:
        _refuse_rivals(refused)
        for entry in refused:
            _load_again(connection, settings, entry, owners.get(entry.id))


def _refuse_rivals(entries: Sequence[Row[Any]]) -> None:
    seen: dict[tuple[object, ...], int] = {}
    for entry in entries:
        key = (
            entry.kind,
            entry.symbol,
            entry.date,
            entry.rows[0].get("type"),
            entry.rows[0].get("benchmark"),
        )
        if entry.fault == Fault.DUPLICATE and seen.setdefault(key, entry.id) != entry.id:
            raise InputError(
                f"entries {seen[key]} and {entry.id} contradict each other; accept only one of them"
            )


def _load_again(connection: Connection, settings: Settings, entry: Row[Any], owner: str | None) -> None:
    """Put a refused row through the checks again, less the one that the operator has overruled."""
    dropped = (*_ALREADY_USED, *(("bid", "ask") if entry.fault == Fault.CROSSED_QUOTE else ()))
    records = [{name: cell for name, cell in row.items() if name not in dropped} for row in entry.rows]
    reasons = [entry.reason]
    if entry.kind == Kind.POSITIONS and WHOLE_STATEMENT not in records[0]:
        reasons = ["it is only a part of a statement"]
    elif entry.fault != Fault.MISSHAPEN:
        records = [record | {"fund": owner} for record in records] if owner else records
        lines, listed = [entry.line] * len(records), read_listed(connection, settings.market.listing)
        batch = read_records(entry.source, Kind(entry.kind), records, lines, settings, listed)
        refusals = batch.refusals or _accept(connection, settings, batch, records[0].get("default_fund"))
        reasons = [refusal.reason for refusal in refusals]
    if reasons:
        raise InputError(
            f"entry {entry.id} ({entry.source}, "
            f"line {entry.line}) cannot be accepted as it stands: {reasons[0]}. "
            "Load a corrected row, or reject the entry."
        )


def _accept(connection: Connection, settings: Settings, batch: Batch, fund: str | None) -> list[Refusal]:
    load_id = begin_load(connection, batch.source, kind=batch.kind)
    result, refusals = accept_batch(connection, settings, batch, load_id, fund)
    finish_load(connection, load_id, retry_held_fills(connection, settings, batch, load_id, result))
    return refusals
