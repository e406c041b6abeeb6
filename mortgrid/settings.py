"""Tables of settings, checked strictly, with each faulty key named."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from mortgrid.errors import InputError, unknown

Table = TypeVar("Table", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


def one_of(what: str, known: Iterable[str]) -> AfterValidator:
    def check(label: str) -> str:
        if label not in known:
            raise ValueError(unknown(what, label, known))
        return label

    return AfterValidator(check)


def checked(table: type[Table], values: Mapping[str, Any], at: tuple[str, ...] = ()) -> Table:
    """Validate, and name each faulty key. `at` is the table's place in the config."""
    try:
        return table.model_validate(dict(values))
    except ValidationError as errors:
        raise InputError("\n".join(_explain(table, at, e) for e in errors.errors())) from None


def _explain(table: type[BaseModel], at: tuple[str, ...], error: Mapping[str, Any]) -> str:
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
    elif error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"should be a table, not {error['input']!r}"
    else:
        problem = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r}"
    return f"{'.'.join([*at, *keys])}: {problem}"
