"""A config, checked against the data and cut into blocks and tasks. Nothing is computed yet."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.engine.config import Config, GridConfig
from mortgrid.engine.grid import Grid, make_grid
from mortgrid.engine.provenance import attributes, fingerprint, fingerprint_data, resolve
from mortgrid.engine.selection import axes_of, preparation_for, select_sexes, select_years
from mortgrid.engine.tasks import Job, Task
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import CHANGES, preparable_years
from mortgrid.models.base import Model
from mortgrid.store.layout import Coordinates
from mortgrid.store.mortality import COUNTRY_COORDINATES, coordinates
from mortgrid.store.schema import CELL
from mortgrid.store.validation import Block

# A task is long enough to hide the scheduler's millisecond, and short enough to share out.
_TASK_SECONDS = 0.1
_SECONDS_PER_BLOCK, _SECONDS_PER_LIFE_TABLE = 0.015, 1.5e-7


@dataclass(frozen=True)
class Plan:
    data: xr.Dataset
    job: Job
    coords: Coordinates
    attrs: dict[str, Any]
    seconds: dict[Block, float]  # every block, and its estimated cost
    forecasts: int  # the cells that have a full base period and a model that applies

    @property
    def cells(self) -> int:
        return math.prod(self.coords[dim][1].size for dim in CELL)

    @property
    def bytes_in_memory(self) -> int:
        return self.cells * self._bytes_per_cell

    @property
    def bytes_on_disk(self) -> int:
        """A rough guess: NaN takes no room, and other numbers shrink little."""
        rates = int(np.isfinite(self.data.mx.values).sum()) * len(self.data.data_vars)
        descriptors = self.forecasts // len(self.job.models) // len(self.job.grid.rules)
        descriptors = 2 * descriptors // len(self.job.grid.indicators)
        return int(0.75 * ((self.forecasts + descriptors) * self._bytes_per_cell + 8 * rates))

    @property
    def _bytes_per_cell(self) -> int:
        return 2 * 4 * self.job.grid.horizon * len(self.job.grid.measures)

    def tasks(self, blocks: Iterable[Block]) -> list[Task]:
        """Pack neighbouring blocks, which share their data; the longest tasks come first."""
        tasks: list[Task] = []
        for block in blocks:
            last = tasks.pop() if tasks and tasks[-1].seconds < _TASK_SECONDS else Task((), 0)
            tasks.append(Task((*last.blocks, block), last.seconds + self.seconds[block]))
        return sorted(tasks, key=lambda task: -task.seconds)


def make_plan(data: xr.Dataset, config: Config) -> Plan:
    data = select_years(data, config.data.years, "data.years")
    axes, models = axes_of(data), config.build_models()
    preparation = preparation_for(axes, config.data)
    rows, sexes = _rows(data, config.grid.countries), select_sexes(data, config.data)
    complete = preparable_years(data.mx.values, axes.ages)[
        np.ix_(rows, [axes.sexes.index(s) for s in sexes])
    ]
    grid, lengths = make_grid(config.grid, axes, preparation.open_age, complete)
    job = Job(axes, preparation, rows, sexes, list(models.values()), grid)
    coords = _coordinates(data, job, config.grid, list(models))
    resolved = resolve(config, data, job, models)

    seconds, forecasts = {}, 0
    settings = [
        __version__,
        preparation.model_dump(),
        config.grid.model_dump(exclude={"countries", "models"}),
    ]
    for country, row in enumerate(rows):
        inputs = fingerprint(settings, fingerprint_data(data, axes, row))
        for sex, label in enumerate(sexes):
            index = (country, sex)
            seconds[Block("observations", index, fingerprint(inputs, label))] = _SECONDS_PER_BLOCK
            for at, (name, model) in enumerate(models.items()):
                key = fingerprint(inputs, label, resolved["models"][name], model.version)
                fits = int((lengths[index] >= model.fewest_years()).sum()) * _applicable(
                    model, grid
                )
                seconds[Block("forecasts", (*index, at), key)] = _cost(model, grid, fits)
                forecasts += fits * len(grid.rules)
    if not forecasts:
        reasons = [
            f"\n  {name} on {indicator}: "
            + (grid.why_not_applicable(model, indicator) or f"needs {model.fewest_years()} years")
            for name, model in models.items()
            for indicator in grid.indicators
        ]
        raise InputError(f"grid: nothing can be forecast{''.join(reasons[:10])}")
    return Plan(data, job, coords, attributes(data, grid, resolved), seconds, forecasts)


def _rows(data: xr.Dataset, countries: list[str] | None) -> list[int]:
    held = data.country.values.tolist()
    for code in countries or ():
        if code not in held:
            raise InputError(f"grid.countries: {unknown('country', code, held)}")
    rows = [held.index(code) for code in countries or ()]
    return rows or np.flatnonzero(~data.is_aggregate.values).tolist() or list(range(len(held)))


def _coordinates(data: xr.Dataset, job: Job, config: GridConfig, models: list[str]) -> Coordinates:
    labels: dict[str, Any] = {
        "sex": job.sexes,
        "model": models,
        "indicator": config.indicators,
        "jump_off_rates": config.jump_off_rates,
        "base_period": config.base_periods,
        "jump_off_year": job.grid.jump_off_years,
        "horizon": job.grid.horizons,
        "measure": config.measures,
        "change": [*CHANGES, *REPAIRS],
    }
    countries = coordinates(data, ("country", *COUNTRY_COORDINATES))
    return {
        **{name: (dim, values[job.rows]) for name, (dim, values) in countries.items()},
        **{dim: (dim, np.array(values)) for dim, values in labels.items()},
    }


def _applicable(model: Model, grid: Grid) -> int:
    return sum(not grid.why_not_applicable(model, indicator) for indicator in grid.indicators)


def _cost(model: Model, grid: Grid, fits: int) -> float:
    life_tables = len(grid.rules) * grid.horizon * _SECONDS_PER_LIFE_TABLE
    return _SECONDS_PER_BLOCK + fits * (model.seconds_per_window() + life_tables)
