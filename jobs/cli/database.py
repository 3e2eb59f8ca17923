"""`trackline sql` and `trackline db`."""

import csv
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.common import open_workspace
from schemas.errors import DatabaseError, InputError, SettingsError

if TYPE_CHECKING:
    from jobs.workspace import Workspace

commands = typer.Typer()
database = typer.Typer(no_args_is_help=True, help="Look after the database.")
commands.add_typer(database, name="db")

AsReader = Annotated[bool, typer.Option("--reader", help="As the role that can only read schema ops.")]

_FORMULA = re.compile(r"[=@\t\r]|[+-](?!(\d[\w .:+-]*|Infinity)?\Z)")


@commands.command()
def sql(
    ctx: typer.Context,
    query: Annotated[
        str, typer.Argument(help="One SELECT on the views of schema ops; - reads it from stdin.")
    ],
    raw: Annotated[
        bool,
        typer.Option("--raw", help="Do not put ' before text that a spreadsheet would run as a formula."),
    ] = False,
) -> None:
    """Run a read-only query and print CSV with a header."""
    from db.migrations import prepare
    from db.reader import select

    workspace = open_workspace(ctx)
    query = sys.stdin.read().removeprefix("\ufeff") if query == "-" else query
    prepare(workspace.server)
    output = csv.writer(sys.stdout, lineterminator="\n")
    for row in select(workspace.reader_url, query):
        output.writerow(
            row if raw else [f"'{cell}" if cell and _FORMULA.match(cell) else cell for cell in row]
        )


@database.command()
def stop(ctx: typer.Context) -> None:
    """Stop the embedded server. The next command starts it again."""
    from db import embedded

    workspace = open_workspace(ctx)
    if embedded.exists(workspace.state) and embedded.stop(workspace.cluster):
        print("Stopped the embedded server.")
    elif workspace.database_url:
        print("TRACKLINE_DATABASE_URL names an external server, which trackline leaves running.")
    else:
        print("The embedded server is not running.")


@database.command()
def upgrade(ctx: typer.Context) -> None:
    """Bring the schema up to this release, and renew the reader's rights."""
    from db import migrations

    before, now = migrations.upgrade(open_workspace(ctx).server), migrations.revisions()[-1]
    print(
        f"The schema is already at {now}."
        if before == now
        else f"Upgraded from {before or 'empty'} to {now}."
    )


@database.command()
def url(ctx: typer.Context, reader: AsReader = False) -> None:
    """Print the database's URL, with any password masked."""
    from schemas.settings.secrets import redact

    print(redact(_login(open_workspace(ctx), reader)))


@database.command(context_settings={"ignore_unknown_options": True})
def psql(
    ctx: typer.Context,
    arguments: Annotated[list[str] | None, typer.Argument(help="Passed on to psql.")] = None,
    reader: AsReader = False,
) -> None:
    """Open psql on the database."""
    from db.backup import client

    workspace = open_workspace(ctx)
    command, environment = client("psql", _login(workspace, reader))
    workspace.close()
    os.execve(command[0], [*command, *(arguments or ())], environment)


@database.command()
def backup(ctx: typer.Context, file: Annotated[Path, typer.Argument(help="The new file to write.")]) -> None:
    """Write the whole database to a file. Runs may go on meanwhile."""
    from db.backup import back_up, holds_data

    workspace = open_workspace(ctx)
    with workspace.server.connect() as connection:
        if not holds_data(connection):
            raise DatabaseError(
                "the database is empty; is this the right workspace and TRACKLINE_DATABASE_URL?"
            )
    back_up(workspace.url, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB). Keep a copy of trackline.toml with it.")


@database.command()
def restore(
    ctx: typer.Context,
    file: Annotated[Path, typer.Argument(help="A file that `db backup` wrote.")],
    replace: Annotated[bool, typer.Option("--replace", help="Discard what the database holds now.")] = False,
) -> None:
    """Fill the database from a backup, and upgrade it."""
    from db import backup, migrations

    workspace = open_workspace(ctx)
    with workspace.server.connect() as connection:
        if backup.holds_data(connection) and not replace:
            raise InputError(
                "the database already holds data; restore into a new workspace, or add --replace"
            )
    backup.restore(workspace.url, file)
    migrations.upgrade(workspace.server)
    print(f"Restored {file}.")


@database.command()
def check(ctx: typer.Context) -> None:
    """Test the books' invariants, and list any that are broken."""
    from db.invariants import violations

    with open_workspace(ctx).engine.connect() as connection:
        # One snapshot, so that a run in progress cannot look like a fault.
        found = violations(connection.execution_options(isolation_level="REPEATABLE READ"))
    print("\n".join(found) or "The books are consistent.")
    if found:
        raise typer.Exit(1)


def _login(workspace: "Workspace", reader: bool) -> str:
    """A URL that works now. A database from another release is left as it is, to be looked at."""
    from db import migrations

    if reader and workspace.reader_url == workspace.url:
        raise SettingsError("--reader on an external server needs the reader's login in TRACKLINE_READER_URL")
    with workspace.server.connect() as connection:
        is_new = migrations.stored_revision(connection) is None
    if is_new:
        migrations.upgrade(workspace.server)
    return workspace.reader_url if reader else workspace.url
