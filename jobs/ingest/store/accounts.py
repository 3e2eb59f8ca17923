"""Storing the rows about a fund's account, by kind, and closing the entries that they settle."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from db.market import quarantine
from jobs.ingest.batch import Batch, for_the_books, legible, plain_cells
from jobs.ingest.store.context import LoadContext, Row, each_row, records
from jobs.ingest.store.fills.held import is_same_fill
from jobs.ingest.store.fills.reports import store_fills
from jobs.ingest.store.flows import store_flow
from jobs.ingest.store.routing import Router, account_of
from jobs.ingest.store.statements import first_missing, store_statements
from schemas.inputs import Fault, Kind, Refusal, Review

WHOLE_STATEMENT = "statement_rows"
"""A cell of an entry that holds a statement, and not just one row of it."""


def store_broker_rows(load: LoadContext, batch: Batch) -> list[Refusal]:
    """Store fills, positions or flows. Returns the rows that the books cannot take."""
    rows = [row | {"position": position} for position, row in enumerate(records(for_the_books(batch.rows)))]
    unread = [_unread(refusal) for refusal in batch.refusals]
    if batch.kind is Kind.POSITIONS:
        return _store_statements(load, batch, rows, unread)
    router = Router(load, [*rows, *unread])
    if batch.kind is Kind.FILLS:
        refused = store_fills(load, router, rows)
    else:
        flows = sorted(rows, key=lambda row: (row["date"], -row["amount"]))
        refused = each_row(load, flows, lambda row: store_flow(load, row, router.fund(row)))
    _clear_settled(load, batch.kind, load.new)
    refused.sort(key=lambda pair: pair[0]["position"])
    # A generated id tells twins apart, which cannot be worked out again from one of them.
    return [
        _refusal(batch, [row], str(reason), fill_id=row.get("fill_id"), flow_id=row.get("flow_id"))
        for row, reason in refused
    ]


def _store_statements(load: LoadContext, batch: Batch, rows: list[Row], unread: list[Row]) -> list[Refusal]:
    """A refused statement is one entry, so that nobody can accept a part of it as the whole."""
    reasons = dict(store_statements(load, rows, unread))
    _clear_settled(load, batch.kind, [row for row in rows if row["line"] not in reasons])
    groups: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in rows:
        if row["line"] in reasons:
            groups[reasons[row["line"]], row["fund"], row["date"]].append(row)
    refusals = []
    for (reason, *_), own in groups.items():
        lines = {row["line"] for row in own}
        gap = first_missing(load, own, (row for row in (*rows, *unread) if row["line"] not in lines))
        refusals.append(_refusal(batch, own, reason, **{WHOLE_STATEMENT: None if gap else len(own)}))
    return refusals


def _refusal(batch: Batch, rows: list[Row], reason: str, **more: object) -> Refusal:
    typed = batch.rows.iloc[[row["position"] for row in rows]].drop(columns="line").to_dict("records")
    cells = tuple(plain_cells({**each, **more}) for each in typed)
    return Refusal(kind=batch.kind, line=rows[0]["line"], fault=Fault.UNMATCHED, reason=reason, rows=cells)


def keep_fund(batch: Batch, refusals: list[Refusal], fund: str) -> list[Refusal]:
    """Keep the load's `--fund` with its refused rows. It says less than accounts do."""
    routed = batch.rows["account"].notna().any() or any("account" in each.rows[0] for each in refusals)
    given = {"default_fund" if routed else "fund": fund}
    return [replace(each, rows=tuple(given | cells for cells in each.rows)) for each in refusals]


def _unread(refusal: Refusal) -> Row:
    """In a misshapen row any value may stand under the wrong header."""
    return ({} if refusal.fault is Fault.MISSHAPEN else legible(refusal.rows[0])) | {"line": refusal.line}


def _clear_settled(load: LoadContext, kind: Kind, stored: list[Row]) -> None:
    """Close the entries of rows that were refused before and have now come in good form."""
    key = {Kind.FILLS: "fill_id", Kind.FLOWS: "flow_id", Kind.POSITIONS: "symbol"}[kind]
    arrived: dict[str | None, list[Row]] = defaultdict(list)
    for row in stored:
        if row[key] or kind is Kind.POSITIONS:
            arrived[row[key]].append(row)
    settled = [
        entry_id
        for entry_id, cells in (quarantine.replaceable(load.connection, kind) if arrived else ())
        if any(_settles(load, kind, cells, row) for row in arrived.get(cells.get(key), ()))
    ]
    quarantine.close(load.connection, settled, Review.CLEARED, load.load_id)


def _settles(load: LoadContext, kind: Kind, cells: Mapping[str, str], row: Row) -> bool:
    held, fund = legible(cells), row["fund"] or load.default_fund
    if account_of(held) not in (None, account_of(row)):
        return False
    if fund and held["fund"] in load.settings.funds and held["fund"] != fund:
        return False
    if kind is Kind.FILLS:
        return is_same_fill(load, held, row)
    return kind is Kind.FLOWS or held["date"] in (None, row["date"])
