"""A seeded, simulated stock market, written as the input files that a data vendor would send.

Returns come from a market factor, sectors, a few styles and fat-tailed noise. The index is weighted by
capitalisation, reinvests dividends, and is computed from the rounded closes that the files hold.
"""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from schemas.arrays import Mask, Matrix, Vector
from service.market.calendar import trading_calendar

BENCHMARK = "SIMX"
SECTORS = {
    "CON": "Consumer",
    "ENE": "Energy",
    "FIN": "Financials",
    "HEA": "Health care",
    "IND": "Industrials",
    "MAT": "Materials",
    "PRO": "Property",
    "TEC": "Technology",
    "TEL": "Telecoms",
    "UTI": "Utilities",
}
_QUARTER = 63

Row = Sequence[object]
PriceRow = tuple[date, str, str, str]


@dataclass(frozen=True, kw_only=True)
class SimulatedMarket:
    benchmark: str
    days: tuple[date, ...]
    symbols: tuple[str, ...]
    files: tuple[Path, ...]


@dataclass(frozen=True, kw_only=True)
class _History:
    """A row per day and a column per stock."""

    close: Matrix
    split: Matrix
    dividend: Matrix
    capitalisation: Matrix
    volume: Matrix


def write_market(
    folder: Path,
    *,
    names: int = 300,
    days: int = 756,
    seed: int = 7,
    calendar: str = "XNYS",
    start: date = date(2021, 1, 4),
    faults: bool = True,
) -> SimulatedMarket:
    """Write prices, actions, securities, members and weights. `faults` spoils a few price rows."""
    end = start + timedelta(days=days * 3 // 2 + 30)
    dates = trading_calendar(calendar, start, end).between(start, end)[:days]
    random = np.random.default_rng(seed)
    sectors = random.permutation(np.arange(names) % len(SECTORS))
    codes = list(SECTORS)
    symbols = tuple(f"{codes[sector]}{number:03d}" for number, sector in enumerate(sectors, 1))
    history = _history(random, _returns(random, sectors.tolist(), days))
    member = _membership(history.capitalisation)
    weights = history.capitalisation * member
    weights /= weights.sum(axis=1, keepdims=True)

    prices = _price_rows(dates, symbols, history, _index_level(history, weights))
    tables: dict[str, tuple[str, Iterable[Row]]] = {
        "securities": (
            "symbol,name,sector",
            ((symbol, f"Simulated {symbol}", SECTORS[symbol[:3]]) for symbol in symbols),
        ),
        "members": ("benchmark,symbol,start_date,end_date", _member_rows(dates, symbols, member)),
        "weights": ("benchmark,date,symbol,weight", _weight_rows(dates, symbols, weights)),
        "actions": ("date,symbol,type,value", _action_rows(dates, symbols, history)),
        "prices": ("date,symbol,close,volume", _spoil(prices, dates, symbols) if faults else prices),
    }
    folder.mkdir(parents=True, exist_ok=True)
    files = tuple(_write(folder / f"{kind}.csv", *table) for kind, table in tables.items())
    return SimulatedMarket(benchmark=BENCHMARK, days=dates, symbols=symbols, files=files)


def _returns(random: np.random.Generator, sectors: list[int], days: int) -> Matrix:
    """Daily total returns, in calm and volatile periods."""
    names = len(sectors)
    roughness = np.zeros(days)
    for day, shock in enumerate(random.normal(0, 0.06, days - 1), 1):
        roughness[day] = 0.98 * roughness[day - 1] + shock
    market = 0.0004 + 0.009 * np.exp(roughness) * random.normal(size=days)
    returns: Matrix = (
        np.outer(market, random.uniform(0.6, 1.4, names))
        + random.normal(0, 0.006, (days, len(SECTORS)))[:, sectors]
        + random.normal(0, 0.003, (days, 3)) @ random.normal(size=(3, names))
        + random.standard_t(5, (days, names)) * random.uniform(0.005, 0.011, names)
    )
    return returns.clip(-0.18, 0.18)


def _history(random: np.random.Generator, returns: Matrix) -> _History:
    days, names = returns.shape
    quarterly_yield = random.uniform(0.002, 0.01, names) * (random.random(names) < 0.7)
    pay_day = random.integers(_QUARTER, size=names)
    close, split, dividend = np.empty((days, names)), np.ones((days, names)), np.zeros((days, names))
    close[0] = np.round(random.uniform(25, 220, names), 2)
    for day in range(1, days):
        last = close[day - 1]
        considered = random.random(names) < 0.01
        split[day, considered & (last > 250)] = random.choice([2, 3, 4])
        split[day, considered & (last < 12)] = 0.2
        dividend[day] = (last / split[day] * quarterly_yield * (pay_day == day % _QUARTER)).round(2)
        close[day] = (last * (1 + returns[day]) / split[day] - dividend[day]).round(2).clip(0.01)
    shares = random.lognormal(np.log(3e10), 1.1, names) / close[0] * split.cumprod(axis=0)
    volume = (shares * random.lognormal(np.log(0.006), 0.3, (days, names))).round()
    return _History(close=close, split=split, dividend=dividend, capitalisation=shares * close, volume=volume)


def _membership(capitalisation: Matrix) -> Mask:
    """The largest 95% of the stocks, reviewed each quarter on the previous day's close."""
    days, names = capitalisation.shape
    member = np.zeros((days, names), dtype=bool)
    for review in range(0, days, _QUARTER):
        by_size = np.argsort(capitalisation[max(review - 1, 0)], kind="stable")
        member[review : review + _QUARTER, by_size[names // 20 :]] = True
    return member


def _index_level(history: _History, weights: Matrix) -> Vector:
    growth = (history.close + history.dividend)[1:] * history.split[1:] / history.close[:-1]
    return np.cumprod(np.insert((weights[:-1] * growth).sum(axis=1), 0, 1000.0))


def _price_rows(
    dates: Sequence[date], symbols: Sequence[str], history: _History, level: Vector
) -> Iterator[PriceRow]:
    for row, day in enumerate(dates):
        yield day, BENCHMARK, f"{level[row]:.4f}", ""
        closes, volumes = history.close[row].tolist(), history.volume[row].tolist()
        for symbol, close, volume in zip(symbols, closes, volumes, strict=True):
            yield day, symbol, f"{close:.2f}", f"{volume:.0f}"


def _spoil(prices: Iterable[PriceRow], dates: Sequence[date], symbols: Sequence[str]) -> Iterator[Row]:
    """A negative close, a word for a number, a close in cents, and a row dated on a Sunday."""
    mistakes: list[Callable[[str], str]] = [
        lambda close: f"-{close}",
        lambda _: "error",
        lambda close: close.replace(".", ""),
    ]
    spoilt = {
        (dates[len(dates) * place // 4], symbols[len(symbols) * place // 4]): mistake
        for place, mistake in enumerate(mistakes, 1)
    }
    for day, symbol, close, volume in prices:
        yield day, symbol, spoilt[day, symbol](close) if (day, symbol) in spoilt else close, volume
    middle = dates[len(dates) // 2]
    yield middle - timedelta(days=middle.isoweekday()), symbols[0], "100.00", 1000


def _action_rows(dates: Sequence[date], symbols: Sequence[str], history: _History) -> Iterator[Row]:
    for row, column in np.argwhere((history.split != 1) | (history.dividend > 0)):
        if history.split[row, column] != 1:
            yield dates[row], symbols[column], "split", f"{history.split[row, column]:g}"
        if history.dividend[row, column]:
            yield dates[row], symbols[column], "dividend", f"{history.dividend[row, column]:.2f}"


def _member_rows(dates: Sequence[date], symbols: Sequence[str], member: Mask) -> Iterator[Row]:
    for symbol, inside in zip(symbols, member.T, strict=True):
        changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        for first, out in changes.reshape(-1, 2):
            yield BENCHMARK, symbol, dates[first], dates[out] if out < len(dates) else ""


def _weight_rows(dates: Sequence[date], symbols: Sequence[str], weights: Matrix) -> Iterator[Row]:
    for row in range(0, len(dates), _QUARTER):
        for column in np.flatnonzero(weights[row]).tolist():
            yield BENCHMARK, dates[row], symbols[column], f"{weights[row, column]:.10f}"


def _write(path: Path, header: str, rows: Iterable[Row]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        csv.writer(file, lineterminator="\n").writerows(rows)
    return path
