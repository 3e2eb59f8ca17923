"""Writes docs/settings.md from the models: `python -m tests.settings_reference`."""

import json
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import Literal, get_args, get_origin

from schemas.settings.base import Section
from schemas.settings.workspace import Settings

PAGE = Path(__file__).parents[1] / "docs/settings.md"
INTRODUCTION = """# Settings

Every key of `trackline.toml`. Fractions are written as such: 0.02 is 2%. An unknown key is refused
with the nearest valid name. Passwords and tokens come from the [environment](operations.md#environment).
"""


def parts(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from parts(argument)


def section_in(annotation):
    return next(
        (part for part in parts(annotation) if isinstance(part, type) and issubclass(part, Section)), None
    )


def choices(annotation):
    for part in parts(annotation):
        if get_origin(part) is Literal:
            yield from get_args(part)
        elif isinstance(part, type) and issubclass(part, Enum):
            yield from (member.value for member in part)


def default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, Section):
        given = value.model_dump(exclude_defaults=True)
        return "`{" + ", ".join(f"{key} = {item}" for key, item in given.items()) + "}`" if given else ""
    if value is None or value in ((), {}):
        return ""
    return f"`{value if isinstance(value, Decimal) else json.dumps(value, default=str)}`"


def tables(model, path, seen):
    rows, inner = [], []
    for name, field in model.model_fields.items():
        key, meaning = field.alias or name, " ".join((field.description or "").split())
        if nested := section_in(field.annotation):
            named = any(get_origin(part) is dict for part in parts(field.annotation))
            table = ".".join(filter(None, (path, key, "NAME" * named)))
            if nested not in seen:
                seen[nested] = table
                inner.append((nested, table))
            if not meaning:
                continue
            meaning += f" Keys: see `[{seen[nested]}]`."
        assert meaning, f"{model.__name__}.{name} needs a docstring"
        if any(f"`{c}`" not in meaning and f'"{c}"' not in meaning for c in choices(field.annotation)):
            meaning += (
                " One of "
                + ", ".join(f"`{choice}`" for choice in dict.fromkeys(choices(field.annotation)))
                + "."
            )
        rows.append(f"| `{key}` | {default(field)} | " + meaning.replace("|", "\\|") + " |")
    if rows:
        yield "\n".join(
            [
                f"## `[{path}]`\n" if path else "## Top level\n",
                "| Key | Default | Meaning |",
                "|---|---|---|",
                *rows,
                "",
            ]
        )
    for nested, table in inner:
        yield from tables(nested, table, seen)


def reference():
    return "\n".join([INTRODUCTION, *tables(Settings, "", {})])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
