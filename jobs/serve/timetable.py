"""When a trading day falls due, when its data is late, and when to wake next. Pure: `now` is given."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Self

from schemas.errors import SettingsError
from schemas.settings.operations import ScheduleSettings
from schemas.settings.workspace import Settings
from service.market.calendar import Calendar, trading_calendar


@dataclass(frozen=True, kw_only=True)
class Timetable:
    calendar: Calendar
    schedule: ScheduleSettings

    @classmethod
    def around(cls, now: datetime, settings: Settings) -> Self:
        """Made for each run, so that it follows the years and any closure an operator adds."""
        first = min([now.date() - timedelta(days=45), *(fund.inception for fund in settings.funds.values())])
        calendar = trading_calendar(settings.market.calendar, first, now.date(), settings.market.closures)
        return cls(calendar=calendar, schedule=settings.schedule)

    def due_day(self, now: datetime) -> date:
        """The last trading day whose close lies at least the delay behind `now`."""
        return self.calendar.days[self._days_due(now) - 1]

    def deadline(self, day: date) -> datetime:
        return self.calendar.close_of(day) + timedelta(minutes=self.schedule.deadline_minutes)

    def next_wake(self, now: datetime, *, awaited: date | None, failed: bool) -> datetime:
        """`awaited` is the first day that lacks prices. Past its deadline, only polling looks for them."""
        retry = now + timedelta(minutes=self.schedule.retry_minutes)
        moments = [
            self.calendar.closes[self._days_due(now)] + self._delay,
            now + timedelta(minutes=self.schedule.poll_minutes),
        ]
        if failed:
            moments.append(retry)
        if awaited and now < self.deadline(awaited):
            moments += [retry, self.deadline(awaited)]
        return min(moments)

    @property
    def _delay(self) -> timedelta:
        return timedelta(minutes=self.schedule.delay_minutes)

    def _days_due(self, now: datetime) -> int:
        count = bisect_right(self.calendar.closes, now - self._delay)
        if not 0 < count < len(self.calendar.days):
            raise SettingsError(
                f"market.calendar: the exchange's holidays around {now:%Y-%m-%d} are not known; "
                "upgrade the exchange-calendars package"
            )
        return count
