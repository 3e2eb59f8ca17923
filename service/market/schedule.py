"""Rebalance calendars, on an exchange's trading days."""

from bisect import bisect_left, bisect_right
from datetime import date, timedelta

from schemas.settings.fund import Period, Schedule
from service.market.calendar import Calendar

MONTHS = {Period.MONTHLY: 1, Period.QUARTERLY: 3, Period.ANNUAL: 12}


def next_rebalance(schedule: Schedule, calendar: Calendar, inception: date, after: date) -> date | None:
    """The first rebalance day later than `after`, if the calendar reaches that far.

    A period rebalances on its last trading day, a number counts trading days from inception, and a listed
    date on which the exchange is closed moves to the next trading day.
    """
    days = calendar.days
    following = bisect_right(days, after)
    if following == len(days):
        return None
    if isinstance(schedule, Period):
        index = bisect_left(days, _start_of_next(schedule, days[following])) - 1
    elif isinstance(schedule, int):
        index = following + (bisect_left(days, inception) - following) % schedule
    else:
        listed = (bisect_left(days, day) for day in schedule)
        index = min((index for index in listed if index >= following), default=len(days))
    return days[index] if index < len(days) else None


def _start_of_next(period: Period, day: date) -> date:
    if period is Period.DAILY:
        return day + timedelta(days=1)
    if period is Period.WEEKLY:
        # Weeks end on Saturday, so that exchanges which trade from Sunday to Thursday keep theirs whole.
        return day + timedelta(days=7 - day.isoweekday() % 7)
    months = MONTHS[period]
    years, month = divmod(((day.month - 1) // months + 1) * months, 12)
    return date(day.year + years, month + 1, 1)
