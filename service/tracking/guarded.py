"""Any method under the continuous limits: with as much headroom as fits, and a split of the issuers."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from schemas.arrays import Vector
from schemas.errors import InfeasibleError, SolverError
from service.mandate.feasibility import find_portfolio
from service.mandate.guard import guard
from service.mandate.limits import Mandate
from service.tracking.sparse.search import NoPortfolioError

_SHARES_OF_HEADROOM = (1, 1 / 2, 1 / 4)
_REFUSALS = (NoPortfolioError, InfeasibleError, SolverError)


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """What a method makes of a mandate."""

    weights: Vector
    solver: str
    notes: tuple[str, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict)


Method: TypeAlias = Callable[[Mandate], Proposal]


def solve_guarded(
    method: Method, mandate: Mandate, headroom: float, *, every_limit: bool = False
) -> tuple[Proposal, Mandate]:
    """The method's portfolio, and the mandate to round it in, where whole lots may use half the headroom."""
    bare = guard(mandate, 0, every_limit=every_limit)
    for share in _SHARES_OF_HEADROOM if headroom and bare is not mandate else ():
        with suppress(*_REFUSALS):
            found = _solve(method, guard(mandate, share * headroom, every_limit=every_limit))
            rounding = guard(mandate, share * headroom / 2, every_limit=every_limit)
            return _noting(found, share * headroom, headroom), rounding
    found = _solve(method, bare)
    return found if bare is mandate else _noting(found, 0, headroom), bare


def _noting(found: Proposal, kept: float, wanted: float) -> Proposal:
    note = f"the limits leave room for headroom = {kept:g}, not {wanted:g}, so drift will breach them sooner"
    return found if kept == wanted else replace(found, notes=(*found.notes, note))


def _solve(method: Method, mandate: Mandate) -> Proposal:
    """Most portfolios keep a concentration rule unasked. One that does not shows how to split the issuers."""
    rule = mandate.concentration
    if rule is None:
        return method(mandate)
    if not mandate.plausible:
        raise NoPortfolioError
    relaxed = method(mandate.without_total())
    if rule.permits(relaxed.weights):
        return relaxed
    refusal: Exception = NoPortfolioError()
    for split in _splits(mandate, relaxed.weights):
        try:
            return method(split)
        except _REFUSALS as error:
            refusal = error
    raise refusal


def _splits(mandate: Mandate, weights: Vector) -> Iterator[Mandate]:
    """The nearest, then ones that are proven to work: on the method's own names, and on any."""
    assert mandate.concentration
    yield mandate.split_near(weights)
    for choice in (mandate.confined(weights > 0), mandate):
        if (portfolio := find_portfolio(choice, near=weights)) is not None:
            yield mandate.split(mandate.concentration.large(portfolio))
        elif choice is mandate:
            raise NoPortfolioError
