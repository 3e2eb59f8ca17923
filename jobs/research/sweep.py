"""A grid of backtests. Each result is kept as it comes, so an interrupted sweep resumes."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from importlib.util import find_spec
from typing import Any

import structlog

from db.engine import describe
from jobs.files import write_whole
from jobs.funds.decisions import code_version
from jobs.progress import progress
from jobs.research.backtest import Case, measure, prepare, qualify, vary
from jobs.workspace import Workspace
from schemas.errors import SettingsError
from schemas.settings.cluster import ClusterSettings
from service.market.view import Market

log = structlog.get_logger()

MOST_CASES = 10_000
RANKINGS = {
    **dict.fromkeys(("tracking_error", "rms_tracking_error", "downside_risk", "relative_drawdown"), 1),
    **dict.fromkeys(("annual_turnover", "annual_cost"), 1),
    **dict.fromkeys(("tracking_difference", "information_ratio"), -1),
}
"""1 where less is better."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One case of a sweep, with its figures or the reason that it has none."""

    choices: dict[str, str]
    figures: dict[str, Any] | None = None
    error: str | None = None
    efficient: bool = False
    """No other case has both a lower tracking error and a lower cost."""


def expand(grid: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of `KEY=A,B,C` options."""
    axes: dict[str, list[str]] = {}
    for option in grid:
        key, _, text = (part.strip() for part in option.partition("="))
        qualify(option)
        if not key or not text or key in axes:
            raise SettingsError(
                f"--grid takes each key once, as in holdings=20,40,60, but was given '{option}'"
            )
        axes[key] = list(dict.fromkeys(_split(text)))
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise SettingsError(f"the grid has {count:,} cases; the limit is {MOST_CASES:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside brackets and braces."""
    depth, value = 0, ""
    for piece in text.split(","):
        depth += len(re.findall(r"[\[{]", piece)) - len(re.findall(r"[\]}]", piece))
        value += piece + "," * (depth > 0)
        if depth <= 0:
            yield value.strip()
            value = ""
    if value:
        raise SettingsError(f"--grid: a bracket is not closed in '{text}'")


def sweep(
    workspace: Workspace,
    fund: str,
    grid: Sequence[str],
    *,
    assignments: Sequence[str],
    first: date | None,
    last: date | None,
    cluster: ClusterSettings,
) -> list[Trial]:
    """The trials, in the order of the grid."""
    base = workspace.settings.fund(fund)
    trials, variants = [Trial(choices=choices) for choices in expand(grid)], {}
    for index, trial in enumerate(trials):
        try:
            variants[index] = vary(base, [*assignments, *map("=".join, trial.choices.items())], first)
        except SettingsError as error:
            trials[index] = replace(trial, error=str(error).removeprefix("--set: "))
    if not variants:
        raise SettingsError(f"no case has valid settings: {trials[0].error}")

    with _backtests(cluster, len(variants)) as measure_all:
        market, prepared = prepare(workspace, fund, list(variants.values()), last)
        cases, digest = dict(zip(variants, prepared, strict=True)), market.digest()
        folder = workspace.state / "sweeps"
        kept = {index: folder / f"{_key(case, digest)}.json" for index, case in cases.items()}
        for index, path in kept.items():
            if path.exists():
                trials[index] = replace(trials[index], figures=json.loads(path.read_bytes()))
        due = [index for index in cases if trials[index].figures is None]
        log.info("sweep.started", cases=len(trials), to_run=len(due))

        with progress("Backtests", len(due)) as advance:
            for position, result in measure_all(market, [cases[index] for index in due]):
                index = due[position]
                if isinstance(result, BaseException):
                    trials[index] = replace(trials[index], error=describe(result))
                else:
                    write_whole(kept[index], json.dumps(result).encode())
                    trials[index] = replace(trials[index], figures=result)
                log.info("sweep.case", choices=trials[index].choices, error=trials[index].error)
                advance()
    return _mark_efficient(trials)


def rank(trials: Sequence[Trial], metric: str) -> list[Trial]:
    """Best first. A case with blocked rebalances did not follow its settings, so it ranks low."""

    def merit(trial: Trial) -> tuple[bool, bool, float]:
        value = (trial.figures or {}).get(metric)
        return (
            value is None,
            bool(trial.figures and trial.figures["blocked"]),
            RANKINGS[metric] * (value or 0),
        )

    return sorted(trials, key=merit)


_Results = Iterable[tuple[int, dict[str, Any] | BaseException]]


@contextmanager
def _backtests(settings: ClusterSettings, count: int) -> Iterator[Callable[[Market, list[Case]], _Results]]:
    """A way to measure up to `count` cases. Entered first, it gets workers ready while the market loads."""
    cores = (os.cpu_count() or 1) if find_spec("distributed") else 1
    workers = min(settings.workers or cores, count)
    if workers == 1 and not settings.scheduler:
        yield _one_by_one
        return
    from jobs.research.cluster import start_cluster

    with start_cluster(settings.model_copy(update={"workers": workers})) as connect:
        yield lambda market, cases: connect(market).each(measure, cases) if cases else ()


def _one_by_one(market: Market, cases: list[Case]) -> _Results:
    for position, case in enumerate(cases):
        try:
            yield position, measure(market, case)
        except Exception as error:
            yield position, error


def _key(case: Case, market_digest: str) -> str:
    facts = (code_version(), market_digest, case.fund, case.settings.model_dump_json(), case.opening_shares)
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _mark_efficient(trials: Sequence[Trial]) -> list[Trial]:
    points = {
        index: (trial.figures["annual_cost"], trial.figures["tracking_error"])
        for index, trial in enumerate(trials)
        if trial.figures and trial.figures["tracking_error"] is not None and not trial.figures["blocked"]
    }
    frontier: list[tuple[float, float]] = []
    for point in sorted(points.values()):
        if not frontier or point[1] < frontier[-1][1]:
            frontier.append(point)
    return [replace(trial, efficient=points.get(index) in frontier) for index, trial in enumerate(trials)]
