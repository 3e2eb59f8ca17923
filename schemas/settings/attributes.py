"""Limits on a column of the securities file, such as a score or a country."""

import re
import unicodedata
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from schemas.settings.base import Section

BOUNDS = ("min", "max", "min_ratio", "max_ratio")
SCREENS = ("exclude", "include", "exclude_below", "exclude_above")


def attribute_key(name: str) -> str:
    """The header `Carbon intensity` and the setting `carbon_intensity` name the same attribute."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def _read_missing(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """One message for the three forms, where pydantic would give one for each."""
    try:
        return validate(value)
    except ValueError:
        raise ValueError(f"{value!r} is not 'exclude', 'ignore' or a number") from None


Missing: TypeAlias = Annotated[Literal["exclude", "ignore"] | float, WrapValidator(_read_missing)]


class AttributeLimits(Section):
    """Screens decide which names may be held. Bounds apply to the holdings' weighted average."""

    exclude: tuple[str, ...] = ()
    """Names with one of these values are not held."""
    include: tuple[str, ...] = ()
    """Only names with one of these values are held."""
    exclude_below: float | None = None
    """Names with a lower value are not held."""
    exclude_above: float | None = None
    """Names with a higher value are not held."""
    min: float | None = None
    """The least weighted average."""
    max: float | None = None
    """The greatest weighted average."""
    min_ratio: float | None = Field(default=None, gt=0)
    """The least weighted average, as a multiple of the index's."""
    max_ratio: float | None = Field(default=None, ge=0)
    """The greatest weighted average, as a multiple of the index's: 0.5 for at most half."""
    missing: Missing = "exclude"
    """A name without a value is not held (`exclude`), passes the screens and is left out of the averages
    (`ignore`), or is taken to have this number."""

    @property
    def relative(self) -> bool:
        return self.min_ratio is not None or self.max_ratio is not None

    @model_validator(mode="after")
    def _check_sense(self) -> Self:
        if all(getattr(self, key) in (None, ()) for key in (*SCREENS, *BOUNDS)):
            raise ValueError(f"it limits nothing; give one of {', '.join((*SCREENS, *BOUNDS))}")
        for low, high in (("min", "max"), ("min_ratio", "max_ratio"), ("exclude_below", "exclude_above")):
            least, most = getattr(self, low), getattr(self, high)
            if least is not None and most is not None and least > most:
                raise ValueError(f"{low} = {least:g} is above {high} = {most:g}")
        return self
