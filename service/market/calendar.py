"""An exchange's trading days."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from difflib import get_close_matches
from functools import lru_cache

from schemas.errors import DataError, SettingsError


@dataclass(frozen=True)
class Calendar:
    """Trading days in order, each with the moment of its close."""

    days: tuple[date, ...]
    closes: tuple[datetime, ...]

    def __contains__(self, day: date) -> bool:
        return bool(self.between(day, day))

    def between(self, first: date, last: date) -> tuple[date, ...]:
        """The trading days from `first` to `last`, both included."""
        return self.days[bisect_left(self.days, first) : bisect_right(self.days, last)]

    def after(self, day: date) -> date:
        if day >= self.days[-1]:
            raise DataError(f"the exchange's holidays after {day} are not known: upgrade exchange-calendars")
        return self.days[bisect_right(self.days, day)]

    def before(self, day: date, count: int = 1) -> date:
        """The trading day `count` days before `day`, or the first one known."""
        return self.days[max(bisect_left(self.days, day) - count, 0)]

    def close_of(self, day: date) -> datetime:
        return self.closes[bisect_left(self.days, day)]


def trading_calendar(code: str, first: date, last: date, closures: Iterable[date] = ()) -> Calendar:
    """The exchange's days from the start of `first`'s year to the end of the year after `last`'s.

    The bounds come from the caller and never from the clock, so a run can be repeated years later.
    """
    return _years(code, first.year, last.year + 1, frozenset(closures))


@lru_cache(maxsize=32)
def _years(code: str, first: int, last: int, closures: frozenset[date]) -> Calendar:
    # Building takes as long for one year as for forty, so nearly every request is cut from the same forty.
    known = _sessions(code, min(first, 2000), max(last, 2040))
    sessions = [(day, close) for day, close in known if first <= day.year <= last and day not in closures]
    if not sessions:
        raise SettingsError(f"market.calendar: the holidays of {code} are not known for {first} to {last}")
    return Calendar(*zip(*sessions, strict=True))


@lru_cache(maxsize=8)
def _sessions(code: str, first_year: int, last_year: int) -> list[tuple[date, datetime]]:
    import exchange_calendars  # it brings pandas, which `trackline status` does without

    names = exchange_calendars.get_calendar_names()
    if code not in names:
        nearest = get_close_matches(code.upper(), names, n=1, cutoff=0)[0]
        raise SettingsError(
            f"market.calendar: unknown exchange '{code}'; the nearest valid name is '{nearest}'"
        )
    first, last = date(first_year, 1, 1), date(last_year, 12, 31)
    try:
        exchange = exchange_calendars.get_calendar(code, start=first.isoformat(), end=last.isoformat())
    except ValueError:
        # Some exchanges' holidays are recorded only between fixed years.
        kind = type(exchange_calendars.get_calendar(code))
        first = max(first, kind.bound_min().date()) if kind.bound_min() else first
        last = min(last, kind.bound_max().date()) if kind.bound_max() else last
        exchange = kind(start=first.isoformat(), end=last.isoformat())
    return list(zip(exchange.sessions.date, exchange.closes.dt.to_pydatetime(), strict=True))
