"""The daily step, run in memory on the stored market data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from difflib import get_close_matches
from typing import Any

from sqlalchemy import Connection

from db.books.funds import read_funds
from jobs.funds.market import load_market, opening_shares, snapshot
from jobs.progress import Advance, progress
from jobs.workspace import Workspace
from schemas.books import Day
from schemas.errors import DataError, SettingsError
from schemas.settings.fund import FundSettings
from schemas.settings.overrides import apply_overrides
from schemas.settings.strategy import Strategy
from schemas.track_record import History, Prediction
from service.fund.forecast.prediction import predict
from service.fund.performance import performance_of, record_history, tracking_of
from service.fund.simulate import due_days, simulate
from service.market.view import Market

LIVE_ONLY = ("execution", "require_approval", "cash_tolerance", "tracking_error_limit", "files")
"""Settings that make no difference to a backtest."""


@dataclass(frozen=True, kw_only=True)
class Case:
    fund: str
    settings: FundSettings
    opening_shares: Mapping[int, int]


def vary(settings: FundSettings, assignments: Sequence[str], first: date | None) -> FundSettings:
    """The fund's settings with `KEY=VALUE` changes, in which a strategy's keys need no prefix."""
    values = apply_overrides(settings.model_dump(exclude_unset=True), map(qualify, assignments))
    return FundSettings.parse(values | ({"inception": first} if first else {}), "--set")


def qualify(assignment: str) -> str:
    key = assignment.partition("=")[0].partition(".")[0].strip()
    if key in LIVE_ONLY:
        raise SettingsError(f"{key} makes no difference to a backtest, which always trades on paper")
    if key in Strategy.model_fields:
        return f"strategy.{assignment.strip()}"
    if key and key not in FundSettings.model_fields:
        nearest = get_close_matches(key, [*FundSettings.model_fields, *Strategy.model_fields], n=1, cutoff=0)
        raise SettingsError(f"unknown setting '{key}'; the nearest valid name is '{nearest[0]}'")
    return assignment


def prepare(
    workspace: Workspace, fund: str, variants: Sequence[FundSettings], last: date | None
) -> tuple[Market, list[Case]]:
    """Load the market that all these variants of a fund need."""
    first = min(settings.inception for settings in variants)
    if last and last <= first:
        raise SettingsError(f"--to {last} must be after the first day, {first}")
    with snapshot(workspace) as connection:
        for row in read_funds(connection):
            variants = list(map(row.complete, variants)) if row.name == fund else variants
        market = load_market(connection, workspace.settings, variants, first, last)
        return market, [_case(connection, workspace, fund, settings) for settings in variants]


def _case(connection: Connection, workspace: Workspace, fund: str, settings: FundSettings) -> Case:
    return Case(fund=fund, settings=settings, opening_shares=opening_shares(connection, workspace, settings))


def run_case(market: Market, case: Case, *, show_progress: bool = False, predicting: bool = False) -> History:
    """Only a report shows the daily predictions, so they take time only if `predicting`."""
    days = due_days(market, case.settings, None)
    if len(days) < 2:
        raise DataError(f"there are no prices to simulate on after {case.settings.inception}")

    predictions: list[Prediction | None] = []

    def simulation(advance: Advance) -> Iterator[Day]:
        for day in simulate(case.fund, market, case.settings, days, case.opening_shares):
            predictions.append(predict(market, day.close, case.settings) if predicting else None)
            yield day
            advance()

    with progress(case.fund, len(days), enabled=show_progress) as advance:
        history = record_history(case.fund, simulation(advance))
    return replace(history, predictions=tuple(filter(None, predictions)))


def measure(market: Market, case: Case) -> dict[str, Any]:
    return figures(run_case(market, case))


def figures(history: History) -> dict[str, Any]:
    """Every metric, as JSON can hold it."""
    tracking, performance = tracking_of(history.series), performance_of(history)
    span = {"fund": history.fund, "from": str(history.series.date[0]), "to": str(history.series.date[-1])}
    money = {"final_nav": float(performance.final_nav), "costs": float(performance.costs)}
    return span | (asdict(tracking) if tracking else {}) | asdict(performance) | money
