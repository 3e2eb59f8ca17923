"""The market as it was known at one close.

Nothing here reads a row later than the view's own, or more than a fixed number of rows before it. So a day
looks the same whether it is loaded alone or with the years around it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

import numpy as np

from schemas.arrays import Indices, Mask, Matrix, Vector
from schemas.errors import DataError
from schemas.listings import Listing
from schemas.market import Action, ActionType, PublishedWeights, Quote, Security, Venue, value_on
from schemas.money import exact
from schemas.settings.fund import ReturnBasis
from service.market.calendar import Calendar
from service.market.listings.exchanges import Exchange, country_of
from service.market.listings.fx import Fx
from service.market.panel import RECENT_DAYS, Panel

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
    """Returns between successive complete days, in one currency."""

    start: date
    dates: tuple[date, ...]
    returns: Matrix
    benchmark: Vector
    membership: Mask
    """Whether each name was in the index at the start of each period."""
    money_traded: Vector | None
    """Each name's mean daily volume in money over the last quarter; NaN where unknown."""
    unconverted: Vector | None = None
    """For each name and then the benchmark, the share of the days on which it had a price and no rate."""


class Market(Panel):
    """A panel, for taking views of."""

    def on(self, day: date) -> "MarketView":
        row = bisect_left(self.data.days, day)
        if self.data.days[row : row + 1] != (day,) or not self.valued[row]:
            raise DataError(f"{day} is not a trading day with market data")
        return MarketView(self, row, day)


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
        """Those that went ex since the session before, in the order in which they apply."""
        return self._market.actions.get(self._row, ())

    @property
    def is_interim(self) -> bool:
        """Whether funds are not valued today, although some exchange trades."""
        return not self._market.valued[self._row]

    def sessions(self) -> Iterator["MarketView"]:
        """The days since the last valuation on which any exchange traded, of which this is the last."""
        market = self._market
        first = self._row if len(market.exchanges) == 1 else market.row_before(self._row) + 1
        yield from (MarketView(market, row, market.data.days[row]) for row in range(first, self._row))
        yield self

    def earlier(self, day: date) -> "MarketView":
        """The view of that day, or of the last one before it that is loaded."""
        days = self._market.data.days
        row = min(max(bisect_right(days, day) - 1, 0), self._row)
        return MarketView(self._market, row, days[row])

    def listing(self, security_id: int) -> Listing:
        return self._market.listing(security_id, self.day)

    def exchange(self, security_id: int) -> Exchange:
        return self._market.exchanges[self.listing(security_id).exchange]

    def country(self, security_id: int) -> str | None:
        """The issuer's home: as it is given, or else that of its ISIN, or else that of its exchange."""
        listing, isin = self.listing(security_id), self.security(security_id).isin
        return listing.country or (isin and isin[:2]) or country_of(listing.exchange)

    def is_holiday(self, security_id: int) -> bool:
        """Whether its exchange is closed, so that its close is an earlier day's."""
        carried = self._market.carried
        return carried is not None and bool(carried[self._row, self._market.column[security_id]])

    def last_session(self, security_id: int) -> date:
        return (
            self.exchange(security_id).calendar.before(self.day) if self.is_holiday(security_id) else self.day
        )

    def trade_dates(self) -> dict[int, date]:
        """Each security's next trading day, where that is not the next valuation day."""
        market = self._market
        own = {code: exchange.next_session(self.day) for code, exchange in market.exchanges.items()}
        usual = own[market.data.listing.exchange]
        if len(set(own.values())) == 1:
            return {}
        days = ((each.id, own[self.listing(each.id).exchange]) for each in self.securities)
        return {identity: day for identity, day in days if day and day != usual}

    @property
    def first_trade_date(self) -> date:
        """The next day on which any exchange trades, as far as that is known."""
        days = (exchange.next_session(self.day) for exchange in self._market.exchanges.values())
        return min(filter(None, days), default=self.day + timedelta(days=1))

    def fx(self, currency: str | None) -> Fx:
        """The rates into a fund's currency; None stands for the market's."""
        return Fx(
            currency=currency or self._market.data.currency,
            day=self.day,
            rates=self._market.rates,
            row=self._row,
            unit_of=self.unit,
            symbol_of=self.symbol,
        )

    def unit(self, security_id: int, day: date | None = None) -> str:
        """That of its quotes, today or on an earlier day."""
        return self._market.listing(security_id, day or self.day).currency

    @property
    def spans_exchanges(self) -> bool:
        return len(self._market.exchanges) > 1

    def is_all_in(self, currency: str) -> bool:
        """Whether every quote is in this currency, so that a fund kept in it needs no rate."""
        return self._market.units == (currency,)

    def per_share(self, action: Action) -> Decimal:
        return self._market.per_share(action, self._row)

    def requoted(self, price: Decimal, security_id: int, into_id: int) -> Decimal:
        """One security's price in the unit of another's."""
        return price * self._market.in_quotes(self.unit(security_id), into_id, self._row)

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
        row = self._market.row_before(self._row, days_ago) if days_ago else self._row
        cell = row, self._market.column[security_id]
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
        rates = market.conversions(np.array([row - 1, row]), np.arange(len(gross)), self.unit(benchmark_id))
        if rates is not None:
            gross *= rates[1] / rates[0]
        if market.carried is not None:
            gross[market.carried[row - 1 : row + 1].any(axis=0)] = np.nan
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
        return set(
            self._market.ids[
                members[self._row] & ~members[max(self._market.row_before(self._row), 0)]
            ].tolist()
        )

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
                    stock *= float(market.in_quotes(self.unit(action.into_id), action.security_id, row))
                    cash = float(market.per_share(action, row))
                    share = np.nan_to_num(stock / (stock + cash)) if cash else 1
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
        currency: str | None = None,
        or_fewer: bool = False,
    ) -> Window:
        """The `length` returns that end today. A name's return is NaN unless both its ends are known."""
        market = self._market
        first = max(market.row_before(self._row, length + SPARE_DAYS), 0)
        rows = first + np.flatnonzero(market.complete(benchmark_id)[first : self._row + 1])[-length - 1 :]
        if len(rows) <= (1 if or_fewer else length):
            raise DataError(
                f"too little history: strategy.lookback needs {length} daily returns and there are "
                f"{max(len(rows) - 1, 0)}; load earlier prices, start later or lower it"
            )
        columns = np.array([market.column[identity] for identity in (benchmark_id, *security_ids)], np.intp)
        close, unconverted = market.data.close[np.ix_(rows, columns)], None
        if (rates := market.conversions(rows, columns, currency or market.data.currency)) is not None:
            unconverted = np.roll((np.isnan(rates) & ~np.isnan(close)).mean(axis=0), -1)
            close *= rates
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
            money_traded=self._money_traded(rows[-QUARTER:], columns[1:], close[-QUARTER:, 1:]),
            unconverted=unconverted,
        )

    def _money_traded(self, rows: Indices, columns: Indices, close: Matrix) -> Vector | None:
        data, cells = self._market.data, np.ix_(rows, columns)
        # Judged on these cells alone, because volumes on other loaded days must make no difference.
        if data.volume is None or np.isnan(traded := data.volume[cells] * close).all():
            return None
        days = np.isfinite(traded).sum(axis=0)
        mean: Vector = np.nansum(traded, axis=0) / np.where(days, days, np.nan)
        return mean

    def venue(self, security_id: int, currency: str | None, *, today: bool = False) -> Venue:
        """For a trade in its next session, or in today's."""
        fx, exchange, unit = self.fx(currency), self.exchange(security_id), self.unit(security_id)
        trade_date = self.day if today else exchange.next_session(self.day)
        return Venue(
            symbol=self.symbol(security_id),
            exchange=exchange.code,
            country=self.country(security_id),
            trade_date=trade_date,
            settle_date=trade_date and exchange.settlement_date(trade_date),
            unit=unit,
            currency=fx.settles_in(unit),
            fund_currency=fx.currency,
            scale=fx.scale(unit),
            worth=fx.worth,
            fx_rate=fx.rate(fx.settles_in(unit), self.symbol(security_id)),
        )

    def quote(
        self, security_id: int, price: Decimal, currency: str | None = None, *, today: bool = False
    ) -> Quote:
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
            venue=self.venue(security_id, currency, today=today),
        )


def _known(values: Vector) -> Vector:
    return values[~np.isnan(values)]
