"""`ingest` and `quarantine`."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.common import check_again, open_workspace, print_loads
from jobs.text import printable
from schemas.errors import InputError
from schemas.inputs import Kind, Options, Review

commands = typer.Typer()
quarantine = typer.Typer(rich_markup_mode=None)
commands.add_typer(quarantine, name="quarantine")

Ids = Annotated[
    list[int] | None, typer.Argument(metavar="[ID]...", help="Entries, as the list numbers them.")
]
Symbol = Annotated[str | None, typer.Option(help="Only this ticker's rows.")]
Day = Annotated[datetime | None, typer.Option("--date", formats=["%Y-%m-%d"], help="Only rows of this day.")]
File = Annotated[str | None, typer.Option(help="Only rows from the file of this name.")]
Note = Annotated[str | None, typer.Option(help="Why; kept with each entry.")]
Everything = Annotated[bool, typer.Option("--all", help="Also entries that are settled.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@commands.command()
def ingest(
    ctx: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, or folders of them.")],
    symbol: Annotated[
        str | None, typer.Option(help="The ticker of a file that has none, or the index of a holdings file.")
    ] = None,
    fund: Annotated[str | None, typer.Option(help="The fund that a broker's file belongs to.")] = None,
    kind: Annotated[
        Kind | None, typer.Option(help="What the files hold, if their columns leave doubt.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Load a file even if it was loaded before.")] = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Show the counts and the first rows as understood; store nothing."),
    ] = False,
) -> None:
    """Load files, telling their kind from their columns. Bad rows go to quarantine and good rows load."""
    from jobs.ingest.collect import ingest_files, try_files
    from jobs.ingest.inbox import data_files

    workspace = open_workspace(ctx)
    if fund:
        workspace.settings.fund(fund)
    paths = []
    for path in files:
        found = sorted(data_files(path)) if path.is_dir() else [path] if path.exists() else []
        if not found:
            raise InputError(f"{path} holds no data files" if path.is_dir() else f"there is no file {path}")
        paths += found
    options = Options(symbol=symbol and symbol.strip(), fund=fund, kind=kind, again=again)
    results = (try_files if dry_run else ingest_files)(workspace, paths, options, show_progress=True)
    print_loads(results, dry_run=dry_run)
    if not dry_run:
        check_again(workspace)
    if any(result.error for result in results):
        raise typer.Exit(InputError.exit_code)


@quarantine.callback(invoke_without_command=True)
def quarantine_group(
    ctx: typer.Context,
    symbol: Symbol = None,
    day: Day = None,
    file: File = None,
    everything: Everything = False,
    as_json: AsJson = False,
) -> None:
    """List, accept or reject the rows that were held back. With no subcommand, list them."""
    if ctx.invoked_subcommand is None:
        list_entries(ctx, symbol, day, file, everything, as_json)
    elif symbol or day or file or everything or as_json:
        raise InputError(f"put the options after `{ctx.invoked_subcommand}`")


@quarantine.command("list")
def list_entries(
    ctx: typer.Context,
    symbol: Symbol = None,
    day: Day = None,
    file: File = None,
    everything: Everything = False,
    as_json: AsJson = False,
) -> None:
    """List the rows that are held back, each with its file, line and reason."""
    from db.market.quarantine import entries

    with open_workspace(ctx).engine.connect() as connection:
        found = entries(
            connection, symbol=symbol, day=day.date() if day else None, source=file, held_only=not everything
        )
    if as_json:
        fields = ("id", "line", "kind", "date", "symbol", "fault", "reason", "status", "note")
        listed = [
            {name: getattr(entry, name) for name in fields} | {"file": entry.source, "cells": entry.rows[0]}
            for entry in found
        ]
        print(json.dumps(listed, default=str, indent=2))
        return
    for entry in found:
        about = " ".join(str(part) for part in (entry.symbol, entry.date) if part)
        status = "" if entry.status == Review.HELD else f" [{entry.status}]"
        print(
            printable(
                f"{entry.id:>5}  {entry.source}:{entry.line}  {about or entry.kind}{status}  {entry.reason}"
            )
        )
    if not found:
        print("Nothing is held back.")


@quarantine.command()
def accept(
    ctx: typer.Context,
    ids: Ids = None,
    symbol: Symbol = None,
    day: Day = None,
    file: File = None,
    note: Note = None,
) -> None:
    """Use these rows after all. Orders that are already issued stay as they are."""
    _decide(ctx, Review.ACCEPTED, ids or [], symbol, day, file, note)


@quarantine.command()
def reject(
    ctx: typer.Context,
    ids: Ids = None,
    symbol: Symbol = None,
    day: Day = None,
    file: File = None,
    note: Note = None,
) -> None:
    """Confirm that these rows are wrong. They stay on record and are never used."""
    _decide(ctx, Review.REJECTED, ids or [], symbol, day, file, note)


def _decide(
    ctx: typer.Context,
    decision: Review,
    ids: list[int],
    symbol: str | None,
    day: datetime | None,
    file: str | None,
    note: str | None,
) -> None:
    if not (ids or symbol or day or file):
        raise InputError("say which entries: give their ids, or --symbol, --date or --file")
    from db.market.loads import lock_input
    from db.market.quarantine import entries
    from jobs.ingest.review import decide

    workspace = open_workspace(ctx)
    with workspace.engine.begin() as connection:
        lock_input(connection)
        found = entries(connection, ids=ids, symbol=symbol, day=day.date() if day else None, source=file)
        if unknown := set(ids) - {entry.id for entry in found}:
            raise InputError(
                f"entry {min(unknown)} is not among the held rows selected; see `trackline quarantine --all`"
            )
        if not found:
            raise InputError("no held row matches; see `trackline quarantine`")
        decide(connection, workspace.settings, found, decision, note)
    check_again(workspace)
    print(f"{decision.capitalize()} {len(found):,} {'entry' if len(found) == 1 else 'entries'}.")
