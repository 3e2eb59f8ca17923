"""What a fund's page shows."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from jobs.research.backtest import figures
from jobs.research.output import labelled, shown
from schemas.arrays import Vector
from schemas.orders import Outcome
from schemas.settings.fund import FundSettings
from schemas.track_record import History
from service.fund.performance import rolling_tracking_error
from service.fund.pro_forma import IndexWeights
from service.market.view import MarketView
from service.risk.metrics import ROLLING_PERIODS

NO_SECTOR = "No sector"
HEADLINE = ("tracking_error", "tracking_difference", "annual_turnover", "annual_cost")
SOURCES = {
    "from_selection": "Selection",
    "from_costs": "Trading costs",
    "from_fees": "Management fee",
    "from_cash": "Cash",
}


def fund_content(
    history: History, settings: FundSettings, view: MarketView, index: IndexWeights | None
) -> dict[str, Any]:
    measured = figures(history)
    held = sorted(history.positions, key=lambda p: (-p.value, view.symbol(p.security_id)))
    fund_weights = {p.security_id: float(p.value / history.nav) if history.nav > 0 else 0.0 for p in held}
    holdings = [
        {
            "symbol": view.symbol(position.security_id),
            "security": view.security(position.security_id),
            "position": position,
            "weight": fund_weights[position.security_id],
            "stale": position.priced_on < view.day and not position.holiday,
        }
        for position in held
    ]
    return {
        "history": history,
        "currency": view.fx(settings.currency).currency,
        "benchmark": settings.benchmark,
        "figures": measured,
        "headline": {name: shown(measured, name) for name in HEADLINE},
        "prediction": next((each for each in history.predictions[-1:] if each.date == view.day), None),
        "all_figures": labelled(measured),
        "sources": [
            (label, measured[name])
            for name, label in SOURCES.items()
            if measured[name] or name != "from_fees"
        ],
        "holdings": holdings,
        "cash_weight": 1 - sum(fund_weights.values()),
        "sectors": _sectors(fund_weights, index.weights, view) if index else [],
        "published": bool(index and index.published),
        "charts": _charts(history, settings.benchmark),
    }


def _sectors(
    fund: Mapping[int, float], index: Mapping[int, float], view: MarketView
) -> list[tuple[str, float, float]]:
    """(sector, the fund's weight, the benchmark's), largest in the benchmark first; none without sectors."""
    ours: dict[str, float] = defaultdict(float)
    theirs: dict[str, float] = defaultdict(float)
    for totals, weights in ((ours, fund), (theirs, index)):
        for identity, weight in weights.items():
            totals[view.security(identity).sector or NO_SECTOR] += weight
    names = sorted(ours.keys() | theirs.keys(), key=lambda name: (-theirs[name], name))
    return [] if names == [NO_SECTOR] else [(name, ours[name], theirs[name]) for name in names]


def _charts(history: History, benchmark: str) -> dict[str, Any]:
    series = history.series
    predicted, low, high = np.full((3, len(series.date)), np.nan)
    realised = rolling_tracking_error(series)
    realised[: ROLLING_PERIODS + 1] = np.nan  # the first day, spent in cash, would show as a spike
    traded = []
    for decision in history.decisions:
        row = bisect_left(series.date, decision.date)
        if decision.predicted_after is not None:
            predicted[row:] = decision.predicted_after
        if decision.outcome is Outcome.ISSUED:
            traded.append(row)
    # Days that the first release booked have only the predictions of its rebalances.
    daily = {each.date: each for each in history.predictions if each.date > series.date[0]}
    rows = [row for row, day in enumerate(series.date) if day in daily]
    if rows:
        predicted[rows[0] :] = np.nan
        made = [(each.tracking_error, each.low, each.high) for each in daily.values()]
        predicted[rows], low[rows], high[rows] = np.transpose(made)
    return {
        "name": history.fund,
        "benchmarkName": benchmark,
        "dates": list(map(str, series.date)),
        "fund": _percent(series.fund_growth - 1),
        "benchmark": _percent(series.benchmark_growth - 1),
        "difference": _percent(series.fund_growth - series.benchmark_growth),
        "realised": _percent(realised),
        "predicted": _percent(predicted),
        "low": _percent(low),
        "high": _percent(high),
        "rebalances": traded,
    }


def _percent(fractions: Vector) -> list[float | None]:
    values: list[float | None] = np.where(
        np.isnan(fractions), np.array(None), np.round(100 * fractions, 3)
    ).tolist()
    return values
