"""How users name a source, and what they can say of a table that does not say it itself."""

import codecs
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from mortgrid.errors import InputError, unknown
from mortgrid.settings import Labels, Section, Span, checked, one_of, option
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


Text = Annotated[str, BeforeValidator(lambda label: str(label) if type(label) is int else label)]
Sex = Annotated[str, one_of("sex", SEXES)]
Columns = dict[Annotated[str, one_of("role", _ROLES)], Text]


class SheetOptions(Section):
    """The options of any table, whether of observations or of forecasts."""

    country: Annotated[Text, Field(min_length=1)] | None = option(
        None,
        "The code for a table of one population. It also renames a table's only country.",
        example='country = "AUT"',
    )
    sex: Sex | None = option(
        None,
        "The sex, if no column says it.",
        example='sex = "female"',
    )
    where: dict[str, Text] = option(
        {},
        "Keep only the rows that have these labels.",
        example='where = {unit = "NR"}',
    )
    sex_labels: dict[Text, Sex] = option(
        {},
        "What unknown labels of the sexes mean.",
        example='sex_labels = {0 = "female", 1 = "male"}',
    )
    symbols: dict[Text, Annotated[float, Field(strict=False)]] = option(
        {},
        "What cells that are no numbers stand for.",
        example='symbols = {"-" = 0, "<5" = nan}',
    )
    decimal: Literal[".", ","] | None = option(
        None,
        "The decimal mark, if the numbers leave it open.",
        example='decimal = ","',
    )
    encoding: Annotated[str, AfterValidator(_codec)] | None = option(
        None,
        "The encoding of text that is neither Unicode nor Windows-1252.",
        example='encoding = "cp1251"',
    )
    scale: Annotated[float, Field(strict=False, gt=0, allow_inf_nan=False)] | None = option(
        None,
        "Multiplies all values: 1000 for thousands, and 0.001 for rates per 1,000.",
        example="scale = 0.001",
    )
    last_age: Literal["open", "closed"] | None = option(
        None,
        "Whether the last age takes in all higher ones. This option alone may also be given for "
        "HMD files and cubes.",
        example='last_age = "closed"',
    )
    sheets: Labels[Text] | None = option(
        None,
        "The sheets of a workbook, or the objects of an R file, to read. They may be hidden.",
        example='sheets = ["Males", "Females"]',
    )
    age_labels: dict[Text, Text] = option(
        {},
        "What unknown labels of the ages mean. The counts of labels with one meaning are added "
        'up, and a "total" is left out.',
        example='age_labels = {Newborn = "0", Other = "total"}',
    )
    years: Span | None = option(
        None,
        "The first and the last year to keep.",
        example="years = [1981, 2018]",
    )


class TableOptions(SheetOptions):
    variable: Annotated[str, one_of("variable", VARIABLES)] | None = option(
        None,
        'What the table holds, if no column says it: "deaths", "exposure", "population", "mx", '
        '"qx" or "lx".',
        example='variable = "deaths"',
    )
    year: Annotated[Text, Field(pattern=r"^[12]\d{3}(-[12]\d{3})?$")] | None = option(
        None,
        "The year or period, if no column says it.",
        example="year = 2017",
    )
    year_width: Annotated[int, Field(strict=False, ge=1, le=25)] | None = option(
        None,
        "Each year starts a period of this length: with 5, 1980 stands for 1980-1984.",
        example="year_width = 5",
    )
    columns: Columns = option(
        {},
        'The names of columns by their role, for these tables alone. "#3" is the third column.',
        example='columns = {deaths = "Kuolleet"}',
    )
    sum_over: Labels[Text] | None = option(
        None,
        "Add up the counts over these columns, such as races or Lexis triangles. Their totals are "
        "left out, and a sum with a missing part is missing.",
        example='sum_over = ["Race"]',
    )
    population_date: Literal["1 January", "1 July", "31 December"] | None = option(
        None,
        "The day on which the population was counted, if its heading does not say.",
        example='population_date = "1 January"',
    )
    revision: Annotated[int, Field(strict=False, ge=2000, le=2999)] | None = option(
        None,
        "The revision of WPP that the table is from, whose projections are then left out.",
        example="revision = 2019",
    )


def described(source: Source) -> list[tuple[Source, TableOptions]]:
    """Return the parts of a source, each with its options.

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
    """Refuse a source that is no path. The caller has dealt with pandas and xarray objects."""
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"a source is a path, or a pandas or xarray object, not {kind}")


def is_address(source: Source) -> bool:
    return isinstance(source, str) and bool(re.match(r"https?://", source, re.IGNORECASE))


def mapped(change: Callable[[Source], Source], source: Source) -> Source:
    """Return the source with each of its parts changed, and its options as they are."""
    if not _is_description(source):
        return change(source)
    return {k: change(v) if k in ("table", *VARIABLES) else v for k, v in source.items()}


def relative_to(folder: Path, source: Source) -> Source:
    """Return the source with its paths placed in `folder`, where its config lies."""

    def placed(part: Source) -> Source:
        is_path = isinstance(part, str) and not (
            part == DEMO or is_url(part) or revision_of(part, folder)
        )
        return folder / local_path(part) if is_path else part

    return mapped(placed, source)


def revision_of(source: Source, folder: Path) -> int | None:
    """Return 2024 for "wpp2024", unless a file or folder has that name, as the R package does."""
    match = re.fullmatch(r"wpp(20[0-9][0-9])", source) if isinstance(source, str) else None
    is_download = (
        match and int(match[1]) >= _FIRST_REVISION and not os.path.lexists(folder / source)
    )
    return int(source[3:]) if is_download else None
