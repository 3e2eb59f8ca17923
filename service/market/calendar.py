"""An exchange's trading days."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from difflib import get_close_matches
from functools import cache, lru_cache
from operator import itemgetter
from threading import Lock

from schemas.errors import DataError, SettingsError

EXTEND = "upgrade exchange-calendars, or give its later `closures` and `known_through` under [market]"
_BUILDING = Lock()
_SHARED = {"XNSE": "XBOM", "XSHE": "XSHG"}
"""Exchanges that the library lacks, each with one that keeps the same holidays."""


@dataclass(frozen=True)
class Calendar:
    """Trading days in order, each with the moment of its close."""

    days: tuple[date, ...]
    closes: tuple[datetime, ...]
    name: str = "the exchange"

    def __contains__(self, day: date) -> bool:
        return bool(self.between(day, day))

    def between(self, first: date, last: date) -> tuple[date, ...]:
        """The trading days from `first` to `last`, both included."""
        return self.days[bisect_left(self.days, first) : bisect_right(self.days, last)]

    def after(self, day: date) -> date:
        if day >= self.days[-1]:
            raise DataError(f"the holidays of {self.name} after {day} are not known: {EXTEND}")
        return self.days[bisect_right(self.days, day)]

    def before(self, day: date, count: int = 1) -> date:
        """The trading day `count` days before `day`, or the first one known."""
        return self.days[max(bisect_left(self.days, day) - count, 0)]

    def close_of(self, day: date) -> datetime:
        return self.closes[bisect_left(self.days, day)]


def trading_calendar(
    code: str,
    first: date,
    last: date,
    closures: Iterable[date] = (),
    *,
    sessions: Iterable[date] = (),
    known_through: date | None = None,
) -> Calendar:
    """The exchange's days from the start of `first`'s year to the end of the year after `last`'s.

    The bounds come from the caller and never from the clock, so a run can be repeated years later.
    """
    years = range(first.year, last.year + 2)
    return _years(calendar_name(code), years, frozenset(closures), frozenset(sessions), known_through)


def is_known(code: str) -> bool:
    import exchange_calendars  # it brings pandas, which `trackline status` does without

    return code in _SHARED or code in exchange_calendars.get_calendar_names()


@cache
def calendar_name(code: str) -> str:
    """Exchanges that keep the same holidays, such as XNYS and XNAS, have the same."""
    import exchange_calendars

    if not is_known(code):
        nearest = get_close_matches(code.upper(), exchange_calendars.get_calendar_names(), n=1, cutoff=0)[0]
        raise SettingsError(
            f"market.calendar: unknown exchange '{code}'; the nearest valid name is '{nearest}'"
        )
    return str(exchange_calendars.resolve_alias(_SHARED.get(code, code)))


@lru_cache(maxsize=256)
def _years(
    name: str, years: range, closures: frozenset[date], added: frozenset[date], known_through: date | None
) -> Calendar:
    # Nearly every request is cut from the same forty years, which are built once.
    known = _sessions(name, min(years[0], 2000), max(years[-1], 2040))
    end = date(known[-1][0].year, 12, 31)
    later = (end + timedelta(days) for days in range(1, 366 * max(years[-1] - end.year, 0) + 1))
    weekdays = {day.weekday() for day, _ in known[-20:]}
    added |= {day for day in later if day <= (known_through or date.min) and day.weekday() in weekdays}
    closes = {day: _usual_close(known, day) for day in added} | dict(known)
    days = sorted(day for day in closes if day.year in years and day not in closures)
    if not days:
        raise SettingsError(
            f"market.calendar: the holidays of {name} are not known for {years[0]} to {years[-1]}; {EXTEND}"
        )
    return Calendar(tuple(days), tuple(closes[day] for day in days), name)


def _usual_close(known: Sequence[tuple[date, datetime]], day: date) -> datetime:
    """The latest time of day at which the exchange closed in the sessions before."""
    place = max(bisect_left(known, day, key=itemgetter(0)), 5)
    return max(close + (day - then) for then, close in known[place - 5 : place])


@lru_cache(maxsize=128)
def _sessions(name: str, first_year: int, last_year: int) -> list[tuple[date, datetime]]:
    """Left to itself, pandas works out the holidays of 231 years, which takes most of the time."""
    from pandas import Timestamp
    from pandas.tseries.holiday import AbstractHolidayCalendar as Holidays

    first, last = date(first_year, 1, 1), date(last_year, 12, 31)
    with _BUILDING:
        usual = Holidays.start_date, Holidays.end_date
        Holidays.start_date, Holidays.end_date = Timestamp(first), Timestamp(last)
        try:
            return _build(name, first, last)
        finally:
            Holidays.start_date, Holidays.end_date = usual


def _build(name: str, first: date, last: date) -> list[tuple[date, datetime]]:
    import exchange_calendars

    try:
        exchange = exchange_calendars.get_calendar(name, start=first.isoformat(), end=last.isoformat())
    except ValueError:
        # Some exchanges' holidays are recorded only between fixed years.
        kind = type(exchange_calendars.get_calendar(name))
        first = max(first, kind.bound_min().date()) if kind.bound_min() else first
        last = min(last, kind.bound_max().date()) if kind.bound_max() else last
        exchange = kind(start=first.isoformat(), end=last.isoformat())
    return list(zip(exchange.sessions.date, exchange.closes.dt.to_pydatetime(), strict=True))
