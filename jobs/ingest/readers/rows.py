"""Typing a table's cells, while keeping the first reason why each row cannot be used."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from datetime import tzinfo
from functools import cache, partial

import numpy as np
import pandas as pd

from jobs.ingest.batch import plain_cells
from jobs.ingest.readers.dates import date_order, parse_dates
from jobs.ingest.readers.headers import (
    simplify,
)
from jobs.ingest.readers.layouts.table import Table, skip_note
from jobs.ingest.readers.numbers import AMOUNTS, COUNTS, decimal_mark, is_blank, parse_numbers
from schemas.arrays import Mask
from schemas.errors import InputError
from schemas.inputs import Fault, Refusal
from schemas.listings import Listed
from schemas.money import unit_of
from schemas.settings.workspace import Settings
from service.market.adjustments import significant
from service.market.calendar import calendar_name

MOST_REFUSALS = 100_000

_DATES = ("date", "start_date", "end_date", "pay_date", "announced", "end_announced")


class Rows:
    """A table being read: its text in `cells`, and the columns typed so far in `values`."""

    def __init__(self, table: Table, settings: Settings, listed: Listed | None = None) -> None:
        self.table = table
        self.settings = settings
        self.listed = listed or Listed(default=settings.market.listing)
        self.cells = table.cells.reset_index(drop=True)
        self.values = pd.DataFrame({"line": table.cells.index.to_numpy(dtype=np.int32)})
        self.good = np.ones(len(self.cells), dtype=bool)
        self.notes = list(table.notes)
        self._faults: dict[int, tuple[Fault, str]] = {}

        def among(names: Iterable[str]) -> dict[str, pd.Series]:
            return {name: table.cells[name] for name in names if name in table.cells}

        # What is known of this layout says more than what is set for all files.
        layout = table.layout
        self.mark: str = settings.input.decimal
        if self.mark == "auto" or layout.decimal:
            self.mark = decimal_mark(
                table.source, among(AMOUNTS), among(COUNTS), table.separator, layout.decimal
            )
        self.order: str = settings.input.date_order
        if self.order == "auto" or layout.date_order:
            self.order = date_order(table.source, among(_DATES), layout.date_order)
        lines = self.values["line"]
        self.refuse(lines.isin(table.broken), lambda row: table.broken[lines[row]], Fault.MISSHAPEN)

    def text(self, name: str) -> pd.Series:
        """A column's cells; blanks if the file lacks it."""
        return self.cells[name] if name in self.cells else pd.Series("", index=self.cells.index, dtype="str")

    def refuse(
        self, failed: Mask | pd.Series, reason: str | Callable[[int], str], fault: Fault = Fault.INVALID
    ) -> None:
        rows = np.flatnonzero(np.asarray(failed, dtype=bool) & self.good)
        for row in rows[: MOST_REFUSALS + 1 - len(self._faults)].tolist():
            self._faults[row] = fault, reason if isinstance(reason, str) else reason(row)
        if len(self._faults) > MOST_REFUSALS:
            first = min(self._faults)
            raise InputError(
                f"{self.table.source} has over {MOST_REFUSALS:,} bad rows, so none of it was loaded; "
                f"for one, line {self.values['line'][first]}: {self._faults[first][1]}"
            )
        self.good[rows] = False

    def skip(self, rows: Mask | pd.Series, reason: str) -> None:
        """Leave out rows that are not wrong, but are not what the table is read for."""
        left_out = np.flatnonzero(np.asarray(rows, dtype=bool) & self.good)
        if len(left_out):
            self.good[left_out] = False
            self.notes.append(skip_note(self.values["line"].iloc[left_out].tolist(), reason))

    def refuse_cells(
        self, failed: Mask | pd.Series, name: str, problem: str, fault: Fault = Fault.INVALID
    ) -> None:
        def reason(row: int) -> str:
            cell = " ".join(self.cells[name].iat[row].split()) if name in self.cells else ""
            return (
                f"{name} '{cell[:60]}' {problem}" if cell and problem != "is missing" else f"{name} {problem}"
            )

        self.refuse(failed, reason, fault)

    def read_dates(self, *names: str) -> None:
        for name in names:
            days = parse_dates(
                self.text(name), self.order, partial(exchange_zone, self.settings.market.calendar)
            )
            self.values[name] = days
            self._refuse_unread(name, np.isnat(days), "is not a date")

    def read_numbers(self, *names: str, suffix: str = "") -> None:
        for name in names:
            if name not in self.cells:
                self.values[name] = np.nan
                continue
            numbers = parse_numbers(self.cells[name], self.mark, suffix=suffix)
            if unit := self.table.layout.units.get(name):
                numbers = significant(numbers * unit, 15)
            self.values[name] = numbers
            self._refuse_unread(
                name, np.isnan(numbers), f"is not a number with '{self.mark}' as its decimal mark"
            )

    def _refuse_unread(self, name: str, unread: Mask, problem: str) -> None:
        if unread.any():
            self.refuse_cells(unread & ~is_blank(self.text(name)), name, problem)

    def read_texts(self, *names: str) -> None:
        for name in names:
            cells = self.text(name).str.replace("[\\s\u00a0]+", " ", regex=True)
            cells = cells.str.normalize("NFC" if name in ("name", "note") else "NFKC")
            if name == "isin":
                cells = cells.str.upper().where(~is_blank(cells), "")
            elif name in ("currency", "commission_currency", "base", "quote"):
                cells = units_of(cells)
            elif name in ("fund", "sector"):  # a slip of case must not make a second one
                usual = self.settings.funds if name == "fund" else cells.value_counts().index[::-1]
                spelling = {text.casefold(): text for text in usual}
                cells = pd.Series([spelling.get(text.casefold(), text) for text in cells], dtype="str")
            self.values[name] = cells.where(~cells.isin(("", "-", "--")))

    def read_words(self, name: str, meanings: Mapping[str, str]) -> None:
        """A column of keywords, each with the spellings that mean it. The checks refuse any other."""
        lookup = {spelling: word for word, spellings in meanings.items() for spelling in spellings.split()}
        cells = self.text(name)
        self.values[name] = cells.map(lambda cell: lookup.get(simplify(cell), cell) or None).astype("str")

    def read_tickers(self, *names: str) -> None:
        """Tickers under the names that input.symbols gives them, with one spelling for each."""
        ours = {theirs.upper(): symbol for theirs, symbol in self.settings.input.symbols.items()}
        for name in names:
            codes, texts = pd.factorize(self.text(name))
            symbols = [ours.get(text.upper(), text) for text in map(_plain_ticker, texts)]
            spelling = {symbol.upper(): symbol for symbol in sorted(symbols, reverse=True)}
            distinct = pd.Categorical([spelling[symbol.upper()] or None for symbol in symbols])
            self.values[name] = distinct.take(codes)

    def refuse_conflicts(self, keys: list[str], fields: list[str], advice: str = "") -> None:
        """Keep one of several equal rows. Where rows of one key differ, nothing says which is right."""
        twins = self.values[self.good & self.values.duplicated(keys, keep=False)]
        copies = twins.duplicated(keys + fields)
        if copies.any():
            self.skip(self.values.index.isin(twins.index[copies]), "repeating an earlier one")
        twins = twins[~copies]
        twins = twins[twins.duplicated(keys, keep=False)]
        lines = twins.groupby(keys, dropna=False, observed=True)["line"]
        first, last = lines.transform("first"), lines.transform("last")
        other = first.where(first != twins["line"], last)
        self.refuse(
            self.values.index.isin(twins.index),
            lambda row: f"a duplicate of line {other[row]}, with conflicting values{advice}",
            Fault.DUPLICATE,
        )

    def refusals(self, columns: Iterable[str]) -> tuple[Refusal, ...]:
        rows = sorted(self._faults)
        written = self.cells.iloc[rows].to_dict("records")
        typed = self.values.iloc[rows][[name for name in columns if name in self.values]].to_dict("records")
        return tuple(
            Refusal(
                kind=self.table.kind,
                line=int(self.values["line"].iat[row]),
                fault=self._faults[row][0],
                reason=self._faults[row][1],
                rows=({str(name): cell[:500] for name, cell in cells.items() if cell} | plain_cells(values),),
            )
            for row, cells, values in zip(rows, written or [{}] * len(rows), typed, strict=True)
        )


def units_of(cells: pd.Series) -> pd.Series:
    """The one spelling of each currency, or nothing for a blank."""
    return (
        cells.map({text: unit_of(text) for text in cells.unique()}).astype("str").where(~is_blank(cells), "")
    )


def _plain_ticker(text: str) -> str:
    """A program that took a numeric code for a number has written 7203 as 7203.0."""
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFKC", text))


@cache
def exchange_zone(code: str) -> tzinfo:
    import exchange_calendars

    zone: tzinfo = exchange_calendars.get_calendar(
        calendar_name(code), start="2020-01-01", end="2021-12-31"
    ).tz
    return zone
