import numpy as np
import pytest

from schemas.settings.fund import ReturnBasis
from tests.service.fund.scene import DAYS, ID, action, market


def returns(scene, day, basis=ReturnBasis.TOTAL):
    window = scene.on(DAYS[day]).window(ID["INDEX"], [ID["A"]], 2, basis)
    return window.dates, window.returns[:, 0].tolist()


@pytest.mark.parametrize(("basis", "expected"), [(ReturnBasis.TOTAL, 0.04), (ReturnBasis.PRICE, 0.02)])
def test_a_return_allows_for_the_split_and_the_dividend(basis, expected):
    actions = [action(2, "A", "split", ratio=2), action(2, "A", "dividend", cash="1")]
    assert returns(market({"A": {2: 51}}, actions=actions), 2, basis)[1] == pytest.approx([0, expected])


def test_a_return_includes_what_was_spun_off():
    scene = market({"A": {2: 80}, "B": {2: 50}}, actions=[action(2, "A", "spinoff", ratio="1/2", into="B")])
    assert returns(scene, 2)[1] == pytest.approx([0, 0.05])


def test_a_gap_gives_no_return_on_either_side():
    assert np.isnan(returns(market({"A": {1: None, 2: 105}}), 2)[1]).all()


def test_a_suspect_jump_is_not_evidence_but_the_next_return_is():
    _, (jump, after) = returns(market({"A": {1: 50, 2: 51}}, suspect=[(1, "A")]), 2)
    assert (np.isnan(jump), after) == (True, pytest.approx(0.02))


def test_an_incomplete_day_is_folded_into_the_next_with_its_split():
    scene = market(
        {"A": {2: 50, 3: 55}, "INDEX": {2: None, 3: 100}}, actions=[action(2, "A", "split", ratio=2)]
    )
    assert returns(scene, 3) == ((DAYS[1], DAYS[3]), pytest.approx([0, 0.1]))


def test_membership_ends_on_the_first_day_out_and_never_includes_the_benchmark():
    scene = market(leaves={"A": 2})
    before, after = (scene.on(DAYS[day]).members(ID["INDEX"]) for day in (1, 2))
    assert (before - after, len(before)) == ({ID["A"]}, 8)
