"""An exchange: when it trades, where it is, and when its trades settle."""

import tomllib
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from importlib.resources import files
from typing import Any

from schemas.errors import SettingsError
from schemas.settings.market import ExchangeSettings, MarketSettings
from service.market.calendar import EXTEND, Calendar, calendar_name, is_known, trading_calendar

USUAL_SETTLEMENT_DAYS = 2
HOURS_LATER = timedelta(hours=3)
NOTICE = timedelta(days=60)


@dataclass(frozen=True)
class Exchange:
    code: str
    calendar: Calendar
    settlement_days: int | None = None
    """In place of the market's own cycle."""

    def next_session(self, day: date) -> date | None:
        """None beyond the end of its calendar."""
        return self.calendar.after(day) if day < self.calendar.days[-1] else None

    def sessions_since(self, earlier: date, day: date) -> int:
        return bisect_right(self.calendar.days, day) - bisect_right(self.calendar.days, earlier)

    def settlement_date(self, trade_date: date) -> date:
        """Counted in its own trading days, as far as those are known."""
        days, count = self.calendar.days, self.settlement_days
        if count is None:
            count = _cycle(self.code, trade_date)
        return max(days[min(bisect_right(days, trade_date) - 1 + count, len(days) - 1)], trade_date)


def open_exchange(market: MarketSettings, code: str, first: date, last: date) -> Exchange:
    """As the settings amend it, for the years around those days."""
    calendar_name(market.calendar)  # refuses an unknown one under its own key
    alike = (own for other, own in market.exchanges.items() if _keep_the_same_days(other, code))
    usual = market if _keep_the_same_days(market.calendar, code) else ExchangeSettings()
    own = market.exchanges.get(code) or next(alike, usual)
    calendar = trading_calendar(
        code, first, last, own.closures, sessions=own.sessions, known_through=own.known_through
    )
    return Exchange(code, calendar, own.settlement_days)


def _keep_the_same_days(amended: str, code: str) -> bool:
    if amended != code and not is_known(amended):
        raise SettingsError(f"market: '{amended}' is not the MIC of an exchange that trackline knows")
    return calendar_name(amended) == calendar_name(code)


def open_exchanges(
    market: MarketSettings, codes: Iterable[str], first: date, last: date
) -> dict[str, Exchange]:
    """These exchanges and, before them, the market's own."""
    return {code: open_exchange(market, code, first, last) for code in (market.calendar, *sorted(codes))}


def valuation_calendar(
    market: MarketSettings, first: date, last: date, codes: Iterable[str] = ()
) -> Calendar:
    """The days on which funds are valued. Each ends with the last close on any of these exchanges."""
    own, *others = (exchange.calendar for exchange in open_exchanges(market, codes, first, last).values())
    closes = dict(zip(own.days, own.closes, strict=True))
    for day, close in (pair for other in others for pair in zip(other.days, other.closes, strict=True)):
        if day in closes:
            closes[day] = max(closes[day], close)
    return replace(own, closes=tuple(closes.values())) if others else own


def all_sessions(exchanges: Iterable[Exchange], first: date, last: date) -> list[date]:
    """The days on which any of them trades."""
    return sorted({day for exchange in exchanges for day in exchange.calendar.between(first, last)})


def closing_later(exchanges: Mapping[str, Exchange], closed: Collection[str], day: date) -> frozenset[str]:
    """Those that may still be trading, if all that is known of the day is that these have closed."""
    closes = {code: each.calendar.close_of(day) for code, each in exchanges.items() if day in each.calendar}
    known = max((closes[code] for code in closed if code in closes), default=None)
    return frozenset(code for code, close in closes.items() if known and close > known + HOURS_LATER)


def calendar_warning(exchanges: Iterable[Exchange], day: date) -> str | None:
    """What to say of the calendars that end soon after this day."""
    ending = [f"{e.code} on {e.calendar.days[-1]}" for e in exchanges if e.calendar.days[-1] <= day + NOTICE]
    return f"the known trading days end for {', '.join(ending)}: {EXTEND}" if ending else None


def mic_of(text: str) -> str | None:
    """The exchange that a file means by a MIC, a usual name or Interactive Brokers' code."""
    text = " ".join(text.upper().split())
    if text in _facts()["ambiguous"]:
        return None
    known = {name: code for code, names in _facts()["names"].items() for name in names}
    known |= {name: code for code, name in _facts()["interactive_brokers"].items()}
    return known.get(text) or (text if len(text) == 4 and is_known(text) else None)


def code_at_ibkr(code: str) -> str | None:
    found: str | None = _facts()["interactive_brokers"].get(code)
    return found


def reuters_suffix(code: str) -> str | None:
    found: str | None = _facts()["reuters"].get(code)
    return found


@cache
def country_of(code: str) -> str | None:
    return next((country for country, codes in _facts()["countries"].items() if code in codes), None)


def _cycle(code: str, day: date) -> int:
    return next((days for since, days in _cycles(code) if since <= day), USUAL_SETTLEMENT_DAYS)


@cache
def _cycles(code: str) -> list[tuple[date, int]]:
    """Newest first."""
    own = (rule for rule in _facts()["settlement"] if country_of(code) in rule["countries"])
    return sorted(((rule.get("since", date.min), rule["days"]) for rule in own), reverse=True)


@cache
def _facts() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("exchanges.toml").read_text(encoding="utf-8"))
