"""Held fills, corrections and busts, tried again once later input may have made room for them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, Row

from db.books.fills import held_owners, place_held
from db.market import quarantine
from jobs.ingest.batch import Batch, for_the_books, legible
from jobs.ingest.readers.batches import read_records
from jobs.ingest.store.context import LoadContext, records
from jobs.ingest.store.fills.held import place
from jobs.ingest.store.fills.reports import store_fills
from jobs.ingest.store.routing import Router
from jobs.text import counted
from schemas.inputs import Fault, Kind, LoadResult, Review
from schemas.settings.workspace import Settings

Cells = Mapping[int, dict[str, str]]

_MAKE_ROOM = (Kind.FILLS, Kind.ACTIONS, Kind.PRICES, Kind.SECURITIES, Kind.RATES)


def retry_held_fills(
    connection: Connection, settings: Settings, batch: Batch, load_id: int, result: LoadResult
) -> LoadResult:
    """Book those that now can be, and record whose the rest are. Returns the result with that added."""
    if batch.kind not in _MAKE_ROOM or not (entries := quarantine.held_fills(connection)):
        return result
    load = LoadContext(connection=connection, settings=settings, load_id=load_id, default_fund=None)
    if own := [entry for entry in entries if entry.load_id == load_id]:
        file = [*records(batch.rows[["account", "order_id"]]), *(each.rows[0] for each in batch.refusals)]
        _place(load, Router(load, file), {entry.id: entry.rows[0] for entry in own})

    # Without the rest of its file, a row keeps the fund that it was found to have.
    owners, router = held_owners(connection), Router(load, (), whole_file=False)
    entries = [entry for entry in entries if entry.id in owners or batch.kind == Kind.FILLS]
    cells = {entry.id: entry.rows[0] for entry in entries}
    cells |= {entry_id: cells[entry_id] | {"fund": name} for entry_id, name in owners.items()}
    unmatched = {entry.id: entry for entry in entries if entry.fault == Fault.UNMATCHED}
    reasons = _retry(load, router, unmatched, cells) if unmatched else {}
    cleared = unmatched.keys() - reasons.keys()
    quarantine.close(connection, cleared, Review.CLEARED, load_id)
    for entry_id in reasons.keys() & owners.keys():
        if reasons[entry_id] != unmatched[entry_id].reason:  # whoever accepts it must see today's doubt
            quarantine.change_reason(connection, entry_id, reasons[entry_id])
    _place(load, router, {entry_id: cells[entry_id] for entry_id in cells.keys() - cleared})

    at_once = len(cleared.intersection(entry.id for entry in own))
    if len(cleared) > at_once:
        load.note(f"stored {counted(len(cleared) - at_once, 'row')} of fills that had waited in quarantine")
    notes = (*result.notes, *(note for note in load.notes if note not in result.notes))
    if tally := result.tally:
        tally = replace(tally, stored=tally.stored + at_once, held=tally.held - at_once)
    changed, held = result.changed + at_once, result.held - at_once
    return replace(result, changed=changed, held=held, tally=tally, notes=notes)


def _place(load: LoadContext, router: Router, cells: Cells) -> None:
    place_held(load.connection, {each: place(load, router, legible(row)) for each, row in cells.items()})


def _retry(
    load: LoadContext, router: Router, entries: Mapping[int, Row[Any]], cells: Cells
) -> dict[int, str]:
    """Returns the reason of each entry that is still refused. An entry's id stands in for its line."""
    ids = list(entries)
    batch = read_records("quarantine", Kind.FILLS, [cells[each] for each in ids], ids, load.settings)
    rows = records(for_the_books(batch.rows))
    for row in rows:
        row["held_since"] = entries[row["line"]].load_id
        row["default_fund"] = cells[row["line"]].get("default_fund")
    refused = {row["line"]: str(reason) for row, reason in store_fills(load, router, rows)}
    return refused | {refusal.line: refusal.reason for refusal in batch.refusals}
