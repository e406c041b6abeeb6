"""Tables of settings, checked strictly, with each faulty key named."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mortgrid.errors import InputError, unknown

T = TypeVar("T")
N = TypeVar("N", int, float)
Settings = TypeVar("Settings", bound=BaseModel)


_DEEPEST, _MOST_DIGITS = 20, 30
_LONG_KEY = re.compile(r"""(\.[ \t]*([\w-]+|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*){200}""")


def parse_toml(text: str) -> dict[str, Any]:
    """Return what a TOML text holds.

    Raises:
        tomllib.TOMLDecodeError: If it is not TOML.
        InputError: If it is past a limit, which no honest text comes near.
    """
    too_deep = InputError(f"brackets or keys are nested deeper than the limit of {_DEEPEST}")
    too_long = InputError(f"a number has more digits than the limit of {_MOST_DIGITS}")

    def check(value: object, depth: int) -> None:
        if depth > _DEEPEST:
            raise too_deep
        if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:
            raise too_long
        if isinstance(value, dict | list):
            for inner in value.values() if isinstance(value, dict) else value:
                check(inner, depth + 1)

    if any(line.count(".") >= 200 and _LONG_KEY.search(line) for line in text.splitlines()):
        raise too_deep  # the parser's time and memory grow with the square of a key's length
    try:
        parsed = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise too_long from None
    check(parsed, 0)
    return parsed


class Section(BaseModel):
    """A table of settings, which refuses unknown keys and converts no types."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


def option(default: Any, about: str, *, example: str, **limits: Any) -> Any:
    """Declare a key of a config, with the help that the manual and `mortgrid models` show.

    `example` is TOML that sets the key, with any others that it needs. The tests run it.
    """
    return Field(default=default, description=about, examples=[example], **limits)


def plain(value: Any) -> Any:
    """Return NumPy's numbers and xarray's labels as Python's own, and anything else as it is."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def as_list(value: Any) -> list[Any]:
    value = plain(value)
    is_one = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    return [value] if is_one else [plain(item) for item in value]


def _distinct(labels: list[T]) -> list[T]:
    if not labels:
        raise ValueError("the list is empty")
    if twice := [label for index, label in enumerate(labels) if label in labels[:index]]:
        raise ValueError(f"{twice[0]!r} is there twice")
    return labels


def in_order(span: list[N]) -> list[N]:
    if len(span) != 2 or span[0] > span[1]:
        raise ValueError(f"give the first and the last, in that order, not {span}")
    return span


Whole = Annotated[int, BeforeValidator(plain)]
Labels = Annotated[list[T], BeforeValidator(as_list), AfterValidator(_distinct)]
Span = Annotated[
    list[Annotated[int, Field(ge=0, le=9999)]], BeforeValidator(as_list), AfterValidator(in_order)
]


def one_of(what: str, known: Iterable[str]) -> AfterValidator:
    def check(label: str) -> str:
        if label not in known:
            raise ValueError(unknown(what, label, known))
        return label

    return AfterValidator(check)


def checked(
    table: type[Settings], values: Mapping[str, Any], place: tuple[str, ...] = ()
) -> Settings:
    """Validate the values, and name each faulty key. `place` is the table's in the config."""
    try:
        return table.model_validate(dict(values))
    except ValidationError as errors:
        raise InputError("\n".join(_explain(table, place, e) for e in errors.errors())) from None


def _explain(table: type[BaseModel], place: tuple[str, ...], error: Mapping[str, Any]) -> str:
    keys = [part for part in error["loc"] if isinstance(part, str) and part != "[key]"]
    if error["type"] == "extra_forbidden":
        inner: Any = table.model_fields[keys[0]].annotation if len(keys) > 1 else table
        homes = (
            name
            for name, field in table.model_fields.items()
            if keys[-1] in getattr(field.annotation, "model_fields", ())
        )
        home = next(homes, None)
        problem = (
            f"this key belongs under [{home}]"
            if home
            else unknown("key", keys[-1], inner.model_fields)
        )
    elif error["type"] == "missing":
        problem = "this key is missing"
    elif error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"should be a table, not {error['input']!r}"
    else:
        problem = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r}"
    return f"{'.'.join([*place, *keys])}: {problem}"
