"""`trackline flow`, `reconcile`, `adjust` and `convert`."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.common import changing, print_loads
from jobs.cli.values import Fund, parse_day, parse_money, signed_flow
from schemas.errors import InputError
from schemas.money import Money, unit_of

if TYPE_CHECKING:
    from schemas.books import Difference

commands = typer.Typer()


def _date_option(purpose: str, default: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        "--date", parser=parse_day, metavar="DATE", help=purpose, show_default=default
    )
    return option


@commands.command()
def flow(
    ctx: typer.Context,
    fund: Fund,
    subscribe: Annotated[
        Decimal | None, typer.Option(parser=parse_money, metavar="AMOUNT", help="Cash in.")
    ] = None,
    redeem: Annotated[
        Decimal | None, typer.Option(parser=parse_money, metavar="AMOUNT", help="Cash out.")
    ] = None,
    day: Annotated[
        date | None, _date_option("It arrives at this day's close.", "the next day to be booked")
    ] = None,
    flow_id: Annotated[
        str | None, typer.Option("--id", help="Your reference, by which a repeat is known.")
    ] = None,
    note: Annotated[str | None, typer.Option(help="Kept in the ledger.")] = None,
    everything: Annotated[
        bool, typer.Option("--redeem-all", help="Sell everything, and pay out what that brings.")
    ] = False,
    again: Annotated[
        bool, typer.Option("--again", help="Book it although a file has reported one like it.")
    ] = False,
) -> None:
    """Book a subscription or a redemption, and say when the fund will trade for it."""
    from jobs.funds.flows import book_flow

    amount = signed_flow(subscribe, redeem)
    if bool(amount) == everything:
        raise InputError("give either --subscribe or --redeem, with an amount above zero, or --redeem-all")
    with changing(ctx) as workspace:
        print(*book_flow(workspace, fund, amount, day, flow_id=flow_id, note=note, again=again), sep="\n")


@commands.command()
def reconcile(
    ctx: typer.Context,
    fund: Fund,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The broker's positions; by default the last loaded."),
    ] = None,
    day: Annotated[
        date | None, _date_option("The close of a file without dates.", "the last booked day")
    ] = None,
) -> None:
    """Compare the books with the broker's positions and cash. Exits with 1 if they differ."""
    from jobs.funds.operator import reconcile_with

    if day and not file:
        raise InputError("--date says which close a file shows, so it needs a FILE")
    with changing(ctx) as workspace:
        stated, breaks, loads = reconcile_with(workspace, fund, file, day)
    print(f"{fund} {'differs from' if breaks else 'agrees with'} the broker's statement of {stated}")
    _print_breaks(breaks)
    print_loads(loads)
    raise typer.Exit(int(bool(breaks)))


@commands.command()
def adjust(
    ctx: typer.Context,
    fund: Fund,
    reason: Annotated[str, typer.Option(help="Why; kept in the ledger.")],
    symbol: Annotated[str | None, typer.Option(help="The security whose shares change.")] = None,
    shares: Annotated[
        int, typer.Option(min=-(10**12), max=10**12, metavar="N", help="Shares to add; negative to remove.")
    ] = 0,
    cash: Annotated[
        Decimal | None,
        typer.Option(parser=parse_money, metavar="AMOUNT", help="Cash to add; negative to remove."),
    ] = None,
    day: Annotated[
        date | None, _date_option("The day it belongs to.", "that of the breaks, else the last")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="That of --cash.", show_default="the fund's")
    ] = None,
) -> None:
    """Correct a fund's shares or cash. It counts as gain or loss, unlike a flow."""
    from jobs.funds.operator import adjust

    with changing(ctx) as workspace:
        day, breaks = adjust(
            workspace,
            fund,
            symbol=symbol,
            shares=shares,
            cash=cash or Decimal(0),
            day=day,
            reason=reason,
            currency=currency and unit_of(currency),
        )
    print(f"{fund}: adjusted on {day}; {f'{len(breaks)} still open:' if breaks else 'no break is open'}")
    _print_breaks(breaks)


@commands.command()
def convert(
    ctx: typer.Context,
    fund: Fund,
    buy: Annotated[tuple[str, str], typer.Option(metavar="AMOUNT CODE", help="What the fund received.")],
    sell: Annotated[
        tuple[str, str], typer.Option(metavar="AMOUNT CODE", help="What it gave, with all charges.")
    ],
    day: Annotated[date | None, _date_option("The day it was dealt.", "the last booked day")] = None,
    reference: Annotated[
        str | None, typer.Option("--id", help="Your reference, by which a repeat is known.")
    ] = None,
) -> None:
    """Book a conversion between currencies that the broker has made."""
    from jobs.funds.operator import convert

    bought, sold = (Money(parse_money(amount), unit_of(code)) for amount, code in (buy, sell))
    with changing(ctx) as workspace:
        print(convert(workspace, fund, bought, sold, day, reference))


def _print_breaks(breaks: Sequence["Difference"]) -> None:
    from jobs.funds.reconcile import describe_break
    from jobs.text import printable

    for gap in breaks:
        print(f"  * {printable(describe_break(gap))}")
