"""`trackline status`: how each fund stands, and what needs a person."""

import json
from dataclasses import asdict
from datetime import date
from decimal import Decimal
from typing import Any

from db.alerts import open_alerts
from db.books.summary import FundSummary, fund_summaries, stalled_orders
from db.market.quarantine import count_held
from jobs.text import align, counted, printable
from jobs.workspace import Workspace


def show_status(workspace: Workspace, *, as_json: bool = False) -> None:
    status = read_status(workspace)
    print(json.dumps(status, indent=2, default=_plain) if as_json else "\n".join(_lines(status)))


def read_status(workspace: Workspace) -> dict[str, Any]:
    configured = workspace.settings.funds
    with workspace.engine.connect() as connection:
        opened, alerts, held = fund_summaries(connection), open_alerts(connection), count_held(connection)
        stalled = stalled_orders(connection)

    def needs(name: str | None) -> list[str]:
        return [f"{alert.kind}: {alert.message}" for alert in alerts if alert.fund == name]

    funds = []
    for name in configured | opened:
        summary = asdict(opened.get(name) or FundSummary(fund=name, benchmark=configured[name].benchmark))
        attention = needs(name) + [_stalled(**row._asdict()) for row in stalled if row.fund == name]
        funds.append(summary | {"active": name in configured, "attention": attention})
    quarantine = [f"{counted(held, 'row')} held back: see `trackline quarantine list`"] if held else []
    return {"funds": funds, "quarantined": held, "attention": needs(None) + quarantine}


def _stalled(fund: str, status: str, day: date, orders: int) -> str:
    advice = {
        "expired": f"expired: load the fills, or `trackline orders request {fund}`",
        "overtaken": "still open, and sized before a restatement: check or cancel",
        "awaiting_approval": f"awaiting `trackline orders approve {fund} {day}`",
    }
    return f"{counted(orders, 'order')} of {day} {advice[status]}"


def _lines(status: dict[str, Any]) -> list[str]:
    def shown(value: object, style: str = "") -> str:
        return "-" if value is None else format(value, style)

    header = (
        "Fund",
        "Benchmark",
        "Last day",
        "NAV",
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
            shown(fund["nav"], ",.2f"),
            shown(fund["holdings"]),
            shown(fund["tracking_error"], ".2%"),
            shown(fund["tracking_difference"], "+.2%"),
            shown(fund["next_rebalance"]) if fund["active"] else "not in settings",
        )
        for fund in status["funds"]
    ]
    table = align([header, *rows], left=3) if rows else ["trackline.toml lists no funds."]
    attention = [f"{fund['fund']}: {item}" for fund in status["funds"] for item in fund["attention"]]
    attention += status["attention"]
    return [
        *table,
        "",
        *(
            ["Needs a person:", *(f"  * {printable(item)}" for item in attention)]
            if attention
            else ["Nothing needs a person."]
        ),
    ]


def _plain(value: object) -> float | str:
    return float(value) if isinstance(value, Decimal) else str(value)
