"""Whether an index's level and its members' closes can both be right.

An index moves by a weighted mean of its members' moves, so it cannot leave all of them behind. A whole file
in another currency, or a wrong level, shows in this way although no single close has jumped.
"""

import numpy as np

from schemas.arrays import Vector
from service.market.view import MarketView

DAYS_IN_DOUBT = 5
"""Closes that stay at a wrong level agree with the index again from their second day."""
_FEWEST_MEMBERS = 5
_MEDIAN_GAP = 0.07
_NEAR = 0.02
_STRAYS = 0.02
"""The share of the members that their own news may have taken as far as the index."""


def find_discord(view: MarketView, benchmark_id: int, days: int = DAYS_IN_DOUBT) -> str | None:
    """Tells of the first of these last days on which nearly all members left the index the same way."""
    for days_ago in reversed(range(days)):
        returns = view.member_returns(benchmark_id, days_ago)
        if returns and _part(*returns[1:]):
            day, index, members = returns
            return (
                f"on {day} {view.symbol(benchmark_id)} moved {index - 1:+.1%} and nearly all its members "
                f"about {np.median(members) - 1:+.1%}, so the level or the closes are wrong, or in another "
                "currency: load the right ones"
            )
    return None


def _part(index: float, members: Vector) -> bool:
    if len(members) < _FEWEST_MEMBERS:
        return False
    gaps = np.log(members / index)
    if np.mean(np.abs(gaps) < _NEAR) > _STRAYS:  # as on any ordinary day
        return False
    gap = float(np.median(gaps))
    return abs(gap) > _MEDIAN_GAP and bool(np.mean(gaps * np.sign(gap) < _NEAR) <= _STRAYS)
