"""The words and records of loading: what a file holds, what became of it, and why a row was held back."""

from dataclasses import dataclass
from enum import StrEnum

ATTRIBUTE = "attribute:"
"""In rows of securities, what the name of each attribute's column begins with."""


class Kind(StrEnum):
    PRICES = "prices"
    ACTIONS = "actions"
    SECURITIES = "securities"
    MEMBERS = "members"
    WEIGHTS = "weights"
    HOLDINGS = "holdings"
    FILLS = "fills"
    POSITIONS = "positions"
    FLOWS = "flows"
    RATES = "rates"


BROKER_KINDS = frozenset({Kind.FILLS, Kind.POSITIONS, Kind.FLOWS})


class Status(StrEnum):
    """What a row of fills reports: the first three of a trade, and the rest of an order."""

    NEW = "new"
    CORRECTED = "corrected"
    CANCELLED = "cancelled"
    REPLACED = "replaced"
    """The order lives on under another id."""
    CALCULATED = "calculated"
    """The order's charges in total."""
    ORDER_CANCELLED = "order_cancelled"
    REJECTED = "rejected"
    DONE_FOR_DAY = "done_for_day"
    EXPIRED = "expired"


TRADE_STATUSES = (Status.NEW, Status.CORRECTED, Status.CANCELLED)


class Dialect(StrEnum):
    """A source of fills that has rules of its own for ids and corrections."""

    FIX = "fix"
    FLEX = "flex"


class Basis(StrEnum):
    """What a vendor has already done to its closes."""

    RAW = "raw"
    SPLIT_ADJUSTED = "split_adjusted"
    ADJUSTED = "adjusted"
    """For splits and dividends."""


class Flag(StrEnum):
    """The standing of a stored close or action. Nearly all have none, and are simply used."""

    HELD = "held"
    """Not used, and listed in quarantine."""
    SUSPECT = "suspect"
    """Used for valuation, but the move to it does not count as a return."""
    EXCUSED = "excused"
    """Unusual but used, for a reason that more of the same day's prices could overturn."""
    ABSORBED = "absorbed"
    """An action that the closes already allow for."""
    APPROVED = "approved"
    REJECTED = "rejected"


class Fault(StrEnum):
    """Why a row is in quarantine."""

    INVALID = "invalid"
    MISSHAPEN = "misshapen"
    DUPLICATE = "duplicate"
    CROSSED_QUOTE = "crossed_quote"
    CLOSED_MARKET = "closed_market"
    READJUSTED = "readjusted"
    UNMATCHED = "unmatched"
    JUMP = "jump"
    SPLIT_LIKE = "split_like"
    UNIT_CHANGE = "unit_change"
    STALE = "stale"
    UNCONFIRMED = "unconfirmed"
    REPEATED = "repeated"
    INVERTED = "inverted"


HISTORY_FAULTS = frozenset(
    {
        Fault.JUMP,
        Fault.SPLIT_LIKE,
        Fault.UNIT_CHANGE,
        Fault.STALE,
        Fault.UNCONFIRMED,
        Fault.REPEATED,
        Fault.INVERTED,
    }
)
"""Faults of rows that are stored but flagged, and judged again whenever their history changes."""


class Review(StrEnum):
    """Where an entry in quarantine stands."""

    HELD = "held"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    CLEARED = "cleared"
    """Later input corrected the row or explained it."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Refusal:
    """Input that was not stored, with enough of it to load it later."""

    kind: Kind
    line: int
    fault: Fault
    reason: str
    rows: tuple[dict[str, str], ...]
    """The cells under trackline's column names. A re-adjusted history and a statement have several rows."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Tally:
    """What became of the rows of a load. Each row is counted once."""

    stored: int = 0
    """New, or correcting a stored row."""
    known: int = 0
    """Saying what was stored already."""
    held: int = 0
    """In quarantine, newly or not."""
    skipped: int = 0
    """Not what the table is read for, such as totals."""

    @property
    def total(self) -> int:
        return self.stored + self.known + self.held + self.skipped


@dataclass(frozen=True, kw_only=True, slots=True)
class LoadResult:
    """What became of one file, sheet, archive member or reply from a feed."""

    source: str
    kind: Kind | None = None
    rows: int = 0
    changed: int = 0
    """Rows that were new, or that corrected a stored one."""
    held: int = 0
    """New entries in quarantine."""
    repeated: bool = False
    """The same content was loaded before, so nothing was done."""
    notes: tuple[str, ...] = ()
    error: str | None = None
    tally: Tally | None = None
    unused: tuple[str, ...] = ()
    """The headers of the columns that were not read."""
    layout: str | None = None
    preview: tuple[str, ...] = ()
    """In a dry run, the first rows as they were understood."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Options:
    """What the person who loads a file may know that the file does not say."""

    symbol: str | None = None
    fund: str | None = None
    kind: Kind | None = None
    again: bool = False
    """Load content even if it was loaded before."""
