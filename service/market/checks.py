"""Judging closes against their own history, and together with the actions.

Every flag is causal: it rests on rows dated that day or earlier. So a history gets the same flags whether it
is loaded at once or a day at a time. Later rows add only to the reasons.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from schemas.arrays import Counts, Mask
from schemas.closes import FLAGS, MarketDay, PriceRows, Verdict
from schemas.inputs import Fault, Flag
from schemas.market import ActionType
from schemas.settings.sources import CheckSettings
from service.market.action_checks import explains, judge_actions, judge_upcoming, restate_dividends
from service.market.levels import Level, Levels
from service.market.ratios import split_like
from service.market.tape import HELD, NEARBY_DAYS, VOLUME_DAYS, History, Tape, size

PLAIN_JUMP_DAYS = 2
"""Closes held back after a jump that resembles neither a split nor a change of unit."""
MARKET_STRESS = 0.04
"""On a day when the median name moves this much, some move many times as far."""

_SMALL_DIVIDEND = 0.05
_GOOD = Verdict()


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    closes: dict[int, Verdict]
    """By row. A due row that is not listed is good, and has no flag."""
    actions: dict[int, Verdict]
    """By id, for every action that was judged."""


def has_context(rows: PriceRows, groups: Counts, due: Mask, count: int, settings: CheckSettings) -> Mask:
    """For each of `count` groups, whether its earlier rows hold all that a verdict can depend on."""
    earlier = np.bincount(groups[~due], minlength=count)
    good = np.bincount(groups[~due & (rows["flag"] != HELD)], minlength=count)
    enough: Mask = (earlier > max(VOLUME_DAYS, settings.stale_days)) & (good >= 2)
    # A level that is still held is followed from its first close, which needs the volumes before it.
    latest = ~due & np.append(due[1:] | (np.diff(groups) != 0), True)
    enough[groups[latest & (rows["flag"] == HELD) & (good <= VOLUME_DAYS)[groups]]] = False
    return enough


def judge(history: History, settings: CheckSettings, market: Callable[[int], MarketDay]) -> Verdicts:
    """Judge the due rows. `market` is asked only about the few days on which something stands out."""
    tape = Tape(history, market)
    if history.adjusted_loads:
        restate_dividends(tape)
    walk, last = _Walk(tape, settings), -1
    for row in np.flatnonzero(walk.eventful()).tolist():
        # After a close is held back, the next must be compared with the last good one, however calm it looks.
        while row > last:
            last = row
            if walk.step(row).flag == Flag.HELD and row + 1 < len(tape.first) and not tape.first[row + 1]:
                row += 1
    for row in tape.upcoming:
        judge_upcoming(tape, row)
    return Verdicts(closes=tape.closes, actions=tape.verdicts)


class _Walk:
    def __init__(self, tape: Tape, settings: CheckSettings) -> None:
        self.tape, self.settings, self.levels = tape, settings, Levels(tape, settings)
        position = np.arange(len(tape.close))
        moved = tape.first | (np.diff(tape.close, prepend=0) != 0)
        self.repeats = position - np.maximum.accumulate(np.where(moved, position, 0))

    def eventful(self) -> Mask:
        """The due rows that are not plainly good. Judging the others would only take time."""
        tape = self.tape
        previous = np.roll(tape.close, 1)
        move = np.round(tape.close / previous, 9)
        flagged = tape.flag != 0
        stands_out = flagged | np.roll(flagged, 1) | (move < self.levels.floor)
        stands_out |= move > self.levels.ceiling * (1 - _SMALL_DIVIDEND) - 1e-9
        if self.settings.stale_days:
            stands_out |= self.repeats >= self.settings.stale_days
        same_volume = (tape.volume == np.roll(tape.volume, 1)) & (tape.volume > 0)
        stands_out |= same_volume & ~np.roll(same_volume, 1) & (self.repeats > 0)
        crowded = tape.crowded()
        for row, actions in tape.actions.items():
            routine = all(each.pays_cash and each.flag is None and each.id not in crowded for each in actions)
            if not (routine and sum(action.cash for action in actions) < _SMALL_DIVIDEND * previous[row]):
                stands_out[row : row + NEARBY_DAYS + 1] = True  # it may show a few days late
            elif tape.history.adjusted_loads:
                stands_out[row] = True
        eventful: Mask = tape.history.due & np.where(tape.first, flagged, stands_out)
        return eventful

    def step(self, row: int) -> Verdict:
        tape = self.tape
        if row in tape.actions:
            judge_actions(tape, row)
        if FLAGS[tape.flag[row]] == Flag.APPROVED:
            verdict = Verdict(flag=Flag.APPROVED)
        else:
            verdict = _GOOD if tape.first[row] else self._judge_close(row)
        tape.flag[row] = FLAGS.index(verdict.flag)
        if verdict.flag:
            tape.closes[row] = verdict
        return verdict

    def _judge_close(self, row: int) -> Verdict:
        earlier = self.levels.before(row)
        level = self.levels.follow(earlier, row)
        if level is None:
            if earlier:
                self._link_to_a_late_action(earlier, row)
            return self._judge_repeats(row)
        if believed := self._as_once_believed(row):
            return believed
        if level.head == row and not level.suspect and (excuse := self._excuse(row, level.gap)):
            return excuse
        if level.fault != Fault.JUMP:
            return self._hold_for_a_person(level, row)
        if row - level.head >= min(self.settings.confirm_days, PLAIN_JUMP_DAYS):
            return _GOOD
        return Verdict(flag=Flag.HELD, fault=Fault.JUMP, reason=f"{self._describe(row)}, {level.looks}")

    def _hold_for_a_person(self, level: Level, row: int) -> Verdict:
        """The first close of the level stands in quarantine for all of them."""
        tape, count = self.tape, row - level.head + 1
        reason = f"{self._describe(level.head)}, {level.looks}"
        if count == 1:
            self._link_to_an_early_action(level)
            return Verdict(flag=Flag.HELD, fault=level.fault, reason=reason)
        tape.closes[level.head] = Verdict(
            flag=Flag.HELD,
            fault=level.fault,
            reason=f"{reason}; this entry stands for the {count:,} closes up to {tape.date(row)}",
        )
        if count != self.settings.confirm_days + 1:
            return Verdict(flag=Flag.HELD)
        warning = (
            f"the level of {tape.date(level.head)} has lasted, and is still not used: {reason}. "
            "Load the missing action or the right closes, or accept the entry in `trackline quarantine`"
        )
        return Verdict(flag=Flag.HELD, warning=warning)

    def _link_to_an_early_action(self, level: Level) -> None:
        tape, action = self.tape, level.suspect
        if action and tape.flag_of(action) == Flag.HELD and action.day < tape.day[level.head]:
            day = tape.date(level.head)
            reason = (
                f"{action} is not applied on this date, and the close of {day}, which is held back too, "
                f"fits it; if that is the ex-date, cancel or reject this action and load it for {day}"
            )
            tape.verdicts[action.id] = Verdict(flag=Flag.HELD, fault=Fault.UNCONFIRMED, reason=reason)

    def _link_to_a_late_action(self, level: Level, row: int) -> None:
        tape = self.tape
        for action in tape.applied(row - 1, row):
            if action.effect is ActionType.SPLIT and explains(action, tape.close[level.head - 1], level.gap):
                reason = (
                    f"{self._describe(level.head)}, which fits the {action.name} of "
                    f"{date.fromordinal(action.day)}; if that is misdated, cancel it and load it for this day"
                )
                tape.closes[level.head] = Verdict(flag=Flag.HELD, fault=level.fault, reason=reason)

    def _as_once_believed(self, row: int) -> Verdict | None:
        """The stored verdict on a close with which an earlier version ended a hold."""
        history = self.tape.history
        before, stored = history.rows[row - 1], history.rows[row]
        if before["flag"] == HELD != stored["flag"] and stored["load_id"] <= history.lenient_through:
            return Verdict(flag=FLAGS[stored["flag"]])
        return None

    def _excuse(self, row: int, move: float) -> Verdict | None:
        if self.levels.volume_bears_out(row, move):
            return _GOOD
        if self._market_bears_out(row, move):
            return Verdict(flag=Flag.EXCUSED)
        if self._undoes_a_spike(row):
            warning = (
                f"{self._describe(row)}, and back at the level of the day before; that close was probably a "
                "spike. If that is wrong, load the missing action or the right closes"
            )
            return Verdict(flag=Flag.SUSPECT, warning=warning)
        return None

    def _judge_repeats(self, row: int) -> Verdict:
        copy = self._judge_copy(row)
        if copy.fault or not 0 < self.settings.stale_days <= self.repeats[row]:
            return copy
        if self.tape.market(int(self.tape.day[row])).moving <= 0.5:
            return Verdict(flag=Flag.EXCUSED)
        reason = (
            f"close {self.tape.close[row]:.10g} is stale: it has not changed for {self.settings.stale_days} "
            "or more days, while most others have (checks.stale_days)"
        )
        return Verdict(flag=Flag.HELD, fault=Fault.STALE, reason=reason)

    def _judge_copy(self, row: int) -> Verdict:
        """A vendor may send an old day again under a new date. Real volumes do not all repeat."""
        tape = self.tape
        good = tape.last_good(row - 1)
        is_copy = tape.close[row] == tape.close[good] and tape.volume[row] == tape.volume[good] > 0
        varies = not tape.first[good] and tape.volume[good] != tape.volume[good - 1]
        if not (self.settings.stale_days and is_copy and varies):
            return _GOOD
        today, then = (tape.market(int(tape.day[each])) for each in (row, good))
        if not today.moving < 0.5 < today.same_volume or then.same_volume > 0.5:
            return Verdict(flag=Flag.EXCUSED)
        reason = (
            f"close {tape.close[row]:.10g} and its volume are those of {tape.date(good)}, as are most "
            "others; load this day's own, or add it to market.closures if the exchange was shut"
        )
        return Verdict(flag=Flag.HELD, fault=Fault.STALE, reason=reason)

    def _market_bears_out(self, row: int, move: float) -> bool:
        if not 0.1 <= move <= 10:
            return False
        market = self.tape.market(int(self.tape.day[row])).move
        if abs(market - 1) < MARKET_STRESS or (market < 1) != (move < 1):
            return False
        if not self.levels.floor <= market <= self.levels.ceiling:
            return False  # no market has moved so far in a day, but a file in another currency does
        own = move / market
        quiet_split = size(own) > size(1.8) and split_like(own) and self.tape.surge(row) * min(own, 1) < 1.2
        return 0.3 <= own <= 3 and not quiet_split

    def _undoes_a_spike(self, row: int) -> bool:
        """The last close passed, but this one is back where the one before it was."""
        tape = self.tape
        if tape.flag[row - 1] == HELD or tape.first[row - 1]:
            return False
        return size(tape.move(tape.last_good(row - 2), row)) < 0.1

    def _describe(self, row: int) -> str:
        tape = self.tape
        good = tape.last_good(row - 1)
        return (
            f"close {tape.close[row]:.10g} is a move of {tape.move(good, row) - 1:+.1%} "
            f"from {tape.close[good]:.10g} on {tape.date(good)}"
        )
