"""The results of `optimize`, as JSON and as tables."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from jobs.research.optimize.study import Study
from jobs.research.optimize.walk import Portfolio, Walk
from schemas.metrics import TrackingMetrics

_METRICS = (
    ("Periods", "periods", "d"),
    ("Tracking error", "tracking_error", ".2%"),
    ("RMS tracking error", "rms_tracking_error", ".2%"),
    ("Tracking difference", "tracking_difference", "+.2%"),
    ("ETE", "ete", ".3e"),
    ("Downside risk", "downside_risk", ".3e"),
    ("Beta", "beta", ".3f"),
    ("Correlation", "correlation", ".4f"),
)


def walk_json(study: Study, walk: Walk) -> str:
    return json.dumps({"periods_per_year": study.periods_per_year, **_document(walk)}, indent=2)


def frontier_json(study: Study, walks: Mapping[int, Walk]) -> str:
    frontier = [{"holdings": holdings, **_document(walk)} for holdings, walk in walks.items()]
    return json.dumps({"periods_per_year": study.periods_per_year, "frontier": frontier}, indent=2)


def walk_text(study: Study, walk: Walk) -> str:
    last = walk.portfolios[-1]
    held = dict(zip(study.symbols, study.sectors or [None] * len(study.symbols), strict=True))
    weights = sorted(last.weights.items(), key=lambda item: -item[1])
    sections = [
        f"Portfolio at {last.as_of}: {len(weights)} names, by {last.solver} in {last.seconds:.2f} s",
        _table(
            ["Symbol", "Weight", "Sector" if study.sectors else ""],
            [(symbol, f"{weight:.2%}", held[symbol] or "") for symbol, weight in weights],
            text_columns=(0, 2),
        ),
    ]
    if last.statistics:
        sections.append(
            _table(["Statistic", "Value"], [(key, f"{x:.6g}") for key, x in last.statistics.items()])
        )
    if walk.out_of_sample:
        header = ["As of", "Names", "Turnover", "In sample", "Predicted", "Out of sample", "Seconds"]
        sections.append(_table(header, map(_portfolio_row, walk.portfolios)))
    sections.append(_metrics_table(last.in_sample, walk.out_of_sample))

    lines = [f"Predicted tracking error of the last portfolio: {last.predicted_tracking_error:.2%}"]
    if walk.turnover is not None:
        lines.append(f"Mean turnover after the first portfolio: {walk.turnover:.1%}")
    elif last.turnover is not None:
        lines.append(f"Turnover: {last.turnover:.1%}")
    lines += [f"Note ({each.as_of}): {note}" for each in walk.portfolios for note in each.notes]
    return "\n\n".join([*sections, "\n".join([*lines, _basis(study, walk)])])


def frontier_text(study: Study, walks: Mapping[int, Walk]) -> str:
    rows = [
        (
            str(holdings),
            str(len(walk.portfolios[-1].weights)),
            _cell(walk.turnover, ".1%"),
            f"{walk.in_sample_error:.2%}",
            f"{walk.predicted_error:.2%}",
            _error_cell(walk.out_of_sample),
        )
        for holdings, walk in walks.items()
    ]
    header = ["Holdings", "Names", "Turnover", "In sample", "Predicted", "Out of sample"]
    return f"{_table(header, rows, text_columns=())}\n\n{_basis(study, next(iter(walks.values())))}"


def _document(walk: Walk) -> dict[str, Any]:
    portfolios = [asdict(portfolio) for portfolio in walk.portfolios]
    for portfolio in portfolios:
        portfolio |= portfolio.pop("statistics")
    out_of_sample = asdict(walk.out_of_sample) if walk.out_of_sample else None
    return {"turnover": walk.turnover, "out_of_sample": out_of_sample, "portfolios": portfolios}


def _portfolio_row(portfolio: Portfolio) -> tuple[str, ...]:
    return (
        portfolio.as_of,
        str(len(portfolio.weights)),
        _cell(portfolio.turnover, ".1%"),
        f"{portfolio.in_sample.rms_tracking_error:.2%}",
        f"{portfolio.predicted_tracking_error:.2%}",
        _error_cell(portfolio.out_of_sample),
        f"{portfolio.seconds:.2f}",
    )


def _metrics_table(in_sample: TrackingMetrics, out_of_sample: TrackingMetrics | None) -> str:
    columns = {"In sample": in_sample}
    if out_of_sample:
        columns = {"In sample (last)": in_sample, "Out of sample (all)": out_of_sample}
    rows = [
        (label, *(_cell(getattr(metrics, name), style) for metrics in columns.values()))
        for label, name, style in _METRICS
    ]
    return _table(["", *columns], rows)


def _basis(study: Study, walk: Walk) -> str:
    text = f"Errors are annualised at {study.periods_per_year:g} periods a year"
    text += "." if study.dates else "; the rows are not dates, so check that against --periods-per-year."
    if not walk.out_of_sample:
        text += "\nFor out-of-sample figures, add --lookback and --every."
    return text


def _error_cell(metrics: TrackingMetrics | None) -> str:
    return _cell(metrics.rms_tracking_error if metrics else None, ".2%")


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)) -> str:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pads = [str.ljust if column in text_columns else str.rjust for column in range(len(header))]
    return "\n".join(
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)).rstrip()
        for line in lines
    )
