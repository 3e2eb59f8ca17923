"""`trackline orders`."""

import getpass
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.common import changing, open_workspace, print_loads
from jobs.cli.values import Fund, Person, parse_day, parse_money, signed_flow
from jobs.text import counted, printable
from schemas.errors import InputError

if TYPE_CHECKING:
    from jobs.funds.orders.commands import Ended
    from jobs.workspace import Workspace
    from schemas.orders import Rebalance

commands = typer.Typer()
orders = typer.Typer(
    no_args_is_help=True, help="Preview, request, approve, settle, resend, cancel and export orders."
)
commands.add_typer(orders, name="orders")

Decided = Annotated[
    date | None,
    typer.Argument(parser=parse_day, metavar="[DATE]", help="The decision date; by default the latest."),
]
OrderIds = Annotated[list[str] | None, typer.Argument(metavar="[ORDER_ID]...")]


@orders.command()
def preview(
    ctx: typer.Context,
    fund: Fund,
    subscribe: Annotated[
        Decimal | None, typer.Option(parser=parse_money, metavar="AMOUNT", help="Try this cash in.")
    ] = None,
    redeem: Annotated[
        Decimal | None, typer.Option(parser=parse_money, metavar="AMOUNT", help="Try this cash out.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Try a setting of the fund or of its strategy."),
    ] = None,
) -> None:
    """Show what a rebalance would order now, with the flows to come. Nothing is booked or written."""
    from jobs.funds.orders.preview import preview
    from jobs.research.backtest import vary
    from schemas.orders import Outcome

    workspace = open_workspace(ctx)
    for key in {text.partition("=")[0].strip() for text in assignments or ()} & {
        "inception",
        "cash",
        "opening_positions",
    }:
        raise InputError(
            f"--set {key} cannot be previewed; use --subscribe or --redeem for cash, or `trackline backtest`"
        )
    settings = vary(workspace.settings.fund(fund), assignments or (), None)
    rebalance = preview(workspace, fund, settings, signed_flow(subscribe, redeem) or Decimal(0))
    print("Preview only: these orders have not been issued.\n")
    _print_ticket(workspace, rebalance)
    raise typer.Exit(int(rebalance.outcome is Outcome.BLOCKED))


@orders.command()
def request(ctx: typer.Context, fund: Fund) -> None:
    """Rebalance at the next close, whatever the calendar says."""
    from jobs.funds.orders.commands import request

    with changing(ctx) as workspace:
        request(workspace, fund)
    print(f"{fund} will rebalance at the next close that is booked.")


@orders.command()
def show(ctx: typer.Context, fund: Fund, day: Decided = None) -> None:
    """Show the ticket of a rebalance."""
    from jobs.funds.orders.commands import show

    workspace = open_workspace(ctx)
    _print_ticket(workspace, show(workspace, fund, day))


@orders.command()
def approve(ctx: typer.Context, fund: Fund, day: Decided = None, by: Person = None) -> None:
    """Release orders that await approval, if they pass the gate, and write their files."""
    from jobs.funds.decisions import past_day_warning
    from jobs.funds.orders.commands import approve

    with _up_to_date(ctx) as workspace:
        rebalance, replay = approve(workspace, fund, day, by or getpass.getuser())
    print(f"Released {len(rebalance.orders)} orders to {workspace.orders / fund / f'{rebalance.date}.csv'}")
    if replay:
        print(f"warning: {past_day_warning(rebalance)}", file=sys.stderr)


@orders.command()
def settle(
    ctx: typer.Context,
    fund: Fund,
    reason: Annotated[str, typer.Option(help="How you know; kept with the orders.")],
    order_ids: OrderIds = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Settle every unsettled order of the fund.")
    ] = False,
    by: Person = None,
) -> None:
    """Give your word that unsettled orders have no fills but those loaded, and will get no more."""
    from jobs.funds.orders.commands import settle

    if everything == bool(order_ids):
        raise InputError("give the ids of the orders to settle, or --all")
    with _up_to_date(ctx) as workspace:
        ended = settle(workspace, fund, order_ids, f"{by or getpass.getuser()}: {reason}")
    if not ended:
        print(f"{fund} has no unsettled orders.")
    _print_ended("Settled", ended, " unfilled")
    if any(each.order.shares for each in ended):
        print(f"`trackline orders resend {fund}` orders what did not fill.")


@orders.command()
def resend(ctx: typer.Context, fund: Fund) -> None:
    """Order again what settled or expired orders left unfilled."""
    from jobs.funds.orders.commands import resend

    with _up_to_date(ctx) as workspace:
        rebalance = resend(workspace, fund)
    if rebalance is None:
        print(
            "It is too late for more orders at the last close, "
            f"so {fund} will order what did not fill at the next."
        )
        return
    _print_ticket(workspace, rebalance)
    if workspace.settings.fund(fund).require_approval:
        print(f"\nRelease them with `trackline orders approve {fund} {rebalance.date}`.")
    else:
        print(
            f"\nSent {counted(len(rebalance.orders), 'order')} to "
            f"{workspace.orders / fund / f'{rebalance.date}.csv'}"
        )


@orders.command()
def cancel(
    ctx: typer.Context,
    fund: Fund,
    order_ids: OrderIds = None,
    everything: Annotated[bool, typer.Option("--all", help="Cancel every open order of the fund.")] = False,
    unsent: Annotated[bool, typer.Option("--unsent", help="Cancel the orders that have not left.")] = False,
    unfilled: Annotated[
        bool, typer.Option("--unfilled", help="Do without what closed orders left unfilled.")
    ] = False,
    reason: Annotated[str, typer.Option(help="Kept with the orders.")] = "cancelled by an operator",
) -> None:
    """Cancel orders. One that has left must first be cancelled at the broker, and its fills loaded."""
    from jobs.funds.orders.commands import cancel

    if everything + unsent + unfilled + bool(order_ids) != 1:
        raise InputError("give the ids of the orders to cancel, or --all, --unsent or --unfilled")
    with changing(ctx) as workspace:
        ended = cancel(workspace, fund, order_ids, reason, unsent=unsent, unfilled=unfilled)
    if not ended:
        print(f"{fund} has no {'unfilled' if unfilled else 'unsent' if unsent else 'open'} orders.")
    _print_ended("Cancelled", ended, "")
    if any(each.had_left for each in ended):
        print(
            "warning: some had left. They now count as ended, so see that the broker has ended them too.",
            file=sys.stderr,
        )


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
    copy: Annotated[
        bool, typer.Option("--copy", help="A record of what left, which the gate need not pass.")
    ] = False,
) -> None:
    """Write the files of a rebalance again."""
    from jobs.funds.orders.export import export

    with _up_to_date(ctx) as workspace:
        written = export(workspace, fund, day, to, formats or (), copy=copy)
    print(*written.paths, sep="\n")
    if written.warning:
        print(f"warning: {written.warning}", file=sys.stderr)


def _print_ended(done: str, ended: Sequence["Ended"], remark: str) -> None:
    for each in ended:
        order = each.order
        print(f"{done} {order.order_id}: {order.side} {order.shares} {printable(order.symbol)}{remark}")


@contextmanager
def _up_to_date(ctx: typer.Context) -> Iterator["Workspace"]:
    """The workspace with its inbox loaded, since a file there may say that orders must not leave."""
    from jobs.ingest.collect import collect

    with changing(ctx) as workspace:
        print_loads(loads := collect(workspace, feeds=False))
        if any(load.error for load in loads):
            raise InputError(
                "a file in the inbox could not be read, so nothing else was done; deal with it first"
            )
        yield workspace


def _print_ticket(workspace: "Workspace", rebalance: "Rebalance") -> None:
    from jobs.brokers.ticket import ticket

    settings = workspace.settings
    print(ticket(rebalance, settings.currency_of(settings.fund(rebalance.fund))), end="")
