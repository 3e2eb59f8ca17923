"""`trackline fund`."""

import getpass
from typing import Annotated

import typer

from jobs.cli.common import changing
from jobs.cli.values import Fund, Person

commands = typer.Typer()
funds = typer.Typer(no_args_is_help=True, help="Rename, confirm, close or reopen a fund.")
commands.add_typer(funds, name="fund")


@funds.command()
def rename(
    ctx: typer.Context,
    old: Annotated[str, typer.Argument(metavar="OLD", help="The name that its books have.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The name that trackline.toml now gives it.")],
) -> None:
    """Move a fund's books to the new name that you have given it in trackline.toml."""
    from jobs.funds.register import rename

    with changing(ctx) as workspace:
        rename(workspace, old, new)
    print(f"{old} is now {new}. Its order files will go to {workspace.orders / new}: tell the traders.")


@funds.command()
def confirm(ctx: typer.Context, fund: Fund, by: Person = None) -> None:
    """Let a new fund open on an account that another fund uses, because it has money of its own there."""
    from jobs.funds.register import confirm

    with changing(ctx) as workspace:
        confirm(workspace, fund, by or getpass.getuser())
    print(f"{fund} will open at the next run.")


@funds.command()
def close(
    ctx: typer.Context,
    fund: Fund,
    force: Annotated[
        bool, typer.Option("--force", help="Although its books still have holdings or cash.")
    ] = False,
) -> None:
    """Stop running a fund. Its books are kept."""
    from jobs.funds.register import close

    with changing(ctx) as workspace:
        last_day = close(workspace, fund, force=force)
    print(f"{fund} is closed; its books end on {last_day}.")


@funds.command()
def reopen(ctx: typer.Context, fund: Fund) -> None:
    """Undo a close."""
    from jobs.funds.register import reopen

    with changing(ctx) as workspace:
        reopen(workspace, fund)
    print(f"{fund} will catch up at the next run.")
