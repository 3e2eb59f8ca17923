"""Closes and actions side by side, as the checks read them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from math import log

import numpy as np

from schemas.arrays import Counts, Mask
from schemas.closes import FLAGS, AdjustedLoads, MarketDay, PriceRows, StatedAction, Verdict
from schemas.inputs import Flag
from schemas.market import ActionType
from service.market.adjustments import VISIBLE
from service.market.ratios import split_like

HELD = FLAGS.index(Flag.HELD)
NEARBY_DAYS = 7
"""Calendar days within which two facts may be one event under two dates."""
MISFIT = 0.15
"""A close whose log is within this of what the day's actions make of the one before bears them out."""
_ROUGH_MISFIT = 0.25
"""The same for large payouts, whose amount is often a vendor's estimate of what a spin-off was worth."""
VOLUME_DAYS = 5

_ORDER = {kind: position for position, kind in enumerate([*ActionType, None])}


@dataclass(frozen=True, kw_only=True)
class History:
    """Closes sorted by security and day, less those that an operator rejected."""

    rows: PriceRows
    security_ids: Counts
    due: Mask
    """The rows to judge. Those before them are context, and keep their flags."""
    actions: Sequence[StatedAction] = ()
    adjusted_loads: AdjustedLoads = field(default_factory=dict)
    lenient_through: int = -1
    """The last load that was judged by a version in which time confirmed a level. What it believed stands."""


class Tape:
    """A history, with the verdicts so far."""

    def __init__(self, history: History, market: Callable[[int], MarketDay]) -> None:
        self.history, self.market = history, market
        rows, ids = history.rows, history.security_ids
        self.day, self.close, self.volume = rows["day"], rows["close"], rows["volume"]
        self.flag = rows["flag"].copy()
        self.first = np.diff(ids, prepend=-1) != 0
        self.start = np.maximum.accumulate(np.where(self.first, np.arange(len(rows)), 0))
        self.closes: dict[int, Verdict] = {}
        self.verdicts: dict[int, Verdict] = {}

        self.actions: dict[int, list[StatedAction]] = {}
        """By the first close on or after their date."""
        self.upcoming: dict[int, list[StatedAction]] = {}
        """Those that have no such close yet, by their security's last."""
        self._by_security: defaultdict[int, list[StatedAction]] = defaultdict(list)
        ordered = sorted(history.actions, key=lambda a: (a.day, _ORDER[a.effect], a.type != a.effect, a.type))
        owners = np.searchsorted(
            ids * 2**32 + self.day, [action.security_id * 2**32 + action.day for action in ordered]
        ).tolist()
        for action, row in zip(ordered, owners, strict=True):
            self._by_security[action.security_id].append(action)
            if row < len(rows) and ids[row] == action.security_id:
                if not self.first[row]:
                    self.actions.setdefault(row, []).append(action)
            elif row and ids[row - 1] == action.security_id:
                self.upcoming.setdefault(row - 1, []).append(action)
        self.action_rows = sorted(self.actions)

    def date(self, row: int) -> date:
        return date.fromordinal(self.day[row])

    def last_good(self, row: int) -> int:
        """The last close up to this one that is not held back."""
        while self.flag[row] == HELD and not self.first[row]:
            row -= 1
        return row

    def flag_of(self, action: StatedAction) -> Flag | None:
        return self.verdicts[action.id].flag if action.id in self.verdicts else action.flag

    def is_settled(self, action: StatedAction, row: int) -> bool:
        """Whether a person accepted the action, or an earlier version did against these same closes."""
        lenient = self.history.lenient_through
        if action.flag is None and action.load_id <= lenient:
            return bool(self.history.rows["load_id"][row - 1 : row + 1].max() <= lenient)
        return action.flag == Flag.APPROVED

    def applied(self, earlier: int, row: int) -> Iterator[StatedAction]:
        """The actions between two closes that the books take."""
        span = slice(bisect_right(self.action_rows, earlier), bisect_right(self.action_rows, row))
        for owner in self.action_rows[span]:
            yield from (each for each in self.actions[owner] if self.flag_of(each) in (None, Flag.APPROVED))

    def nearby(self, security_id: int, day: int) -> list[StatedAction]:
        """The actions of that day and the few before, in the order in which they apply."""
        own = self._by_security.get(security_id, [])
        first, last = (bisect_right(own, end, key=lambda a: a.day) for end in (day - NEARBY_DAYS - 1, day))
        return own[first:last]

    def crowded(self) -> set[int]:
        """The ids of the actions that closely follow another."""
        return {
            later.id
            for own in self._by_security.values()
            for earlier, later in pairwise(own)
            if later.day - earlier.day <= NEARBY_DAYS
        }

    def move(self, earlier: int, row: int) -> float:
        """One close over another, allowing for the actions between them."""
        return float(f"{self.close[row] / carry(self.close[earlier], self.applied(earlier, row)):.9g}")

    def contradicts(
        self, row: int, move: float, action: StatedAction, actions: Sequence[StatedAction]
    ) -> bool:
        """Whether `move`, which the day's actions leave unexplained, is too much for this one to be right."""
        close, is_split = float(self.close[row - 1]), action.effect is ActionType.SPLIT
        own = carry(close, actions) / carry(close, (each for each in actions if each is not action))
        # A split's effect on the close is exact, and a payout's is not.
        if size(own) < (MISFIT if is_split else VISIBLE):
            return False
        if size(move * own) <= size(own) / 3:
            return True  # it does not show at all
        if min(size(move), size(move / self.market(int(self.day[row])).move)) < MISFIT:
            return False
        implied = split_like(move * own, 0.05) if is_split else None
        is_another_ratio = implied is not None and min(implied.numerator, implied.denominator) == 1
        return is_another_ratio or size(move) >= (
            VISIBLE if is_split and len(actions) == 1 else _ROUGH_MISFIT
        )

    def surge(self, row: int) -> float:
        """Volume as a multiple of the usual; NaN if either is unknown."""
        recent = self.volume[max(self.start[row], row - VOLUME_DAYS) : row]
        recent = recent[recent > 0]
        return float(self.volume[row] / np.median(recent)) if len(recent) else np.nan


def size(move: float) -> float:
    """How large a move is, counting a halving and a doubling alike."""
    return abs(log(move))


def carry(close: float, actions: Iterable[StatedAction]) -> float:
    """What a close would become through these actions alone."""
    for action in actions:
        if action.effect is ActionType.SPLIT:
            close /= action.ratio
        elif action.effect is ActionType.RIGHTS:
            close = min(close, (close + action.ratio * action.cash) / (1 + action.ratio))
        elif action.pays_out:
            close = max(close - action.cash, close / 10_000)
    return close


def impact(action: StatedAction, close: float, actions: Sequence[StatedAction]) -> float:
    """The size of the move that one of a day's actions adds to the others'."""
    return size(carry(close, actions) / carry(close, (each for each in actions if each is not action)))


def has_unpriced_spinoff(actions: Iterable[StatedAction]) -> bool:
    """If so any fall is explained, since the value that left is in a price that is not known yet."""
    return any(action.effect is ActionType.SPINOFF and not action.cash for action in actions)
