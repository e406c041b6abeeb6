"""A config, checked against the data and cut into blocks and tasks. Nothing is computed yet."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.config.models import Table
from mortgrid.config.schema import Config, GridConfig
from mortgrid.engine.estimate import estimate
from mortgrid.engine.grid import make_grid
from mortgrid.engine.groups import Membership
from mortgrid.engine.hashes import fingerprint, fingerprint_years, make_blocks
from mortgrid.engine.model_tables import made_ready
from mortgrid.engine.pools import plan_pool
from mortgrid.engine.population import Label
from mortgrid.engine.provenance import attributes, resolve
from mortgrid.engine.selection import axes_of, preparation_for, select_data, select_sexes
from mortgrid.engine.tasks import Job
from mortgrid.engine.work import Group, Index, Past, Pool, Task, Work
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.kernel import Flags
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import CHANGES, preparable_years
from mortgrid.models.protocol import Model, has_group
from mortgrid.store.blocks import Block
from mortgrid.store.layout import Coordinates
from mortgrid.store.mortality import COUNTRY_COORDINATES, all_coordinates, coordinates
from mortgrid.store.schema import CELL
from mortgrid.store.survey import Survey

# Tasks are few enough to hide the scheduler's milliseconds, and short enough to share out evenly
# and to do again if their worker is lost.
_TASKS_PER_WORKER, _TASK_SECONDS = 30, (0.1, 2.0)
_SECONDS_PER_BLOCK = 0.005


@dataclass(frozen=True)
class Plan:
    data: xr.Dataset
    job: Job
    coords: Coordinates
    attrs: dict[str, Any]
    seconds: dict[Block, float]  # every block, and its estimated cost
    inputs: dict[Index, Any]  # a block's `Group`, or its forecasts from a table
    pools: dict[Index, Pool]
    forecasts: int  # the cells that have a full base period and a model that applies
    workers: int  # the most that may share the tasks

    @property
    def cells(self) -> int:
        return math.prod(self.coords[dim][1].size for dim in CELL)

    @property
    def bytes_in_memory(self) -> int:
        return self.cells * (self._bytes_per_cell + self._optional_bytes)

    @property
    def bytes_on_disk(self) -> int:
        """A rough guess: NaN takes no room, and other numbers shrink little."""
        rates = int(np.isfinite(self.data.mx.values).sum()) * len(self.data.data_vars)
        descriptors = self.forecasts // len(self.job.models) // len(self.job.grid.rules)
        descriptors = 2 * descriptors // len(self.job.grid.indicators)
        measures = (self.forecasts + descriptors) * self._bytes_per_cell
        return int(0.75 * (measures + self.forecasts * self._optional_bytes + 8 * rates))

    @property
    def _bytes_per_cell(self) -> int:
        return 2 * 4 * self.job.grid.horizon * len(self.job.grid.measures)

    @property
    def _optional_bytes(self) -> int:
        grid = self.job.grid
        return 4 * grid.horizon * (len(grid.scales) + len(grid.measures) * len(grid.quantiles))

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
            blocks = (*last.blocks, block)
            inputs, pools = (
                {b.index: own[b.index] for b in blocks if b.index in own}
                for own in (self.inputs, self.pools)
            )
            tasks.append(Task(blocks, last.seconds + seconds, inputs, pools))
        return sorted(tasks, key=lambda task: -task.seconds)  # so that no long one ends the run

    def work(self, tasks: list[Task]) -> dict[Work, list[Work]]:
        """The tasks and all that they wait for, each piece after those that it needs."""
        needs: dict[Work, list[Work]] = {}

        def add(pieces: Sequence[Work]) -> None:
            if new := {own: self._needed_by(own) for own in pieces if own not in needs}:
                add([needed for own in new.values() for needed in own])
                needs.update(new)

        add(tasks)
        return needs

    def _needed_by(self, work: Work) -> list[Work]:
        if isinstance(work, Task):
            return [*dict.fromkeys([*self.groups_of(work).values(), *work.pools.values()])]
        if isinstance(work, Past):
            return [group for group in dict.fromkeys(work.groups.values()) if group]
        return list(work.parts) if isinstance(work, Pool) else []

    def groups_of(self, task: Task) -> dict[Index, Group]:
        """Those that reach beyond a block's own country, and so have tasks of their own."""
        return {
            index: given
            for index, given in task.inputs.items()
            if isinstance(given, Group) and given.countries - {self.job.label(index)[0]}
        }


def make_plan(data: xr.Dataset, config: Config) -> Plan:
    data = select_data(data, config.data)
    axes = axes_of(data)
    models = {
        label: model if isinstance(model, Table) else made_ready(label, model, axes, config.folder)
        for label, model in config.build_models().items()
    }
    preparation = preparation_for(axes, config.data)
    rows, sexes, complete = populations_of(data, config)
    grid, lengths = make_grid(config.grid, axes, preparation.open_age, complete)
    fitted = [None if isinstance(model, Table) else model for model in models.values()]
    job = Job(axes, preparation, data.country.values.tolist(), rows, sexes, fitted, grid)
    coords = _coordinates(data, job, config.grid, list(models))
    resolved = resolve(config, data, job, models)
    described = [[label, {**resolved["models"][label]}, m.version] for label, m in models.items()]
    inputs, pools, files = _inputs(config, data, job, models)
    for label, own in files.items():
        resolved["models"][label]["files"] = own

    histories = {code: fingerprint_years(data, axes, row) for row, code in enumerate(job.codes)}
    work = estimate(job, list(models), inputs, lengths, _has_counts(data, rows, sexes))
    seconds = {
        block: _SECONDS_PER_BLOCK + work.seconds.get(block.index, 0)
        for block in make_blocks(config.grid, job, described, inputs, pools, histories)
    }
    everything = fingerprint(
        [block.fingerprint for block in seconds],
        [max(history.items()) for history in histories.values()],
        [values.tolist() for _, values in all_coordinates(data).values()],
    )
    attrs = {**attributes(data, grid, resolved, models), "fingerprint": everything}
    workers = config.cluster.bounds[1]
    return Plan(data, job, coords, attrs, seconds, inputs, pools, work.forecasts, workers)


def populations_of(data: xr.Dataset, config: Config) -> tuple[list[int], list[str], Flags]:
    """The rows of the countries, the sexes, and their years (country, sex, year) with all rates."""
    axes = axes_of(data)
    rows, sexes = _rows(data, config.grid.countries), select_sexes(data, config.data)
    populations = np.ix_(rows, [axes.sexes.index(sex) for sex in sexes])
    return rows, sexes, preparable_years(data.mx.values, axes.ages)[populations]


def _inputs(
    config: Config, data: xr.Dataset, job: Job, models: Mapping[str, Model | Table]
) -> tuple[dict[Index, Any], dict[Index, Pool], dict[str, Any]]:
    """What blocks need beyond their own country; and the files of each table."""
    labels = {at: job.label(at) for at in np.ndindex(len(job.rows), len(job.sexes))}
    inputs, pools, files = dict[Index, Any](), dict[Index, Pool](), {}
    for number, (name, model) in enumerate(models.items()):
        if isinstance(model, Table):
            from mortgrid.engine.outside import read_outside

            outside = read_outside(name, model, config.folder, data, job)
            inputs |= {(*at, number): outside.forecasts.get(own, {}) for at, own in labels.items()}
            files[name] = outside.files
            continue
        group_of = _grouping(data, job, number, name)
        inputs |= {(*at, number): g for at, own in labels.items() if (g := group_of(own))}
        if job.is_calibrated(number):
            flags = data.is_aggregate.values
            by_sex = [plan_pool(job, number, sex, flags, group_of) for sex in job.sexes]
            pools |= {(*at, number): by_sex[at[1]] for at in labels}
    return inputs, pools, files


def _grouping(
    data: xr.Dataset, job: Job, number: int, name: str
) -> Callable[[Label], Group | None]:
    if not has_group(model := job.models[number]):
        return lambda label: None
    membership = Membership(data, model, f"models.{name}.{model.group_option}")
    seconds = model.seconds_per_member * len(job.grid_of(number).windows(model))
    groups: dict[Group, Group] = {}

    def group_of(label: Label) -> Group:
        group = Group(number, membership.members(*label), seconds)
        return groups.setdefault(group, group)  # one copy for all members

    return group_of


def _has_counts(data: xr.Dataset, rows: list[int], sexes: list[str]) -> Flags:
    """(country, sex)"""
    if "exposure" not in data:
        return np.zeros((len(rows), len(sexes)), bool)
    return (data.exposure > 0).any(["age", "year"]).isel(country=rows).sel(sex=sexes).values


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
        "data_year": job.axes.years,
        "change": [*CHANGES, *REPAIRS, "impossible_value"],
        **({"scale": job.grid.scales} if job.grid.scales else {}),
        **({"quantile": job.grid.quantiles} if job.grid.quantiles else {}),
    }
    countries = coordinates(data, ("country", *COUNTRY_COORDINATES))
    return {
        **{name: (dim, values[job.rows]) for name, (dim, values) in countries.items()},
        **{dim: (dim, np.array(values)) for dim, values in labels.items()},
    }
