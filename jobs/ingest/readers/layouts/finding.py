"""From one section of a grid to its table: find the header, and establish what it heads."""

from collections.abc import Sequence

from jobs.ingest.readers.dates import is_spelt_date
from jobs.ingest.readers.grids import HEAD, Grid
from jobs.ingest.readers.headers import is_known
from jobs.ingest.readers.layouts.body import lines_of
from jobs.ingest.readers.layouts.changes import find_changes
from jobs.ingest.readers.layouts.currencies import wide_rates
from jobs.ingest.readers.layouts.declared import read_header
from jobs.ingest.readers.layouts.kinds import (
    describe_lack,
    establish,
    find_side,
    is_trades,
    lacking,
    nearest_kind,
)
from jobs.ingest.readers.layouts.long import long_table
from jobs.ingest.readers.layouts.sections import is_tagged
from jobs.ingest.readers.layouts.table import Header, Table, UnknownLayoutError, listed
from jobs.ingest.readers.layouts.titles import stated_day
from jobs.ingest.readers.layouts.wide import labels_first, wide_table
from schemas.errors import InputError
from schemas.inputs import Kind
from schemas.settings.workspace import Settings


def find_table(grid: Grid, settings: Settings, kind: Kind | None = None) -> Table:
    """The grid's table, of the kind given or else of the kind that it proves to be."""
    head = grid.head()
    known = [sum(map(is_known, row[:30])) for row in head]
    spread = labels_first(grid, head)
    spread_head = head if spread is grid else spread.head()
    for top, row in enumerate(head):
        if not any(row):
            continue
        header = read_header(grid.name, head, top, settings)
        if header.layout.kind is None or header.layout.wide:
            if is_tagged(grid):
                raise UnknownLayoutError(f"{grid.name} has no section of trades or positions")
            turned = header if spread is grid else read_header(grid.name, spread_head, top, settings)
            if kind in (None, Kind.RATES) and (
                table := wide_rates(spread, spread_head, turned, forced=bool(kind))
            ):
                return table
            if kind in (None, Kind.PRICES) and (
                table := wide_table(spread, spread_head, top, settings, forced=bool(kind))
            ):
                return table
            if max(known[top:]) > max(known[top], 1) and not any(name[:1] == "=" for name in header.names):
                continue  # a title that happens to use one of our words
        header = _by_cells(header, kind)
        if kind == Kind.POSITIONS and (header.layout.kind == Kind.FILLS or is_trades(header)):
            raise UnknownLayoutError(
                f"{grid.name} lists trades, not positions; give a statement of positions"
            )
        dated = stated_day(lines_of(head[:top]), (), grid.name, grid.sheet, header.layout) is not None
        found = kind or header.layout.kind or establish(header, dated=dated)
        if found and not (missing := lacking(header, found, dated=dated)):
            return long_table(grid, head, header, found)
        if found and found == header.layout.kind:
            raise InputError(describe_lack(header, found, missing))
    raise _unknown_layout(grid, head, settings, kind)


def _by_cells(header: Header, kind: Kind | None) -> Header:
    """Name the columns that are known by what they hold."""
    kind = kind or header.layout.kind
    if kind in (None, Kind.MEMBERS):
        header = find_changes(header)
    return find_side(header) if kind in (None, Kind.FILLS, Kind.POSITIONS) else header


def _unknown_layout(
    grid: Grid, head: Sequence[Sequence[str]], settings: Settings, kind: Kind | None
) -> InputError:
    def merit(top: int) -> tuple[int, int]:
        above_dates = any(is_spelt_date(row[0]) for row in head[top + 1 : top + 2])
        known = sum(map(is_known, head[top][:30]))
        return known + (above_dates and known > 0), sum(map(bool, head[top]))

    merits = [*map(merit, range(len(head)))]
    header = _by_cells(read_header(grid.name, head, merits.index(max(merits)), settings), kind)
    nearest = kind or nearest_kind(header)
    missing = lacking(header, nearest, dated=False)
    if missing and (kind or max(merits)[0] > 1):
        return UnknownLayoutError(describe_lack(header, nearest, missing))
    shown = listed([cell[:30] for cell in header.cells if cell], 12)
    return UnknownLayoutError(
        f"{grid.name} has no header that tells its kind in the first {HEAD} rows (it has: {shown}); "
        "name its columns under [columns] in trackline.toml, declare it under [layouts], or give --kind"
    )
