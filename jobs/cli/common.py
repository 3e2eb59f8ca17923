"""What the commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from schemas.errors import SettingsError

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
