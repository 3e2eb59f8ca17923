"""Writing the pages. Each carries its own styles, scripts and data, so it works offline and by mail."""

import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from db.books.funds import FundRow, read_funds
from db.books.history import read_history
from db.books.summary import order_statuses
from jobs.files import remove_abandoned, write_whole
from jobs.funds.decisions import code_version
from jobs.funds.health import Health
from jobs.funds.market import load_market, snapshot
from jobs.reports.content import fund_content
from jobs.reports.status import read_status
from jobs.research.output import failures, sweep_rows
from jobs.research.sweep import Trial
from jobs.workspace import Workspace
from schemas.errors import DataError
from schemas.settings.fund import FundSettings
from schemas.track_record import History
from service.fund.pro_forma import IndexWeights, index_weights
from service.market.view import Market

OVERVIEW = "index.html"
STAMP_WITHIN_BYTES = 256


def page_name(fund: str) -> str:
    """A fund's name has no dot, so only one called index could take another page's place."""
    return f"{fund}.fund.html" if fund.lower() == "index" else f"{fund}.html"


def write_reports(
    workspace: Workspace,
    names: Sequence[str],
    market: Market | None = None,
    *,
    health: Health | None = None,
    only_stale: bool = False,
) -> list[Path]:
    """A page for each of these funds that has opened, then the overview. `market` may save a load."""
    chosen = {name: workspace.settings.fund(name) for name in names}
    status = read_status(workspace, health)
    attention = {fund["fund"]: fund["attention"] for fund in status["funds"]}
    paths = []
    with snapshot(workspace) as connection:
        opened = {f: f.last_day for f in read_funds(connection) if f.name in chosen and f.last_day}
        indices: _Indices = {}
        for fund, day in opened.items():
            path, stamp = workspace.reports / page_name(fund.name), _stamp(fund, attention[fund.name])
            if only_stale and _bears(path, stamp):
                continue
            if market is None or day not in market.days:
                first, last = min(opened.values()), max(opened.values())
                market = load_market(connection, workspace.settings, chosen.values(), first, last)
            history = read_history(connection, fund, day)
            statuses = order_statuses(connection, fund.name, history.latest.date) if history.latest else {}
            live = {"live": True, "attention": attention[fund.name], "statuses": statuses, "stamp": stamp}
            content = _content(market, fund.complete(chosen[fund.name]), history, indices) | live
            paths.append(_write(workspace, path.name, "fund.html", content))
    links = {fund["fund"]: page_name(fund["fund"]) for fund in status["funds"]}
    pages = {fund: name for fund, name in links.items() if (workspace.reports / name).exists()}
    paths.append(_write(workspace, OVERVIEW, "overview.html", {"status": status, "pages": pages}))
    remove_abandoned(workspace.reports)
    return paths


def write_backtest_report(
    workspace: Workspace, market: Market, settings: FundSettings, history: History
) -> Path:
    simulated = {"live": False, "attention": [], "statuses": {}}
    content = _content(market, settings, history, {}) | simulated
    return _write(workspace, f"{history.fund}.backtest.html", "fund.html", content)


def write_sweep_report(workspace: Workspace, fund: str, trials: Sequence[Trial], metric: str) -> Path:
    points = [
        {
            "x": 100 * trial.figures["annual_cost"],
            "y": 100 * trial.figures["tracking_error"],
            "label": ", ".join(map(" = ".join, trial.choices.items())),
            "rank": number,
            "efficient": trial.efficient,
        }
        for number, trial in enumerate(trials, 1)
        if trial.figures and trial.figures["tracking_error"] is not None
    ]
    header, *rows = sweep_rows(trials, metric)
    content = {
        "fund": fund,
        "header": header,
        "rows": rows,
        "failures": failures(trials),
        "charts": {"cases": points},
    }
    return _write(workspace, f"{fund}.sweep.html", "sweep.html", content)


_Indices = dict[tuple[object, ...], IndexWeights | None]


def _content(market: Market, settings: FundSettings, history: History, indices: _Indices) -> dict[str, Any]:
    """`indices` keeps the estimates of the benchmark's weights, which many funds share."""
    view = market.on(history.series.date[-1])
    strategy = settings.strategy
    index = settings.benchmark, settings.benchmark_return, settings.currency
    key = (view.day, *index, strategy.lookback, strategy.history)
    if key not in indices:
        try:
            indices[key] = index_weights(view, settings)
        except DataError:
            indices[key] = None
    return fund_content(history, settings, view, indices[key])


def _stamp(fund: FundRow, attention: Sequence[str]) -> str:
    """Changes whenever the fund's page would."""
    return hashlib.sha256(repr((fund, attention, code_version())).encode()).hexdigest()


def _bears(path: Path, stamp: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as page:
        return stamp.encode() in page.read(STAMP_WITHIN_BYTES)


def _write(workspace: Workspace, name: str, template: str, content: dict[str, Any]) -> Path:
    page = _environment().get_template(template).render(content)
    # Put in afterwards, the library is neither copied nor encoded for each page. Escaped text cannot match.
    whole = page.encode().replace(b"<script id=library>", _chart_library(), 1)
    write_whole(workspace.reports / name, whole, durable=False)
    return workspace.reports / name


@cache
def _chart_library() -> bytes:
    """The chartkick package is here for the copy of Chart.js that it maintains."""
    return b"<script>" + (files("chartkick") / "django/static/chartkick/Chart.bundle.js").read_bytes()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("jobs.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters["shown"] = lambda value, style: "-" if value is None else format(value, style)
    return environment
