"""What trackline tells a person. The runbook has an entry for each kind of alert, and for each check."""

import datetime as dt
from dataclasses import dataclass
from enum import StrEnum


class AlertKind(StrEnum):
    LATE_DATA = "late_data"
    THIN_DATA = "thin_data"
    REJECTED_INPUT = "rejected_input"
    JOB_FAILED = "job_failed"
    DELIVERY_FAILED = "delivery_failed"
    REBALANCE_BLOCKED = "rebalance_blocked"
    COMPLIANCE = "compliance"
    TRACKING_ERROR = "tracking_error"
    SUSPECT_PRICE = "suspect_price"
    STOPPED_PRICING = "stopped_pricing"
    RECONCILIATION_BREAK = "reconciliation_break"
    NEW_ORDERS = "new_orders"
    ORDER_CHANGED = "order_changed"
    RESTATED = "restated"
    UNSETTLED_ORDERS = "unsettled_orders"
    CHECK_FAILED = "check_failed"
    LARGE_REDEMPTION = "large_redemption"
    UNPRICED_MEMBER = "unpriced_member"
    RIGHTS_ISSUE = "rights_issue"
    STALE_RATE = "stale_rate"
    FOREIGN_TARIFF = "foreign_tariff"


@dataclass(frozen=True, kw_only=True, slots=True)
class Alert:
    """At most one alert is open for each (kind, fund, subject)."""

    kind: AlertKind
    message: str
    fund: str | None = None
    date: dt.date | None = None
    subject: str = ""
    lasting: bool = True
    """True for a condition, which stays open until it clears; False for news, which is sent once."""


@dataclass(frozen=True, kw_only=True, slots=True)
class StoredAlert(Alert):
    id: int
    raised_at: dt.datetime
    resolved_at: dt.datetime | None = None
    acknowledged_by: str | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Check:
    """One health check, as it has just been made."""

    fund: str | None
    name: str
    problems: tuple[str, ...]
    """Each with its next step. The check passes if there are none."""
    alerts: tuple[StoredAlert, ...] = ()
    """The open alerts that tell of the same thing."""
