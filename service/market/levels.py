"""Following a price from the jump that took it to a doubtful level until it comes back.

Only jumps count towards the distance from the last good close. So a level cannot drift into being believed,
and one that jumps back is recognised however far the price has moved in between.
"""

from dataclasses import dataclass, replace
from datetime import date

from schemas.closes import StatedAction
from schemas.inputs import Fault, Flag
from schemas.market import ActionType
from schemas.settings.sources import CheckSettings
from service.market.action_checks import explains
from service.market.adjustments import VISIBLE
from service.market.ratios import split_like, unit_like
from service.market.tape import HELD, MISFIT, Tape, has_unpriced_spinoff, impact, size

VOLUME_SURGE = 3.0


@dataclass(frozen=True, kw_only=True)
class Level:
    head: int
    """The row of its first close."""
    origin: float
    """The move from the last good close with which it began."""
    gap: float
    """That move, and every jump since."""
    fault: Fault
    looks: str
    suspect: StatedAction | None = None
    """The action without which the level cannot be judged."""


class Levels:
    def __init__(self, tape: Tape, settings: CheckSettings) -> None:
        self._tape = tape
        self.floor, self.ceiling = round(1 - settings.max_fall, 9), round(1 + settings.max_rise, 9)
        self._known: dict[int, Level | None] = {}

    def before(self, row: int) -> Level | None:
        """The level at which the previous close is held back, if it is."""
        tape, start = self._tape, row
        while tape.flag[start - 1] == HELD and not tape.first[start - 1] and start - 1 not in self._known:
            start -= 1
        level = self._known.get(start - 1) if tape.flag[start - 1] == HELD else None
        for earlier in range(start, row):
            level = self.follow(level, earlier)
        return level

    def follow(self, level: Level | None, row: int) -> Level | None:
        """Where this close leaves the price; None if nothing is odd about it."""
        self._known[row] = following = self._follow(level, row)
        return following

    def _follow(self, level: Level | None, row: int) -> Level | None:
        tape = self._tape
        step = tape.move(row - 1, row)
        if step < 1 and not unit_like(step) and has_unpriced_spinoff(tape.applied(row - 1, row)):
            step = 1.0
        if level is None:
            return self._begin(row, step)
        gap = level.gap * step
        if size(gap) < size(level.origin) / 3:
            return self._begin(row, gap)
        if level.fault != Fault.JUMP:
            return level if self._is_ordinary(step) else replace(level, gap=gap)
        alone, together = self._begin(row, step), self._begin(row, gap)
        if alone is None:
            return level
        if together and together.fault == Fault.JUMP:
            return replace(alone, origin=gap, gap=gap)
        return together

    def _is_ordinary(self, move: float) -> bool:
        return self.floor <= move <= self.ceiling

    def _begin(self, row: int, move: float) -> Level | None:
        if named := self._suspect(row, move):
            suspect, looks = named
            return Level(
                head=row, origin=move, gap=move, fault=Fault.SPLIT_LIKE, looks=looks, suspect=suspect
            )
        if self._is_ordinary(move):
            return None
        fault, looks = self._resemblance(row, move)
        return Level(head=row, origin=move, gap=move, fault=fault, looks=looks)

    def _suspect(self, row: int, move: float) -> tuple[StatedAction, str] | None:
        """The action that a move casts doubt on, or that is in doubt and may be its cause."""
        tape, close = self._tape, self._tape.close[row - 1]
        if size(move) < MISFIT * 2 / 3:
            return None
        for action in tape.nearby(int(tape.history.security_ids[row]), int(tape.day[row])):
            if tape.flag_of(action) == Flag.HELD:
                held = f"the {action.name} of {date.fromordinal(action.day)}, which is held back too"
                if action.day < tape.day[row] and explains(action, close, move):
                    return action, f"which fits {held}; its date may be wrong"
                if action.day == tape.day[row] and min(size(move), impact(action, close, [action])) >= MISFIT:
                    return action, f"which does not fit {held}; settle that first"

        applied = list(tape.applied(row - 1, row))
        if unit_like(move) or not applied:
            return None
        unexplained = size(move) >= VISIBLE and not self.volume_bears_out(row, move)
        for action in applied:
            jumped = unexplained and action.effect is ActionType.SPLIT
            if not tape.is_settled(action, row) and (jumped or tape.contradicts(row, move, action, applied)):
                return (
                    action,
                    f"after {action} on {date.fromordinal(action.day)}, whose terms or date are suspect",
                )
        return None

    def volume_bears_out(self, row: int, move: float) -> bool:
        """News brings trading. A split multiplies the volume too, but leaves the value traded as it was."""
        surge = self._tape.surge(row)
        needed = VOLUME_SURGE if split_like(move, 0.03) else VOLUME_SURGE / 1.5
        return 0.05 <= move <= 20 and surge >= VOLUME_SURGE and surge * min(move, 1) >= needed

    def _resemblance(self, row: int, move: float) -> tuple[Fault, str]:
        if unit := unit_like(move):
            return (
                Fault.UNIT_CHANGE,
                f"which looks like a {unit}x change of unit, as between pence and pounds",
            )
        # The day's own move can hide a ratio. A fall is then told by a volume that rose as the price fell.
        hidden = size(move) > size(1.8) and (move > 1 or 2 / 3 < self._tape.surge(row) * move < 3 / 2)
        if ratio := split_like(move, MISFIT) if hidden else split_like(move):
            terms = f"{ratio.numerator}-for-{ratio.denominator}"
            return Fault.SPLIT_LIKE, f"which looks like an unannounced {terms} split"
        if not 0.1 < move < 10:
            return Fault.SPLIT_LIKE, "which looks like an unannounced split or a misplaced decimal mark"
        return Fault.JUMP, "a jump that neither volume nor the market bears out"
