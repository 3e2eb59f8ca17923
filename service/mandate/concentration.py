"""The statutory limits on issuers. All four have one form: a cap, and a total for those above a threshold.

The total makes the set of permitted portfolios non-convex. It is convex again once the issuers are split
into the large, which share the total, and the small, which stay at or below the threshold.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from schemas.arrays import Indices, Mask, Vector
from schemas.settings.strategy import ConcentrationName

_NOISE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Statute:
    """Shares of NAV."""

    cap: float
    threshold: float
    total: float
    """Of the issuers above the threshold, each counted in full."""


STATUTES: dict[ConcentrationName, Statute] = {
    "ucits": Statute(cap=0.10, threshold=0.05, total=0.40),
    # Two issuers above 20% would total over 35%, so this allows just one.
    "ucits_index": Statute(cap=0.35, threshold=0.20, total=0.35),
    "ric": Statute(cap=0.25, threshold=0.05, total=0.50),
    "diversified": Statute(cap=0.25, threshold=0.05, total=0.25),
}


def name_issuers(symbols: Sequence[str], given: Sequence[str | None] | None) -> tuple[str, ...]:
    """Each symbol's issuer, in one spelling. A symbol without one is its own."""
    issuers = [issuer or symbol for symbol, issuer in zip(symbols, given or symbols, strict=True)]
    spelling = {issuer_key(issuer): issuer for issuer in sorted(issuers, reverse=True)}
    return tuple(spelling[issuer_key(issuer)] for issuer in issuers)


@lru_cache(maxsize=2**14)
def issuer_key(name: str) -> str:
    """`Nestlé S.A.` and `NESTLE SA` are one issuer."""
    plain = re.sub(r"[\u0300-\u036f.'\u2019]", "", unicodedata.normalize("NFKD", name).casefold())
    return " ".join(re.sub(r"[,()-]", " ", plain).split())


@dataclass(frozen=True, kw_only=True)
class Concentration:
    """A statute as the solvers take it, in a design's weights. Vectors have one element for each issuer."""

    issuers: tuple[str, ...]
    issuer_of: Indices
    """For each symbol."""
    cap: Vector
    threshold: Vector
    total: float

    @classmethod
    def of(
        cls, statute: Statute, issuers: Sequence[str], stuck: Vector, *, assets: float, headroom: float
    ) -> Self:
        """`stuck` are the weights that cannot trade. A breach that they make alone may stay, but not grow."""
        names, issuer_of = np.unique(issuers, return_inverse=True)
        held, scale = np.bincount(issuer_of, stuck), assets * (1 - headroom)
        large = held > assets * statute.threshold + _NOISE
        return cls(
            issuers=tuple(names.tolist()),
            issuer_of=issuer_of,
            cap=np.maximum(scale * statute.cap, held),
            threshold=np.maximum(scale * statute.threshold, held * ~large),
            # A sum drifts less than its parts.
            total=max(assets * (1 - headroom / 2) * statute.total, float(held[large].sum())),
        )

    def exposures(self, weights: Vector) -> Vector:
        return np.asarray(np.bincount(self.issuer_of, weights), dtype=np.float64)

    def large(self, weights: Vector) -> Mask:
        return self.exposures(weights) > self.threshold + _NOISE

    def permits(self, weights: Vector) -> bool:
        exposures = self.exposures(weights)
        capped = (exposures <= self.cap + _NOISE).all()
        return bool(capped and exposures[self.large(weights)].sum() <= self.total + _NOISE)

    def within(self, caps: Vector) -> Self:
        """The same rule, for issuers that the caps on their names also bound."""
        return replace(self, cap=np.minimum(self.cap, self.exposures(caps)))

    def capacity(self, count: int) -> float:
        """No portfolio of `count` issuers can weigh more than this."""
        large = np.append(0, np.sort(self.cap)[::-1][:count].cumsum())
        small = np.append(0, np.sort(np.minimum(self.threshold, self.cap))[::-1][:count].cumsum())
        return float((np.minimum(large, self.total) + small[::-1]).max())

    def nearest_split(self, weights: Vector, least: Vector, count: int) -> Mask:
        """The large issuers that cut least from `weights` and let `count` issuers take the whole fund.

        An issuer is large in any case if the `least` weights of its names make it so.
        """
        forced, exposures = self.large(least), np.minimum(self.exposures(weights), self.cap)
        order = np.lexsort((-exposures, ~forced))
        exposures, cap, threshold = exposures[order], self.cap[order], self.threshold[order]
        small = np.minimum(threshold, cap)

        def fault(size: int) -> tuple[float, float]:
            room = min(cap[:size].sum(), self.total) + np.sort(small[size:])[::-1][: count - size].sum()
            cut = (np.maximum(exposures - threshold, 0)[size:] ** 2).sum()
            shared = max(exposures[:size].sum() - self.total, 0) ** 2 / max(size, 1)
            return max(1 - _NOISE - room, 0), cut + shared

        fewest = int(forced.sum())
        most = min(int(self.total / self.threshold.min()), count, len(order))
        size = min(range(fewest, max(fewest, most) + 1), key=fault)
        return np.isin(np.arange(len(order)), order[:size])
