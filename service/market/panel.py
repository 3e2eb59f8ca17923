"""Loaded market data, indexed, with what is worked out once for all its days."""

import hashlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import cached_property

import numpy as np

from schemas.arrays import Codes, Indices, Mask, Matrix
from schemas.errors import DataError
from schemas.listings import Listing, listing_on
from schemas.market import ENDINGS, PAYOUTS, Action, ActionType, MarketData, Membership
from schemas.money import ONE, ZERO
from schemas.settings.fund import ReturnBasis
from service.market.calendar import Calendar
from service.market.listings.exchanges import Exchange
from service.market.listings.rates import Rates
from service.market.listings.sessions import carry_over, holidays, units
from service.market.spelling import find_lookalikes

RECENT_DAYS = 10
"""A name priced within this many days is expected to be priced today."""


class Panel:
    """Funds are valued on the days of `calendar`. The data also has those on which only others traded."""

    def __init__(
        self,
        data: MarketData,
        calendar: Calendar,
        min_coverage: float,
        exchanges: Mapping[str, Exchange] | None = None,
        rate_days: int = 0,
    ) -> None:
        self.calendar, self.min_coverage, self.rate_days = calendar, min_coverage, rate_days
        self.exchanges = exchanges or {data.listing.exchange: Exchange(data.listing.exchange, calendar)}
        self.rates = Rates(data.rates, data.days, rate_days)
        listed = any(security.listings for security in data.securities)
        self.units: tuple[str, ...] = (data.listing.currency,)
        self._unit_cells: Codes | None = None
        if listed:
            self.units, self._unit_cells = units(data)
        self.carried: Mask | None = None
        """The closes that stand over from before a holiday."""
        if self._unit_cells is not None and (closed := holidays(data, self.exchanges)) is not None:
            data, self.carried = carry_over(data, closed, self._unit_cells)
        self.data = data
        self.valued = np.array([len(self.exchanges) == 1 or day in calendar for day in data.days])
        self.valued_rows = np.flatnonzero(self.valued)
        self.days = tuple(data.days[row] for row in self.valued_rows.tolist())
        self.ids = np.array([security.id for security in data.securities], dtype=np.int64)
        self.column = {security.id: column for column, security in enumerate(data.securities)}
        self.priced = ~np.isnan(data.close)
        self.suspect = np.zeros_like(self.priced) if data.suspect is None else data.suspect
        self.actions: dict[int, list[Action]] = defaultdict(list)
        for action in sorted(data.actions, key=lambda a: (a.date, list(ActionType).index(a.type))):
            self.actions[bisect_left(data.days, action.date)].append(action)
        self._benchmarks = {
            label.upper(): security.id
            for column, security in enumerate(data.securities)
            if security.id in data.benchmark_ids and self.priced[:, column].any()
            for _, label in security.labels
        }
        self._factors: dict[ReturnBasis, Matrix] = {}
        self._members: dict[int, Mask] = {}
        self._covered: dict[int, Mask] = {}
        self._ever_listed: dict[int, set[int]] = {}

    @cached_property
    def lookalikes(self) -> dict[int, list[int]]:
        return find_lookalikes(self.data.securities)

    @cached_property
    def announcements(self) -> list[Membership]:
        return [each for each in self.data.memberships if each.announced or each.end_announced]

    def ever_listed(self, benchmark_id: int) -> set[int]:
        """The securities that have any membership of the index."""
        if benchmark_id not in self._ever_listed:
            own = (each for each in self.data.memberships if each.benchmark_id == benchmark_id)
            self._ever_listed[benchmark_id] = {each.security_id for each in own}
        return self._ever_listed[benchmark_id]

    def listing(self, security_id: int, day: date) -> Listing:
        return listing_on(self.data.securities[self.column[security_id]].listings, day, self.data.listing)

    def row_before(self, row: int, count: int = 1) -> int:
        """That of an earlier valuation day; negative if it is not loaded."""
        place = int(np.searchsorted(self.valued_rows, row)) - count
        return int(self.valued_rows[place]) if place >= 0 else -1

    def conversions(self, rows: Indices, columns: Indices, currency: str) -> Matrix | None:
        """What turns these quotes into the currency: NaN where no rate is current, None if they are in it."""
        if self.units == (currency,):
            return None
        series = (self.rates.between(unit, currency) for unit in self.units)
        table = np.array([np.where(each.known[rows], each.last[rows], np.nan) for each in series])
        if self._unit_cells is None:
            return table.T
        rates: Matrix = table[self._unit_cells[np.ix_(rows, columns)], np.arange(len(rows))[:, None]]
        return rates

    def in_quotes(self, unit: str, security_id: int, row: int) -> Decimal:
        """What one of the unit is worth in a security's quotes; zero if there is no rate."""
        own = self.listing(security_id, self.data.days[row]).currency
        return ONE if unit == own else self.rates.between(unit, own).on(row) or ZERO

    def per_share(self, action: Action, row: int) -> Decimal:
        """An action's cash in the unit of its security's quotes."""
        cash = action.cash or ZERO
        return cash * self.in_quotes(action.currency, action.security_id, row) if action.currency else cash

    def digest(self) -> str:
        """Markets with equal digests give equal results."""
        digest = hashlib.sha256(repr((self.min_coverage, self.rate_days)).encode())
        for exchange in self.exchanges.values():
            digest.update(repr((exchange.code, exchange.calendar.days, exchange.settlement_days)).encode())
        for part in vars(self.data).values():
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

    def benchmark_id(self, symbol: str) -> int:
        if symbol.upper() in self._benchmarks:
            return self._benchmarks[symbol.upper()]
        raise DataError(
            f"benchmark {symbol} has no levels from {self.data.days[0]} to {self.data.days[-1]}: "
            "load them as `date,symbol,close`, or correct `benchmark`"
        )

    def members(self, benchmark_id: int) -> Mask:
        """Who is in the index on each day. Without any membership, everyone who is not a benchmark."""
        if benchmark_id not in self._members:
            days = self.data.days
            memberships = [
                membership for membership in self.data.memberships if membership.benchmark_id == benchmark_id
            ]
            members = np.full(self.priced.shape, not memberships)
            for membership in memberships:
                end = bisect_left(days, membership.end) if membership.end else None
                members[bisect_left(days, membership.start) : end, self.column[membership.security_id]] = True
            members[:, [self.column[identity] for identity in self.data.benchmark_ids]] = False
            self._members[benchmark_id] = members
        return self._members[benchmark_id]

    def complete(self, benchmark_id: int) -> Mask:
        """The valuation days that have a benchmark level and enough prices."""
        return np.asarray(
            self.valued & self.covered(benchmark_id) & self.priced[:, self.column[benchmark_id]]
        )

    def covered(self, benchmark_id: int) -> Mask:
        """The days that have prices for enough of the members that were priced lately."""
        if benchmark_id not in self._covered:
            members = self.members(benchmark_id)
            expected = np.zeros_like(self.priced)
            for lag in range(1, RECENT_DAYS + 1):
                expected[lag:] |= self.priced[:-lag]
            expected &= members if self.carried is None else members & ~self.carried
            for row, actions in self.actions.items():
                ended = [a.security_id for a in actions if a.type in ENDINGS]
                expected[row : row + RECENT_DAYS, [self.column[identity] for identity in ended]] = False
            missing = (expected & ~self.priced).sum(axis=1)
            # One halted name must not stop a fund, however small its index.
            covered = missing <= np.maximum((1 - self.min_coverage) * expected.sum(axis=1) + 1e-9, 1)
            self._covered[benchmark_id] = covered & (members & self.priced).any(axis=1)
        return self._covered[benchmark_id]

    def factors(self, basis: ReturnBasis) -> Matrix:
        """What turns a ratio of closes into a return: `(close + distributions) * split / close`."""
        if basis not in self._factors:
            close = self.data.close
            splits, payouts = np.ones_like(close), np.zeros_like(close)
            for row, actions in self.actions.items():
                for action in actions if row < len(close) else ():
                    cell = row, self.column[action.security_id]
                    if action.type is ActionType.SPLIT:
                        splits[cell] *= float(action.ratio or 1)
                    elif action.type is ActionType.SPINOFF and action.into_id is not None:
                        unit = self.listing(action.into_id, action.date).currency
                        child = close[row, self.column[action.into_id]]
                        child *= float(self.in_quotes(unit, action.security_id, row))
                        payouts[cell] += float(action.ratio or 0) * child / close[cell]
                    elif action.type is ActionType.RIGHTS:
                        discount = max(1 - float(self.per_share(action, row)) / close[cell], 0)
                        payouts[cell] += float(action.ratio or 0) * discount
                    elif action.type in PAYOUTS and basis is ReturnBasis.TOTAL:
                        payouts[cell] += float(self.per_share(action, row)) / close[cell]
            self._factors[basis] = np.where(self.suspect & self.priced, np.nan, splits * (1 + payouts))
        return self._factors[basis]
