"""Judging closes against their own history, and actions against the closes.

Every verdict is causal: it rests on rows dated that day or earlier. So a history gets the same verdicts
whether it is loaded at once or a day at a time, and a new level that proves lasting is believed from then on,
without changing what the days before looked like.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from math import log, prod

import numpy as np

from schemas.arrays import Counts, Mask
from schemas.closes import FLAGS, AdjustedLoads, MarketDay, PriceRows, StatedAction, Verdict
from schemas.inputs import Basis, Fault, Flag
from schemas.settings.sources import CheckSettings
from service.market.adjustments import VISIBLE, shows_in_price
from service.market.ratios import split_like, unit_like

PLAIN_JUMP_DAYS = 2
"""Closes held back after a jump that resembles neither a split nor a change of unit."""
MARKET_STRESS = 0.04
"""On a day when the median name moves this much, some move many times as far."""
VOLUME_SURGE = 3.0
VOLUME_DAYS = 5

_HELD = FLAGS.index(Flag.HELD)
_PAYOUTS = ("dividend", "special_dividend")
_SMALL_DIVIDEND = 0.05
_GOOD = Verdict()


@dataclass(frozen=True, kw_only=True)
class History:
    """Closes sorted by security and day, less those that an operator rejected."""

    rows: PriceRows
    security_ids: Counts
    due: Mask
    """The rows to judge. Those before them are context, and keep their flags."""
    actions: Sequence[StatedAction] = ()
    adjusted_loads: AdjustedLoads = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    closes: dict[int, Verdict]
    """By row. A due row that is not listed is good, and has no flag."""
    actions: dict[int, Verdict]
    """By id, for every action that was judged."""


def has_context(rows: PriceRows, groups: Counts, due: Mask, count: int, settings: CheckSettings) -> Mask:
    """For each of `count` groups, whether its earlier rows hold all that a verdict can depend on."""
    earlier = np.bincount(groups[~due], minlength=count)
    good = np.bincount(groups[~due & (rows["flag"] != _HELD)], minlength=count)
    enough: Mask = (earlier > max(VOLUME_DAYS, settings.stale_days)) & (good >= 2)
    return enough


def judge(history: History, settings: CheckSettings, market: Callable[[int], MarketDay]) -> Verdicts:
    """Judge the due rows. `market` is asked only about the few days on which something stands out."""
    walk = _Walk(history, settings, market)
    last = -1
    for row in np.flatnonzero(walk.eventful()).tolist():
        # After a close is held back, the next must be compared with the last good one, however calm it looks.
        while row > last:
            last = row
            if walk.step(row).flag == Flag.HELD and row + 1 < len(walk.first) and not walk.first[row + 1]:
                row += 1
    return Verdicts(closes=walk.closes, actions=walk.action_verdicts)


class _Walk:
    def __init__(self, history: History, settings: CheckSettings, market: Callable[[int], MarketDay]) -> None:
        self.history, self.settings, self.market = history, settings, market
        rows, ids = history.rows, history.security_ids
        self.day, self.close, self.volume, self.flag = (
            rows["day"],
            rows["close"],
            rows["volume"],
            rows["flag"].copy(),
        )
        self.first = np.diff(ids, prepend=-1) != 0
        position = np.arange(len(rows))
        self.start = np.maximum.accumulate(np.where(self.first, position, 0))
        moved = self.first | (np.diff(self.close, prepend=0) != 0)
        self.repeats = position - np.maximum.accumulate(np.where(moved, position, 0))
        self.closes: dict[int, Verdict] = {}
        self.action_verdicts: dict[int, Verdict] = {}

        # An action belongs to the first close on or after its date.
        self.actions: defaultdict[int, list[StatedAction]] = defaultdict(list)
        keys = ids * 2**32 + self.day
        ordered = sorted(
            history.actions, key=lambda action: (action.day, action.type != "split", action.type)
        )
        owners = np.searchsorted(
            keys, [action.security_id * 2**32 + action.day for action in ordered]
        ).tolist()
        for action, row in zip(ordered, owners, strict=True):
            if row < len(rows) and ids[row] == action.security_id and not self.first[row]:
                self.actions[row].append(action)
        self.action_rows = sorted(self.actions)
        if history.adjusted_loads:
            self._restate_dividends()

    def eventful(self) -> Mask:
        """The due rows that are not plainly good. Judging the others would only take time."""
        previous = np.roll(self.close, 1)
        move = np.round(self.close / previous, 9)
        flagged = self.flag != 0
        stands_out = flagged | np.roll(flagged, 1) | (move < self._floor)
        stands_out |= move > self._ceiling * (1 - _SMALL_DIVIDEND) - 1e-9
        if self.settings.stale_days:
            stands_out |= self.repeats >= self.settings.stale_days
        for row, actions in self.actions.items():
            routine = all(action.type in _PAYOUTS and action.flag is None for action in actions)
            small = sum(action.cash for action in actions) < _SMALL_DIVIDEND * previous[row]
            if self.history.adjusted_loads or not (routine and small):
                stands_out[row] = True
        eventful: Mask = self.history.due & np.where(self.first, flagged, stands_out)
        return eventful

    @property
    def _floor(self) -> float:
        return round(1 - self.settings.max_fall, 9)

    @property
    def _ceiling(self) -> float:
        return round(1 + self.settings.max_rise, 9)

    def step(self, row: int) -> Verdict:
        if not self.first[row] and row in self.actions:
            self._judge_actions(row)
        if FLAGS[self.flag[row]] == Flag.APPROVED:
            verdict = Verdict(flag=Flag.APPROVED)
        else:
            verdict = _GOOD if self.first[row] else self._judge_close(row)
        self.flag[row] = FLAGS.index(verdict.flag)
        if verdict.flag:
            self.closes[row] = verdict
        return verdict

    def _judge_close(self, row: int) -> Verdict:
        good = self._last_good(row)
        move = self._move(good, row)
        held = self._held_at_this_level(good, row)
        if not held and self._is_ordinary(move):
            return self._judge_repeats(row)
        if (
            move < 1
            and not unit_like(move)
            and any(action.type == "spinoff" for action in self._applied(row - 1, row))
        ):
            return _GOOD  # the value that left is in the new company's price
        if not held:
            if self._volume_bears_out(row, move):
                return _GOOD
            if self._market_bears_out(row, move):
                return Verdict(flag=Flag.EXCUSED)
            if self._undoes_a_spike(good, row):
                reason = (
                    f"{self._describe(good, row)}, and back at the level of the day before; "
                    "that close was probably a spike"
                )
                return Verdict(flag=Flag.SUSPECT, fault=Fault.JUMP, reason=reason)

        fault, looks = _resemblance(self._move(good, row - held))
        wait = self.settings.confirm_days
        if held < (min(wait, PLAIN_JUMP_DAYS) if fault == Fault.JUMP else wait):
            return Verdict(flag=Flag.HELD, fault=fault, reason=f"{self._describe(good, row)}, {looks}")
        if fault == Fault.JUMP:
            return _GOOD
        reason = f"{self._describe(good, row)}, {looks}; the level has lasted, so it is used from now on"
        return Verdict(flag=Flag.SUSPECT, fault=fault, reason=reason)

    def _judge_repeats(self, row: int) -> Verdict:
        if not 0 < self.settings.stale_days <= self.repeats[row]:
            return _GOOD
        if self.market(int(self.day[row])).moving <= 0.5:
            return Verdict(flag=Flag.EXCUSED)
        reason = (
            f"close {self.close[row]:.10g} is stale: it has not changed for {self.settings.stale_days} "
            "or more days, while most others have (checks.stale_days)"
        )
        return Verdict(flag=Flag.HELD, fault=Fault.STALE, reason=reason)

    def _last_good(self, row: int) -> int:
        row -= 1
        while self.flag[row] == _HELD and not self.first[row]:
            row -= 1
        return row

    def _held_at_this_level(self, good: int, row: int) -> int:
        """How many closes just before this one were held back at its level, not the last good one."""
        earlier = row
        while earlier - 1 > good:
            step, jump = self._move(earlier - 1, earlier), self._move(good, earlier)
            stale = self.close[earlier - 1] == self.close[good]
            if stale or not self._is_ordinary(step) or abs(log(step)) >= abs(log(jump)):
                break
            earlier -= 1
        return row - earlier

    def _is_ordinary(self, move: float) -> bool:
        return self._floor <= move <= self._ceiling

    def _move(self, earlier: int, row: int) -> float:
        """One close over another, allowing for the splits and dividends between them."""
        return float(f"{self.close[row] / _carry(self.close[earlier], self._applied(earlier, row)):.9g}")

    def _applied(self, earlier: int, row: int) -> Iterator[StatedAction]:
        for owner in self.action_rows[
            bisect_right(self.action_rows, earlier) : bisect_right(self.action_rows, row)
        ]:
            for action in self.actions[owner]:
                flag = (
                    self.action_verdicts[action.id].flag if action.id in self.action_verdicts else action.flag
                )
                if flag in (None, Flag.APPROVED):
                    yield action

    def _surge(self, row: int) -> float:
        """Volume as a multiple of the usual; NaN if either is unknown."""
        recent = self.volume[max(self.start[row], row - VOLUME_DAYS) : row]
        recent = recent[recent > 0]
        return float(self.volume[row] / np.median(recent)) if len(recent) else np.nan

    def _volume_bears_out(self, row: int, move: float) -> bool:
        """News brings trading. A split multiplies the volume too, but leaves the value traded as it was."""
        surge = self._surge(row)
        needed = VOLUME_SURGE if split_like(move, 0.03) else VOLUME_SURGE / 1.5
        return 0.05 <= move <= 20 and surge >= VOLUME_SURGE and surge * min(move, 1) >= needed

    def _market_bears_out(self, row: int, move: float) -> bool:
        if not 0.1 <= move <= 10:
            return False
        market = self.market(int(self.day[row])).move
        if abs(market - 1) < MARKET_STRESS or (market < 1) != (move < 1):
            return False
        own = move / market
        quiet_split = abs(log(own)) > log(1.8) and split_like(own) and self._surge(row) * min(own, 1) < 1.2
        return 0.3 <= own <= 3 and not quiet_split

    def _undoes_a_spike(self, good: int, row: int) -> bool:
        """The last close passed, but this one is back where the one before it was."""
        if good != row - 1 or self.first[good]:
            return False
        return abs(log(self._move(self._last_good(good), row))) < 0.1

    def _describe(self, good: int, row: int) -> str:
        return (
            f"close {self.close[row]:.10g} is a move of {self._move(good, row) - 1:+.1%} "
            f"from {self.close[good]:.10g} on {date.fromordinal(self.day[good])}"
        )

    def _judge_actions(self, row: int) -> None:
        """A split or dividend that the closes do not show must not be booked on top of them."""
        actions = [action for action in self.actions[row] if action.flag != Flag.REJECTED]
        absorbed = self._absorbed(row, actions)
        before, after = float(self.close[row - 1]), float(self.close[row])
        expected = _carry(before, [action for action in actions if action not in absorbed]) / before
        shown = shows_in_price(after / before, expected)
        inverted = bool(shown) and abs(log(after / before * expected)) < VISIBLE / 2
        # Only two sound closes, the second on the ex-date, can speak against an action.
        contradicted = (shown is False or inverted) and after != before and self.flag[row - 1] != _HELD
        for action in actions:
            large = abs(log(_carry(before, [action]) / before)) >= VISIBLE
            if action.flag == Flag.APPROVED:
                continue
            if action in absorbed:
                self.action_verdicts[action.id] = Verdict(flag=Flag.ABSORBED)
            elif contradicted and large and action.day == self.day[row]:
                self.action_verdicts[action.id] = _unconfirmed(action, before, after, inverted=inverted)
            else:
                self.action_verdicts[action.id] = _GOOD

    def _vintage(self, row: int) -> Basis | None:
        """How this close and the one before were adjusted, if they came together and were."""
        load_ids = self.history.rows["load_id"]
        return (
            self.history.adjusted_loads.get(int(load_ids[row]))
            if load_ids[row] == load_ids[row - 1]
            else None
        )

    def _absorbed(self, row: int, actions: list[StatedAction]) -> list[StatedAction]:
        """The actions that the vendor says it has adjusted for, unless the closes plainly show them."""
        basis = self._vintage(row)
        types = {None: (), Basis.SPLIT_ADJUSTED: ("split",)}.get(basis, ("split", "spinoff", *_PAYOUTS))
        claimed = [action for action in actions if action.type in types]
        before = float(self.close[row - 1])
        rest = _carry(before, [action for action in actions if action not in claimed])
        move, expected = self.close[row] / rest, _carry(before, claimed) / before
        return [] if shows_in_price(move, expected) and (move < 1) == (expected < 1) else claimed

    def _restate_dividends(self) -> None:
        """Closes that are adjusted for a later split are per new share, and dividends must be to compare."""
        later: dict[tuple[int, int], float] = {}
        for row in reversed(self.action_rows):
            if self._vintage(row) is not None:
                key = int(self.start[row]), int(self.history.rows["load_id"][row])
                ratio = later.get(key, 1.0)
                self.actions[row] = [
                    replace(action, cash=action.cash / ratio) for action in self.actions[row]
                ]
                splits = [
                    action for action in self._absorbed(row, self.actions[row]) if action.type == "split"
                ]
                later[key] = ratio * prod(action.ratio for action in splits)


def _unconfirmed(action: StatedAction, before: float, after: float, *, inverted: bool) -> Verdict:
    what = f"a split of {action.ratio:.6g}" if action.type == "split" else f"a dividend of {action.cash:.10g}"
    cause = "the action is wrong, or the closes are already adjusted (see input.closes)"
    if inverted:
        cause = "the ratio may be upside down: give new shares per old"
    reason = f"{what} is not applied, as the close went from {before:.10g} to {after:.10g}; {cause}"
    return Verdict(flag=Flag.HELD, fault=Fault.UNCONFIRMED, reason=reason)


def _carry(close: float, actions: Iterable[StatedAction]) -> float:
    """What a close would become through these actions alone."""
    for action in actions:
        if action.type == "split":
            close /= action.ratio
        elif action.type in _PAYOUTS:
            close = max(close - action.cash, close / 10_000)
    return close


def _resemblance(move: float) -> tuple[Fault, str]:
    if unit := unit_like(move):
        return Fault.UNIT_CHANGE, f"which looks like a {unit}x change of unit, as between pence and pounds"
    if ratio := split_like(move):
        return (
            Fault.SPLIT_LIKE,
            f"which looks like an unannounced {ratio.numerator}-for-{ratio.denominator} split",
        )
    if not 0.1 < move < 10:
        return Fault.SPLIT_LIKE, "which looks like an unannounced split or a misplaced decimal mark"
    return Fault.JUMP, "a jump that neither volume nor the market bears out"
