"""From a table to checked rows, by kind."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from jobs.readers import broker, headers, market
from jobs.readers.dates import is_date
from jobs.readers.grids import read_grids
from jobs.readers.layouts import Table, UnknownLayoutError, find_table
from jobs.readers.rows import Batch, Rows, plain_cells
from jobs.readers.sources import Source
from schemas.errors import InputError
from schemas.inputs import Basis, Fault, Kind, Refusal
from schemas.settings.workspace import Settings
from schemas.tables import KEYS, SCHEMAS, failures

_READERS = {
    Kind.PRICES: market.read_prices,
    Kind.ACTIONS: market.read_actions,
    Kind.SECURITIES: market.read_securities,
    Kind.MEMBERS: market.read_members,
    Kind.WEIGHTS: market.read_weights,
    Kind.HOLDINGS: market.read_holdings,
    Kind.FILLS: broker.read_fills,
    Kind.POSITIONS: broker.read_positions,
    Kind.FLOWS: broker.read_flows,
}
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.IGNORECASE)
_NO_TICKER = re.compile(
    r"(?i)(prices?|closes?|quotes?|data|daily|eod|export|output|out|input|file|table|sheet|book|stock|stocks|history"
    r"|index|bench|test|temp|tmp|new|copy|final|stdin|csv|etf|usd|holdings?|dividends?|splits?|actions?|members?)\d*"
)
_SUBJECT = re.compile(
    r"(?i:(?:fund )?ticker(?: symbol)?|symbol|security):? (\^?[A-Z0-9][\w./-]*(?: [A-Z]{2} Equity| Index)?)"
)
_AS_OF = re.compile(r"(?i)(?:as ?of|as at|holdings date|^date|stand)\b:?\s*(.+)")


def find_tables(source: Source, settings: Settings, kind: Kind | None = None) -> list[Table]:
    """A document's table, or one for each sheet that has one. Sheets of notes are passed over."""
    tables, skipped = [], []
    for grid in read_grids(source, settings.input):
        try:
            tables.append(find_table(grid, settings.columns, kind))
        except UnknownLayoutError as error:
            skipped.append(error)
    if not tables:
        raise skipped[0]
    tables[0] = replace(tables[0], notes=(*tables[0].notes, *(f"skipped: {error}" for error in skipped)))
    return tables


def name_subject(table: Table, symbol: str | None) -> Table:
    """Fill in the ticker or index that a file is about but does not repeat on each row."""
    column = {
        Kind.PRICES: "symbol",
        Kind.ACTIONS: "symbol",
        Kind.MEMBERS: "benchmark",
        Kind.HOLDINGS: "benchmark",
    }.get(table.kind)
    if column is None:
        return table
    if column in table.cells:
        if symbol and table.cells[column].nunique() > 1:
            raise InputError(
                f"{table.source} names several in its {column} column, so --symbol {symbol} cannot apply"
            )
        if not symbol:
            return table
    notes = table.notes
    if not symbol:
        symbol, origin = symbol_from_name(table.source), "name"
        titled = next((found[1] for line in table.title if (found := _SUBJECT.fullmatch(line))), None)
        # A name in capitals was chosen on purpose; one in lower case may be any short word.
        if titled and not (symbol and symbol in table.source):
            symbol, origin = titled, "title"
        notes += (f"took the {column} {symbol} from the file's {origin}",)
    if not symbol:
        raise InputError(
            f"{table.source} has no {column} column; give --symbol, "
            "or name the file after the ticker, as in SPY.csv"
        )
    cells = table.cells.assign(**{column: pd.Series(symbol, index=table.cells.index, dtype="str")})
    return replace(table, cells=cells, notes=notes)


def symbol_from_name(source: str) -> str | None:
    """`AAPL.csv`, `aapl.us.txt`, `0700.HK.csv` and `vendor_AAPL_2024.csv` each name one ticker."""
    stem = re.sub(r" \(\d+\)$| - Copy$", "", _EXTENSIONS.sub("", PurePosixPath(source).name))
    if stooq := re.fullmatch(r"(\^?[a-z0-9-]+)(_[a-z]{2})?_d", stem):
        stem = stooq[1] + (stooq[2] or "").replace("_", ".")
    if re.fullmatch(r"\^?([a-z]{1,5}|\d{4,6})([.-][A-Za-z]{1,2})?", stem) and not _NO_TICKER.fullmatch(stem):
        return None if re.fullmatch(r"(19|20)\d\d(\d\d)?", stem) else stem.upper()
    word = r"(?:\^?[A-Z][A-Z0-9]*(?:[.=][A-Z]+)?|\d+\.[A-Z]+)"
    named = " ".join(part for part in re.split(r"(?<![A-Z0-9])_|_(?![A-Z])| ", stem))
    runs = re.findall(rf"(?<![\w.^]){word}(?:[_-]{word})*(?![A-Za-z0-9])", named)
    runs = ["_".join(part for part in run.split("_") if not _NO_TICKER.fullmatch(part)) for run in runs]
    runs = [run for run in runs if run]
    return runs[0] if len(runs) == 1 else None


def date_holdings(table: Table) -> Table:
    """Give holdings the day that their title or their file's name states."""
    if table.kind != Kind.HOLDINGS or "date" in table.cells:
        return table
    stated = [found[1].strip() for line in table.title if (found := _AS_OF.search(line))]
    stated += re.findall(r"(?<!\d)\d{4}-?\d\d-?\d\d(?!\d)", PurePosixPath(table.source).name)
    day = next(filter(is_date, stated), None)
    if day is None:
        raise InputError(
            f"{table.source} does not say which day its holdings are for; add a date column, "
            "or put the day in the file's name, as in IVV_2024-01-31.csv"
        )
    return replace(table, cells=table.cells.assign(date=pd.Series(day, index=table.cells.index, dtype="str")))


def read_batches(table: Table, settings: Settings) -> list[Batch]:
    """The table's checked rows. A file of prices may carry actions, which then come first."""
    rows = Rows(table, settings)
    carries_actions = bool({"dividend", "split"}.intersection(table.cells)) and "type" not in table.cells
    batches = []
    if not (carries_actions and table.kind == Kind.ACTIONS):
        batches.append(_check(rows))
    if carries_actions:
        actions = market.carried_actions(table, rows.cells.set_axis(table.cells.index), rows.mark)
        settled = settings.input.model_copy(update={"decimal": rows.mark, "date_order": rows.order})
        batch = _check(Rows(actions, settings.model_copy(update={"input": settled})))
        yahoo = headers.simplify(table.headers.get("dividend", "")) == "dividends"
        if not batches:
            batches.append(
                replace(batch, notes=table.notes, basis=Basis.SPLIT_ADJUSTED if yahoo else Basis.RAW)
            )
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
        market.refuse_closed_days(rows)
        basis, rebuilt = market.restore_raw_closes(rows)
        rows.values["volume"] = rows.values["volume"].round()
    if kind == Kind.ACTIONS:
        market.roll_to_trading_days(rows)
        rows.values["child"] = rows.values["new_symbol"].where(rows.values["type"] == "spinoff")
        rows.refuse_conflicts(
            [*KEYS[kind], "child"], columns[3:], "; a second dividend on a day is a special_dividend"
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
    return Batch(
        source=rows.table.source,
        kind=kind,
        rows=passed if rows.good.all() else passed[rows.good].reset_index(drop=True),
        refusals=rows.refusals([*(name for name in columns if name != "ratio"), "value"]),
        basis=basis,
        rebuilt=rebuilt,
        notes=tuple(rows.notes),
    )


def read_records(
    source: str, kind: Kind, records: Sequence[Mapping[str, str]], lines: Sequence[int], settings: Settings
) -> Batch:
    """Check rows whose cells are in the form that `plain_cells` writes, which no setting affects."""
    cells = pd.DataFrame(list(records), index=pd.Index(lines), dtype="str").fillna("")
    absent = {group[0]: "" for group in headers.REQUIRED[kind] if group[0] not in cells}
    table = Table(source=source, kind=kind, cells=cells.assign(**absent).astype("str"))
    plain = settings.input.model_copy(
        update={"decimal": ".", "date_order": "ymd", "closes": Basis.RAW, "symbols": {}}
    )
    return _check(Rows(table, settings.model_copy(update={"input": plain})))


def read_fix(source: Source, settings: Settings) -> list[Batch]:
    """Execution reports, put through the same checks as fills from any other file."""
    from jobs.fix import read_execution_reports

    fills, unread = read_execution_reports(source.content)
    records = [plain_cells(row) for row in fills.drop(columns="line").to_dict("records")]
    batch = read_records(source.name, Kind.FILLS, records, fills["line"].tolist(), settings)
    refusals = [
        Refusal(
            kind=Kind.FILLS,
            line=line,
            fault=Fault.MISSHAPEN,
            reason=reason,
            rows=({"message": f"{source.name}:{line}"},),
        )
        for line, reason in unread
    ]
    return [replace(batch, refusals=(*refusals, *batch.refusals))]
