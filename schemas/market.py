"""Market data as the engine receives it."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from operator import itemgetter
from typing import TypeAlias

from schemas.arrays import Mask, Matrix
from schemas.listings import NEW_YORK, Listing, Listings, RateHistory
from schemas.money import ONE

History: TypeAlias = list[tuple[dt.date, str]]
"""An attribute's values for one security, each with the first day it holds, oldest first."""


def value_on(history: History, day: dt.date, *, backfill: bool = False) -> str | None:
    """With `backfill`, the first value also stands for the days before it."""
    known = bisect_right(history, day, key=itemgetter(0))
    return history[max(known - 1, 0)][1] if known or (backfill and history) else None


@dataclass(frozen=True, kw_only=True, slots=True)
class Security:
    """A stock or an index. Its id never changes; its ticker is a dated label."""

    id: int
    labels: tuple[tuple[dt.date, str], ...]
    """Each ticker with the first day it applies, oldest first."""
    name: str | None = None
    sector: str | None = None
    isin: str | None = None
    lot_size: int = 1
    retired_on: dt.date | None = None
    """The first day after a merger or delisting ended it."""
    listings: Listings = ()
    """Empty if it has the market's own."""

    def symbol_on(self, day: dt.date) -> str:
        return next((symbol for since, symbol in reversed(self.labels) if since <= day), self.labels[0][1])


class ActionType(StrEnum):
    """Corporate actions, in the order in which those of one day apply."""

    SPLIT = "split"
    DIVIDEND = "dividend"
    RETURN_OF_CAPITAL = "return_of_capital"
    RIGHTS = "rights"
    SPINOFF = "spinoff"
    MERGER = "merger"
    DELISTING = "delisting"


PAYOUTS = (ActionType.DIVIDEND, ActionType.RETURN_OF_CAPITAL)
ENDINGS = (ActionType.MERGER, ActionType.DELISTING)
FREE_SHARES = ("bonus", "stock_dividend")
"""These are given as the shares added to each one held, and are splits in all else."""
EFFECTS = (
    {kind.value: kind for kind in ActionType}
    | dict.fromkeys(FREE_SHARES, ActionType.SPLIT)
    | {"special_dividend": ActionType.DIVIDEND}
)
"""What each type of input is to the books and to orders. A rename is nothing to them."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Action:
    """A corporate action. Amounts and ratios are per share after any split of the same day."""

    date: dt.date
    security_id: int
    type: ActionType
    ratio: Fraction | None = None
    """New shares per old for a split; shares of `into_id` per share for a spin-off or merger; shares offered
    per share for rights."""
    cash: Decimal | None = None
    """Cash per share for a payout, a delisting or a merger that pays some; the price that rights ask."""
    into_id: int | None = None
    pay_date: dt.date | None = None
    currency: str | None = None
    """The unit of `cash`, if it is not that of the security's quotes."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Membership:
    benchmark_id: int
    security_id: int
    start: dt.date
    end: dt.date | None = None
    """The first day out."""
    announced: dt.date | None = None
    """The first close at which the start was public, as `end_announced` is for the end."""
    end_announced: dt.date | None = None


TOTAL_SLACK = 0.03
"""How far cash and rounding may take the total of a whole list of weights from one."""


@dataclass(frozen=True, kw_only=True, slots=True)
class PublishedWeights:
    benchmark_id: int
    date: dt.date
    weights: Mapping[int, float]
    usual_total: float | None = None
    """What the index's lists have totalled, if this one is so far from it that it cannot be whole."""


@dataclass(frozen=True, kw_only=True, slots=True)
class HeldListing:
    """A row in quarantine that says whether a security is in an index, or with what weight."""

    benchmark_id: int | None
    """None if the row does not show it."""
    security_id: int
    date: dt.date | None
    is_weight: bool


@dataclass(frozen=True, kw_only=True)
class MarketData:
    """Consecutive days on which some exchange traded. Matrices have a row each, and a column per security."""

    days: tuple[dt.date, ...]
    securities: tuple[Security, ...]
    close: Matrix
    """Accepted closes as traded; NaN where there is none or it is held back."""
    volume: Matrix | None = None
    bid: Matrix | None = None
    ask: Matrix | None = None
    suspect: Mask | None = None
    """Days on which a name must not trade although it may have a close, and whose return is not used."""
    actions: tuple[Action, ...] = ()
    disputed: Mapping[int, dt.date] = field(default_factory=dict)
    """The securities with an action in quarantine, each with the first such date. They must not trade."""
    memberships: tuple[Membership, ...] = ()
    held_listings: tuple[HeldListing, ...] = ()
    weights: tuple[PublishedWeights, ...] = ()
    """Oldest first."""
    benchmark_ids: frozenset[int] = field(default_factory=frozenset)
    """Every security that some fund, membership or weight uses as a benchmark. None is ever bought."""
    attributes: Mapping[str, Mapping[int, History]] = field(default_factory=dict)
    """The columns of securities files. Only those that a fund limits have their values loaded."""
    listing: Listing = NEW_YORK
    """That of any security which has none of its own."""
    currency: str = NEW_YORK.currency
    """That of any fund which has none of its own."""
    rates: tuple[RateHistory, ...] = ()


@dataclass(frozen=True, kw_only=True, slots=True)
class Venue:
    """Where and when one security would trade, and how its money becomes one fund's."""

    symbol: str = ""
    exchange: str = NEW_YORK.exchange
    country: str | None = None
    """The issuer's home."""
    trade_date: dt.date | None = None
    settle_date: dt.date | None = None
    unit: str = NEW_YORK.currency
    """That of the quotes."""
    currency: str = NEW_YORK.currency
    """That in which the trade settles."""
    fund_currency: str = NEW_YORK.currency
    scale: Decimal = ONE
    """What one `unit` is worth in `currency`."""
    worth: Callable[[str], Decimal | None] = field(default=lambda _: ONE, compare=False, repr=False)
    """What one of any currency is worth in the fund's, if there is a rate."""
    fx_rate: Decimal = ONE
    """That of `currency`."""

    @property
    def foreign(self) -> bool:
        return self.currency != self.fund_currency

    @property
    def rate(self) -> Decimal:
        """What one `unit` is worth in the fund's currency."""
        return self.scale * self.fx_rate


@dataclass(frozen=True, kw_only=True, slots=True)
class Quote:
    """One security's market at a close."""

    price: Decimal
    """As quoted."""
    volume: float | None = None
    """The recent daily average, in shares."""
    volatility: float | None = None
    """The standard deviation of daily returns."""
    bid: float | None = None
    ask: float | None = None
    venue: Venue = Venue()

    @property
    def share_value(self) -> Decimal:
        """The price in the fund's currency."""
        return self.price * self.venue.rate
