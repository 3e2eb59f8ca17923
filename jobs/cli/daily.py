"""`trackline run`, `status` and `explain`."""

import sys
from datetime import date
from typing import Annotated

import typer

from jobs.cli.common import open_workspace, print_loads
from jobs.cli.values import Fund, parse_day
from jobs.text import counted, printable

commands = typer.Typer()


@commands.command()
def run(
    ctx: typer.Context,
    through: Annotated[
        date | None,
        typer.Option(
            parser=parse_day,
            metavar="DATE",
            help="The last day to book. Before the newest close, this is a replay.",
            show_default="the newest",
        ),
    ] = None,
) -> None:
    """Load new data, and take every fund through its due days."""
    from jobs.daily import run_daily

    summary = run_daily(open_workspace(ctx), through=through, show_progress=True)
    print_loads(summary.loads)
    for name, fund in summary.funds.items():
        booked = f"{counted(fund.days, 'day')} booked, through {fund.last_day}"
        print(f"{name}: {'closed' if fund.closed else booked if fund.last_day else 'not open yet'}")
        if issued := fund.issued:
            print(f"{name}: {counted(len(issued.orders), 'order')} decided, to trade on {issued.trade_days}")
        if fund.warning:
            print(f"warning: {name}: {fund.warning}", file=sys.stderr)
        if fund.problem:
            print(f"error: {name}: {printable(fund.problem)}", file=sys.stderr)
    if failed := sorted({check.name for check in summary.health.checks if check.problems}):
        print(f"Needs a person ({', '.join(failed)}): see `trackline status`.")
    raise typer.Exit(summary.exit_code)


@commands.command()
def status(
    ctx: typer.Context, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show how each fund stands, and what needs a person."""
    from jobs.reports.status import show_status

    show_status(open_workspace(ctx), as_json=as_json)


@commands.command()
def explain(
    ctx: typer.Context,
    fund: Fund,
    day: Annotated[date, typer.Argument(parser=parse_day, metavar="DATE", help="A decision or trade date.")],
) -> None:
    """Say why a fund traded on a day, or did not."""
    from jobs.funds.explain import explain

    print(explain(open_workspace(ctx), fund, day))
