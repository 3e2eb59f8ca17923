"""The declaration of a file's layout. trackline's own and a workspace's have the same form."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from schemas.inputs import Basis, Kind
from schemas.settings.base import Section


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression ({error})") from None
    return pattern


Pattern = Annotated[str, AfterValidator(_compiles)]


class LayoutSettings(Section):
    """How to recognise one source's files, and what they do not say about themselves.

    A pattern is a regular expression that must match a whole cell, in any case.
    """

    headers: tuple[str, ...] = Field(min_length=1)
    """The headers that identify the layout. A table must have them all."""
    file_name: Pattern | None = None
    """A pattern that the file's name must match too."""
    cells: dict[str, Pattern] = Field(default_factory=dict)
    """Headers, each with a pattern that one of the first cells under it must match too."""
    kind: Kind | None = None
    """What the table holds; told from its columns if unset."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Its headers mapped to trackline's columns, or to `ignore`. Others keep their usual meaning."""
    wide: bool = False
    """Every column but the date holds the closes of the ticker that heads it."""
    closes: Basis | None = None
    """Whether its closes, or its dividends, are `raw`, `split_adjusted` or `adjusted`."""
    units: dict[str, PositiveFloat] = Field(default_factory=dict)
    """What to multiply a column by, such as `{ volume = 1000 }` or, for percentages, `{ weight = 0.01 }`."""
    signed: bool = False
    """A sale has a negative quantity, so a trade with a positive one and no side is a purchase."""
    date_order: Literal["dmy", "mdy"] | None = None
    """How to read 01/02/2024 if the file's own dates do not settle it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the file's own numbers do not settle it."""
    keep: dict[str, Pattern] = Field(default_factory=dict)
    """Headers, each with a pattern that a row must match. Other rows are skipped."""
    prefer: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Headers, each with values in order. Only the rows with the first value that occurs are read."""
    rewrite: dict[str, dict[Pattern, str]] = Field(default_factory=dict)
    """trackline's columns, each with patterns and what a cell that matches becomes; `\\1` is a group."""
    subject: str | None = None
    """The ticker or index that every such file is about."""
    subject_in_title: Pattern | None = None
    """A pattern for the line above the header whose first group is the ticker or index."""
    date_in_name: tuple[str, ...] = ()
    """`strptime` forms of the file's name without its extension, such as `EQ%d%m%y`."""

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if not all(any(map(str.isalnum, header)) for header in self.headers):
            raise ValueError("each of the headers needs a letter or a digit")
        if self.wide and (self.kind not in (None, Kind.PRICES) or self.keep or self.prefer or self.rewrite):
            raise ValueError("a wide layout holds prices, and takes no keep, prefer or rewrite")
        if self.subject_in_title and not re.compile(self.subject_in_title).groups:
            raise ValueError("subject_in_title needs a group in brackets around the ticker")
        for form in self.date_in_name:
            if not ("%d" in form and re.search("%[mbB]", form) and re.search("%[yY]", form)):
                raise ValueError(f"date_in_name '{form}' needs a day, a month and a year, as in EQ%d%m%y")
        for column, rules in self.rewrite.items():
            for pattern, replacement in rules.items():
                try:
                    re.sub(pattern, replacement, "")
                except (re.error, IndexError) as error:
                    raise ValueError(f"rewrite.{column}: '{replacement}' does not fit ({error})") from None
        return self
