"""The `trackline` command. Commands import what they need when they run, so that --help is quick."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from jobs.cli.books import commands as books
from jobs.cli.common import Options
from jobs.cli.daily import commands as daily
from jobs.cli.data import commands as data
from jobs.cli.database import commands as database
from jobs.cli.optimize import commands as optimize
from jobs.cli.orders import commands as orders
from jobs.cli.register import commands as register
from jobs.cli.research import commands as research
from jobs.cli.service import commands as service
from jobs.cli.start import commands as start
from schemas.errors import TracklineError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _topic in (start, data, daily, orders, books, register, optimize, research, service, database):
    app.add_typer(_topic)


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"trackline {version('trackline')}")
        raise typer.Exit


@app.callback()
def trackline(
    ctx: typer.Context,
    folder: Annotated[
        Path, typer.Option("-C", metavar="DIR", help="The workspace.", show_default="the current folder")
    ] = Path(),
    log_level: Annotated[
        LogLevel | None,
        typer.Option(
            envvar="TRACKLINE_LOG_LEVEL",
            case_sensitive=False,
            help="The least grave events to log.",
            show_default="info; warning on a terminal",
        ),
    ] = None,
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run index funds unattended: prices in, checked orders and books out.

    Exit codes: 0 done, 1 work failed or is blocked, 2 bad usage, settings or input.
    """
    from jobs.logs import configure_logs

    ctx.obj = Options(folder=folder, log_level=log_level)
    watched = sys.stderr.isatty() and ctx.invoked_subcommand != "serve"
    configure_logs(log_level or (LogLevel.WARNING if watched else LogLevel.INFO))


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        _tune_process()
    try:
        app(arguments, prog_name="trackline")
    except Exception as error:
        sys.exit(_report(error))


def _tune_process() -> None:
    # The matrices are small, so threads only cost time, and their number would change sums in the last digit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching the libraries' objects for cycles, as they load and at exit, takes a fifth of a short command.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # A name that the terminal cannot show must not end a command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _report(error: Exception) -> int:
    import structlog

    from db.engine import describe, is_expected

    structlog.get_logger().debug("command.failed", exc_info=error)
    advice = "" if is_expected(error) else " (unexpected; `trackline --log-level debug ...` shows where)"
    print(f"error: {describe(error)}{advice}", file=sys.stderr)
    return error.exit_code if isinstance(error, TracklineError) else 1
