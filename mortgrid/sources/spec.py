"""How users name a source, and what they can say of a table that does not say it itself."""

import codecs
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from mortgrid.errors import InputError, unknown
from mortgrid.settings import Labels, Section, Span, checked, one_of
from mortgrid.store.addresses import is_url, local_path
from mortgrid.store.mortality import SEXES

# A path, an address or a name; a pandas or xarray object; or a mapping, as `described` reads it.
Source = Any

REAL_TIME = "real_time"
Ungrouping = bool | Literal["real_time"]
DEMO, _FIRST_REVISION = "demo", 2024
VARIABLES = ("deaths", "exposure", "population", "mx", "qx", "lx")
_KEYS = ("country", "country_name", "sex", "age", "year", "variable", "cause")
_ROLES = (
    *_KEYS,
    "value",
    *VARIABLES,
    *SEXES,
    *(f"{variable}_{sex}" for variable in VARIABLES for sex in SEXES),
)


def _codec(name: str) -> str:
    try:
        "".encode(name).decode(name)
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}") from None
    return codecs.lookup(name).name


Text = Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)]
Sex = Annotated[str, one_of("sex", SEXES)]
Columns = dict[Annotated[str, one_of("role", _ROLES)], Text]


class SheetOptions(Section):
    """For any table, whether of observations or of forecasts."""

    country: Annotated[Text, Field(min_length=1)] | None = None
    sex: Sex | None = None
    where: dict[str, Text] = Field(default_factory=dict)
    sex_labels: dict[Text, Sex] = Field(default_factory=dict)
    symbols: dict[Text, Annotated[float, Field(strict=False)]] = Field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    scale: Annotated[float, Field(strict=False, gt=0, allow_inf_nan=False)] | None = None
    last_age: Literal["open", "closed"] | None = None
    sheets: Labels[Text] | None = None
    age_labels: dict[Text, Text] = Field(default_factory=dict)
    years: Span | None = None


class TableOptions(SheetOptions):
    variable: Annotated[str, one_of("variable", VARIABLES)] | None = None
    year: Annotated[Text, Field(pattern=r"^[12]\d{3}(-[12]\d{3})?$")] | None = None
    year_width: Annotated[int, Field(strict=False, ge=1, le=25)] | None = None
    columns: Columns = Field(default_factory=dict)
    sum_over: Labels[Text] | None = None
    population_date: Literal["1 January", "1 July", "31 December"] | None = None
    revision: Annotated[int, Field(strict=False, ge=2000, le=2999)] | None = None


def described(source: Source) -> list[tuple[Source, TableOptions]]:
    """The parts of a source, each with its options.

    A mapping names its parts under `table`, or under the variable that each one holds. Its other
    keys are options for all of them: {"deaths": "d.csv", "exposure": "e.csv", "sex": "male"}.
    """
    if not _is_description(source):
        return [(source, TableOptions())]
    parts = {key: source[key] for key in ("table", *VARIABLES) if key in source}
    options = {key: value for key, value in source.items() if key not in parts}
    known = ["table", *VARIABLES, *TableOptions.model_fields]
    if stray := [key for key in options if key not in known]:
        raise InputError(unknown("key", stray[0], known))
    if not parts:
        raise InputError(f"name the file under one of the keys table, {', '.join(VARIABLES)}")
    return [
        (part, checked(TableOptions, options if key == "table" else {**options, "variable": key}))
        for key, part in parts.items()
    ]


def _is_description(source: Source) -> bool:
    return isinstance(source, Mapping) and not hasattr(source, "data_vars")  # as a Dataset has


def without_options(source: Source) -> Source:
    """Return the `table` of a source that is a mapping, or else the source."""
    return source.get("table", source) if _is_description(source) else source


def check_is_path(source: Source) -> None:
    """Of a source that is no pandas or xarray object."""
    if not isinstance(source, str | os.PathLike):
        given = type(source).__name__
        raise InputError(f"a source is a path, or a pandas or xarray object, not {given}")


def is_address(source: Source) -> bool:
    return isinstance(source, str) and bool(re.match(r"https?://", source, re.IGNORECASE))


def mapped(change: Callable[[Source], Source], source: Source) -> Source:
    """The source with each of its parts changed, and its options as they are."""
    if not _is_description(source):
        return change(source)
    return {k: change(v) if k in ("table", *VARIABLES) else v for k, v in source.items()}


def relative_to(folder: Path, source: Source) -> Source:
    """The source of a config that lies in `folder`."""

    def placed(part: Source) -> Source:
        is_path = isinstance(part, str) and not (
            part == DEMO or is_url(part) or revision_of(part, folder)
        )
        return folder / local_path(part) if is_path else part

    return mapped(placed, source)


def revision_of(source: Source, folder: Path) -> int | None:
    """2024 for "wpp2024", unless the user has something of that name, as the R package has."""
    found = re.fullmatch(r"wpp(20[0-9][0-9])", source) if isinstance(source, str) else None
    is_download = (
        found and int(found[1]) >= _FIRST_REVISION and not os.path.lexists(folder / source)
    )
    return int(source[3:]) if is_download else None
