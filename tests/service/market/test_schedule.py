from datetime import date

import pytest

from schemas.errors import SettingsError
from schemas.settings.fund import FundSettings
from service.market.calendar import trading_calendar
from service.market.schedule import next_rebalance

INCEPTION = date(2024, 3, 20)


def rebalances(schedule, count, code="XNYS", closures=()):
    given = {"benchmark": "I", "inception": INCEPTION, "cash": 1, "rebalance": schedule}
    schedule = FundSettings.parse(given, "test").rebalance
    calendar = trading_calendar(code, INCEPTION, date(2025, 1, 1), closures)
    days = [INCEPTION]
    while len(days) <= count and days[-1]:
        days.append(next_rebalance(schedule, calendar, INCEPTION, days[-1]))
    return [day and day.isoformat() for day in days[1:]]


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("daily", ["2024-03-21", "2024-03-22", "2024-03-25"]),
        ("weekly", ["2024-03-22", "2024-03-28", "2024-04-05"]),  # the 29th was Good Friday
        ("monthly", ["2024-03-28", "2024-04-30", "2024-05-31", "2024-06-28"]),
        ("quarterly", ["2024-03-28", "2024-06-28", "2024-09-30", "2024-12-31", "2025-03-31"]),
        ("annual", ["2024-12-31", "2025-12-31"]),
        (4, ["2024-03-26", "2024-04-02", "2024-04-08"]),
        ("every 4 days", ["2024-03-26", "2024-04-02"]),
        (["2024-07-04", "2024-01-02", "2024-05-01"], ["2024-05-01", "2024-07-05", None]),
    ],
)
def test_calendars_fall_on_trading_days(schedule, expected):
    assert rebalances(schedule, len(expected)) == expected


def test_a_closure_added_by_an_operator_moves_the_end_of_the_period():
    assert rebalances("monthly", 1, closures=[date(2024, 3, 28)]) == ["2024-03-27"]


def test_a_week_that_starts_on_sunday_ends_on_thursday():
    assert rebalances("weekly", 2, code="XSAU") == ["2024-03-21", "2024-03-28"]


@pytest.mark.parametrize("schedule", ["fortnightly", 0, True, 2.5, ["soon"]])
def test_another_schedule_is_refused_with_the_choices(schedule):
    with pytest.raises(SettingsError, match=r"rebalance: .* is not 'daily', .* or a list of dates"):
        rebalances(schedule, 1)


def test_an_unknown_exchange_is_refused_with_the_nearest():
    with pytest.raises(SettingsError, match="'XLONN'; the nearest valid name is 'XLON'"):
        rebalances("daily", 1, code="XLONN")
