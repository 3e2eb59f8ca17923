"""A mandate's limits as they stand at a close."""

from dataclasses import dataclass
from enum import StrEnum

UNMEASURED = "mandate"
"""The rule of the one standing that a day has if its limits could not be measured."""
COUNTED_RULES = ("holdings", "max_trades")
"""Their values are numbers of names. An attribute's are in its own unit, and all others are weights."""


class Cause(StrEnum):
    DRIFT = "drift"
    TRADE = "trade"


@dataclass(frozen=True, kw_only=True, slots=True)
class Standing:
    """One limit on one day."""

    rule: str
    """The setting that states the limit."""
    subject: str
    """The symbol, issuer or group; empty for the whole fund."""
    value: float | None = None
    bound: float | None = None
    breached: bool | None = None
    """None if the limit could not be measured. The subject then says why."""
    cause: Cause | None = None


def is_continuous(rule: str) -> bool:
    """Whether a limit binds at every close. The others bind when the fund rebalances."""
    return rule.partition(".")[0] in ("concentration", "max_active_weight", "attributes")


def describe(rule: str, subject: str, value: float, bound: float) -> str:
    label = f"{rule} ({subject})" if subject else rule
    return f"{label} is {amount(rule, value)} against {amount(rule, bound)}"


def amount(rule: str, number: float) -> str:
    """A limit's value or bound, in its unit."""
    if rule == "cash_buffer":
        return f"{number:,.2f}"
    if rule in COUNTED_RULES:
        return f"{number:.0f}"
    averaged = rule.startswith("attributes.") and rule.endswith((".min", ".max", "_ratio"))
    return f"{number:,.6g}" if averaged else f"{number:.2%}"
