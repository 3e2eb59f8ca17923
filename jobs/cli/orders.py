"""`trackline orders`."""

import getpass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.common import open_workspace
from jobs.cli.values import Fund, parse_day
from schemas.errors import InputError

if TYPE_CHECKING:
    from jobs.workspace import Workspace
    from schemas.orders import Rebalance

commands = typer.Typer()
orders = typer.Typer(no_args_is_help=True, help="Preview, request, show, approve, cancel and export orders.")
commands.add_typer(orders, name="orders")

Decided = Annotated[
    date | None,
    typer.Argument(parser=parse_day, metavar="[DATE]", help="The decision date; by default the latest."),
]


@orders.command()
def preview(ctx: typer.Context, fund: Fund) -> None:
    """Show what a rebalance would order now. Nothing is booked or written."""
    from jobs.funds.orders import preview
    from schemas.orders import Outcome

    workspace = open_workspace(ctx)
    rebalance = preview(workspace, fund)
    print("Preview only: these orders have not been issued.\n")
    _print_ticket(workspace, rebalance)
    raise typer.Exit(int(rebalance.outcome is Outcome.BLOCKED))


@orders.command()
def request(ctx: typer.Context, fund: Fund) -> None:
    """Rebalance at the next close, whatever the calendar says."""
    from jobs.funds.orders import request

    request(open_workspace(ctx), fund)
    print(f"{fund} will rebalance at the next close that is booked.")


@orders.command()
def show(ctx: typer.Context, fund: Fund, day: Decided = None) -> None:
    """Show the ticket of a rebalance."""
    from jobs.funds.orders import show

    workspace = open_workspace(ctx)
    _print_ticket(workspace, show(workspace, fund, day))


@orders.command()
def approve(
    ctx: typer.Context,
    fund: Fund,
    day: Decided = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who approves.", show_default="your login")
    ] = None,
) -> None:
    """Release orders that await approval, and write their files."""
    from jobs.funds.orders import approve

    workspace = open_workspace(ctx)
    rebalance = approve(workspace, fund, day, by or getpass.getuser())
    print(f"Released {len(rebalance.orders)} orders to {workspace.orders / fund / f'{rebalance.date}.csv'}")


@orders.command()
def cancel(
    ctx: typer.Context,
    fund: Fund,
    order_ids: Annotated[list[str] | None, typer.Argument(metavar="[ORDER_ID]...")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Cancel every open order of the fund.")] = False,
    reason: Annotated[str, typer.Option(help="Kept with the orders.")] = "cancelled by an operator",
) -> None:
    """Cancel open orders in the books. Any that a trader has sent must be cancelled at the broker too."""
    from jobs.funds.orders import cancel

    if everything == bool(order_ids):
        raise InputError("give the ids of the orders to cancel, or --all")
    cancelled = cancel(open_workspace(ctx), fund, order_ids, reason)
    for waiting in cancelled:
        order = waiting.order
        print(f"Cancelled {order.order_id}: {order.side} {waiting.remaining} {order.symbol}")
    if not cancelled:
        print(f"{fund} has no open orders.")


@orders.command()
def export(
    ctx: typer.Context,
    fund: Fund,
    day: Decided = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write.", show_default="the fund's orders folder"),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format", help="ticket, basket or fix, beside the native file.", show_default="files.formats"
        ),
    ] = None,
) -> None:
    """Write the files of a rebalance again."""
    from jobs.funds.orders import export

    print(*export(open_workspace(ctx), fund, day, to, formats or ()), sep="\n")


def _print_ticket(workspace: "Workspace", rebalance: "Rebalance") -> None:
    from jobs.brokers.ticket import ticket

    print(ticket(rebalance, workspace.settings.market.currency), end="")
