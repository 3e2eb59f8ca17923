from datetime import date

import pytest

from schemas.market import Security
from service.market.spelling import find_lookalikes


def alike(one, other):
    pair = [
        Security(id=number, labels=((date.min, each[0]),), **(each[1] if each[1:] else {}))
        for number, each in enumerate(each if isinstance(each, tuple) else (each,) for each in (one, other))
    ]
    return find_lookalikes(pair) == {0: [1], 1: [0]}


@pytest.mark.parametrize(
    "other", ["BRK-B", "BRKB", "BRK/B", "brk b", "BRKb.N", "BRK/B US Equity", "NYSE:BRK.B"]
)
def test_the_spellings_of_a_class(other):
    assert alike("BRK.B", other)


def test_exchanges_leading_zeros_names_and_isins():
    assert alike("VOD.L", "VOD LN")
    assert alike("0700.HK", "700")
    assert alike(("FB", {"name": "Meta Platforms, Inc."}), ("META", {"name": "META PLATFORMS INC"}))
    assert alike(("FB", {"isin": "US30303M1027"}), ("META", {"isin": "US30303M1027"}))


def test_other_companies_are_not_alike():
    market = [Security(id=number, labels=((date.min, f"SH.{600_000 + number}"),)) for number in range(50)]
    assert find_lookalikes(market) == {}
    assert not alike("AA", "AAL")
    assert not alike("BP.L", "VOD.L")
    assert not alike(("BRK.A", {"isin": "US0846701086"}), ("BRK.B", {"isin": "US0846707026"}))
