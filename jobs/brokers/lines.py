"""An order as every format needs it."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from schemas.orders import Order


@dataclass(frozen=True, kw_only=True, slots=True)
class Line:
    order: Order
    unit: str
    """That of its prices."""
    trade_date: date
    limit: Decimal | None = None
    broker_symbol: str | None = None
    exchange: str | None = None
    """Given in a workspace of several, where a ticker alone may be ambiguous."""
