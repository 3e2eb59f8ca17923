"""`trackline demo`: the real pipeline on a simulated market."""

import csv
import os
import shlex
import shutil
import sys
from importlib.resources import files
from pathlib import Path

from sqlalchemy import text

from db import embedded
from db.market.panel import price_span
from jobs.daily import run_daily
from jobs.demo.abroad import write_abroad
from jobs.demo.market import write_market
from jobs.reports.status import show_status
from jobs.text import align
from jobs.workspace import Workspace
from schemas.errors import InputError

_LINES_SHOWN = 8
_ORDER_COLUMNS = ("order_id", "symbol", "side", "shares", "reference_price", "estimated_commission")
_OUTSIDE_WORLD = ("TRACKLINE_DATABASE_URL", "TRACKLINE_WEBHOOK_URL")


def run_demo(folder: Path) -> int:
    """Build the workspace, or go on with the one an earlier demo built. Returns the exit code."""
    # Simulated funds must not reach a real database, nor their alerts real people.
    ignored = [name for name in _OUTSIDE_WORLD if os.environ.pop(name, None)]
    workspace = Workspace(folder)
    _lay_out(workspace)
    print("The market in this demo is simulated: 324 invented stocks on four exchanges, with a few bad rows.")
    try:
        with workspace.engine.connect() as connection:
            has_prices = price_span(connection) is not None
        if not has_prices:
            write_market(workspace.inbox)
            write_abroad(workspace.inbox)
        summary = run_daily(workspace, show_progress=True)
        print()
        show_status(workspace)
        _show_orders(workspace, folder)
        _show_quarantine(workspace)
    finally:
        workspace.close()
        embedded.stop(workspace.cluster)
    _show_where_to_look(workspace, folder, ignored)
    return summary.exit_code


def _lay_out(workspace: Workspace) -> None:
    settings = (files("jobs.demo") / "demo.toml").read_text(encoding="utf-8")
    heading = settings.partition("\n")[0].encode()
    if workspace.settings_file.is_file() and heading in workspace.settings_file.read_bytes():
        return
    if workspace.root.is_dir() and any(workspace.root.iterdir()):
        raise InputError(f"{workspace.root} holds other files; name a new folder: trackline demo DIR")
    workspace.create(settings)


def _show_orders(workspace: Workspace, folder: Path) -> None:
    latest = max(workspace.orders.glob("core/????-??-??.csv"), default=None)
    if latest is None:
        return
    with latest.open(encoding="utf-8", newline="") as file:
        orders = [[order[column] for column in _ORDER_COLUMNS] for order in csv.DictReader(file)]
    print(f"\nThe latest {len(orders)} orders, in {folder / latest.relative_to(workspace.root)}, begin:")
    for line in align([_ORDER_COLUMNS, *orders[:_LINES_SHOWN]], left=3):
        print(f"  {line}")


def _show_quarantine(workspace: Workspace) -> None:
    with workspace.engine.connect() as connection:
        rows = connection.execute(text("SELECT file, line, reason FROM ops.quarantine ORDER BY line")).all()
    print("\nRows that were kept out:")
    for file, line, reason in rows[:_LINES_SHOWN]:
        print(f"  {file} line {line}: {reason}")


def _show_where_to_look(workspace: Workspace, folder: Path, ignored: list[str]) -> None:
    launched = Path(sys.argv[0])
    program = "trackline" if shutil.which("trackline") or launched.name != "trackline" else str(launched)
    command = shlex.join([program, "-C", str(folder)])
    print(f"\nSettings     {folder / workspace.settings_file.name}")
    print(f"Input files  {folder / workspace.inbox.name}/")
    print(f"Order files  {folder / workspace.orders.name}/")
    reports = folder / workspace.reports.name
    print(f"Reports      {reports / 'index.html'} and {reports / 'core.html'}; open them in a browser")
    print(f"Database     {workspace.cluster.data} (stopped; the next command starts it)")
    print("\nTry:")
    if ignored:
        print(f"  unset {' '.join(ignored)}")
    print(f"  {command} status")
    print(f"  {command} sql \"SELECT date, holdings, turnover FROM ops.rebalances WHERE fund = 'core'\"")
    print(f"  {command} backtest core --set holdings=60")
    print(f"  {command} db stop")
