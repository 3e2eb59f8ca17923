"""`trackline status`: how each fund stands, and what needs a person."""

import json
from dataclasses import asdict
from decimal import Decimal
from typing import Any

from db.books.summary import FundSummary, fund_summaries
from db.market.quarantine import count_held
from jobs.funds.health import Health, check_health
from jobs.ingest.inbox import data_files
from jobs.text import align, counted, printable
from jobs.workspace import Workspace
from schemas.orders import Side


def show_status(workspace: Workspace, *, as_json: bool = False) -> None:
    status = read_status(workspace)
    print(json.dumps(status, indent=2, default=_plain) if as_json else "\n".join(_lines(status)))


def read_status(workspace: Workspace, health: Health | None = None) -> dict[str, Any]:
    """The checks are made now, unless a run has just made them."""
    configured, health = workspace.settings.funds, health or check_health(workspace)
    with workspace.engine.connect() as connection:
        opened, held = fund_summaries(connection), count_held(connection)

    def results(name: str | None) -> dict[str, bool]:
        return {check.name: not check.problems for check in health.checks if check.fund == name}

    funds = []
    for name in configured | opened:
        summary = opened.get(name) or FundSummary(fund=name, benchmark=configured[name].benchmark)
        subject = health.funds.get(name)
        funds.append(
            asdict(summary)
            | {
                "committed_cash": subject.open_value(Side.BUY) if subject and subject.last_day else None,
                "unsettled_orders": len(subject.unsettled) if subject else None,
                "active": name in health.funds,
                "checks": results(name),
                "attention": health.attention(name),
            }
        )
    return {
        "funds": funds,
        "quarantined": held,
        "checks": results(None),
        "attention": health.attention(None),
        "inbox": sum(1 for _ in data_files(workspace.inbox)),
    }


def _lines(status: dict[str, Any]) -> list[str]:
    def shown(value: object, style: str = "") -> str:
        return "-" if value is None else format(value, style)

    mixed = len({fund["currency"] for fund in status["funds"]} - {None}) > 1
    header = (
        "Fund",
        "Benchmark",
        "Last day",
        "NAV",
        "Cash",
        "Committed",
        "Unsettled",
        "Names",
        "Tracking error",
        "Difference",
        "Next rebalance",
    )
    rows = [
        (
            fund["fund"],
            fund["benchmark"],
            str(fund["last_day"] or "not open"),
            shown(fund["nav"], ",.2f") + f" {fund['currency']}" * (mixed and bool(fund["currency"])),
            shown(fund["cash"], ",.2f"),
            shown(fund["committed_cash"], ",.2f"),
            shown(fund["unsettled_orders"]),
            shown(fund["holdings"]),
            shown(fund["tracking_error"], ".2%"),
            shown(fund["tracking_difference"], "+.2%"),
            shown(fund["next_rebalance"])
            if fund["active"]
            else "closed"
            if fund["closed_on"]
            else "not in settings",
        )
        for fund in status["funds"]
    ]
    table = align([header, *rows], left=3) if rows else ["trackline.toml lists no funds."]
    attention = [f"{fund['fund']}: {item}" for fund in status["funds"] for item in fund["attention"]]
    attention += status["attention"]
    return [
        *table,
        "",
        *[f"Not yet loaded, and so not checked: {counted(status['inbox'], 'file')} in inbox/."]
        * bool(status["inbox"]),
        *(
            ["Needs a person:", *(f"  * {printable(item)}" for item in attention)]
            if attention
            else ["Nothing needs a person."]
        ),
    ]


def _plain(value: object) -> float | str:
    return float(value) if isinstance(value, Decimal) else str(value)
