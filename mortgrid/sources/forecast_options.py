"""What users can say of a table of forecasts that does not say it itself."""

import re
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator, Field

from mortgrid.errors import unknown
from mortgrid.lifetable.measures import Measure
from mortgrid.settings import option
from mortgrid.sources.forecasts.levels import marks_of
from mortgrid.sources.limits import YEARS
from mortgrid.sources.spec import SheetOptions, Text
from mortgrid.store.mortality import SEXES
from mortgrid.text import words

RATES = ("mx", "qx")
BY_AGE = (*RATES, "ex", "edagx")
_KEYS = ("country", "country_name", "sex", "jump_off_year", "year", "horizon", "age", "measure")


def _variable(name: str) -> str:
    with suppress(ValueError):  # other measures come from rates, as q10 may well be a quantile
        if name in BY_AGE or Measure.parse(name).kind in ("e", "edag", "mx"):
            return name
    raise ValueError(f"unknown variable {name!r}; write mx, qx, ex, or a measure such as e0")


def _role(name: str) -> str:
    if name in (plain := (*_KEYS, "quantile", "value", *SEXES)):
        return name
    mark = marks_of([name], interval=0.8).get(name)  # any interval shows whether the role is sound
    rest = "_".join(words(mark.rest)) if mark and mark.level else name
    if rest != name and rest in ("", *SEXES):
        return name
    with suppress(ValueError):
        _variable(re.sub(rf"_({'|'.join(SEXES)})$", "", rest))
        return name
    raise ValueError(unknown("role", name, (*plain, *BY_AGE, "e0", "e0_q10", "e0_lower_80")))


def _coverage(interval: float) -> float:
    if not 0 < interval < 1:
        raise ValueError(f"give a probability, such as 0.8 for an 80% interval, not {interval:g}")
    return interval


class ForecastOptions(SheetOptions):
    jump_off_year: Annotated[int, Field(ge=YEARS[0], le=YEARS[-1])] | None = option(
        None,
        "The last year of data behind the forecast, if no column says it.",
        example="jump_off_year = 2008",
    )
    variable: Annotated[str, AfterValidator(_variable)] | None = option(
        None,
        'What the table holds, if no column says it: "mx", "qx", "ex", or a measure such as "e0".',
        example='variable = "e0"',
    )
    interval: Annotated[float, AfterValidator(_coverage)] | None = option(
        None,
        "The probability between bounds that do not state it, such as `e0_lower` and `e0_upper`.",
        example="interval = 0.8",
    )
    columns: dict[Annotated[str, AfterValidator(_role)], Text] = option(
        {},
        "The names of columns by their role.",
        example='columns = {jump_off_year = "vintage", e0_q10 = "low"}',
    )
