"""Refusals that end in the options that would get the source read."""

import json
import re
from collections.abc import Mapping
from typing import Any

from mortgrid.errors import InputError

BLANK = "..."  # stands for what only the user knows


class Refusal(InputError):
    """An input error whose message ends in the `options` that would get the source read.

    `mortgrid inspect` adds those options to the source that it suggests.
    """

    def __init__(self, problem: str, **options: Any) -> None:
        super().__init__(f"{problem} {as_toml(options)}" if options else problem)
        self.options = options

    def having(self, options: dict[str, Any]) -> "Refusal":
        """Return this refusal with `options` that its message states already."""
        self.options = options
        return self


def as_toml(options: Mapping[Any, Any]) -> str:
    """Write options on one line, as they stand within a source's braces in a config."""
    return ", ".join(f"{_key(str(key))} = {_value(value)}" for key, value in options.items())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{as_toml(value)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)
