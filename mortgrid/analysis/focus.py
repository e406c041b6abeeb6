"""The measure, horizon and methods that a figure or a report is about, if the user names none."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortgrid.analysis.failures import reason_in
from mortgrid.analysis.methods import all_methods, comparable
from mortgrid.analysis.reading import main_measure, position
from mortgrid.analysis.regimes import CLASSES
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES

_ENOUGH_YEARS = 10


def variables_for_scores(cube: xr.Dataset) -> list[str]:
    """Name the variables that scores by regime and counts of failures need."""
    revision = ["revision"] if "revision" in cube else []
    return ["error", "observed", "status", *reason_in(cube), *CLASSES, *revision]


def unmasked(cube: xr.Dataset) -> xr.Dataset:
    """Return the cube without the labels that `where` has masked altogether."""
    if cube.status.dtype.kind != "f" or not (kept := cube.status.notnull().compute()).any():
        return cube
    return cube.isel({dim: kept.any(set(kept.dims) - {dim}).values for dim in kept.dims})


def with_measure(cube: xr.Dataset, measure: str | None) -> xr.Dataset:
    return cube.isel(measure=position(cube, "measure", measure or main_measure(cube)))


def main_horizon(cube: xr.Dataset, horizon: int | None) -> int:
    """Return the `horizon` that the user gave, or else the longest that can be checked well.

    That is the longest with errors from ten jump-off years, or from half as many as the best
    covered horizon has, if that is fewer.
    """
    if horizon is not None:
        return int(cube.horizon[position(cube, "horizon", horizon)])
    ran = (cube.status == Status.ok).any(["model", "indicator", "base_period"])
    years = (ran & cube.observed.notnull()).any(["country", "sex"]).sum("jump_off_year").compute()
    return int(years.horizon[years >= min(_ENOUGH_YEARS, int(years.max()) / 2)].max())


@dataclass(frozen=True)
class Field:
    """The methods that have enough windows in common to be compared."""

    flags: xr.DataArray  # over `CHOICES`
    sparse: list[str]  # the methods that have errors, but too few to be compared
    windows: int  # the number of windows in which any method has an error
    common: int  # the number of windows in which all the compared methods have one
    is_common: xr.DataArray  # over (country, sex, jump_off_year): whether they all have an error

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Field":
        """Find the comparable methods in a cube of one measure and horizon."""
        errors, names = cube.error.transpose(*CHOICES, ...), all_methods(cube).index
        known = np.isfinite(errors.values).reshape(len(names), -1)
        kept, common = comparable(known)
        coords = [(dim, cube[dim].values) for dim in CHOICES]
        flags = xr.DataArray(kept.reshape(errors.shape[: len(CHOICES)]), coords)
        sparse = names[known.any(axis=1) & ~kept].tolist()
        windows = errors.isel(dict.fromkeys(CHOICES, 0), drop=True)
        is_common = windows.copy(data=common.reshape(windows.shape))
        return cls(flags, sparse, int(known.any(axis=0).sum()), int(common.sum()), is_common)
