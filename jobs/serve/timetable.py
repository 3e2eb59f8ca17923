"""When a trading day falls due, when its data is late, and when to wake next. Pure: `now` is given."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self

from jobs.ingest.feeds.timing import closes_final_at, deadline
from schemas.errors import SettingsError
from schemas.settings.workspace import Settings
from service.market.calendar import EXTEND, Calendar
from service.market.listings.exchanges import valuation_calendar


@dataclass(frozen=True, kw_only=True)
class Timetable:
    calendar: Calendar
    settings: Settings

    @classmethod
    def around(cls, now: datetime, settings: Settings, exchanges: Iterable[str] = ()) -> Self:
        """Made for each run, so that it follows the years and any closure an operator adds."""
        first = min([now.date() - timedelta(days=45), *(fund.inception for fund in settings.funds.values())])
        calendar = valuation_calendar(settings.market, first, now.date(), exchanges)
        return cls(calendar=calendar, settings=settings)

    def due_day(self, now: datetime) -> date:
        """The last trading day that has fallen due by `now`."""
        return self.calendar.days[self._days_due(now) - 1]

    def deadline(self, day: date) -> datetime:
        return deadline(self.settings, self.calendar, day)

    def next_wake(self, now: datetime, *, awaited: date | None, failed: bool) -> datetime:
        """`awaited` is the first day that lacks prices. Past its deadline, only polling looks for them."""
        retry = now + timedelta(minutes=self.settings.schedule.retry_minutes)
        moments = [
            self._due_at(self.calendar.days[self._days_due(now)]),
            now + timedelta(minutes=self.settings.schedule.poll_minutes),
        ]
        if failed:
            moments.append(retry)
        if awaited and now < self.deadline(awaited):
            moments += [retry, self.deadline(awaited)]
        return min(moments)

    def _due_at(self, day: date) -> datetime:
        """The delay after the close, or when the feeds' closes are final if that is later."""
        close = self.calendar.close_of(day)
        delayed = close + timedelta(minutes=self.settings.schedule.delay_minutes)
        return max(delayed, closes_final_at(self.settings, day, close))

    def _days_due(self, now: datetime) -> int:
        count = bisect_right(self.calendar.days, now, key=self._due_at)
        if not 0 < count < len(self.calendar.days):
            raise SettingsError(
                f"market.calendar: the exchange's holidays around {now:%Y-%m-%d} are not known; {EXTEND}"
            )
        return count
