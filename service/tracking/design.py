"""From a problem and a strategy to checked weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from schemas.arrays import Vector
from schemas.settings.strategy import Strategy
from service.tracking.mandate import Mandate
from service.tracking.risk import RiskModel

FUND_LOOKBACK = 252


@dataclass(frozen=True, kw_only=True)
class Design:
    """A portfolio that has passed the check against its mandate."""

    weights: Vector
    """They sum to one. A name that is not traded has exactly its current weight."""
    risk: RiskModel
    mandate: Mandate
    solver: str
    notes: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)


def history_needed(strategy: Strategy) -> int:
    """The number of daily returns that a fund should put in its problem."""
    return strategy.lookback or FUND_LOOKBACK
