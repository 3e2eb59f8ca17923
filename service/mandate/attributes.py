"""Screens and bounds on the columns of the securities file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from math import isfinite
from typing import Self

import numpy as np

from schemas.arrays import Mask, Vector
from schemas.errors import DataError
from schemas.settings.attributes import AttributeLimits, attribute_key
from service.mandate.concentration import issuer_key, name_issuers
from service.problem import Problem

_FLAGS = dict.fromkeys(("yes", "y", "true"), 1.0) | dict.fromkeys(("no", "n", "false"), 0.0)


@dataclass(frozen=True, kw_only=True)
class Average:
    """A bound on the weighted average of the names that have a value."""

    setting: str
    values: Vector
    """NaN where there is none."""
    bound: float
    upper: bool


@dataclass(frozen=True, kw_only=True)
class Attribute:
    """One column on one day, with its limits."""

    setting: str
    limits: AttributeLimits
    symbols: tuple[str, ...]
    texts: Sequence[str | None]
    meaning: Callable[[str], str | float]
    """What two spellings of one value share."""

    @classmethod
    def of(cls, problem: Problem, name: str, limits: AttributeLimits) -> Self:
        key, setting = attribute_key(name), f"attributes.{name}"
        if key == "issuer":
            issuers = name_issuers(problem.symbols, problem.attributes.get(key))
            return cls(
                setting=setting, limits=limits, symbols=problem.symbols, texts=issuers, meaning=issuer_key
            )
        if key not in problem.attributes:
            nearest = get_close_matches(key, list(problem.attributes), n=1, cutoff=0)
            hint = f"the nearest is '{nearest[0]}'" if nearest else "supply one that has"
            raise DataError(f"{setting}: no securities file has a column '{key}'; {hint}")
        if not any(texts := problem.attributes[key]):
            raise DataError(
                f"{setting}: no name has a value yet; supply a securities file with an earlier date, or none"
            )
        if not isinstance(limits.missing, str):
            texts = tuple(text or repr(limits.missing) for text in texts)
        return cls(setting=setting, limits=limits, symbols=problem.symbols, texts=texts, meaning=_meaning)

    @cached_property
    def numbers(self) -> Vector:
        for symbol, text in zip(self.symbols, self.texts, strict=True):
            if text and _number(text) is None:
                raise DataError(
                    f"{self.setting} needs numbers, and {symbol} has '{text[:40]}'; "
                    "correct the securities file"
                )
        return np.array([_number(text) if text else np.nan for text in self.texts], dtype=np.float64)

    @property
    def screened(self) -> Mask:
        """The names that may not be held."""
        limits, known = self.limits, np.array([bool(text) for text in self.texts])
        failed = self._among(limits.exclude)
        if limits.include:
            failed |= known & ~self._among(limits.include)
        if limits.exclude_below is not None:
            failed |= self.numbers < limits.exclude_below
        if limits.exclude_above is not None:
            failed |= self.numbers > limits.exclude_above
        return failed | ~known if limits.missing == "exclude" else failed

    @property
    def unmatched(self) -> list[str]:
        """The values that a screen lists and no name has."""
        listed = (*self.limits.exclude, *self.limits.include)
        return [value for value in listed if not self._among([value]).any()]

    def averages(self, index: Vector) -> Iterator[Average]:
        limits = self.limits
        absolute = {"min": limits.min, "max": limits.max}
        relative = {"min_ratio": limits.min_ratio, "max_ratio": limits.max_ratio}
        for key, given in (absolute | relative).items():
            if given is not None:
                yield Average(
                    setting=f"{self.setting}.{key}",
                    values=self.numbers,
                    bound=given * self._average_of(index) if key in relative else given,
                    upper=key.startswith("max"),
                )

    def _average_of(self, index: Vector) -> float:
        covered = index * np.isfinite(self.numbers)
        total = float(covered @ np.nan_to_num(self.numbers))
        if total < 0 or not covered.any():
            raise DataError(
                f"{self.setting}: the index has {'a negative' if total else 'no'} average to compare with; "
                "use min or max"
            )
        return total / float(covered.sum())

    def _among(self, values: Sequence[str]) -> Mask:
        wanted = set(map(self.meaning, values))
        return np.array([bool(wanted and text and self.meaning(text) in wanted) for text in self.texts])


def _meaning(text: str) -> str | float:
    """Case does not tell two words apart, nor a trailing zero two numbers, nor its spelling a flag."""
    number, word = _number(text), " ".join(text.casefold().split())
    return _FLAGS.get(word, word) if number is None else number


def _number(text: str) -> float | None:
    try:
        return number if isfinite(number := float(text)) else None
    except ValueError:
        return None
