"""Closing past days again in the light of late facts. Nothing is decided again: orders stand as issued."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from operator import attrgetter
from typing import TypeVar

from schemas.books import Close, DayInputs, Entry, Fill, FundState, OpenOrder, OrderEvent, OrderStatus
from schemas.settings.fund import FundSettings
from service.fund.books.close import close_books
from service.market.view import Market

Item = TypeVar("Item")


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What happened on a run of days, as it is known now."""

    settings: Mapping[date, FundSettings]
    """The days in order, each with the settings under which it was booked."""
    orders: Sequence[OpenOrder]
    fills: Sequence[Fill]
    cuts: Sequence[OrderEvent]
    """Paper buys that cash did not cover. Like paper fills, they happened."""
    transfers: Sequence[Entry]


def replay(state: FundState, market: Market, facts: Facts) -> Iterator[Close]:
    """The closes that follow `state`."""
    days = list(facts.settings)
    fills, transfers, cuts = (
        _by_day(facts.fills, days),
        _by_day(facts.transfers, days),
        _by_day(facts.cuts, days),
    )
    issued = _by_day(facts.orders, days, attrgetter("order.date"))
    for day, settings in facts.settings.items():
        inputs = DayInputs(fills=tuple(fills[day]), transfers=tuple(transfers[day]))
        close = close_books(state, market.on(day), settings, inputs, replay=True)
        cut = {event.order_id for event in cuts[day]}
        # A split of the same day came before the cut; what the replay made of the short fill came after.
        events = (e for e in close.order_events if e.order_id not in cut or e.status is OrderStatus.RESTATED)
        still_open = (waiting for waiting in close.books.open_orders if waiting.order.order_id not in cut)
        state = replace(state, books=replace(close.books, open_orders=(*still_open, *issued[day])))
        yield replace(close, books=state.books, order_events=(*events, *cuts[day]))


def _by_day(
    items: Iterable[Item], days: Sequence[date], dated: Callable[[Item], date] = attrgetter("date")
) -> dict[date, list[Item]]:
    """What is dated between trading days belongs to the next one."""
    grouped: dict[date, list[Item]] = defaultdict(list)
    for item in items:
        grouped[days[bisect_left(days, dated(item))]].append(item)
    return grouped
