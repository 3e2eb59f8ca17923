"""What every part of the settings shares: frozen values, and errors that name the key."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from schemas.errors import SettingsError


class Section(BaseModel):
    """A table of trackline.toml. Each field's docstring is its entry in the settings reference."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in values:
                if key not in known:
                    nearest = get_close_matches(str(key).lower(), known, n=1, cutoff=0)
                    raise ValueError(f"unknown setting '{key}'; the nearest valid name is '{nearest[0]}'")
        return values

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str) -> Self:
        """Validate `values`, or raise a SettingsError that names `source` and each faulty key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise SettingsError(f"{source}: " + "; ".join(map(_describe, error.errors()))) from None


def _describe(fault: ErrorDetails) -> str:
    key = ".".join(str(part) for part in fault["loc"] if "[" not in str(part))
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "missing":
        message = "this setting is required"
    return f"{key}: {message}" if key else message
