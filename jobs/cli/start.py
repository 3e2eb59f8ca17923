"""`trackline init` and `trackline demo`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.common import options

commands = typer.Typer()


@commands.command()
def demo(
    ctx: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to build the workspace.")] = Path(
        "demo"
    ),
) -> None:
    """Run two funds on a simulated market, and say where to look."""
    from jobs.demo.run import run_demo
    from jobs.logs import configure_logs

    configure_logs(options(ctx).log_level or "error")
    raise typer.Exit(run_demo(options(ctx).folder / folder))


@commands.command()
def init(
    ctx: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put the workspace.")] = Path(),
) -> None:
    """Write a commented starter workspace."""
    from importlib.resources import files

    from jobs.workspace import Workspace

    folder = options(ctx).folder / folder
    workspace = Workspace(folder)
    workspace.create((files("jobs.cli") / "starter.toml").read_text(encoding="utf-8"))
    print(f"Made a workspace in {workspace.root}. Next:")
    print(f"  1. Describe your fund in {folder / workspace.settings_file.name}")
    print(f"  2. Put price files in {folder / workspace.inbox.name}/")
    print(f"  3. trackline -C {shlex.quote(str(folder))} run")
