"""A header as it is understood, and the table under it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from jobs.ingest.readers.numbers import BLANKS
from jobs.text import counted
from schemas.errors import InputError
from schemas.inputs import Basis, Kind
from schemas.settings.layouts import LayoutSettings

GENERAL = LayoutSettings(headers=("any",))
"""The layout of a table that no declaration fits. It says nothing."""


class UnknownLayoutError(InputError):
    """No row near the top is a header that trackline can place."""


@dataclass(frozen=True, kw_only=True)
class Header:
    """A row that may head a table."""

    source: str
    top: int
    """Its place among the rows of the grid."""
    cells: Sequence[str]
    names: Sequence[str]
    """The cells simplified, or `=` and trackline's name where a column's meaning is settled."""
    sample: Sequence[Sequence[str]]
    """The first rows under it."""
    layout: LayoutSettings = GENERAL
    layout_name: str | None = None
    notes: tuple[str, ...] = ()
    limited: frozenset[int] = frozenset()
    """The positions of the columns that some fund's `strategy.attributes` names."""

    def column(self, position: int) -> list[str]:
        """The first cells of a column that are not blank."""
        return [row[position][:200] for row in self.sample if row[position] not in BLANKS]


@dataclass(frozen=True, kw_only=True)
class Table:
    """Text cells under trackline's column names. The index is the line of the file, and may repeat."""

    source: str
    kind: Kind
    cells: pd.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    """What the file called each column."""
    broken: Mapping[int, str] = field(default_factory=dict)
    """Lines whose cells cannot be matched to the header, with the reason."""
    title: tuple[str, ...] = ()
    """The lines above its header."""
    surroundings: tuple[str, ...] = ()
    """The lines of its footer, and those at the top of the file if other tables lie between."""
    sheet: str = ""
    separator: str | None = None
    basis: Basis = Basis.RAW
    """What the layout suggests about its closes."""
    layout: LayoutSettings = GENERAL
    layout_name: str | None = None
    skipped: int = 0
    """Rows that are not among the cells. The notes say why."""
    unused: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def listed(items: Sequence[object], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item)[:60] for item in items[:most]) + more


def skip_note(lines: Sequence[int], reason: str) -> str:
    where = f"line{'s' * (len(lines) > 1)} {listed(lines, 3)}"
    return f"skipped {counted(len(lines), 'row')} {reason} ({where})"
