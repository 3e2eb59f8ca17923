"""Judging the actions of one day together, against each other and against the closes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import isclose, prod

from schemas.closes import StatedAction, Verdict
from schemas.inputs import Basis, Fault, Flag
from schemas.market import ActionType
from service.market.adjustments import VISIBLE, shows_in_price
from service.market.ratios import unit_like
from service.market.tape import HELD, MISFIT, NEARBY_DAYS, Tape, carry, has_unpriced_spinoff, impact, size

_SAME_TERMS = 0.005
"""Two sources may round one amount differently."""
_FAR_FROM_THE_PRICE = 3
"""By its last day a share trades near what it is to be exchanged for, and no premium is this large."""
_GOOD = Verdict()


def judge_actions(tape: Tape, row: int) -> None:
    """An action that the closes do not show must not be booked on top of them."""
    stated = [action for action in tape.actions[row] if action.effect and action.flag != Flag.REJECTED]
    absorbed = _absorbed(tape, row, stated)
    booked = [action for action in stated if action not in absorbed or tape.is_settled(action, row)]
    tape.verdicts |= {each.id: Verdict(flag=Flag.ABSORBED) for each in stated if each not in booked}

    good = tape.last_good(row - 1)
    before, after = carry(tape.close[good], tape.applied(good, row - 1)), float(tape.close[row])
    all_show = size(after / carry(before, booked)) < MISFIT / 2
    for action in booked:
        if not tape.is_settled(action, row):
            shown = all_show and impact(action, before, booked) >= MISFIT
            tape.verdicts[action.id] = _GOOD if shown else _on_its_face(tape, action, before, booked)
    # Only two sound closes, the second on the ex-date, can speak against an action.
    if tape.flag[row - 1] != HELD:
        _hold_contradicted(tape, row)


def judge_upcoming(tape: Tape, row: int) -> None:
    """Actions after a security's last close. Orders are restated for them, and a halted name books them."""
    good = tape.last_good(row)
    close = carry(tape.close[good], tape.applied(good, row))
    stated = [action for action in tape.upcoming[row] if action.effect and action.flag != Flag.REJECTED]
    for action in stated:
        if action.flag != Flag.APPROVED:
            tape.verdicts[action.id] = _on_its_face(tape, action, close, stated)


def _on_its_face(tape: Tape, action: StatedAction, close: float, others: Sequence[StatedAction]) -> Verdict:
    """What can be said of an action without the close that follows it."""
    earlier = others[: others.index(action)]
    close = carry(close, (each for each in earlier if tape.flag_of(each) != Flag.HELD))
    if (action.pays_out or action.effect is ActionType.RIGHTS) and action.cash >= close:
        reason = (
            f"{action} is not applied, as {action.cash:.10g} is no less than the price of {close:.10g}; "
            "its unit, currency or terms may be wrong"
        )
        return Verdict(flag=Flag.HELD, fault=Fault.UNCONFIRMED, reason=reason)
    if action.ends and action.load_id > tape.history.lenient_through:
        return _judge_ending(action, close)
    for other in tape.nearby(action.security_id, action.day):
        if other.id == action.id:
            break
        if _repeats(action, other) and tape.flag_of(other) not in (Flag.HELD, Flag.REJECTED):
            reason = (
                f"{action} is not applied, as it repeats the {other.name} of {date.fromordinal(other.day)}; "
                "reject it, or accept it if there were two"
            )
            return Verdict(flag=Flag.HELD, fault=Fault.REPEATED, reason=reason)
    return _GOOD


def _judge_ending(action: StatedAction, close: float) -> Verdict:
    """No close follows to bear out its terms. Cash may be far too little, as when a company fails."""
    worth = action.cash + action.ratio * action.child_close
    if worth <= close * _FAR_FROM_THE_PRICE and (
        worth >= close / _FAR_FROM_THE_PRICE or not action.child_close
    ):
        return _GOOD
    reason = (
        f"{action} is not applied, as it gives {worth:.6g} for a share that closed at {close:.10g}; "
        "its unit, currency or terms may be wrong"
    )
    return Verdict(flag=Flag.HELD, fault=Fault.UNCONFIRMED, reason=reason)


def _repeats(action: StatedAction, other: StatedAction) -> bool:
    if action.pays_cash and other.pays_cash:  # one day's payment may well come in two equal parts
        return (
            action.day != other.day
            and isclose(action.cash, other.cash, rel_tol=_SAME_TERMS)
            and bool(other.cash)
        )
    alike = action.effect is other.effect and action.child == other.child and not action.ends
    return alike and isclose(action.ratio, other.ratio, rel_tol=_SAME_TERMS)


def _hold_contradicted(tape: Tape, row: int) -> None:
    actions = list(tape.applied(row - 1, row))
    before, after = float(tape.close[row - 1]), float(tape.close[row])
    expected = carry(before, actions)
    suspects = [
        action
        for action in actions
        if action.day == tape.day[row]
        and not tape.is_settled(action, row)
        # A close that has not moved at all may be left over from the day before, and is held instead.
        and not (after == before and action.effect is ActionType.SPLIT)
        and tape.contradicts(row, after / expected, action, actions)
    ]
    if not suspects or (after < expected and has_unpriced_spinoff(actions)):
        return
    missing = size(after / before) <= size(expected / before) / 3
    inverted = size(after * expected / before**2) < VISIBLE / 2
    if unit_like(after / expected) and not (missing or inverted):
        return  # the close is at fault

    def without(action: StatedAction) -> float:
        return size(after / carry(before, (each for each in actions if each is not action)))

    culprit = min(reversed(suspects), key=without)
    for action in [culprit] if without(culprit) < MISFIT else suspects:
        if shown_on := _shown_earlier(tape, row, action):
            cause = f"the close of {shown_on} shows it, so its date may be wrong"
        elif without(action) < MISFIT:
            cause = "the action or its date is wrong, or the closes are already adjusted (see input.closes)"
        elif inverted:
            cause = "the ratio may be upside down: give new shares per old"
        elif action.effect is ActionType.SPLIT:
            implied = action.ratio * expected / after
            terms = f"{implied:.3g}-for-1" if implied >= 1 else f"1-for-{1 / implied:.3g}"
            cause = f"the ratio is suspect, since the closes imply about {terms}"
        else:
            cause = f"its terms are suspect, since they imply a close of about {expected:.4g}"
        reason = f"{action} is not applied, as the close went from {before:.10g} to {after:.10g}; {cause}"
        tape.verdicts[action.id] = Verdict(flag=Flag.HELD, fault=Fault.UNCONFIRMED, reason=reason)


def explains(action: StatedAction, close: float, move: float) -> bool:
    """Whether the action, on another date, would account for this move from `close`."""
    expected = carry(close, [action]) / close
    return size(expected) >= MISFIT and size(move / expected) < min(size(expected) / 3, MISFIT)


def _shown_earlier(tape: Tape, row: int, action: StatedAction) -> date | None:
    for earlier in range(row - 1, tape.start[row], -1):
        if action.day - tape.day[earlier] > NEARBY_DAYS:
            break
        if explains(action, tape.close[earlier - 1], tape.move(earlier - 1, earlier)):
            return tape.date(earlier)
    return None


def _vintage(tape: Tape, row: int) -> Basis | None:
    """How this close and the one before were adjusted, if they came together and were."""
    load_ids = tape.history.rows["load_id"]
    return tape.history.adjusted_loads.get(int(load_ids[row])) if load_ids[row] == load_ids[row - 1] else None


def _absorbed(tape: Tape, row: int, actions: Sequence[StatedAction]) -> list[StatedAction]:
    """The actions that the vendor says it has adjusted for, unless the closes plainly show them."""
    basis = _vintage(tape, row)
    if basis is None:
        return []
    claimed = [
        action
        for action in actions
        if action.effect is ActionType.SPLIT
        or (basis == Basis.ADJUSTED and action.effect and not action.ends)
    ]
    before = float(tape.close[row - 1])
    rest = carry(before, [action for action in actions if action not in claimed])
    move, expected = tape.close[row] / rest, carry(before, claimed) / before
    return [] if shows_in_price(move, expected) and (move < 1) == (expected < 1) else claimed


def restate_dividends(tape: Tape) -> None:
    """Closes that are adjusted for a later split are per new share, and dividends must be to compare."""
    later: dict[tuple[int, int], float] = {}
    for row in reversed(tape.action_rows):
        if _vintage(tape, row) is not None:
            key = int(tape.start[row]), int(tape.history.rows["load_id"][row])
            ratio = later.get(key, 1.0)
            tape.actions[row] = [replace(action, cash=action.cash / ratio) for action in tape.actions[row]]
            absorbed = _absorbed(tape, row, tape.actions[row])
            later[key] = ratio * prod(each.ratio for each in absorbed if each.effect is ActionType.SPLIT)
