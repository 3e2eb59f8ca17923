"""The tables in a document, each with its kind, its subject and its day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from jobs.ingest.readers.grids import Grid, read_grids
from jobs.ingest.readers.layouts.body import filled_rows, lines_of
from jobs.ingest.readers.layouts.declared import check_layouts
from jobs.ingest.readers.layouts.finding import find_table
from jobs.ingest.readers.layouts.sections import is_tagged, split_sections
from jobs.ingest.readers.layouts.subjects import date_rows, name_subject
from jobs.ingest.readers.layouts.table import Table, UnknownLayoutError, listed, skip_note
from jobs.ingest.readers.sources import Source
from jobs.text import counted
from schemas.errors import InputError
from schemas.inputs import BROKER_KINDS, Kind
from schemas.settings.workspace import Settings


@dataclass(kw_only=True)
class _Section:
    grid: Grid
    outcome: Table | InputError
    """Its table, or why it is skipped."""


def read_tables(source: Source, settings: Settings, kind: Kind | None, symbol: str | None) -> list[Table]:
    """A document's tables, with what it states once filled in on every row."""
    found = find_tables(source, settings, kind)
    file = source.name if len(found) == 1 else None  # a workbook's name cannot speak for several sheets
    tables = join_tables([date_rows(name_subject(table, symbol, file)) for table in found])
    _refuse_split_statement(source, tables)
    return _without_undated_positions(tables)


def find_tables(source: Source, settings: Settings, kind: Kind | None = None) -> list[Table]:
    """A table for each sheet and section that has one. The first names the others as skipped."""
    check_layouts(settings.layouts)
    grids = [split_sections(grid, settings) for grid in read_grids(source, settings.input)]
    if len(grids) == 1 and len(grids[0]) == 1:
        return [find_table(grids[0][0], settings, kind)]
    sections = [section for own in grids for section in _read_sections(own, settings, kind)]
    if kind and not any(isinstance(section.outcome, Table) for section in sections):
        for section in sections:
            section.outcome = _attempt(section.grid, settings, kind)
    tables = [section.outcome for section in sections if isinstance(section.outcome, Table)]
    skipped = [(each.grid, each.outcome) for each in sections if isinstance(each.outcome, InputError)]
    if not tables:
        raise max(skipped, key=lambda pair: len(pair[0].lines))[1]
    first = tables[0]
    tables[0] = replace(
        first,
        skipped=first.skipped + sum(filled_rows(grid) - 1 for grid, _ in skipped),
        notes=(*first.notes, *_name_skipped(skipped)),
    )
    return tables


def _attempt(grid: Grid, settings: Settings, kind: Kind | None) -> Table | InputError:
    try:
        return find_table(grid, settings, kind)
    except UnknownLayoutError as error:
        return error


def _read_sections(grids: Sequence[Grid], settings: Settings, kind: Kind | None) -> list[_Section]:
    """One sheet's sections. The title of the first may say what all of them are about."""
    sections: list[_Section] = []
    top: tuple[str, ...] = ()
    for grid in filter(filled_rows, grids):
        outcome = _read_section(grid, settings, kind, alone=len(grids) == 1)
        if isinstance(outcome, Table):
            outcome = replace(outcome, surroundings=(*top, *outcome.surroundings))
        if not sections:
            top = outcome.title if isinstance(outcome, Table) else lines_of(grid.head())
        sections.append(_Section(grid=grid, outcome=outcome))
    return sections


def _read_section(grid: Grid, settings: Settings, kind: Kind | None, *, alone: bool) -> Table | InputError:
    """Among several tables, `kind` selects, and settles a doubt. It does not overrule what a table proves."""
    try:
        table = find_table(grid, settings)
    except UnknownLayoutError as error:
        return _attempt(grid, settings, kind) if kind and alone else error
    except InputError:
        if kind is None:
            raise
        return _attempt(grid, settings, kind)
    if kind not in (None, table.kind):
        return UnknownLayoutError(f"{grid.name} has {table.kind} here, not {kind}")
    # A statement's dividends and interest look just like flows.
    if table.kind == Kind.FLOWS and not (kind or alone or "fund" in table.cells):
        return UnknownLayoutError(f"{grid.name} has amounts here; if they are flows, give --kind flows")
    return table


def _name_skipped(skipped: Sequence[tuple[Grid, InputError]]) -> list[str]:
    tagged = [(grid.columns[0][0].as_py(), filled_rows(grid) - 1) for grid, _ in skipped if is_tagged(grid)]
    notes = [
        f"skipped lines {grid.lines[0]} to {grid.lines[-1]}: {error}"
        for grid, error in skipped
        if not is_tagged(grid)
    ]
    if tagged:
        names = listed([*dict.fromkeys(name for name, _ in tagged)], 40)
        notes.append(f"skipped {counted(sum(count for _, count in tagged), 'row')} in the sections {names}")
    return notes


def join_tables(tables: Sequence[Table]) -> list[Table]:
    """Make one table of a sheet's sections that continue each other, and one statement of its positions."""
    groups: dict[object, list[Table]] = {}
    for table in tables:
        shape = () if table.kind == Kind.POSITIONS else (*sorted(table.cells), table.basis, table.layout_name)
        groups.setdefault((table.source, table.kind, shape), []).append(table)
    return [_join(group) if len(group) > 1 else group[0] for group in groups.values()]


def _without_undated_positions(tables: list[Table]) -> list[Table]:
    """Beside other tables they are an extra. Alone they are the point of the file, and are held."""
    undated = [table for table in tables if table.kind == Kind.POSITIONS and "date" not in table.cells]
    rest = [table for table in tables if not any(table is other for other in undated)]
    if not (undated and rest):
        return tables
    lines = [line for table in undated for line in table.cells.index]
    note = skip_note(lines, "of positions with no date, which `trackline reconcile --date` reads")
    notes = (note for table in (rest[0], *undated) for note in table.notes)
    skipped = rest[0].skipped + len(lines) + sum(table.skipped for table in undated)
    return [replace(rest[0], skipped=skipped, notes=(*dict.fromkeys(notes), note)), *rest[1:]]


def _refuse_split_statement(source: Source, tables: Sequence[Table]) -> None:
    """A statement replaces any other of its fund and day, so the last sheet would pass for the whole."""
    subjects = [
        table.cells.reindex(columns=["fund", "date"], fill_value="").drop_duplicates()
        for table in tables
        if table.kind == Kind.POSITIONS
    ]
    if len(subjects) > 1 and pd.concat(subjects).duplicated().any():
        raise InputError(
            f"{source.name} has one day's positions on several sheets; put them on one, or add a fund column"
        )


def _join(tables: Sequence[Table]) -> Table:
    first = tables[0]
    titles = {table.title[-1] for table in tables if table.title and table.headers == first.headers}
    numbered = len(titles) > 1 and any(map(str.isdigit, "".join(titles)))
    if numbered and first.kind in BROKER_KINDS and not {"fund", "account"} & {*first.cells}:
        raise InputError(
            f"{first.source} has {first.kind} under {listed(sorted(titles))}, which may be different "
            "accounts; export each fund's account by itself, or add a fund column"
        )
    return replace(
        first,
        cells=pd.concat(table.cells for table in tables).fillna("").astype("str"),
        broken={line: reason for table in tables for line, reason in table.broken.items()},
        skipped=sum(table.skipped for table in tables),
        unused=tuple(dict.fromkeys(name for table in tables for name in table.unused)),
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
    )
