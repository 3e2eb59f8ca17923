"""The files that `optimize` reads, and the problem that they pose at any row."""

from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jobs.ingest.readers.direct import read_panel, read_rows
from jobs.ingest.readers.panels import Panel
from schemas.arrays import Counts, Matrix, Vector
from schemas.errors import InputError
from schemas.inputs import ATTRIBUTE, Kind
from schemas.market import History, value_on
from service.problem import Past, Problem

Columns: TypeAlias = dict[str, list[History]]

HALTED_ROWS = 5
"""A name without a price cannot trade. After this many rows it counts as delisted, and is sold."""
_FREQUENCIES = (252, 52, 26, 12, 4, 2, 1)
_MOST_INVESTED = 1.5


@dataclass(frozen=True, kw_only=True)
class Study:
    """A panel of prices, and what else is known about its names."""

    labels: tuple[str, ...]
    dates: tuple[date, ...] | None
    symbols: tuple[str, ...]
    prices: Matrix
    """NaN where there is none."""
    levels: Vector
    """The benchmark's."""
    periods_per_year: float
    current: Vector
    columns: Columns = field(default_factory=dict)
    """Those of the securities file, with a history for each symbol."""
    lot_sizes: Counts | None = None
    published: tuple[tuple[int, Vector], ...] = ()
    """The benchmark's weights, each with the row at which it became known, in order."""
    value: float | None = None

    @property
    def sectors(self) -> tuple[str | None, ...] | None:
        """The latest that are known."""
        return tuple(value_on(history, date.max) for history in self.columns.get("sector", ())) or None

    @cached_property
    def carried(self) -> Matrix:
        """Prices with the last one carried through each gap, and the first through the rows before it."""
        return np.asarray(pd.DataFrame(self.prices).ffill().bfill().fillna(1.0), dtype=np.float64)

    def problem(
        self, row: int, lookback: int, current: Vector, growth: float = 1.0, history: int | None = None
    ) -> Problem:
        """What is known at `row`, to a fund whose value has grown by the factor `growth`."""
        rows = slice(max(row - max(lookback, history or 0), 0), row + 1)
        prices, levels = self.prices[rows], self.levels[rows]
        past = Past(returns=prices[1:] / prices[:-1] - 1, benchmark=levels[1:] / levels[:-1] - 1)
        priced = np.isfinite(self.prices[row])
        listed = np.isfinite(self.prices[max(row - HALTED_ROWS, 0) : row + 1]).sum(axis=0) > 0
        published, day = self._published(row), self.dates[row] if self.dates else date.max
        attributes = {
            key: tuple(value_on(history, day, backfill=key == "sector") for history in histories)
            for key, histories in self.columns.items()
        }
        return Problem(
            symbols=self.symbols,
            returns=past.returns[-lookback:],
            benchmark=past.benchmark[-lookback:],
            past=past if history else None,
            periods_per_year=self.periods_per_year,
            current=current,
            eligible=listed if published is None else listed & (published > 0),
            frozen=listed & ~priced,
            dates=self.dates[rows][-lookback:] if self.dates else None,
            sectors=attributes.get("sector"),
            attributes=attributes,
            published=published,
            prices=np.where(listed | (current != 0), self.carried[row], np.nan),
            lot_sizes=self.lot_sizes,
            value=self.value * growth if self.value else None,
        )

    def _published(self, row: int) -> Vector | None:
        known = [(since, weights) for since, weights in self.published if since <= row]
        if not known:
            return None
        since, weights = known[-1]
        growth: Vector = self.carried[row] / self.carried[since] * (self.levels[since] / self.levels[row])
        return weights * growth


def read_study(
    path: Path,
    benchmark: str,
    *,
    current: Path | None = None,
    securities: Path | None = None,
    weights: Path | None = None,
    value: float | None = None,
    periods_per_year: float | None = None,
) -> Study:
    panel = read_panel(path)
    column = _benchmark_column(panel, benchmark, path)
    symbols = panel.columns[:column] + panel.columns[column + 1 :]
    columns, lot_sizes = _details(securities, symbols, dated=bool(panel.dates)) if securities else ({}, None)
    return Study(
        labels=panel.labels,
        dates=panel.dates,
        symbols=symbols,
        prices=np.delete(panel.values, column, axis=1),
        levels=panel.values[:, column],
        periods_per_year=periods_per_year or _frequency(panel),
        current=_holdings(current, symbols) if current else np.zeros(len(symbols)),
        columns=columns,
        lot_sizes=lot_sizes,
        published=_index_weights(weights, benchmark, symbols, panel) if weights else (),
        value=value,
    )


def _benchmark_column(panel: Panel, benchmark: str, path: Path) -> int:
    columns = [name.upper() for name in panel.columns]
    if benchmark.upper() not in columns:
        nearest = panel.columns[columns.index(get_close_matches(benchmark.upper(), columns, 1, 0)[0])]
        raise InputError(f"{path} has no column '{benchmark}' for the benchmark; the nearest is '{nearest}'")
    if len(panel.columns) < 2:
        raise InputError(f"{path} has no column of prices besides the benchmark")
    column = columns.index(benchmark.upper())
    if (gaps := np.isnan(panel.values[:, column])).any():
        raise InputError(
            f"{path}: {benchmark} has no level at {panel.labels[gaps.argmax()]}; fill or drop the row"
        )
    return column


def _frequency(panel: Panel) -> float:
    """The usual frequency nearest to that of the dates. Rows without dates are taken to be trading days."""
    if not panel.dates or len(panel.dates) < 2:
        return _FREQUENCIES[0]
    observed = 365.25 * (len(panel.dates) - 1) / (panel.dates[-1] - panel.dates[0]).days
    return min(_FREQUENCIES, key=lambda usual: abs(np.log(usual / observed)))


def _by_symbol(rows: pd.DataFrame, symbols: tuple[str, ...]) -> pd.DataFrame:
    """One row for each of the symbols, in their order, whatever the case of the letters."""
    keyed = rows.set_index(rows["symbol"].str.upper())
    return keyed[~keyed.index.duplicated(keep="last")].reindex([symbol.upper() for symbol in symbols])


def _weights(rows: pd.DataFrame, symbols: tuple[str, ...]) -> Vector:
    return np.asarray(_by_symbol(rows, symbols)["weight"].astype(float).fillna(0), dtype=np.float64)


def _holdings(path: Path, symbols: tuple[str, ...]) -> Vector:
    rows = read_rows(path, Kind.HOLDINGS)
    known = {symbol.upper() for symbol in symbols}
    if strangers := [symbol for symbol in rows["symbol"] if symbol.upper() not in known]:
        raise InputError(f"{path} holds {', '.join(strangers[:5])}, for which the panel has no column")
    weights = _weights(rows, symbols)
    if weights.min() < 0 or weights.sum() > _MOST_INVESTED:
        raise InputError(f"{path}: weights are fractions from 0 to 1, but these sum to {weights.sum():g}")
    return weights


def _details(path: Path, symbols: tuple[str, ...], *, dated: bool) -> tuple[Columns, Counts]:
    rows = read_rows(path, Kind.SECURITIES)
    if not dated and rows["date"].nunique() > 1:
        raise InputError(f"{path} has rows for several dates, but the panel's rows are not dates")
    rows = rows.assign(date=rows["date"].fillna(date.min)).sort_values("date", kind="stable")
    place = {symbol.upper(): name for name, symbol in enumerate(symbols)}
    rows = rows[rows["symbol"].str.upper().isin(place)]
    columns = {}
    for column in ("name", "sector", "isin", "issuer", *rows.filter(like=ATTRIBUTE)):
        histories: list[History] = [[] for _ in symbols]
        for symbol, day, value in rows[["symbol", "date", column]].dropna().itertuples(index=False):
            histories[place[symbol.upper()]].append((day, value))
        columns[str(column).removeprefix(ATTRIBUTE)] = histories
    lots = _by_symbol(rows.dropna(subset="lot_size"), symbols)["lot_size"]
    return columns, lots.astype(float).fillna(1).to_numpy(dtype=np.int64)


def _index_weights(
    path: Path, benchmark: str, symbols: tuple[str, ...], panel: Panel
) -> tuple[tuple[int, Vector], ...]:
    rows = read_rows(path, Kind.WEIGHTS)
    if rows["benchmark"].nunique() > 1:
        rows = rows[rows["benchmark"].str.upper() == benchmark.upper()]
    if not _weights(rows, symbols).any():
        raise InputError(f"{path} gives {benchmark} no weight in any of the panel's columns")
    if panel.dates is None:
        if rows["date"].nunique() > 1:
            raise InputError(f"{path} has weights for several dates, but the panel's rows are not dates")
        return ((len(panel.labels) - 1, _weights(rows, symbols)),)
    days = np.array(panel.dates)
    snapshots = tuple(
        (int(days.searchsorted(day)), _weights(group, symbols))
        for day, group in rows.groupby("date", sort=True)
    )
    if snapshots[0][0] == len(days):
        raise InputError(f"{path} has no weights dated on or before the panel's last row, {panel.labels[-1]}")
    return snapshots
