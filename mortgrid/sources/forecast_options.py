"""What users can say of a table of forecasts that does not say it itself."""

import re
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator, Field

from mortgrid.errors import unknown
from mortgrid.lifetable.measures import Measure
from mortgrid.sources.limits import YEARS
from mortgrid.sources.spec import SheetOptions, Text
from mortgrid.store.mortality import SEXES

RATES = ("mx", "qx")
BY_AGE = (*RATES, "ex", "edagx")
_KEYS = ("country", "country_name", "sex", "jump_off_year", "year", "horizon", "age", "measure")


def _variable(name: str) -> str:
    with suppress(ValueError):
        return name if name in BY_AGE else str(Measure.parse(name))
    raise ValueError(f"unknown variable {name!r}; write mx, qx, ex, or a measure such as e0")


def _role(name: str) -> str:
    if name in (plain := (*_KEYS, "value", *SEXES)):
        return name
    with suppress(ValueError):
        _variable(re.sub(rf"_({'|'.join(SEXES)})$", "", name))
        return name
    raise ValueError(unknown("role", name, (*plain, *BY_AGE, "e0")))


class ForecastOptions(SheetOptions):
    jump_off_year: Annotated[int, Field(ge=YEARS[0], le=YEARS[-1])] | None = None
    variable: Annotated[str, AfterValidator(_variable)] | None = None
    columns: dict[Annotated[str, AfterValidator(_role)], Text] = Field(default_factory=dict)
