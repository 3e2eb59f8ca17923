"""From a table to checked rows, by kind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from jobs.ingest.batch import Batch, plain_cells
from jobs.ingest.readers.accounts import read_fills, read_flows, read_positions
from jobs.ingest.readers.actions import carried_actions, read_actions
from jobs.ingest.readers.headers import REQUIRED, simplify
from jobs.ingest.readers.layouts.table import Table, skip_note
from jobs.ingest.readers.listings import read_rates, refuse_closed_days, roll_to_trading_days
from jobs.ingest.readers.market import (
    read_holdings,
    read_members,
    read_prices,
    read_securities,
    read_weights,
    restore_raw_closes,
    restore_raw_dividends,
)
from jobs.ingest.readers.rows import Rows
from jobs.ingest.readers.sources import Source
from jobs.text import counted
from schemas.inputs import ATTRIBUTE, Basis, Fault, Kind, Refusal
from schemas.listings import Listed
from schemas.settings.workspace import Settings
from schemas.tables import KEYS, SCHEMAS, failures

_READERS = {
    Kind.PRICES: read_prices,
    Kind.ACTIONS: read_actions,
    Kind.SECURITIES: read_securities,
    Kind.MEMBERS: read_members,
    Kind.WEIGHTS: read_weights,
    Kind.HOLDINGS: read_holdings,
    Kind.FILLS: read_fills,
    Kind.POSITIONS: read_positions,
    Kind.FLOWS: read_flows,
    Kind.RATES: read_rates,
}


def read_batches(table: Table, settings: Settings, listed: Listed | None = None) -> list[Batch]:
    """The table's checked rows. A file of prices may carry actions, which then come first."""
    rows = Rows(table, settings, listed)
    carries_actions = bool({"dividend", "split"}.intersection(table.cells)) and "type" not in table.cells
    batches = []
    if not (carries_actions and table.kind == Kind.ACTIONS):
        batches.append(_check(rows))
    if carries_actions:
        actions = carried_actions(table, rows.cells.set_axis(table.cells.index), rows.mark)
        actions = replace(actions, skipped=0, unused=())
        settled = settings.input.model_copy(update={"decimal": rows.mark, "date_order": rows.order})
        batch = _check(Rows(actions, settings.model_copy(update={"input": settled}), listed))
        yahoo = simplify(table.headers.get("dividend", "")) == "dividends"
        if not batches:
            idle = sorted({*table.cells.index} - {*actions.cells.index})
            notes = (
                *table.notes,
                *([skip_note(idle, "with no dividend or split")] if idle else ()),
                *batch.notes,
            )
            skipped = batch.skipped + table.skipped + len(idle)
            basis = Basis.SPLIT_ADJUSTED if yahoo else Basis.RAW
            batches.append(replace(batch, notes=notes, basis=basis, skipped=skipped, unused=table.unused))
        elif len(batch.rows) or batch.refusals:
            batches.insert(0, batch)
    return batches


def _check(rows: Rows) -> Batch:
    kind = rows.table.kind
    _READERS[kind](rows)
    for failed, fault, column, message in failures(kind, rows.values):
        if column is None:
            rows.refuse(failed, message, fault)
        else:
            rows.refuse_cells(failed, column, message, fault)

    columns, basis, rebuilt = list(SCHEMAS[kind].columns), Basis.RAW, False
    if kind == Kind.PRICES:
        refuse_closed_days(rows)
        basis, rebuilt = restore_raw_closes(rows)
        if basis != Basis.RAW and not rows.settings.input.closes:
            rows.notes.append(f"took the closes for {basis}; set input.closes if they are not")
        rows.values["volume"] = rows.values["volume"].round()
    if kind == Kind.ACTIONS:
        roll_to_trading_days(rows)
        if rows.table.layout.kind == kind and rows.table.layout.closes not in (None, Basis.RAW):
            restore_raw_dividends(rows)
        rows.values["child"] = rows.values["new_symbol"].where(rows.values["type"] == "spinoff")
        rows.refuse_conflicts(
            [*KEYS[kind], "child"], columns[3:], "; a second dividend on a day is a special_dividend"
        )
    elif kind == Kind.SECURITIES:
        columns += rows.values.filter(like=ATTRIBUTE).columns.tolist()
        rows.refuse_conflicts(
            ["symbol", "date"], [name for name in columns if name not in ("symbol", "date")]
        )
    elif kind in KEYS:
        rows.refuse_conflicts(KEYS[kind], [name for name in columns if name not in KEYS[kind]])

    if kind == Kind.HOLDINGS and "benchmark" in rows.cells:
        # These are an index's weights. A portfolio's own may be undated, or short.
        rows.read_tickers("benchmark")
        rows.refuse_cells(rows.values["date"].isna(), "date", "is missing")
        rows.refuse_cells(~rows.values["weight"].between(0, 1), "weight", "is not between 0 and 100%")
        columns.append("benchmark")

    passed = rows.values[[*columns, "line"]]
    refusals = rows.refusals([*(name for name in columns if name != "ratio"), "value"])
    return Batch(
        source=rows.table.source,
        kind=kind,
        rows=passed if rows.good.all() else passed[rows.good].reset_index(drop=True),
        refusals=refusals,
        basis=basis,
        rebuilt=rebuilt,
        notes=tuple(rows.notes),
        skipped=rows.table.skipped + int((~rows.good).sum()) - len(refusals),
        unused=rows.table.unused,
        layout=rows.table.layout_name,
    )


def read_records(
    source: str,
    kind: Kind,
    records: Sequence[Mapping[str, str]],
    lines: Sequence[int],
    settings: Settings,
    listed: Listed | None = None,
) -> Batch:
    """Check rows whose cells are in the form that `plain_cells` writes, which no setting affects."""
    cells = pd.DataFrame(list(records), index=pd.Index(lines), dtype="str").fillna("")
    absent = {group[0]: "" for group in REQUIRED[kind] if group[0] not in cells}
    table = Table(source=source, kind=kind, cells=cells.assign(**absent).astype("str"))
    plain = settings.input.model_copy(
        update={"decimal": ".", "date_order": "ymd", "closes": Basis.RAW, "symbols": {}}
    )
    return _check(Rows(table, settings.model_copy(update={"input": plain}), listed))


def read_fix(source: Source, settings: Settings) -> list[Batch]:
    """Execution reports, put through the same checks as fills from any other file."""
    from jobs.brokers.fix.reports import read_execution_reports

    log = read_execution_reports(source.content)
    records = [plain_cells(row) for _, row in log.rows]
    ours = {theirs.upper(): symbol for theirs, symbol in settings.input.symbols.items()}
    for record in (record for record in records if "symbol" in record):
        record["symbol"] = ours.get(record["symbol"].upper(), record["symbol"])
    batch = read_records(source.name, Kind.FILLS, records, [line for line, _ in log.rows], settings)
    refusals = [
        Refusal(
            kind=Kind.FILLS,
            line=line,
            fault=Fault.MISSHAPEN,
            reason=reason,
            rows=({"message": f"{source.name}:{line}"} | cells,),
        )
        for line, reason, cells in log.refused
    ]
    notes = (
        [f"passed over {counted(log.passed_over, 'message')} with no trade or ending"]
        if log.passed_over
        else []
    )
    return [
        replace(
            batch,
            refusals=(*refusals, *batch.refusals),
            notes=(*batch.notes, *notes),
            skipped=batch.skipped + log.passed_over,
        )
    ]
