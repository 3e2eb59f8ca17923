"""Many days of the step: which are due, and a run through them in memory."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date

from schemas.books import Day, DayInputs, FundState
from schemas.errors import DataError
from schemas.settings.fund import Execution, FundSettings
from service.fund.books.close import opening_entries
from service.fund.step import refusal_to_open, step
from service.market.view import Market


def due_days(market: Market, settings: FundSettings, after: date | None) -> list[date]:
    """The loaded days that a fund can take, after its last one or from inception.

    They end on the last complete day. An incomplete one may only be late, so it waits until later data show
    that it will stay so.
    """
    days = market.days
    if after is None and market.calendar.between(settings.inception, days[0])[:-1]:
        raise DataError(
            f"too little history: prices start on {days[0]}, after inception on {settings.inception}"
        )
    complete = market.complete(market.benchmark_id(settings.benchmark))[market.valued]
    last = max((day for day, whole in zip(days, complete, strict=True) if whole), default=date.min)
    return [day for day in days_after(market, settings, after) if day <= last]


def days_after(market: Market, settings: FundSettings, after: date | None) -> list[date]:
    return [day for day in market.days if (day > after if after else day >= settings.inception)]


def simulate(
    name: str,
    market: Market,
    settings: FundSettings,
    days: Iterable[date],
    opening_shares: Mapping[int, int] | None = None,
) -> Iterator[Day]:
    """Run the fund on paper, with nobody to approve its orders, from the first of `days`."""
    settings = settings.model_copy(update={"execution": Execution.PAPER, "require_approval": False})
    state, inputs = FundState(name=name), DayInputs(transfers=opening_entries(settings, opening_shares or {}))
    for trading_day in days:
        day = step(state, market.on(trading_day), settings, inputs)
        if state.books.valuation is None and (refusal := refusal_to_open(day, settings)):
            raise DataError(f"fund {name} cannot open: {refusal}")
        yield day
        state, inputs = day.state, DayInputs()
