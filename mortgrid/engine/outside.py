"""Tables of forecasts made elsewhere, read for a run."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from mortgrid.config.models import Table
from mortgrid.engine.population import Label
from mortgrid.engine.tasks import Job
from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Floats
from mortgrid.sources.forecasts.read import read_forecasts


@dataclass(frozen=True)
class Outside:
    forecasts: dict[Label, dict[int, Floats]]  # (horizon, measure), by jump-off year
    files: list[dict[str, Any]]


def read_outside(label: str, table: Table, folder: Path, data: xr.Dataset, job: Job) -> Outside:
    grid, names = job.grid, data.country_name.values
    countries = {job.codes[row]: str(names[row]) for row in job.rows}
    try:
        found = read_forecasts(table.sources_in(folder), table)
        given = found.measured(countries, job.sexes, grid.ages, grid.measures, grid.horizon)
    except InputError as error:
        raise InputError(f"models.{label}: {error}") from None
    years, wanted = (
        {year for own in given.values() for year in own},
        set(grid.jump_off_years.tolist()),
    )
    if unused := sorted(years - wanted):
        problem = (
            f"models.{label} has forecasts from {some(unused)}, outside the run's jump-off years "
            f"{min(wanted)}..{max(wanted)}; grid.jump_off_years sets those"
        )
        if not years & wanted:
            raise InputError(problem)
        warnings.warn(problem, stacklevel=1)
    kept = {key: {y: own[y] for y in sorted(own) if y in wanted} for key, own in given.items()}
    return Outside(kept, found.provenance)
