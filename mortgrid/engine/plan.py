"""A config, checked against the data and cut into blocks and tasks. Nothing is computed yet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.engine.config import Config, GridConfig
from mortgrid.engine.grid import Grid, make_grid
from mortgrid.engine.provenance import attributes, fingerprint, fingerprint_years, resolve
from mortgrid.engine.selection import axes_of, preparation_for, select_sexes, select_years
from mortgrid.engine.tasks import Job, Task
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import CHANGES, preparable_years
from mortgrid.models.base import Model
from mortgrid.store.blocks import Block
from mortgrid.store.layout import Coordinates
from mortgrid.store.mortality import COORDINATES, COUNTRY_COORDINATES, coordinates
from mortgrid.store.schema import CELL
from mortgrid.store.survey import Survey

# Tasks are few enough to hide the scheduler's milliseconds, and short enough to share out evenly
# and to do again if their worker is lost.
_TASKS_PER_WORKER, _TASK_SECONDS = 30, (0.1, 2.0)
_SECONDS_PER_BLOCK, _SECONDS_PER_LIFE_TABLE = 0.005, 1.5e-7


@dataclass(frozen=True)
class Plan:
    data: xr.Dataset
    job: Job
    coords: Coordinates
    attrs: dict[str, Any]
    seconds: dict[Block, float]  # every block, and its estimated cost
    forecasts: int  # the cells that have a full base period and a model that applies
    workers: int  # the most that may share the tasks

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

    def tasks(self, found: Survey) -> list[Task]:
        """For what was not `found`. Neighbours, which share their data, go together."""
        left = {}
        for block, seconds in self.seconds.items():
            find = found.finds.get(block)
            if not (find and find.is_whole):
                left[block] = max(_SECONDS_PER_BLOCK, seconds * (1 - (find.share if find else 0)))
        enough = np.clip(sum(left.values()) / self.workers / _TASKS_PER_WORKER, *_TASK_SECONDS)
        tasks: list[Task] = []
        for block, seconds in left.items():
            last = tasks.pop() if tasks and tasks[-1].seconds < enough else Task((), 0)
            tasks.append(Task((*last.blocks, block), last.seconds + seconds))
        return sorted(tasks, key=lambda task: -task.seconds)  # so that no long one ends the run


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

    histories = [fingerprint_years(data, axes, row) for row in range(data.sizes["country"])]
    seconds, forecasts = {}, 0
    for block in _blocks(config, job, resolved, histories):
        seconds[block] = _SECONDS_PER_BLOCK
        if block.family == "forecasts":
            model = job.models[block.index[2]]
            windows = int((lengths[block.index[:2]] >= model.fewest_years()).sum())
            fits = windows * _applicable(model, grid)
            seconds[block] += fits * _seconds_per_fit(model, grid)
            forecasts += fits * len(grid.rules)
    if not forecasts:
        reasons = [
            f"\n  {name} on {indicator}: "
            + (grid.why_not_applicable(model, indicator) or f"needs {model.fewest_years()} years")
            for name, model in models.items()
            for indicator in grid.indicators
        ]
        raise InputError(f"grid: nothing can be forecast{''.join(reasons[:10])}")
    everything = fingerprint(
        [block.fingerprint for block in seconds],
        [max(history.items()) for history in histories],
        [values.tolist() for _, values in coordinates(data, COORDINATES).values()],
    )
    attrs = {**attributes(data, grid, resolved), "fingerprint": everything}
    return Plan(data, job, coords, attrs, seconds, forecasts, config.cluster.bounds[1])


def _blocks(
    config: Config, job: Job, resolved: dict[str, Any], histories: list[dict[int, str]]
) -> Iterator[Block]:
    """Nothing in a block's hashes depends on its index, or on the rest of the grid."""
    settings = fingerprint(
        __version__,
        job.preparation.model_dump(),
        config.grid.model_dump(exclude={"countries", "models", "jump_off_years"}),
    )
    models = [
        [label, options, model.version]
        for (label, options), model in zip(resolved["models"].items(), job.models, strict=True)
    ]
    years = job.grid.jump_off_years.tolist()
    for country, (code, row) in enumerate(
        zip(resolved["grid"]["countries"], job.rows, strict=True)
    ):
        history = histories[row]
        inputs = [max(history.items()), years[0], years[-1]]
        windows = tuple(history.get(year, "") for year in years)
        for sex, label in enumerate(job.sexes):
            lineage = fingerprint(settings, code, label)
            yield Block("observations", (country, sex), lineage, fingerprint(lineage, inputs))
            for at, model in enumerate(models):
                lineage = fingerprint(settings, code, label, model)
                whole = fingerprint(lineage, inputs)
                yield Block("forecasts", (country, sex, at), lineage, whole, windows)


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


def _seconds_per_fit(model: Model, grid: Grid) -> float:
    return model.seconds_per_window() + len(grid.rules) * grid.horizon * _SECONDS_PER_LIFE_TABLE
