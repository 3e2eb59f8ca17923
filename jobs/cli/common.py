"""What the commands share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from jobs.text import counted, printable
from schemas.errors import SettingsError
from schemas.inputs import BROKER_KINDS, LoadResult

if TYPE_CHECKING:
    from jobs.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that come before the command."""

    folder: Path
    log_level: str | None


def options(ctx: typer.Context) -> Options:
    chosen: Options = ctx.obj
    return chosen


def open_workspace(ctx: typer.Context) -> "Workspace":
    """The workspace that -C selects. Its connections close when the command ends."""
    from jobs.workspace import Workspace

    workspace = Workspace(options(ctx).folder)
    if not workspace.settings_file.is_file():
        raise SettingsError(
            f"{workspace.root} is not a workspace: it has no {workspace.settings_file.name}. "
            "Select one with `trackline -C DIR ...`, or make one with `trackline init DIR`."
        )
    ctx.call_on_close(workspace.close)
    return workspace


@contextmanager
def changing(ctx: typer.Context) -> Iterator["Workspace"]:
    """The workspace, for a command that changes what the health checks see."""
    yield (workspace := open_workspace(ctx))
    check_again(workspace)


def check_again(workspace: "Workspace") -> None:
    """Bring `ops.health` up to date."""
    if workspace.settings.funds:
        from jobs.funds.health import check_health

        check_health(workspace)


def print_loads(results: Sequence[LoadResult], *, dry_run: bool = False) -> None:
    for result in results:
        if result.error:
            print(f"error: {printable(result.error)}", file=sys.stderr)
        else:
            print(*map(printable, (f"{result.source}: {_outcome(result)}", *_remarks(result))), sep="\n  ")
    if dry_run:
        print("This was a dry run, so nothing was stored.")
    elif any(result.held for result in results):
        print("`trackline quarantine` lists what was held back.")


def _outcome(result: LoadResult) -> str:
    tally = result.tally
    if result.repeated or tally is None:
        return "loaded before, so nothing changed"
    others = {"already known": tally.known, "held back": tally.held, "skipped": tally.skipped}
    counts = (f"{count:,} {outcome}" for outcome, count in others.items() if count)
    return ", ".join(
        (f"{counted(tally.total, 'row')} of {result.kind}", f"{tally.stored:,} new or changed", *counts)
    )


def _remarks(result: LoadResult) -> Iterator[str]:
    if result.layout:
        yield f"read as the layout {result.layout}"
    yield from result.notes
    if result.repeated and result.kind not in BROKER_KINDS:
        yield "to bring back values that a later file has replaced, use `trackline ingest --again`"
    if result.unused:
        yield f"unused columns: {', '.join(result.unused)}"
    if result.tally and result.held > result.tally.held:
        yield f"also held back {counted(result.held - result.tally.held, 'row')} of earlier loads"
    yield from result.preview
