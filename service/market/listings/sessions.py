"""Each security's listing over the loaded days, and the days on which its exchange was closed."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from schemas.arrays import Codes, Mask, Matrix
from schemas.errors import DataError
from schemas.listings import Listing
from schemas.market import MarketData
from service.market.listings.exchanges import Exchange


def spans(data: MarketData) -> Iterator[tuple[slice, int, Listing]]:
    """The rows and the column to which each listing applies."""
    for column, security in enumerate(data.securities):
        own = security.listings or ((date.min, data.listing),)
        starts = [0, *(bisect_left(data.days, since) for since, _ in own[1:])]
        for start, end, (_, listing) in zip(starts, [*starts[1:], len(data.days)], own, strict=True):
            yield slice(start, end), column, listing


def holidays(data: MarketData, exchanges: Mapping[str, Exchange]) -> Mask | None:
    """Where a security's exchange is known to have been closed; None if that is nowhere."""
    days = np.array([day.toordinal() for day in data.days])
    shut = {}
    for code, exchange in exchanges.items():
        sessions = np.array([day.toordinal() for day in exchange.calendar.days])
        shut[code] = (sessions[0] <= days) & (days <= sessions[-1]) & ~np.isin(days, sessions)
    closed = np.zeros(data.close.shape, dtype=np.bool_)
    for rows, column, listing in spans(data):
        if listing.exchange not in shut:
            symbol = data.securities[column].labels[-1][1]
            raise DataError(f"{symbol} is listed on {listing.exchange}, whose trading days are not known")
        closed[rows, column] = shut[listing.exchange][rows]
    return closed if closed.any() else None


def units(data: MarketData) -> tuple[tuple[str, ...], Codes]:
    """Every unit of the quotes, and the place among them of each day's and security's."""
    places: dict[str, int] = defaultdict(lambda: len(places))
    cells = np.zeros(data.close.shape, dtype=np.int16)
    for rows, column, listing in spans(data):
        cells[rows, column] = places[listing.currency]
    return tuple(places), cells


def carry_over(data: MarketData, closed: Mask, unit_cells: Codes) -> tuple[MarketData, Mask]:
    """The data with each close carried over its exchange's holidays, as an index does; and which those are.

    A close is not carried across an action or a change of unit, after which it would be wrong. A benchmark
    keeps any level that it has, since indices are published on days when some of their members do not trade.
    """
    column = {security.id: column for column, security in enumerate(data.securities)}
    carried, indices = closed.copy(), [column[identity] for identity in data.benchmark_ids]
    carried[:, indices] &= np.isnan(data.close[:, indices])

    def blank(values: Matrix | None) -> Matrix | None:
        return None if values is None else np.where(carried, np.nan, values)

    close = np.where(carried, np.nan, data.close)
    suspect = np.zeros_like(closed) if data.suspect is None else data.suspect & ~carried
    lasting = carried.copy()
    lasting[1:] &= unit_cells[1:] == unit_cells[:-1]
    for action in data.actions:
        lasting[bisect_left(data.days, action.date) :][:1, column[action.security_id]] = False
    for row in np.flatnonzero(carried[1:].any(axis=1)) + 1:
        close[row, lasting[row]] = close[row - 1, lasting[row]]
        suspect[row, carried[row]] = suspect[row - 1, carried[row]]
    whole = replace(
        data,
        close=close,
        suspect=suspect,
        volume=blank(data.volume),
        bid=blank(data.bid),
        ask=blank(data.ask),
    )
    return whole, carried
