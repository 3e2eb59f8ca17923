"""When a provider's closes are final. None is taken sooner, since an order could be sized on it."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from schemas.settings.sources import FeedSettings
from schemas.settings.workspace import Settings
from service.market.calendar import Calendar
from service.market.listings.exchanges import valuation_calendar

CLOSING_AUCTION = timedelta(minutes=15)
"""Until it is over, providers give the latest trade as the day's close."""
LEAST_WAIT = timedelta(minutes=30)
TIINGO_FINAL = time(20, 15, tzinfo=ZoneInfo("America/New_York"))
"""Exchanges send Tiingo corrections until 20:00, and it needs a moment to apply the last."""


def closes_final_at(settings: Settings, day: date, close: datetime) -> datetime:
    """The moment from which every feed gives `day`, on which the exchange closed at `close`."""
    return max((_final_at(feed, day, close) for feed in settings.feeds.values()), default=close)


def deadline(settings: Settings, calendar: Calendar, day: date) -> datetime:
    """The moment at which the day's prices are late. A feed has `LEAST_WAIT` to give its final ones."""
    close = calendar.close_of(day)
    late = close + timedelta(minutes=settings.schedule.deadline_minutes)
    return max(late, closes_final_at(settings, day, close) + LEAST_WAIT) if settings.feeds else late


def last_final_day(
    settings: Settings, feed: FeedSettings, now: datetime, exchanges: Iterable[str] = ()
) -> date:
    today = now.date()
    calendar = valuation_calendar(settings.market, today - timedelta(days=30), today, exchanges)
    return max(
        day
        for day, close in zip(calendar.days, calendar.closes, strict=True)
        if _final_at(feed, day, close) <= now
    )


def _final_at(feed: FeedSettings, day: date, close: datetime) -> datetime:
    if feed.final_after_minutes is not None:
        return close + timedelta(minutes=feed.final_after_minutes)
    if feed.provider == "tiingo":
        return max(close + CLOSING_AUCTION, datetime.combine(day, TIINGO_FINAL).astimezone(close.tzinfo))
    return close + CLOSING_AUCTION
