"""A table with a row for each record: its columns under trackline's names, and the rows that are data."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import pandas as pd
import pyarrow.compute as pc

from jobs.ingest.readers.grids import Grid
from jobs.ingest.readers.headers import OTHER_FEES, SYNONYMS, match_columns
from jobs.ingest.readers.layouts.body import TOTAL, column_cells, data_rows, lines_of, ragged_lines
from jobs.ingest.readers.layouts.changes import one_change_a_row
from jobs.ingest.readers.layouts.declared import find_column, rewrite_cells, select_rows
from jobs.ingest.readers.layouts.table import Header, Table, UnknownLayoutError, skip_note
from jobs.ingest.readers.layouts.units import stated_units
from jobs.ingest.readers.numbers import is_blank, is_number
from schemas.arrays import Mask
from schemas.errors import InputError
from schemas.inputs import ATTRIBUTE, Basis, Kind
from schemas.settings.attributes import attribute_key

_OF_DERIVATIVES = re.compile(r"expir(y|ation)(date|dt)?|xprydt|strike(price|pr)?")
_OF_CHARGES = re.compile(r"^(?!=).*(fees?|commissions?|charges|costs|gebuhr(en)?|frais)$")
_HOLDS_FROM = ("=date", "date", "asof", "asofdate", "effectivedate", "validfrom")
_RESERVED = SYNONYMS[Kind.SECURITIES].keys()
_RAW_CLOSES = ("unadjustedclose", "rawclose", "closeunadj")


def long_table(grid: Grid, head: Sequence[Sequence[str]], header: Header, kind: Kind) -> Table:
    top, layout = header.top, header.layout
    found = _columns(grid, header, kind)
    body = data_rows(grid, top, list(found.values()), dated="date" in found or kind == Kind.MEMBERS)
    if kind == Kind.SECURITIES:
        found |= _attribute_columns(header, found.values())
    lines = pd.Index(grid.lines[body.rows])

    def column(position: int) -> pd.Series:
        return column_cells(grid, [position], body.rows).set_axis(lines)

    cells = pd.DataFrame({name: column(position) for name, position in found.items()}, index=lines)
    broken = ragged_lines(grid, top, body.rows, may_omit=kind != Kind.PRICES or "high" not in header.names)
    kept, notes = select_rows(header, column, len(cells))
    others = {}
    if kind == Kind.PRICES:
        for position in (at for at, name in enumerate(header.names) if _OF_DERIVATIVES.fullmatch(name)):
            others["of derivatives"] = ~is_blank(column(position)) & (column(position) != "0").to_numpy()
    elif kind != Kind.SECURITIES and len(cells):
        others["of totals"] = _are_totals(cells, column(0))
    if kind == Kind.MEMBERS and "symbol" not in cells:
        others["with no change"] = (cells.filter(["added", "removed"]) == "").all(axis="columns").to_numpy()
    for reason, these in others.items():
        if (these & kept).any():
            notes.append(skip_note(lines[these & kept].tolist(), reason))
            kept &= ~these
    if len(cells) and not kept.any() and kind in (Kind.PRICES, Kind.HOLDINGS):
        raise UnknownLayoutError(f"{grid.name} has no {kind} of shares: {'; '.join(notes)}")
    cells = cells if kept.all() else cells[kept]
    notes += rewrite_cells(layout, cells)
    if "split_from" in cells and "split" in cells:
        cells["split"] += ":" + cells.pop("split_from")
    elif "splitto" in header.names:
        raise InputError(f"{grid.name} has a split_to column but no split_from")
    if kind == Kind.MEMBERS and "symbol" not in cells:
        cells = one_change_a_row(cells)
    units, currency = stated_units(header, found, title := lines_of(head[:top]))
    if currency and "currency" not in cells and kind in (Kind.PRICES, Kind.FILLS, Kind.ACTIONS):
        cells["currency"] = pd.Series(currency, index=cells.index, dtype="str")
    notes += [f"multiplied {name} by {unit:,g}, as its header says" for name, unit in units.items()]
    says_raw = "close" in found and header.names[found["close"]] in _RAW_CLOSES
    return Table(
        source=grid.name,
        kind=kind,
        cells=cells,
        headers={name: header.cells[position] for name, position in found.items()},
        broken=broken,
        title=title,
        surroundings=body.footer,
        sheet=grid.sheet,
        separator=grid.separator,
        basis=Basis.RAW if says_raw else layout.closes or Basis.RAW,
        layout=layout.model_copy(update={"units": units | layout.units}) if units else layout,
        layout_name=header.layout_name,
        skipped=body.skipped + int((~kept).sum()),
        unused=_unused(grid, header, found),
        notes=(*grid.notes, *header.notes, *body.notes, *notes),
    )


def _columns(grid: Grid, header: Header, kind: Kind) -> dict[str, int]:
    """The position of each column that is read. Charges may come in several, which are added up."""
    names, found = header.names, match_columns(header.names, kind)
    if kind == Kind.FILLS and "totalfees" not in names:
        others = [at for at, name in enumerate(names) if name in OTHER_FEES and at not in found.values()]
        found |= {f"fees_{number}": position for number, position in enumerate(others, 2)}
    if kind == Kind.FILLS and not found.keys() & {"commission", "fees"}:
        charges = [
            at for at, name in enumerate(names) if _OF_CHARGES.search(name) and at not in found.values()
        ]
        if len(charges) == 1 and any(map(is_number, header.column(charges[0]))):
            found["fees"] = charges[0]
    for position in found.values():
        twins = [header.cells[at] for at, name in enumerate(names) if name and name == names[position]]
        if len(twins) > 1 and names[position] != "=fees":
            raise InputError(
                f"{grid.name}, line {grid.lines[header.top]}: "
                f"the columns '{twins[0]}' and '{twins[1]}' mean the same; "
                "remove one, or settle it under [columns]"
            )
    return found


def _attribute_columns(header: Header, taken: Collection[int]) -> dict[str, int]:
    """The day from which a row of securities holds, and every other column that has a name of its own."""
    free = {at: name for at, name in enumerate(header.names) if at not in taken and name != "=ignore"}
    dates = [at for wanted in _HOLDS_FROM for at, name in free.items() if name == wanted][:1]
    keys = {at: attribute_key(header.cells[at]) for at in free if at not in dates}
    counts = Counter(keys.values())
    usable = {at: key for at, key in keys.items() if key and counts[key] == 1 and key not in _RESERVED}
    return dict(zip(["date"], dates, strict=False)) | {ATTRIBUTE + key: at for at, key in usable.items()}


def _are_totals(cells: pd.DataFrame, first: pd.Series) -> Mask:
    """Rows that are labelled as a total and name no security. TOTAL with a price or an ISIN is a company."""
    labels = cells.filter(["symbol", "name", "date", "isin", "side", "fund"]).assign(first=first)
    labelled = labels.apply(lambda column: column.str.fullmatch(TOTAL.pattern) & (column != "SUM"))
    anonymous = labelled | labels.apply(is_blank)
    identity = [name for name in ("symbol", "isin", "date") if name in cells]
    company = (cells.get("symbol", first) == "TOTAL") & ~is_blank(cells.get("name", first.str[:0]))
    totals: Mask = (labelled.any(axis=1) & anonymous[identity].all(axis=1) & ~company).to_numpy(dtype=bool)
    return totals


def _unused(grid: Grid, header: Header, found: dict[str, int]) -> tuple[str, ...]:
    used = {
        *found.values(),
        *(find_column(header.cells, name) for name in (*header.layout.keep, *header.layout.prefer)),
    }
    if "close" in found and "split" not in found:
        used.discard(found.get("adjusted_close"))
    return tuple(
        cell[:60] or f"column {position + 1}"
        for position, cell in enumerate(header.cells)
        if position not in used
        if cell or pc.any(pc.not_equal(grid.columns[position][header.top + 1 :], "")).as_py()
    )
