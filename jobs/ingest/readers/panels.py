"""A panel of adjusted prices, as `optimize` takes it: a row for each period and a column for each name."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from jobs.ingest.readers.dates import date_order, is_date, parse_dates
from jobs.ingest.readers.grids import Grid
from jobs.ingest.readers.headers import (
    simplify,
)
from jobs.ingest.readers.layouts.body import column_cells, data_rows, ragged_lines
from jobs.ingest.readers.layouts.finding import find_table
from jobs.ingest.readers.layouts.table import Table
from jobs.ingest.readers.layouts.wide import is_remarks, labels_first
from jobs.ingest.readers.numbers import decimal_mark, is_blank, parse_numbers
from schemas.arrays import Matrix
from schemas.errors import InputError
from schemas.inputs import Kind
from schemas.settings.workspace import Settings


@dataclass(frozen=True, kw_only=True)
class Panel:
    labels: tuple[str, ...]
    """Oldest first; dates are written as YYYY-MM-DD."""
    dates: tuple[date, ...] | None
    columns: tuple[str, ...]
    values: Matrix
    """Prices above zero, with NaN where there is none."""


def price_table(grid: Grid, settings: Settings) -> Table:
    """A grid's prices as cells of date, symbol and close, whichever way it lays them out."""
    head = grid.head()
    if any(
        {"close", "adjclose", "adjustedclose", "symbol", "ticker"} & {*map(simplify, row[1:])}
        for row in head[:20]
    ):
        table = find_table(grid, settings, Kind.PRICES)
        if "adjusted_close" in table.cells:
            table.cells["close"] = table.cells["adjusted_close"]
        return table
    grid = labels_first(grid, head)
    head = grid.head()
    top = _header_row(grid, head)
    start = next(index for index in range(len(head[top])) if any(row[index] for row in head[top:]))
    positions = [
        index
        for index, name in enumerate(head[top])
        if name and index > start and not is_remarks(head, top, index)
    ]
    names = [head[top][index] for index in positions]
    if twice := [name for name, count in Counter(map(str.upper, names)).items() if count > 1]:
        raise InputError(
            f"{grid.name}, line {grid.lines[top]}: there are two columns for {twice[0]}; remove one"
        )
    rows = data_rows(grid, top, [start, *positions], dated=True).rows
    cells = pd.DataFrame({"close": column_cells(grid, positions, rows)})
    # As categories, a label or a name is held once and not in each of a million cells.
    labels = pd.Categorical(column_cells(grid, [start], rows))
    cells["date"] = labels.take(np.tile(np.arange(len(rows)), len(names)))
    cells["symbol"] = pd.Categorical(names).repeat(len(rows))
    cells.index = pd.Index(np.tile(grid.lines[rows], len(names)))
    broken = ragged_lines(grid, top, rows, may_omit=False)
    return Table(source=grid.name, kind=Kind.PRICES, cells=cells, broken=broken, separator=grid.separator)


def _header_row(grid: Grid, head: list[list[str]]) -> int:
    """The first row that is about as full as the fullest. Titles are narrower."""
    filled = [sum(map(bool, row)) for row in head]
    widest = max(filled, default=0)
    if widest < 2:
        raise InputError(f"{grid.name} has one column; a panel has a column of dates and one for each name")
    top = next(index for index, count in enumerate(filled) if count >= max(2, min(widest - 1, 0.8 * widest)))
    while (
        top + 1 < len(head) and filled[top + 1] > filled[top] and not any(map(_is_number, head[top + 1][1:]))
    ):
        top += 1
    if is_date(head[top][0]) or all(re.fullmatch(r"\d+[.,]\d+", cell) for cell in head[top][1:] if cell):
        raise InputError(
            f"{grid.name}, line {grid.lines[top]}: a panel starts with a header that names its columns"
        )
    return top


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\W*\d[\d.,\s]*\W*", cell))


def build_panel(source: str, tables: list[Table], settings: Settings) -> Panel:
    cells = pd.concat([_typed(table, settings) for table in tables])
    if cells.empty:
        raise InputError(f"{source} has a header but no rows")
    rows, labels = pd.factorize(cells["label"])
    labels = labels.astype("str")
    columns, names = pd.factorize(cells["symbol"])
    close = cells["close"].to_numpy()
    values = np.full((len(labels), len(names)), np.nan)
    given = ~np.isnan(close)
    values[rows[given], columns[given]] = close[given]
    if (clashes := np.flatnonzero(given & (values[rows, columns] != close))).size:
        clash = cells.iloc[clashes[0]]
        raise InputError(
            f"{source}, line {clash.name}: "
            f"{clash['symbol']} has two different prices for {clash['label']}; remove one"
        )
    dated = bool(cells["dated"].all())
    # Other labels, such as 2024-Q1, can only be taken in the order given.
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    monthly = all(re.fullmatch(r"\d{4}-\d\d", label) for label in labels)
    order = np.arange(len(labels))
    if dated or monthly or numbers.notna().all():
        order = np.argsort(labels.to_numpy() if dated or monthly else numbers.to_numpy())
    ordered = tuple(labels[order])
    dates = tuple(map(date.fromisoformat, ordered)) if dated else None
    return Panel(labels=ordered, dates=dates, columns=tuple(names), values=values[order])


def _typed(table: Table, settings: Settings) -> pd.DataFrame:
    source, cells, given = table.source, table.cells, settings.input
    if table.broken:
        raise InputError(f"{source}, line {min(table.broken)}: {table.broken[min(table.broken)]}")
    mark = (
        given.decimal
        if given.decimal != "auto"
        else decimal_mark(source, {"price": cells["close"]}, {}, table.separator)
    )
    close = parse_numbers(cells["close"], mark)
    bad = ~(np.isfinite(close) & (close > 0))
    bad[bad] = ~is_blank(cells["close"][bad])
    if bad.any():
        first = cells[bad].sort_index().iloc[0]
        raise InputError(
            f"{source}, line {first.name}: {first['symbol']} has '{first['close'][:40]}' on {first['date']}, "
            "which is not a price above zero; correct it or leave it blank"
        )
    codes, texts = pd.factorize(cells["date"])
    labels = pd.Series(texts.astype("str"), index=cells.index[np.unique(codes, return_index=True)[1]])
    order = given.date_order if given.date_order != "auto" else date_order(source, {"date": labels})
    days = parse_dates(labels, order, None)
    dated = np.isnat(days).sum() < len(days) / 2
    if (unread := labels[np.isnat(days) if dated else labels == ""]).size:
        raise InputError(
            f"{source}, line {unread.index[0]}: "
            f"'{unread.iloc[0][:40]}' is not a {'date' if dated else 'label'}"
        )
    names = pd.Categorical(np.datetime_as_string(days, "D") if dated else labels)
    return pd.DataFrame(
        {"label": names.take(codes), "symbol": cells["symbol"].array, "close": close, "dated": dated},
        index=cells.index,
    )
