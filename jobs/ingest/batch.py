"""Checked rows: what the readers hand to the store."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import pandas as pd

from schemas.inputs import Basis, Kind, Refusal, Status
from schemas.money import exact

_MONEY = ("price", "commission", "fees", "rebate", "cash", "amount", "fx_rate")


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The rows of one kind that passed, each with its `line`, and those that did not."""

    source: str
    kind: Kind
    rows: pd.DataFrame
    refusals: tuple[Refusal, ...] = ()
    basis: Basis = Basis.RAW
    rebuilt: bool = False
    """The closes were worked back from adjusted ones, so their last digit is not to be trusted."""
    notes: tuple[str, ...] = ()
    skipped: int = 0
    """Rows that are neither among the rows nor refused. The notes say why."""
    unused: tuple[str, ...] = ()
    layout: str | None = None


def plain_cells(values: Mapping[Any, object]) -> dict[str, str]:
    """Typed values as text that reads back the same whatever the settings."""
    return {str(name): _plain(value) for name, value in values.items() if not pd.isna([value])[0]}


def legible(cells: Mapping[str, str]) -> dict[str, Any]:
    """What can be made out of a refused row's cells, with None for the rest."""
    row: dict[str, Any] = defaultdict(lambda: None, cells)
    for name in (*_MONEY, "shares", "date"):
        row[name] = None
        with suppress(KeyError, ValueError, ArithmeticError):
            if name == "date":
                day = date.fromisoformat(cells[name])
                row[name] = day if 1900 <= day.year < 2200 else None
            elif abs(number := Decimal(cells[name])) < 10**12:
                row[name] = number
    return row


def _plain(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    return f"{value:.15g}" if isinstance(value, float) else str(value)[:500]


@dataclass(frozen=True, kw_only=True)
class Document:
    """One file, archive member or reply from a feed. It is stored whole or not at all."""

    digest: str
    batches: Sequence[Batch]

    @property
    def rows(self) -> int:
        return sum(len(batch.rows) for batch in self.batches)

    @property
    def corrects_fills(self) -> bool:
        fills = (batch.rows for batch in self.batches if batch.kind == Kind.FILLS)
        return any((rows["status"] == Status.CORRECTED).any() for rows in fills)

    @property
    def needs_tickers(self) -> bool:
        """Whether it lists holdings by ISIN alone."""
        lists = (batch.rows for batch in self.batches if batch.kind == Kind.HOLDINGS)
        return any((rows["symbol"].astype("str") == rows["isin"]).any() for rows in lists)

    def holds(self, kinds: Collection[Kind]) -> bool:
        return any(batch.kind in kinds for batch in self.batches)


def for_the_books(rows: pd.DataFrame) -> pd.DataFrame:
    """Plain Python values: dates, whole shares, Decimal money, and None for what is not given."""

    def convert(name: str, value: object) -> object:
        if isinstance(value, pd.Timestamp):
            return value.date()
        if isinstance(value, float):
            return exact(value) if name in _MONEY else int(value)
        return value

    columns = {
        str(name): [
            None if blank else convert(str(name), value)
            for value, blank in zip(cells, cells.isna(), strict=True)
        ]
        for name, cells in rows.items()
    }
    return pd.DataFrame(columns, dtype=object)
