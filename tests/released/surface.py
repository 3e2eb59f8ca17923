"""Everything that a program may be written against, as one line for each name."""

import ast
import re
from datetime import date
from decimal import Decimal
from pathlib import Path

import typer
from sqlalchemy import text

from jobs.brokers.order_files import render
from jobs.cli.app import app
from schemas.alerts import AlertKind
from schemas.orders import Order, Outcome, Reason, Rebalance, Side
from schemas.settings.trading import FileSettings
from schemas.settings.workspace import Settings
from tests.settings_reference import choices, section_in

ROOT = Path(__file__).parents[2]
SOURCES = [path for package in ("db", "jobs") for path in (ROOT / package).rglob("*.py")]
LEVELS = {"debug", "info", "warning", "error"}


def surface(connection):
    return {
        *commands(typer.main.get_command(app), "trackline"),
        *settings(Settings, ""),
        *columns(connection),
        *log_events(),
        *order_files(),
        *named_in_the_source(),
        *(f"alert {kind}" for kind in AlertKind),
    }


def commands(command, path):
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"argument {path} #{place} {each.name}" for place, each in enumerate(arguments, 1))
    for option in (each for each in command.params if each not in arguments):
        yield from (f"flag {path} {spelling}" for spelling in option.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def settings(model, path):
    for name, field in model.model_fields.items():
        key = path + (field.alias or name)
        yield f"setting {key}"
        yield from (f"setting {key} = {choice}" for choice in choices(field.annotation))
        if inner := section_in(field.annotation):
            yield from settings(inner, f"{key}.")


def columns(connection):
    """With its place and type, on which `SELECT *` depends."""
    query = text("""
        SELECT concat_ws(' ', 'column ops.' || table_name, '#' || ordinal_position, column_name, data_type)
        FROM information_schema.columns WHERE table_schema = 'ops'
    """)
    return connection.scalars(query)


def log_events():
    for node in (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))):
        if not (isinstance(node, ast.Call) and node.args and _is_logger(node.func)):
            continue
        event = ast.unparse(node.args[0]).removeprefix("f").strip("'")
        for name in {re.sub(r"\{.*outcome\}", outcome, event) for outcome in Outcome}:
            yield f"event {name}"
            fields = {keyword.arg for keyword in node.keywords} - {None, "exc_info"}
            yield from (f"event {name} {field}" for field in fields)


def _is_logger(called):
    if isinstance(called, ast.IfExp):
        return _is_logger(called.body)
    return isinstance(called, ast.Attribute) and called.attr in LEVELS and "log" in ast.unparse(called.value)


def order_files():
    day = date(2024, 3, 4)
    order = Order(
        order_id="f-1",
        date=day,
        security_id=1,
        symbol="A",
        isin="US0378331005",
        side=Side.BUY,
        shares=1,
        reference_price=Decimal(1),
    )
    rebalance = Rebalance(
        fund="f",
        date=day,
        trade_date=day,
        reason=Reason.CALENDAR,
        outcome=Outcome.ISSUED,
        explanation="",
        nav=Decimal(1),
        orders=(order,),
    )
    files = FileSettings(formats=("ticket", "basket", "fix"), order_type="limit", account="U1")
    for name, content in render(rebalance, files, "USD").items():
        kind, first_line = name.replace(str(day), "DATE"), content.decode().partition("\n")[0]
        yield f"file {kind}"
        if kind.endswith(".csv"):
            yield from (f"file {kind} #{n} {column}" for n, column in enumerate(first_line.split(","), 1))
        if kind.endswith(".fix"):
            yield from (f"file {kind} tag {tag}" for tag in re.findall(r"(\d+)=", first_line))


def named_in_the_source():
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    patterns = {"route": r'case "(/\w+)"', "metric": r'gauge\(\s*"(\w+)"', "variable": r'"(TRACKLINE_\w+)"'}
    for kind, pattern in patterns.items():
        yield from (f"{kind} {name}" for name in re.findall(pattern, code))
