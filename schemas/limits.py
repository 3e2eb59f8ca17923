"""A mandate's limits as they stand at a close."""

from dataclasses import dataclass
from enum import StrEnum

UNMEASURED = "mandate"
"""The rule of a standing that says why some limit could not be measured."""
COUNTED_RULES = ("holdings", "max_trades")
"""Their values are numbers of names. An attribute's are in its own unit, and all others are weights."""
_AVERAGES = (".min", ".max", ".min_ratio", ".max_ratio")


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
    # A breach must not read as if it were on its bound.
    more = next((more for more in range(3) if amount(rule, value, more) != amount(rule, bound, more)), 0)
    return f"{label} is {amount(rule, value, more)} against {amount(rule, bound, more)}"


def is_screen(rule: str) -> bool:
    """Whether a limit bars names, and so has no room to measure."""
    return rule == "exclude" or (rule.startswith("attributes.") and not rule.endswith(_AVERAGES))


def amount(rule: str, number: float, more_digits: int = 0) -> str:
    """A limit's value or bound, in its unit."""
    if rule == "cash_buffer":
        return f"{number:,.2f}"
    if rule in COUNTED_RULES:
        return f"{number:.0f}"
    averaged = rule.startswith("attributes.") and rule.endswith(_AVERAGES)
    return f"{number:,.{6 + more_digits}g}" if averaged else f"{number:.{2 + more_digits}%}"
