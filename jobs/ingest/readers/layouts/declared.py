"""Layouts that are declared, by trackline or by the workspace: which one a header has, and what it says."""

import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from jobs.ingest.readers.headers import SYNONYMS, apply_mapping, simplify
from jobs.ingest.readers.layouts.table import Header, listed, skip_note
from jobs.ingest.readers.numbers import AMOUNTS, COUNTS, is_number
from jobs.text import counted
from schemas.arrays import Mask
from schemas.errors import SettingsError
from schemas.settings.attributes import attribute_key
from schemas.settings.layouts import LayoutSettings
from schemas.settings.workspace import Settings


@cache
def known_layouts() -> dict[str, LayoutSettings]:
    declared = tomllib.loads((files(__package__) / "known.toml").read_text(encoding="utf-8"))
    return {name: LayoutSettings.parse(values, name) for name, values in declared.items()}


def all_layouts(settings: Settings) -> list[tuple[str, LayoutSettings]]:
    """The workspace's own come first, and replace any of the same name."""
    known = [pair for pair in known_layouts().items() if pair[0] not in settings.layouts]
    return [*settings.layouts.items(), *known]


def check_layouts(layouts: Mapping[str, LayoutSettings]) -> None:
    """Refuse a declaration that names a column which its kind does not have."""
    for name, layout in layouts.items():
        fields = {field for kind in SYNONYMS if layout.kind in (None, kind) for field in SYNONYMS[kind]}
        for key, given, valid in (
            ("columns", layout.columns.values(), {*fields, "ignore"}),
            ("rewrite", layout.rewrite, fields),
            ("units", layout.units, fields & {*AMOUNTS, *COUNTS} - {"dividend", "split"}),
        ):
            if wrong := sorted({*given} - valid):
                nearest = get_close_matches(wrong[0].lower(), valid, n=1, cutoff=0)
                hint = f"; the nearest valid name is '{nearest[0]}'" if nearest else ""
                raise SettingsError(f"layouts.{name}.{key}: '{wrong[0]}' is not a column that it takes{hint}")


def read_header(source: str, head: Sequence[Sequence[str]], top: int, settings: Settings) -> Header:
    """A row with its columns named: by `[columns]`, else by the first layout that fits, else as usual."""
    cells, names = head[top], apply_mapping(head[top], settings.columns)
    sample = [row for row in head[top + 1 :] if any(row)]
    keys = {attribute_key(name) for fund in settings.funds.values() for name in fund.strategy.attributes}
    limited = frozenset(at for at, cell in enumerate(cells) if keys and attribute_key(cell) in keys)
    header = Header(source=source, top=top, cells=cells, names=names, sample=sample, limited=limited)
    present = {*map(simplify, cells)}
    for name, layout in all_layouts(settings):
        if present.issuperset(map(simplify, layout.headers)) and _fits(layout, header):
            for theirs, ours in layout.columns.items():
                position = find_column(cells, theirs)
                free = ours in ("ignore", "fees") or f"={ours}" not in names
                if position is not None and free and not names[position].startswith("="):
                    names[position] = f"={ours}"
            return replace(header, names=names, layout=layout, layout_name=name)
    return header


def _fits(layout: LayoutSettings, header: Header) -> bool:
    if layout.file_name and not matches(layout.file_name, PurePosixPath(header.source).name):
        return False
    if layout.wide:
        columns = [header.column(position) for position, cell in enumerate(header.cells) if cell][1:]
        if not columns or not all(any(map(is_number, cells)) for cells in columns):
            return False
    return all(
        (position := find_column(header.cells, theirs)) is not None
        and any(matches(pattern, cell) for cell in header.column(position))
        for theirs, pattern in layout.cells.items()
    )


def find_column(cells: Sequence[str], wanted: str) -> int | None:
    """The position of a header. Spelling decides between two that simplify alike."""
    for form in (str.casefold, simplify):
        if form(wanted) in (forms := [*map(form, cells)]):
            return forms.index(form(wanted))
    return None


def matches(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, text, re.IGNORECASE)


def select_rows(header: Header, column: Callable[[int], pd.Series], count: int) -> tuple[Mask, list[str]]:
    """The rows that the layout keeps, and notes on the rest. `column` gives the cells at a position."""
    kept, notes = np.ones(count, dtype=bool), []

    def columns(headers: Iterable[str]) -> Iterator[tuple[str, pd.Series]]:
        for theirs in headers:
            if (position := find_column(header.cells, theirs)) is not None:
                yield theirs, column(position)
            else:
                notes.append(f"read every row, as the layout selects by {theirs} and there is no such column")

    def keep_only(theirs: str, cells: pd.Series, values: Iterable[str]) -> None:
        others = cells[kept & ~cells.isin(values).to_numpy()]
        if len(others):
            shown = listed([value or "blank" for value in others.unique()])
            notes.append(skip_note(others.index.tolist(), f"whose {theirs} is {shown}"))
        kept[~cells.isin(values).to_numpy()] = False

    for theirs, cells in columns(header.layout.keep):
        keep_only(
            theirs, cells, [cell for cell in cells.unique() if matches(header.layout.keep[theirs], cell)]
        )
    for theirs, cells in columns(header.layout.prefer):
        spelling = {cell.casefold(): cell for cell in cells[kept].unique()}
        ranked = [
            spelling[key] for value in header.layout.prefer[theirs] if (key := value.casefold()) in spelling
        ]
        if ranked:
            keep_only(theirs, cells, ranked[:1])
    return kept, notes


def rewrite_cells(layout: LayoutSettings, cells: pd.DataFrame) -> list[str]:
    """Apply the layout's rules in place, and say what they changed."""
    notes = []
    for name in layout.rewrite.keys() & {*cells}:
        changes = {}
        for cell in cells[name].unique():
            rules = layout.rewrite[name].items()
            found = (match.expand(new) for pattern, new in rules if (match := matches(pattern, cell)))
            if (text := next(found, cell)) != cell:
                changes[cell] = text
        if changes:
            changed = cells[name].isin(changes)
            cells[name] = cells[name].where(~changed, cells[name].map(changes)).astype("str")
            was, now = next(iter(changes.items()))
            notes.append(
                f"rewrote {name} in {counted(int(changed.sum()), 'row')}, such as '{was[:60]}' to '{now}'"
            )
    return sorted(notes)
