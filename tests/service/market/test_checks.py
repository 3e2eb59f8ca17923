from datetime import date

import numpy as np
import pytest

from schemas.closes import PRICE_ROW, MarketDay, StatedAction
from schemas.inputs import Basis
from schemas.settings.sources import CheckSettings
from service.market.checks import History, judge

FIRST = date(2024, 1, 1).toordinal()
CALM = MarketDay(move=1.0, moving=1.0)


def verdicts(closes, *, volumes=None, actions=(), market=CALM, basis=None):
    rows = np.zeros(len(closes), PRICE_ROW)
    rows["day"], rows["close"], rows["volume"] = FIRST + np.arange(len(closes)), closes, volumes or np.nan
    stated = [
        StatedAction(
            id=index,
            security_id=1,
            day=FIRST + day,
            type=kind,
            **{"ratio" if kind == "split" else "cash": size},
        )
        for index, (day, kind, size) in enumerate(actions)
    ]
    history = History(
        rows=rows,
        security_ids=np.ones(len(rows), int),
        due=np.ones(len(rows), bool),
        actions=stated,
        adjusted_loads={0: basis} if basis else {},
    )
    return judge(history, CheckSettings(), lambda day: market)


def flags(closes, **facts):
    """A letter for each close: held, suspect, excused, or a dot for plainly good."""
    found = verdicts(closes, **facts).closes
    return "".join(found[row].flag[0] if row in found else "." for row in range(len(closes)))


@pytest.mark.parametrize(
    ("closes", "expected"),
    [
        ([100, 70, 98, 75], "...."),
        ([100, 50, 101, 102], ".h.."),
        ([100, 10_000, 1, 101], ".hh."),
        ([100, 58, 59, 57, 58], ".hh.."),
        ([100, 50, 51, 50, 52, 51, 50, 51], ".hhhhhs."),
        ([100, 67, 71, 72, 71, 73, 72, 71], ".hhhhhs."),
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
