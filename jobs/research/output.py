"""Backtests and sweeps as text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jobs.research.sweep import Trial
from jobs.text import align, as_text
from schemas.track_record import Series


class Figure(NamedTuple):
    label: str
    style: str


FIGURES = {
    "final_nav": Figure("Final NAV", ",.2f"),
    "tracking_error": Figure("Tracking error", ".2%"),
    "predicted_tracking_error": Figure("Predicted, on average", ".2%"),
    "rms_tracking_error": Figure("RMS tracking error", ".2%"),
    "tracking_difference": Figure("Difference a year", "+.2%"),
    "cumulative_difference": Figure("Cumulative difference", "+.2%"),
    "excess_pnl": Figure("Excess P&L, fixed notional", "+.2%"),
    "information_ratio": Figure("Information ratio", ".2f"),
    "relative_drawdown": Figure("Worst relative drawdown", ".2%"),
    "alpha": Figure("Alpha, daily", "+.4%"),
    "alpha_standard_error": Figure("Standard error of alpha", ".4%"),
    "beta": Figure("Beta", ".3f"),
    "beta_standard_error": Figure("Standard error of beta", ".3f"),
    "correlation": Figure("Correlation", ".4f"),
    "ete": Figure("ETE", ".2e"),
    "downside_risk": Figure("Downside risk", ".2e"),
    "mdte": Figure("MDTE", ".2e"),
    "rebalances": Figure("Rebalances", ","),
    "blocked": Figure("Blocked", ","),
    "turnover": Figure("Turnover per rebalance", ".1%"),
    "annual_turnover": Figure("Turnover a year", ".1%"),
    "costs": Figure("Trading costs", ",.2f"),
    "annual_cost": Figure("Cost a year", ".3%"),
    "cash_drag": Figure("Cash drag a year", ".3%"),
    "currency_effect": Figure("Return from exchange rates", "+.2%"),
}
SWEEP_COLUMNS = ("tracking_error", "tracking_difference", "annual_turnover", "annual_cost")


def shown(figures: Mapping[str, Any], name: str) -> str:
    return "-" if figures.get(name) is None else format(figures[name], FIGURES[name].style)


def labelled(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    names = (name for name in FIGURES if name != "currency_effect" or figures[name])
    return [(FIGURES[name].label, shown(figures, name)) for name in names]


def backtest_table(figures: Mapping[str, Any]) -> str:
    heading = f"Backtest of {figures['fund']}, {figures['from']} to {figures['to']}"
    return "\n".join([heading, "", *align(labelled(figures), left=1)])


def sweep_rows(trials: Sequence[Trial], metric: str) -> list[tuple[str, ...]]:
    """A header, and a row for each trial that has figures."""
    names = list(dict.fromkeys((*SWEEP_COLUMNS, metric)))
    rows = [("Rank", *trials[0].choices, *(FIGURES[name].label for name in names), "Note")]
    for number, trial in enumerate(trials, 1):
        if figures := trial.figures:
            note = f"{figures['blocked']} blocked" if figures["blocked"] else "efficient" * trial.efficient
            rows.append(
                (str(number), *trial.choices.values(), *(shown(figures, name) for name in names), note)
            )
    return rows


def failures(trials: Sequence[Trial]) -> list[str]:
    return [
        f"{' '.join(map('='.join, trial.choices.items()))}: {trial.error}" for trial in trials if trial.error
    ]


def as_csv(rows: Iterable[Mapping[str, Any]]) -> str:
    rows, text = list(rows), io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n"
    )
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {name: as_text(cell) if isinstance(cell, str) else cell for name, cell in row.items()}
        )
    return text.getvalue()


def daily_rows(series: Series) -> Iterable[dict[str, Any]]:
    for index, day in enumerate(series.date):
        yield {"date": day} | {
            name: column[index].item() for name, column in vars(series).items() if name != "date"
        }
