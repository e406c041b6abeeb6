"""A table of a config's keys or a model's options, from the fields that declare them."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo

_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


def table_of(fields: Mapping[str, FieldInfo], remarks: Mapping[str, str] | None = None) -> str:
    """Return a row for each key, with its default, its help and limits, and its example."""
    rows = ["| key | default | meaning | example |", "| --- | --- | --- | --- |"]
    for key, field in fields.items():
        meaning = [field.description, _limits(field), (remarks or {}).get(key)]
        example = "<br>".join(f"`{line}`" for line in field.examples[0].splitlines())
        cells = f"`{key}`", as_toml(field.default), " ".join(filter(None, meaning)), example
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows) + "\n"


def as_toml(value: Any) -> str:
    """Return a default as a config would have it, or nothing if it is empty."""
    if value in (None, [], {}):
        return ""
    return f"`{json.dumps(value, separators=(', ', ' = '))}`"


def _limits(field: FieldInfo) -> str:
    bounds = {
        name: getattr(constraint, name)
        for constraint in field.metadata
        for name in _BOUNDS
        if hasattr(constraint, name)
    }
    words = [f"{word} {bounds[name]:,}" for name, word in _BOUNDS.items() if name in bounds]
    return f"Range: {', '.join(words)}." if words else ""
