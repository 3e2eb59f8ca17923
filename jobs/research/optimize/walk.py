"""Design portfolios along a panel, holding each one's shares until the next, without costs."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from jobs.research.optimize.study import Study
from schemas.arrays import Vector
from schemas.errors import DataError, InfeasibleError, InputError, SettingsError, SolverError
from schemas.metrics import TrackingMetrics
from schemas.settings.strategy import Strategy
from service.mandate.rules import unknown_symbols
from service.risk.history import MIN_PERIODS, filled_returns
from service.risk.metrics import measure_tracking
from service.tracking.design import design


@dataclass(frozen=True, kw_only=True)
class Portfolio:
    as_of: str
    """The label of the last row used."""
    weights: dict[str, float]
    seconds: float
    solver: str
    turnover: float | None
    """One-way; None for a first investment."""
    predicted_tracking_error: float
    in_sample: TrackingMetrics
    """Of these weights, held constant through the training window."""
    out_of_sample: TrackingMetrics | None
    """Of these shares, held until the next portfolio."""
    statistics: dict[str, float]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Walk:
    portfolios: tuple[Portfolio, ...]
    out_of_sample: TrackingMetrics | None
    """Of all the holding periods together."""

    @property
    def turnover(self) -> float | None:
        """The mean over the rebalances after the first portfolio."""
        later = [each.turnover for each in self.portfolios[1:] if each.turnover is not None]
        return float(np.mean(later)) if later else None

    @property
    def in_sample_error(self) -> float:
        return float(np.mean([each.in_sample.rms_tracking_error for each in self.portfolios]))

    @property
    def predicted_error(self) -> float:
        return float(np.mean([each.predicted_tracking_error for each in self.portfolios]))


def design_rows(study: Study, lookback: int | None, every: int | None) -> range:
    """The rows at which portfolios are designed. Row n is the end of the nth return."""
    last = len(study.labels) - 1
    if every and not lookback:
        raise SettingsError("--every needs --lookback, the number of returns behind each portfolio")
    needed = (lookback or MIN_PERIODS) + bool(every)
    if last < needed:
        raise InputError(
            f"too little history: {needed} returns are needed and the panel has {last}; "
            "supply more rows or shorten the lookback"
        )
    return range(lookback, last, every) if every and lookback else range(last, last + 1)


def walk(
    study: Study, strategy: Strategy, every: int | None = None, advance: Callable[[], None] = lambda: None
) -> Walk:
    """One portfolio at the last row or, with `every`, one each that many rows."""
    for key, symbols in unknown_symbols(study.symbols, strategy).items():
        raise SettingsError(f"{key} names {', '.join(symbols)}, for which the panel has no column")
    rows, last = design_rows(study, strategy.lookback, every), len(study.labels) - 1
    benchmark = study.levels[1:] / study.levels[:-1] - 1
    current, growth = study.current, 1.0
    history = strategy.history if isinstance(strategy.history, int) else None
    portfolios, held_returns = [], []
    for row in rows:
        end = min(row + rows.step, last)
        problem = study.problem(row, strategy.lookback or row, current, growth, history)
        started = perf_counter()
        try:
            result = design(problem, strategy)
        except (DataError, InfeasibleError, SolverError) as error:
            raise type(error)(f"at {study.labels[row]}: {error}") from error
        seconds, weights = perf_counter() - started, result.weights

        positions = weights * study.carried[row : end + 1] / study.carried[row]
        values = positions.sum(axis=1)
        returns = values[1:] / values[:-1] - 1
        portfolios.append(
            Portfolio(
                as_of=study.labels[row],
                weights={study.symbols[i]: float(weights[i]) for i in weights.nonzero()[0]},
                seconds=seconds,
                solver=result.solver,
                turnover=float(np.abs(weights - current).sum() / 2) if current.any() else None,
                predicted_tracking_error=result.risk.tracking_error(weights),
                in_sample=measure_tracking(
                    filled_returns(problem) @ weights, problem.benchmark, study.periods_per_year
                ),
                out_of_sample=_measure(returns, benchmark[row:end], study),
                statistics=dict(result.statistics),
                notes=result.notes,
            )
        )
        held_returns.append(returns)
        current, growth = positions[-1] / values[-1], growth * values[-1]
        advance()
    overall = _measure(np.concatenate(held_returns), benchmark[rows.start :], study)
    return Walk(portfolios=tuple(portfolios), out_of_sample=overall)


def _measure(fund: Vector, benchmark: Vector, study: Study) -> TrackingMetrics | None:
    return measure_tracking(fund, benchmark, study.periods_per_year) if len(fund) else None
