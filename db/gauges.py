"""The few stored figures that monitoring polls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, and_, func, select

from db.alerts import IS_OPEN
from db.health import read_results
from db.tables.books import funds, tracking, valuations
from db.tables.operations import alerts


@dataclass(frozen=True, kw_only=True)
class FundGauges:
    name: str
    last_day: date
    nav: float
    tracking_error: float | None


@dataclass(frozen=True, kw_only=True)
class Gauges:
    funds: tuple[FundGauges, ...]
    open_alerts: Mapping[tuple[str, str], int]
    """How many nobody has acknowledged, by kind and fund."""
    checks: Mapping[tuple[str, str], bool]
    """Whether each health check is ok, by fund and name."""


def read_gauges(connection: Connection, fund_names: Sequence[str]) -> Gauges:
    latest = (
        select(funds.c.name, funds.c.last_day, valuations.c.nav, tracking.c.tracking_error)
        .join(valuations, and_(valuations.c.fund_id == funds.c.id, valuations.c.date == funds.c.last_day))
        .outerjoin(tracking, and_(tracking.c.fund_id == funds.c.id, tracking.c.date == funds.c.last_day))
        .where(funds.c.name.in_(fund_names), funds.c.closed_on.is_(None))
    )
    unattended = (
        select(alerts.c.kind, alerts.c.fund, func.count())
        .where(IS_OPEN, alerts.c.acknowledged_at.is_(None))
        .group_by(alerts.c.kind, alerts.c.fund)
    )
    return Gauges(
        funds=tuple(
            FundGauges(name=name, last_day=day, nav=float(nav), tracking_error=error)
            for name, day, nav, error in connection.execute(latest)
        ),
        open_alerts={(kind, fund or ""): count for kind, fund, count in connection.execute(unattended)},
        checks=read_results(connection),
    )
