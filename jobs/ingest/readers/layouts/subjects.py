"""Giving every row the ticker, index or day that its file states only once."""

from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from jobs.ingest.readers.layouts.body import TICKER
from jobs.ingest.readers.layouts.table import Table, listed
from jobs.ingest.readers.layouts.titles import (
    day_of_statement,
    stated_day,
    symbol_from_name,
    symbol_from_title,
)
from schemas.errors import InputError
from schemas.inputs import Kind

_SUBJECTS = {
    Kind.PRICES: "symbol",
    Kind.ACTIONS: "symbol",
    Kind.MEMBERS: "benchmark",
    Kind.HOLDINGS: "benchmark",
}


def name_subject(table: Table, symbol: str | None, file: str | None = None) -> Table:
    """Fill in the ticker or index that a table is about. The name of its `file` is the last resort."""
    column = _SUBJECTS.get(table.kind)
    if column is None:
        return table
    table, listed_under = _without_fund(table)
    if column in table.cells:
        if symbol and table.cells[column].nunique() > 1:
            raise InputError(
                f"{table.source} names several in its {column} column, so --symbol {symbol} cannot apply"
            )
        return _with(table, column, symbol) if symbol else table
    if table.kind == Kind.PRICES and table.unused and _repeats_days(table):
        raise InputError(
            f"{table.source} has several closes a day but no symbol column; "
            f"if one of {listed(table.unused, 12)} "
            'is that, name it under [columns] in trackline.toml, as in "Their header" = "symbol"'
        )
    if symbol:
        return _with(table, column, symbol)
    symbol, origin = _stated_subject(table, listed_under)
    if not (symbol := symbol or (file and symbol_from_name(file))):
        raise InputError(
            f"{table.source} has no {column} column; give --symbol, "
            "or name the file after the ticker, as in SPY.csv"
        )
    return _with(table, column, symbol, f"took the {column} {symbol} from the file's {origin}")


def _without_fund(table: Table) -> tuple[Table, str | None]:
    """A list of holdings may name its fund on every row. Returns that too, if it is a ticker."""
    if table.kind != Kind.HOLDINGS or "fund" not in table.cells:
        return table, None
    funds = table.cells["fund"][table.cells["fund"] != ""].unique().tolist()
    if len(funds) > 1:
        raise InputError(
            f"{table.source} lists the holdings of {listed(funds)}; give each a file of its own, "
            "or load them as weights, with benchmark and date columns"
        )
    ticker = next((fund for fund in funds if TICKER.fullmatch(fund) and fund == fund.upper()), None)
    return replace(table, cells=table.cells.drop(columns="fund")), ticker


def _repeats_days(table: Table) -> bool:
    days = table.cells["date"]
    return not days.is_unique and bool(days.nunique() <= len(table.cells.drop_duplicates()) / 2)


def _stated_subject(table: Table, listed_under: str | None) -> tuple[str | None, str]:
    named = symbol_from_name(table.source)
    titled = symbol_from_title((*table.title, *table.surroundings), table.layout)
    # One word in capitals was chosen on purpose. Anything else may be a vendor's way of naming files.
    chosen = named and named in PurePosixPath(table.source).name and "_" not in named
    if table.layout.subject and not (chosen and PurePosixPath(table.source).stem == named):
        return table.layout.subject, "layout"
    if listed_under and not chosen:
        return listed_under, f"column {table.headers['fund']}"
    if titled and not chosen:
        return titled, "title"
    return named, f"name, although its title says {titled}" if titled and titled != named else "name"


def date_rows(table: Table, *, by_name: bool = True) -> Table:
    """Give a table without dates the day that its title or its file's name states."""
    if "date" in table.cells or table.kind not in (Kind.HOLDINGS, Kind.PRICES, Kind.POSITIONS):
        return table
    name = table.source if by_name else ""
    stated = stated_day(table.title, table.surroundings, name, table.sheet, table.layout)
    if table.kind == Kind.POSITIONS:
        stated = day_of_statement((*table.title, *table.surroundings), stated)
    if stated:
        return _with(table, "date", stated[0], f"took the date {stated[0]} from the file's {stated[1]}")
    if table.kind == Kind.POSITIONS:
        return table
    raise InputError(
        f"{table.source} does not say which day its {table.kind} are for; add a date column, "
        "or put the day in the file's name, as in IVV_2024-01-31.csv"
    )


def _with(table: Table, column: str, text: str, *notes: str) -> Table:
    cells = table.cells.assign(**{column: pd.Series(text, index=table.cells.index, dtype="str")})
    return replace(table, cells=cells, notes=(*table.notes, *notes))
