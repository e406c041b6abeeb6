"""A user's own measure: a function of a life table, packed so that any worker can run it."""

import pickle
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.lifetable.zeros import standard_schedule
from mortgrid.models.own.adapters import name_of
from mortgrid.models.own.packing import ENDS_THE_RUN, packed
from mortgrid.settings import as_list

_NAME = re.compile(r"[^\W\d]\w{0,39}")


@dataclass(frozen=True)
class OwnMeasure:
    """A function from an xarray life table (age, table) to a number for each table."""

    name: str
    first_age: int | None  # the youngest age that it needs, if it says so
    code: str  # a hash of the function
    pickled: bytes

    @classmethod
    def of(cls, name: object, function: Any) -> "OwnMeasure":
        """Check and pack a function."""
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"measures: a function needs a name of up to 40 letters, digits and _, as in "
                f'{{"survival": lambda table: ...}}, not {name!r}'
            )
        if _is_ours(name):
            raise InputError(f"measures: {name} is one of mortgrid's own; choose another name")
        if not callable(function):
            raise InputError(f"measures: give a function for {name}, not {function!r:.60}")
        first_age = getattr(function, "first_age", None)
        if first_age is not None and (type(first_age) is not int or first_age < 0):
            raise InputError(f"measures: {name}.first_age must be a whole age, not {first_age!r}")
        return cls(name, first_age, *packed(f"the measure {name}", function))

    def __str__(self) -> str:
        return self.name

    def as_measure(self, first_age: int) -> Measure:
        """Return the measure, in data that starts at `first_age`."""
        age = first_age if self.first_age is None else self.first_age
        return Measure("own", age, name=self.name, function=self)

    def __call__(self, table: dict[str, Floats], ages: AgeGroups) -> Floats:
        """Call the function on those life tables that have rates. The others give NaN."""
        import xarray as xr

        values = np.full(table["mx"].shape[1], np.nan)
        if not (has_rates := np.isfinite(table["mx"]).all(axis=0)).any():
            return values
        columns = {name: (("age", "table"), column[:, has_rates]) for name, column in table.items()}
        try:
            answer = np.asarray(
                pickle.loads(self.pickled)(xr.Dataset(columns, {"age": ages.starts})), float
            )
        except ENDS_THE_RUN:
            raise
        except Exception as error:
            raise InputError(f"the measure {self.name}: {type(error).__name__}: {error}") from error
        if answer.shape != (has_rates.sum(),):
            raise InputError(
                f"the measure {self.name} gave the shape {answer.shape} for {has_rates.sum()} life "
                'tables; give a number for each, as table.lx.sel(age=65) or table.dx.sum("age") do'
            )
        values[has_rates] = answer
        return values


def with_functions_packed(measures: Any) -> list[Any]:
    """Return the argument `measures` as the config takes it: labels, and `OwnMeasure`s."""
    listed: list[Any] = []
    for entry in as_list(measures):
        if not (callable(entry) or isinstance(entry, Mapping)):
            listed.append(entry)
            continue
        named = entry if isinstance(entry, Mapping) else {name_of(entry): entry}
        listed += [OwnMeasure.of(name, function) for name, function in named.items()]
    names = [*map(str, listed)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"grid.measures: {twice[0]!r} is there twice")
    return listed


def rises_as_mortality_improves(measure: Measure, ages: AgeGroups) -> bool:
    """Try a function on usual rates and on lower ones, which also shows its faults early."""
    if measure.age < ages.starts[0]:
        return False
    mx = standard_schedule(ages) * np.array([1.2, 0.8])
    with np.errstate(all="ignore"):
        before, after = read_measures(mx, ages, [measure])[0]
    return bool(after > before)


def _is_ours(label: str) -> bool:
    with suppress(ValueError):
        return bool(Measure.parse(label))
    return False
