"""The market as it was known at one close.

Nothing here reads a row later than the view's own, or more than a fixed number of rows before it. So a day
looks the same whether it is loaded alone or with the years around it.
"""

import hashlib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from schemas.errors import DataError
from schemas.market import (
    ENDINGS,
    PAYOUTS,
    Action,
    ActionType,
    MarketData,
    Membership,
    PublishedWeights,
    Quote,
    Security,
    value_on,
)
from schemas.money import exact
from schemas.settings.fund import ReturnBasis
from service.market.calendar import Calendar
from service.market.spelling import find_lookalikes

RECENT_DAYS = 10
"""A name priced within this many days is expected to be priced today."""
LIQUIDITY_DAYS = 21
QUARTER = 63
SPARE_DAYS = QUARTER
"""How far a window of returns may stretch to make up for incomplete days."""
_UNDATED = ("name", "isin", "lot_size")


def days_to_load(returns: int) -> int:
    """How many days before the first view must be loaded to give it this many returns."""
    return returns + SPARE_DAYS + RECENT_DAYS


@dataclass(frozen=True, kw_only=True)
class Window:
    """Returns between successive complete days."""

    start: date
    dates: tuple[date, ...]
    returns: Matrix
    benchmark: Vector
    membership: Mask
    """Whether each name was in the index at the start of each period."""
    money_traded: Vector | None
    """Each name's mean daily volume in money over the last quarter; NaN where unknown."""


class Market:
    """Loaded market data, indexed for taking views of it."""

    def __init__(self, data: MarketData, calendar: Calendar, min_coverage: float) -> None:
        self.data = data
        self.calendar = calendar
        self.min_coverage = min_coverage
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

    def on(self, day: date) -> "MarketView":
        row = bisect_left(self.data.days, day)
        if self.data.days[row : row + 1] != (day,):
            raise DataError(f"{day} is not a trading day with market data")
        return MarketView(self, row, day)

    def digest(self) -> str:
        """Markets with equal digests give equal results."""
        digest = hashlib.sha256(repr((self.calendar.days, self.min_coverage)).encode())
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
        """The days that have a benchmark level and enough prices."""
        return self.covered(benchmark_id) & self.priced[:, self.column[benchmark_id]]

    def covered(self, benchmark_id: int) -> Mask:
        """The days that have prices for enough of the members that were priced lately."""
        if benchmark_id not in self._covered:
            members = self.members(benchmark_id)
            expected = np.zeros_like(self.priced)
            for lag in range(1, RECENT_DAYS + 1):
                expected[lag:] |= self.priced[:-lag]
            expected &= members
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
                        child = close[row, self.column[action.into_id]]
                        payouts[cell] += float(action.ratio or 0) * child / close[cell]
                    elif action.type is ActionType.RIGHTS:
                        discount = max(1 - float(action.cash or 0) / close[cell], 0)
                        payouts[cell] += float(action.ratio or 0) * discount
                    elif action.type in PAYOUTS and basis is ReturnBasis.TOTAL:
                        payouts[cell] += float(action.cash or 0) / close[cell]
            self._factors[basis] = np.where(self.suspect & self.priced, np.nan, splits * (1 + payouts))
        return self._factors[basis]


@dataclass(frozen=True)
class MarketView:
    _market: Market
    _row: int
    day: date

    @property
    def calendar(self) -> Calendar:
        return self._market.calendar

    @property
    def actions(self) -> Sequence[Action]:
        """Those that went ex since the last trading day, in the order in which they apply."""
        return self._market.actions.get(self._row, ())

    def benchmark_id(self, symbol: str) -> int:
        return self._market.benchmark_id(symbol)

    @property
    def securities(self) -> Sequence[Security]:
        return self._market.data.securities

    def security(self, security_id: int) -> Security:
        return self._market.data.securities[self._market.column[security_id]]

    def symbol(self, security_id: int) -> str:
        return self.security(security_id).symbol_on(self.day)

    def close(self, security_id: int, days_ago: int = 0) -> Decimal | None:
        cell = self._row - days_ago, self._market.column[security_id]
        return exact(self._market.data.close[cell]) if cell[0] >= 0 and self._market.priced[cell] else None

    def is_suspect(self, security_id: int) -> bool:
        """Whether its close or one of its actions is in doubt."""
        cell = self._row, self._market.column[security_id]
        return bool(self._market.suspect[cell]) or self.is_disputed(security_id)

    def is_disputed(self, security_id: int) -> bool:
        return self._market.data.disputed.get(security_id, date.max) <= self.day

    def is_tradable(self, security_id: int) -> bool:
        priced = self._market.priced[self._row, self._market.column[security_id]]
        return bool(priced) and not self.is_suspect(security_id)

    def unpriced_spinoffs(self) -> list[Action]:
        """The recent ones whose new company has had no close since, so that nothing bears out the fall."""
        market = self._market
        return [
            action
            for row in range(max(self._row - RECENT_DAYS, 0), self._row + 1)
            for action in market.actions.get(row, ())
            if action.type is ActionType.SPINOFF
            and action.into_id is not None
            and not market.priced[row : self._row + 1, market.column[action.into_id]].any()
        ]

    def member_returns(self, benchmark_id: int, days_ago: int) -> tuple[date, float, Vector] | None:
        """A day, with its gross returns of the benchmark and of the members that have one, if it is known."""
        market, row = self._market, self._row - days_ago
        if row < 1:
            return None
        close = market.data.close
        gross = close[row] / close[row - 1] * market.factors(ReturnBasis.TOTAL)[row]
        own = float(gross[market.column[benchmark_id]])
        members = _known(gross[market.members(benchmark_id)[row]])
        return None if np.isnan(own) else (market.data.days[row], own, members)

    def has_no_volume(self, security_id: int) -> bool:
        """Whether it is known that no share changed hands."""
        volume = self._market.data.volume
        return volume is not None and bool(volume[self._row, self._market.column[security_id]] == 0)

    def is_quoted(self, security_id: int) -> bool:
        return bool(self._quoted()[self._market.column[security_id]])

    def lookalikes(self, security_id: int) -> Sequence[int]:
        return self._market.lookalikes.get(security_id, ())

    def is_complete(self, benchmark_id: int) -> bool:
        return bool(self._market.complete(benchmark_id)[self._row])

    def lacks_only_benchmark(self, symbol: str) -> bool:
        identity = self.benchmark_id(symbol)
        return bool(self._market.covered(identity)[self._row]) and self.close(identity) is None

    def members(self, benchmark_id: int) -> set[int]:
        """Today's members that have been priced lately."""
        market = self._market
        return set(market.ids[market.members(benchmark_id)[self._row] & self._quoted()].tolist())

    def members_ahead(self, benchmark_id: int) -> set[int]:
        """The members on the next trading day, as far as its changes have been announced by today."""
        members = self.members(benchmark_id)
        own = [each for each in self._market.announcements if each.benchmark_id == benchmark_id]
        if not own:
            return members
        trade_date = self.calendar.after(self.day)

        def due(effective: date | None, announced: date | None) -> bool:
            return bool(effective and announced and announced <= self.day < effective <= trade_date)

        leaving = {each.security_id for each in own if due(each.end, each.end_announced)}
        joining = {
            e.security_id for e in own if due(e.start, e.announced) and (e.end or date.max) > trade_date
        }
        return members - leaving | set(filter(self.is_quoted, joining - self._market.data.benchmark_ids))

    def attributes(self, ids: Sequence[int], keys: Collection[str]) -> dict[str, tuple[str | None, ...]]:
        """These columns of the securities file. If one is unknown, the others are named, without values."""
        stored = self._market.data.attributes

        def value(key: str, identity: int) -> str | None:
            history = stored.get(key, {}).get(identity, [])
            if key == "sector":
                return value_on(history, self.day, backfill=True) or self.security(identity).sector
            if key in _UNDATED:
                return str(getattr(self.security(identity), key) or "") or None
            return value_on(history, self.day)

        known = {*stored, *_UNDATED, "sector", "issuer"}
        found = {key: tuple(value(key, each) for each in ids) for key in sorted(known.intersection(keys))}
        return found if known.issuperset(keys) else dict.fromkeys(sorted(known), ()) | found

    def unpriced_members(self, benchmark_id: int) -> list[int]:
        """Those that a membership, or failing any the weights, puts in the index, and that have not ended."""
        market, listed = self._market, self._market.ever_listed(benchmark_id)
        inside = market.members(benchmark_id)[self._row] & bool(listed)
        if published := self.published_weights(benchmark_id):
            weighted = (key for key in published.weights.keys() - listed if published.weights[key])
            inside[[market.column[identity] for identity in weighted]] = True
        unpriced = market.ids[inside & ~self._quoted()].tolist()
        return [each for each in unpriced if (self.security(each).retired_on or date.max) > self.day]

    def newcomers(self, benchmark_id: int) -> set[int]:
        """Those that joined the index today."""
        members = self._market.members(benchmark_id)
        return set(self._market.ids[members[self._row] & ~members[max(self._row - 1, 0)]].tolist())

    def _quoted(self) -> Mask:
        """The securities that have had a close lately, even one that is in doubt."""
        rows = slice(max(self._row - RECENT_DAYS, 0), self._row + 1)
        return np.asarray((self._market.priced[rows] | self._market.suspect[rows]).any(axis=0))

    def published_weights(self, benchmark_id: int) -> PublishedWeights | None:
        newest_first = reversed(self._market.data.weights)
        return next((w for w in newest_first if w.benchmark_id == benchmark_id and w.date <= self.day), None)

    def weights_after_mergers(self, published: PublishedWeights) -> dict[int, float]:
        """A member that another has since bought with shares adds their worth to that one's weight."""
        market, weights = self._market, dict(published.weights)
        for row in range(bisect_right(market.data.days, published.date), self._row + 1):
            for action in market.actions.get(row, ()):
                if action.type is ActionType.MERGER and action.into_id in weights and action.into_id:
                    stock = float(action.ratio or 0) * market.data.close[row, market.column[action.into_id]]
                    share = np.nan_to_num(stock / (stock + float(action.cash))) if action.cash else 1
                    weights[action.into_id] += weights.pop(action.security_id, 0) * float(share)
        return weights

    def listed_in_doubt(self, benchmark_id: int) -> set[int]:
        """Those whose membership or latest weight is in quarantine, and so may only seem to have left."""
        published = self.published_weights(benchmark_id)
        return {
            each.security_id
            for each in self._market.data.held_listings
            if each.benchmark_id in (benchmark_id, None)
            and (
                each.date is None
                or (published.date if published and each.is_weight else date.min) <= each.date <= self.day
            )
        }

    def window(
        self,
        benchmark_id: int,
        security_ids: Sequence[int],
        length: int,
        basis: ReturnBasis,
        *,
        or_fewer: bool = False,
    ) -> Window:
        """The `length` returns that end today. A name's return is NaN unless both its ends are priced."""
        market = self._market
        first = max(self._row - length - SPARE_DAYS, 0)
        rows = first + np.flatnonzero(market.complete(benchmark_id)[first : self._row + 1])[-length - 1 :]
        if len(rows) <= (1 if or_fewer else length):
            raise DataError(
                f"too little history: strategy.lookback needs {length} daily returns and there are "
                f"{max(len(rows) - 1, 0)}; load earlier prices, start later or lower it"
            )
        columns = np.array([market.column[identity] for identity in (benchmark_id, *security_ids)], np.intp)
        close = market.data.close[np.ix_(rows, columns)]
        factors = market.factors(basis)[rows[0] + 1 : rows[-1] + 1, columns]
        returns = close[1:] / close[:-1] * np.multiply.reduceat(factors, rows[:-1] - rows[0], axis=0) - 1
        # Where the benchmark's own move is in doubt there is nothing to track, for any name.
        returns[np.isnan(returns[:, 0])] = np.nan
        return Window(
            start=market.data.days[rows[0]],
            dates=tuple(market.data.days[row] for row in rows[1:]),
            returns=np.ascontiguousarray(returns[:, 1:]),
            benchmark=np.nan_to_num(returns[:, 0]),
            membership=market.members(benchmark_id)[np.ix_(rows[:-1], columns[1:])],
            money_traded=self._money_traded(rows[-QUARTER:], columns[1:]),
        )

    def _money_traded(self, rows: Indices, columns: Indices) -> Vector | None:
        data, cells = self._market.data, np.ix_(rows, columns)
        # Judged on these cells alone, because volumes on other loaded days must make no difference.
        if data.volume is None or np.isnan(traded := data.volume[cells] * data.close[cells]).all():
            return None
        days = np.isfinite(traded).sum(axis=0)
        mean: Vector = np.nansum(traded, axis=0) / np.where(days, days, np.nan)
        return mean

    def quote(self, security_id: int, price: Decimal) -> Quote:
        """`price`, with what the cost model needs: today's spread, and recent volume and volatility."""
        data, column = self._market.data, self._market.column[security_id]
        rows = slice(max(self._row - LIQUIDITY_DAYS, 0), self._row + 1)
        close = data.close[rows, column]
        returns = _known(close[1:] / close[:-1] * self._market.factors(ReturnBasis.TOTAL)[rows, column][1:])
        # Volume is averaged as money, which a split within the window leaves unchanged.
        traded = () if data.volume is None else _known(data.volume[rows, column] * close)
        bid, ask = (np.nan if side is None else side[self._row, column] for side in (data.bid, data.ask))
        return Quote(
            price=price,
            volume=float(np.mean(traded)) / float(price) if len(traded) and price else None,
            volatility=float(returns.std(ddof=1)) if len(returns) > 1 else None,
            bid=None if np.isnan(bid) else float(bid),
            ask=None if np.isnan(ask) else float(ask),
        )


def _known(values: Vector) -> Vector:
    return values[~np.isnan(values)]
