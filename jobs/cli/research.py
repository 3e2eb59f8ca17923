"""`trackline backtest`, `sweep` and `report`."""

import json
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.common import open_workspace
from jobs.cli.values import Fund, parse_day
from schemas.errors import InfeasibleError, SettingsError

commands = typer.Typer()

First = Annotated[
    date | None,
    typer.Option(
        "--from", parser=parse_day, metavar="DATE", help="The day to open on.", show_default="inception"
    ),
]
Last = Annotated[
    date | None,
    typer.Option("--to", parser=parse_day, metavar="DATE", help="The last day.", show_default="the newest"),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting of the fund or of its strategy."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print the figures as CSV.")]


@commands.command()
def backtest(
    ctx: typer.Context,
    fund: Fund,
    first: First = None,
    last: Last = None,
    assignments: Assignments = None,
    as_json: Json = False,
    as_csv: Csv = False,
    daily: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each day's NAV as CSV.")] = None,
    report: Annotated[bool, typer.Option("--report", help="Write reports/FUND.backtest.html.")] = False,
) -> None:
    """Simulate a fund on the stored market data. The books are not touched."""
    from jobs.files import write_whole
    from jobs.research import output
    from jobs.research.backtest import figures, prepare, run_case, vary
    from schemas.orders import Outcome

    _one_format(as_json, as_csv)
    workspace = open_workspace(ctx)
    settings = vary(workspace.settings.fund(fund), assignments or (), first)
    market, [case] = prepare(workspace, fund, [settings], last)
    history = run_case(market, case, show_progress=True, predicting=report)
    result = figures(history)
    if as_csv:
        print(output.as_csv([result]), end="")
    else:
        print(json.dumps(result, indent=2) if as_json else output.backtest_table(result))
    if daily:
        write_whole(daily, output.as_csv(output.daily_rows(history.series)).encode())
    if report:
        from jobs.reports.pages import write_backtest_report

        print(f"Report: {write_backtest_report(workspace, market, case.settings, history)}", file=sys.stderr)
    if history.decisions[-1].outcome is Outcome.BLOCKED:
        raise InfeasibleError(f"the last rebalance was blocked: {history.decisions[-1].explanation}")


@commands.command()
def sweep(
    ctx: typer.Context,
    fund: Fund,
    grid: Annotated[
        list[str], typer.Option(metavar="KEY=A,B,...", help="The values to try for one setting.")
    ],
    first: First = None,
    last: Last = None,
    assignments: Assignments = None,
    metric: Annotated[
        str, typer.Option("--rank", metavar="METRIC", help="What to rank by.")
    ] = "tracking_error",
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Local processes.", show_default="one for each core"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")
    ] = None,
    as_json: Json = False,
    as_csv: Csv = False,
) -> None:
    """Backtest a grid of settings, and rank the cases. Exits with 1 if one fails."""
    from jobs.reports.pages import write_sweep_report
    from jobs.research import output
    from jobs.research.sweep import RANKINGS, rank, sweep
    from jobs.text import align
    from schemas.settings.cluster import ClusterSettings

    _one_format(as_json, as_csv)
    if metric not in RANKINGS:
        raise SettingsError(f"--rank takes one of {', '.join(RANKINGS)}")
    if workers and scheduler:
        raise SettingsError("--workers starts local processes, so it cannot go with --scheduler")
    workspace = open_workspace(ctx)
    chosen = ClusterSettings(workers=workers, scheduler=scheduler) if workers or scheduler else None
    cluster = chosen or workspace.settings.cluster
    trials = sweep(
        workspace, fund, grid, assignments=assignments or (), first=first, last=last, cluster=cluster
    )
    trials = rank(trials, metric)

    verdicts = [
        (trial.figures or {}) | {"efficient": trial.efficient, "error": trial.error} for trial in trials
    ]
    if as_json:
        cases = [
            {"settings": trial.choices} | verdict for trial, verdict in zip(trials, verdicts, strict=True)
        ]
        print(json.dumps({"cases": cases}, indent=2))
    elif as_csv:
        choices = ({f"set {key}": value for key, value in trial.choices.items()} for trial in trials)
        print(output.as_csv(map(dict.__or__, choices, verdicts)), end="")
    else:
        print(*align(output.sweep_rows(trials, metric), left=1 + len(grid)), sep="\n")
    print(f"Chart: {write_sweep_report(workspace, fund, trials, metric)}", file=sys.stderr)
    for failure in (failed := output.failures(trials)):
        print(f"error: {failure}", file=sys.stderr)
    raise typer.Exit(int(bool(failed)))


@commands.command()
def report(
    ctx: typer.Context,
    funds: Annotated[list[str] | None, typer.Argument(metavar="[FUND]...", help="By default, all.")] = None,
) -> None:
    """Write a page for each fund, and the overview. The daily run does so too."""
    from jobs.reports.pages import write_reports

    workspace = open_workspace(ctx)
    print(*write_reports(workspace, funds or list(workspace.settings.funds)), sep="\n")


def _one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise SettingsError("give --json or --csv, not both")
