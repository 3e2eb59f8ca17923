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
    """The workspace, for a command that changes what the health checks see. They are made again after it."""
    yield (workspace := open_workspace(ctx))
    if workspace.settings.funds:
        from jobs.funds.health import check_health

        check_health(workspace)


def print_loads(results: Sequence[LoadResult]) -> None:
    for result in results:
        if result.error:
            print(f"error: {printable(result.error)}", file=sys.stderr)
        else:
            print(*map(printable, (f"{result.source}: {_outcome(result)}", *result.notes)), sep="\n  ")
    if any(result.held for result in results):
        print("`trackline quarantine` lists what was held back.")


def _outcome(result: LoadResult) -> str:
    if result.repeated:
        return "loaded before, so nothing changed"
    parts = [f"{counted(result.rows, 'row')} of {result.kind}"]
    if result.kind not in BROKER_KINDS:  # the books pass over a repeated fill without saying so
        parts.append(f"{result.changed:,} new or changed")
    if result.held:
        parts.append(f"{result.held:,} held back")
    return ", ".join(parts)
