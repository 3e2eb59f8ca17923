"""The ticker, index or date that a file states once, in its title or its name, for all its rows."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from jobs.ingest.readers.dates import is_date
from jobs.ingest.readers.layouts import Table
from schemas.errors import InputError
from schemas.inputs import Kind

_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.IGNORECASE)
_NO_TICKER = re.compile(
    r"(?i)(prices?|closes?|quotes?|data|daily|eod|export|output|out|input|file|table|sheet|book|stock|stocks|history"
    r"|index|bench|test|temp|tmp|new|copy|final|stdin|csv|etf|usd|holdings?|dividends?|splits?|actions?|members?)\d*"
)
_SUBJECT = re.compile(
    r"(?i:(?:fund )?ticker(?: symbol)?|symbol|security):? (\^?[A-Z0-9][\w./-]*(?: [A-Z]{2} Equity| Index)?)"
)
_AS_OF = re.compile(r"(?i)(?:as ?of|as at|holdings date|^date|stand)\b:?\s*(.+)")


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
