"""The risk model of a day, shared by all the funds that ask for the same one.

A fit takes as long as booking several days, and changes slowly. So it is made on a quarter's first day and
carried from there: the index's weights drift with prices, and turbulence follows the new returns. Which fit a
day uses depends on its date alone, so a catch-up and a run each day agree.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np

from schemas.errors import DataError
from schemas.settings.fund import FundSettings
from service.fund.pro_forma import drift, in_cash, published_today
from service.market.view import Market, MarketView
from service.risk.history import fund_history, fund_lookback
from service.risk.model import RiskModel
from service.tracking.design import estimate_risk

_KEPT = 16
"""Outlooks for each market. A fit for 500 names takes some seven megabytes."""


@dataclass(frozen=True, kw_only=True)
class Outlook:
    day: date
    """That of the last return."""
    ids: tuple[int, ...]
    risk: RiskModel
    entrants: Mapping[int, float]
    """The published weights of the names that have joined the index since the fit."""


_outlooks: WeakKeyDictionary[Market, dict[Hashable, Outlook]] = WeakKeyDictionary()
_lock = Lock()


def first_fit(day: date) -> date:
    """No outlook of this day or a later one rests on an earlier fit."""
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def outlook_on(market: Market, day: date, settings: FundSettings) -> Outlook | None:
    """Where the quarter began with too little history, the fit is the month's, or else the day's own."""
    strategy, days = settings.strategy, market.days
    model = (
        settings.benchmark,
        settings.benchmark_return,
        settings.currency,
        fund_lookback(strategy),
        fund_history(strategy),
        strategy.history == "legacy",
    )
    with _lock:
        kept = _outlooks.setdefault(market, {})
        for start in (first_fit(day), day.replace(day=1), day):
            fit_day = days[bisect_left(days, start)]
            # A prediction is no reason to stop the books. A rebalance meets the same fault, and reports it.
            with suppress(DataError, np.linalg.LinAlgError):
                fit = _recall(kept, (model, fit_day), partial(_fit, market.on(fit_day), settings))
                return _recall(kept, (model, fit_day, day), partial(_carry, fit, market.on(day), settings))
    return None


def _recall(kept: dict[Hashable, Outlook], key: Hashable, make: Callable[[], Outlook]) -> Outlook:
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]  # the one that has gone unused for longest
    return kept[key]


def _fit(view: MarketView, settings: FundSettings) -> Outlook:
    pro_forma = in_cash(view, settings)
    risk = estimate_risk(pro_forma.problem, settings.strategy)
    return Outlook(day=pro_forma.window.dates[-1], ids=pro_forma.ids, risk=risk, entrants={})


def _carry(fit: Outlook, view: MarketView, settings: FundSettings) -> Outlook:
    benchmark_id, size = view.benchmark_id(settings.benchmark), len(fit.ids)
    members = view.members(benchmark_id)
    entrants = sorted(members.difference(fit.ids), key=lambda identity: (view.symbol(identity), identity))
    ids, passed = (*fit.ids, *entrants), len(view.calendar.between(fit.day, view.day)) - 1
    if not passed:
        return fit
    window = view.window(
        benchmark_id, ids, passed, settings.benchmark_return, currency=settings.currency, or_fewer=True
    )
    index = published_today(ids, window, view, benchmark_id)
    if index is None:
        staying = np.append(fit.risk.index, np.zeros(len(entrants))) * [each in members for each in ids]
        if not staying.any():
            raise DataError(f"no member of {settings.benchmark} on {fit.day} is left")
        index = drift(staying, fit.day, window)
    later = slice(bisect_right(window.dates, fit.day), None)
    risk = fit.risk.carried(index[:size], window.returns[later, :size], window.benchmark[later])
    joined = dict(zip(entrants, index[size:].tolist(), strict=True))
    return replace(fit, day=window.dates[-1], risk=risk, entrants=joined)
