from datetime import date

import numpy as np
import pytest

from schemas.closes import FLAGS, PRICE_ROW, MarketDay, StatedAction, Verdict
from schemas.inputs import Basis, Flag
from schemas.settings.sources import CheckSettings
from service.market.checks import judge
from service.market.tape import History

FIRST = date(2024, 1, 1).toordinal()
CALM = MarketDay(move=1.0, moving=1.0)


def verdicts(closes, *, volumes=None, actions=(), market=CALM, basis=None, stored=None):
    rows = np.zeros(len(closes), PRICE_ROW)
    rows["day"], rows["close"], rows["volume"] = FIRST + np.arange(len(closes)), closes, volumes or np.nan
    rows = rows[~np.isnan(rows["close"])]
    if stored:  # the flags that an earlier version gave
        rows["flag"] = [FLAGS.index({"h": Flag.HELD, "s": Flag.SUSPECT}.get(letter)) for letter in stored]
    stated = [
        StatedAction(
            id=index,
            security_id=1,
            day=FIRST + day,
            type=kind,
            **{"ratio" if kind in ("split", "bonus") else "cash": size},
        )
        for index, (day, kind, size) in enumerate(actions)
    ]
    history = History(
        rows=rows,
        security_ids=np.ones(len(rows), int),
        due=np.ones(len(rows), bool),
        actions=stated,
        adjusted_loads={0: basis} if basis else {},
        lenient_through=0 if stored else -1,
    )
    return judge(history, CheckSettings(), market if callable(market) else lambda day: market)


def flags(closes, **facts):
    """A letter for each close: held, suspect, excused, or a dot for plainly good."""
    found = verdicts(closes, **facts).closes
    return "".join(found[row].flag[0] if row in found else "." for row in range(sum(map(bool, closes))))


@pytest.mark.parametrize(
    ("closes", "expected"),
    [
        ([100, 70, 98, 75], "...."),
        ([100, 50, 101, 102], ".h.."),
        ([100, 10_000, 1, 101], ".hh."),
        ([100, 58, 59, 57, 58], ".hh.."),
        ([100, 50, 51, 50, 52, 51, 50, 51], ".hhhhhhh"),
        ([100, 67, 71, 72, 71, 73, 72, 71], ".hhhhhhh"),
        ([100, 67, 75, 84, 94, 100, 101], ".hhhhhh"),
        ([100, 50, 29, 29.1, 29, 29.1], ".hhhhh"),
        ([100, 58, 29, 29.1, 29, 29.1], ".hhhhh"),
        ([100, 1, 1.3, 1.6, 161], ".hhh."),
        ([100, 50, 5000, 51, 50, 101], ".hhhh."),
        ([100, 10_000, 58, 59, 58], ".hhh."),
        ([100, 71, 101, 100], "..s."),
        ([100, 101, 101, 101, 101, 101, 101, 101, 102], "......hh."),
    ],
    ids=[
        "ordinary",
        "spike",
        "two spikes",
        "lasting fall",
        "unannounced split",
        "split that drifts back",
        "split that drifts all the way back",
        "fall after a split",
        "split after a fall",
        "unit that flips back after a rally",
        "spike after a split",
        "fall after a spike",
        "spike under the limit",
        "stale",
    ],
)
def test_closes_against_their_history(closes, expected):
    assert flags(closes) == expected


def test_the_reason_names_what_the_jump_resembles():
    found = verdicts([14.55, 0.1455, 14.6, 4.87, 14.5, 146]).closes
    assert "100x" in found[1].reason
    assert "3-for-1" in found[3].reason
    assert "1-for-10" in found[5].reason


def test_a_crash_is_borne_out_by_volume_or_by_the_market():
    assert flags([100, 101, 45], volumes=[10, 10, 150]) == "..."
    assert flags([100, 101, 55], market=MarketDay(move=0.9, moving=1)) == "..e"
    assert flags([100, 101, 55], market=MarketDay(move=1.1, moving=1)) == "..h"


def test_neither_volume_nor_the_market_excuses_a_split_or_a_unit_change():
    crash = MarketDay(move=0.9, moving=1)
    assert flags([100, 100.5, 25], volumes=[10, 10, 45]) == "..h"
    assert flags([100, 100.5, 45], volumes=[10, 10, 10], market=crash) == "..h"
    assert flags([100, 100.5, 1], volumes=[10, 10, 10_000], market=crash) == "..h"


def test_a_flat_close_in_a_flat_market_is_not_stale():
    assert "h" not in flags([100] * 9, market=MarketDay(move=1, moving=0))


def test_announced_actions_explain_a_fall_even_across_a_held_close():
    assert flags([100, 25], actions=[(1, "split", 4)]) == ".."
    assert flags([100, 20], actions=[(1, "split", 2), (1, "dividend", 30)]) == ".."
    assert flags([100, 40], actions=[(1, "spinoff", 0)]) == ".."
    assert flags([100, 2500, 25], actions=[(1, "split", 4)]) == ".h."


@pytest.mark.parametrize(
    ("closes", "action", "basis", "flag"),
    [
        ([100, 101], (1, "split", 2), None, "held"),
        ([100, 50], (1, "split", 0.5), None, "held"),
        ([100, 99], (1, "dividend", 120), None, "held"),
        ([100, 100], (1, "split", 2), None, None),
        ([100, 101], (1, "split", 1.05), None, None),
        ([100, 101], (1, "split", 1.05), Basis.SPLIT_ADJUSTED, "absorbed"),
        ([100, 50], (1, "split", 2), Basis.SPLIT_ADJUSTED, None),
        ([100, 101], (1, "dividend", 1), Basis.SPLIT_ADJUSTED, None),
        ([100, 101], (1, "dividend", 1), Basis.ADJUSTED, "absorbed"),
    ],
)
def test_actions_against_the_closes(closes, action, basis, flag):
    assert verdicts(closes, actions=[action], basis=basis).actions[0].flag == flag


def action_flags(closes, actions, **facts):
    found = verdicts(closes, actions=actions, **facts).actions
    return "".join((found.get(index, Verdict()).flag or ".")[0] for index in range(len(actions)))


@pytest.mark.parametrize(
    ("closes", "actions", "of_actions", "of_closes"),
    [
        ([100, 10.3], [(1, "split", 5), (1, "bonus", 2)], "..", ".."),
        ([100, 25.2], [(1, "split", 2), (1, "bonus", 2)], "..", ".."),
        ([100, 50.2], [(1, "split", 2), (1, "bonus", 2)], ".h", ".."),
        ([100, 49.7], [(1, "split", 2), (1, "dividend", 30)], ".h", ".."),
        ([100, 104], [(1, "split", 0.5), (1, "spinoff", 96)], "..", ".."),
        ([100, 104], [(1, "split", 0.5), (1, "spinoff", 0)], "..", ".."),
        ([100, 70], [(1, "split", 0.5), (1, "spinoff", 30)], "h.", ".."),
        ([100, 99, 99.1], [(1, "dividend", 1), (2, "special_dividend", 1)], ".h", "..."),
        ([100, 98], [(1, "dividend", 1), (1, "special_dividend", 1)], "..", ".."),
        ([100, 95.2, 95.3], [(1, "split", 1.05), (2, "bonus", 1.05)], ".h", "..."),
        ([100, 50], [(1, "split", 2), (4, "split", 2)], ".h", ".."),
        ([100, 100], [(1, "dividend", 60)], "h", ".."),
        ([100, 101], [(5, "dividend", 150)], "h", ".."),
        ([120, 120.5, 100, 101, 100], [(1, "split", 1.2)], "h", "..hhh"),
        ([120, 120, 100, 101], [(1, "split", 1.2)], ".", ".h.."),
        ([100, 50, 51, 50], [(2, "split", 2)], ".", ".h.."),
        ([100, 5000, 50], [(1, "split", 2)], ".", ".h."),
        ([100, None, 30, 31, 30, 31], [(1, "split", 2)], ".", ".hhhh"),
        ([100, 66, 67, 66, 67], [(1, "split", 1.1)], ".", ".hhhh"),
    ],
    ids=[
        "split and bonus",
        "split and bonus of one ratio",
        "one event under two names",
        "good split and bad dividend",
        "reverse split and spin-off",
        "the same with no close for the new company",
        "spin-off with a false split",
        "dividend twice",
        "dividend in two parts",
        "small split twice",
        "repeat that lies ahead",
        "large dividend on an unchanged close",
        "dividend above the price that lies ahead",
        "small split a day early",
        "close left over from the day before",
        "split a day late",
        "spike on the ex-date",
        "wrong ratio with no close on the ex-date",
        "small ratio for a large one",
    ],
)
def test_actions_and_closes_are_judged_together(closes, actions, of_actions, of_closes):
    assert (action_flags(closes, actions), flags(closes, actions=actions)) == (of_actions, of_closes)


@pytest.mark.parametrize(
    ("stated", "true"), [(2, 3), (2, 1.5), (4, 5), (6, 5), (1 / 10, 1 / 12), (1 / 20, 1 / 8)]
)
def test_a_wrong_ratio_is_named_and_the_right_one_passes(stated, true):
    closes = [60, 60.3 / true, 61 / true, 60 / true, 61 / true]
    found = verdicts(closes, actions=[(1, "split", stated)])
    assert "the ratio is suspect" in found.actions[0].reason
    assert flags(closes, actions=[(1, "split", stated)]) == ".hhhh"
    assert (action_flags(closes, [(1, "split", true)]), flags(closes, actions=[(1, "split", true)])) == (
        ".",
        ".....",
    )


def test_a_split_and_a_jump_on_nearby_days_name_each_other():
    early = verdicts([100, 101, 100, 50], actions=[(1, "split", 2)], volumes=[1, 1, 1, 20])
    assert "close of 2024-01-04" in early.actions[0].reason
    assert "split of 2024-01-02" in early.closes[3].reason
    assert "split of 2024-01-04" in verdicts([100, 50, 51, 50], actions=[(3, "split", 2)]).closes[1].reason
    believed = verdicts([100, 50, 51], actions=[(2, "split", 2)], volumes=[1, 20, 2])
    assert "close of 2024-01-02 shows it" in believed.actions[0].reason


def test_volume_gives_away_a_split_that_the_days_move_hides():
    assert flags([10, 53.5, 54, 53, 54]) == ".hhhh"
    closes = [100, 101, 22.7, 23, 22, 23]
    assert flags(closes) == "..hh.."
    assert flags(closes, volumes=[10, 10, 50, 50, 50, 50]) == "..hhhh"


def test_what_an_earlier_version_believed_stands():
    assert flags([100, 50, 51, 50, 52, 51, 50, 51], stored=".hhhhhs.") == ".hhhhhs."
    closes, actions = [20, 400, 401, 400, 401], [(1, "split", 1 / 12)]
    assert flags(closes, actions=actions, stored=".hh..") == ".hh.."
    assert not verdicts(closes, actions=actions, stored=".hh..").actions


def test_dividends_are_weighed_in_the_units_of_adjusted_closes():
    before_a_split = [(1, "dividend", 4), (2, "split", 10)]
    with_a_split = [(1, "split", 1 / 3), (1, "dividend", 24)]
    for closes, actions, expected in (
        ([5, 4.6, 4.7], before_a_split, [None, "absorbed"]),
        ([82, 58], with_a_split, ["absorbed", None]),
    ):
        found = verdicts(closes, actions=actions, basis=Basis.SPLIT_ADJUSTED)
        assert ([found.actions[index].flag for index in (0, 1)], found.closes) == (expected, {})


@pytest.mark.parametrize("seed", range(5))
def test_no_verdict_depends_on_a_later_close(seed):
    random = np.random.default_rng(seed)
    lasting = np.cumprod(random.choice([1, 0.5, 1.6, 0.75], 60, p=[0.88, 0.04, 0.04, 0.04]))
    closes = (
        100 * lasting * random.choice([1, 100, 0.5], 60, p=[0.9, 0.05, 0.05]) * random.normal(1, 0.02, 60)
    ).tolist()
    whole = flags(closes)
    assert "h" in whole
    assert all(flags(closes[:end]) == whole[:end] for end in range(1, 60))


@pytest.mark.parametrize("seed", range(40))
def test_a_split_that_is_missing_misdated_or_wrong_never_leaves_a_wrong_value_tradable(seed):
    random = np.random.default_rng(seed)
    worth = 100 * np.cumprod(random.normal(1, 0.01, 20))
    ratio = random.choice([2, 3, 5, 10, 1 / 4, 1 / 15, 100])
    closes = (worth / np.where(np.arange(20) < 8, 1, ratio)).tolist()
    day, stated = [(30, ratio), (7, ratio), (10, ratio), (8, ratio * 1.5), (8, ratio * 0.6)][seed % 5]
    found = verdicts(closes, actions=[(day, "split", stated)])
    frozen_from = day if found.actions[0].flag else 20
    tradable = [row for row in range(frozen_from) if row not in found.closes]
    assert [closes[row] * (stated if row >= day else 1) for row in tradable] == pytest.approx(worth[tradable])


def test_a_close_and_volume_that_repeat_are_held_only_if_most_others_do_too():
    closes, volumes = [100, 101, 101, 101, 102], [10, 20, 20, 20, 30]

    def copies(day):
        return MarketDay(moving=0, same_volume=1) if day - FIRST in (2, 3) else CALM

    assert flags(closes, volumes=volumes, market=copies) == "..hh."
    assert "h" not in flags(closes, volumes=volumes)
    assert "h" not in flags(closes, volumes=volumes, market=MarketDay(moving=0, same_volume=1))
    assert "h" not in flags(closes, volumes=[10, 20, 21, 22, 30], market=copies)
