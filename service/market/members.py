"""Members of an index that have no prices, and the priced securities that may be the same companies."""

from collections.abc import Sequence
from dataclasses import dataclass

from schemas.errors import DataError
from service.market.view import MarketView

_MOST_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class UnknownMember:
    security_id: int
    weight: float | None
    """As last published."""
    lookalikes: tuple[int, ...]
    """Priced securities that the index does not list in their own right."""


def unknown_members(view: MarketView, benchmark_id: int) -> list[UnknownMember]:
    """Those with a lookalike come first, and then the heaviest."""
    unpriced = view.unpriced_members(benchmark_id)
    if not unpriced:
        return []
    published, listed = view.published_weights(benchmark_id), view.members(benchmark_id)
    weights = published.weights if published else {}
    listed &= weights.keys() or listed
    found = [
        UnknownMember(
            security_id=identity,
            weight=weights.get(identity),
            lookalikes=tuple(
                other for other in view.lookalikes(identity) if other not in listed and view.is_quoted(other)
            ),
        )
        for identity in unpriced
    ]
    return sorted(found, key=lambda member: (not member.lookalikes, -(member.weight or 0)))


def describe_unknown(members: Sequence[UnknownMember], view: MarketView) -> str:
    def one(member: UnknownMember) -> str:
        facts = [f"{member.weight:.2%} of the index" if member.weight is not None else "weight unknown"]
        if member.lookalikes:
            facts.append(f"perhaps priced as {' or '.join(map(view.symbol, member.lookalikes))}")
        return f"{view.symbol(member.security_id)} ({', '.join(facts)})"

    more = f" and {len(members) - _MOST_NAMED} more" if len(members) > _MOST_NAMED else ""
    return (
        f"In the index with no prices: {', '.join(map(one, members[:_MOST_NAMED]))}{more}. "
        "Load the prices, or give the spelling that they have under input.symbols"
    )


def require_whole_list(view: MarketView, benchmark_id: int) -> None:
    """The names that a list has lost by accident would be taken to have left the index, and be sold."""
    published = view.published_weights(benchmark_id)
    if published and published.usual_total is not None:
        raise DataError(
            f"the weights of {view.symbol(benchmark_id)} on {published.date} total "
            f"{sum(published.weights.values()):.1%}, against {published.usual_total:.1%} before, so the list "
            "is cut short or wrong: load it whole, or a later one; if it is meant so, scale it to 100%"
        )
