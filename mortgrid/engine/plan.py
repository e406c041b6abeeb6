"""A config, checked against the data and cut into blocks and tasks. Nothing is computed yet."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.engine.base_period import BasePeriod
from mortgrid.engine.config import Config, GridConfig, Preparation
from mortgrid.engine.grid import Grid
from mortgrid.engine.population import Axes, years_with_data
from mortgrid.engine.selection import axes_of, open_age_of, select_sexes, select_years
from mortgrid.engine.tasks import Job, Task
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.ages import OLD_AGE
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.lifetable.prepare import CHANGES
from mortgrid.models.base import Model
from mortgrid.models.jump_off import JumpOffRule
from mortgrid.sources.cube import SIMULATED
from mortgrid.store.layout import Coordinates
from mortgrid.store.mortality import COUNTRY_COORDINATES, coordinates
from mortgrid.store.schema import CELL
from mortgrid.store.validation import Block

# A task is long enough to hide the scheduler's millisecond, and short enough to share out.
_TASK_SECONDS = 0.1
_SECONDS_PER_BLOCK, _SECONDS_PER_LIFE_TABLE = 0.015, 1.5e-7
_MOST_VALUES_PER_BLOCK = 50_000_000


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
        tasks = []
        for block in blocks:
            last = tasks.pop() if tasks and tasks[-1].seconds < _TASK_SECONDS else Task((), 0)
            tasks.append(Task((*last.blocks, block), last.seconds + self.seconds[block]))
        return sorted(tasks, key=lambda task: -task.seconds)


def make_plan(data: xr.Dataset, config: Config) -> Plan:
    data = select_years(data, config.data.years, "data.years")
    axes, models = axes_of(data), config.build_models()
    open_age = open_age_of(axes, config.data.open_age)
    rows, sexes = _rows(data, config.grid.countries), select_sexes(data, config.data)
    # Missing old ages are repaired, so the younger ones decide whether a year is complete.
    young = data.mx.values[:, :, : max(1, np.searchsorted(axes.ages, min(OLD_AGE, open_age)))]
    complete = np.isfinite(young).all(axis=2)[np.ix_(rows, [axes.sexes.index(s) for s in sexes])]
    grid, windows = _grid(config.grid, axes, open_age, complete)
    preparation = Preparation(open_age=open_age, old_ages=config.data.old_ages)
    job = Job(axes, preparation, rows, sexes, list(models.values()), grid)
    coords = _coordinates(data, job, config.grid, list(models))
    resolved = _resolved(config, data, job, coords, models)

    seconds, forecasts = {}, 0
    settings = [
        __version__,
        preparation.model_dump(),
        config.grid.model_dump(exclude={"countries", "models"}),
    ]
    for country, row in enumerate(rows):
        inputs = _fingerprint(settings, _fingerprint_data(data, axes, row))
        for sex, label in enumerate(sexes):
            index = (country, sex)
            seconds[Block("observations", index, _fingerprint(inputs, label))] = _SECONDS_PER_BLOCK
            for at, (name, model) in enumerate(models.items()):
                fingerprint = _fingerprint(inputs, label, resolved["models"][name], model.version)
                fits = int(windows[index]) * _applicable(model, grid)
                seconds[Block("forecasts", (*index, at), fingerprint)] = _cost(model, grid, fits)
                forecasts += fits * len(grid.rules)
    if not forecasts:
        reason = grid.why_not_applicable(job.models[0], grid.indicators[0])
        raise InputError(f"grid.indicators: no model applies; for {next(iter(models))}, {reason}")
    return Plan(data, job, coords, _attributes(data, grid, resolved), seconds, forecasts)


def _rows(data: xr.Dataset, countries: list[str] | None) -> list[int]:
    held = data.country.values.tolist()
    for code in countries or ():
        if code not in held:
            raise InputError(f"grid.countries: {unknown('country', code, held)}")
    rows = [held.index(code) for code in countries or ()]
    return rows or np.flatnonzero(~data.is_aggregate.values).tolist() or list(range(len(held)))


def _grid(config: GridConfig, axes: Axes, open_age: int, complete: Flags) -> tuple[Grid, Integers]:
    """The grid, and how many windows each population can fill. `complete` is (country, sex, year)."""
    periods = [BasePeriod.parse(label) for label in config.base_periods]
    first, last = config.jump_off_years or axes.years[[0, -1]]
    years = np.arange(max(first, axes.years[0]), min(last, axes.years[-1]) + 1)
    usable = np.array(
        [
            [
                [period.obstacles(years, axes.years, flags) == "" for period in periods]
                for flags in sexes
            ]
            for sexes in complete
        ]
    )
    possible = years[usable.any(axis=(0, 1, 2))]
    if not possible.size:
        key = "grid.jump_off_years" if config.jump_off_years else "grid.base_periods"
        raise InputError(
            f"{key}: no year in {first}..{last} ends a full base period "
            f"({', '.join(config.base_periods)}); the data covers {axes.years[0]}..{axes.years[-1]}"
        )
    if not config.jump_off_years:
        first, last = possible[[0, -1]]
    grid = Grid(
        config.indicators,
        _rules(config, periods, int(first)),
        periods,
        np.arange(first, last + 1),
        config.horizon,
        _measures(config, axes, open_age),
        int(axes.ages[0]),
    )
    axes_of_block = (grid.indicators, grid.rules, periods, grid.jump_off_years, grid.measures)
    if (values := grid.horizon * math.prod(map(len, axes_of_block))) > _MOST_VALUES_PER_BLOCK:
        raise InputError(
            f"grid: one model gives {values:,} values for each population, above the limit of "
            f"{_MOST_VALUES_PER_BLOCK:,}; ask for fewer measures, rules, base periods or years"
        )
    return grid, usable.sum(axis=(2, 3))


def _rules(config: GridConfig, periods: list[BasePeriod], first_year: int) -> list[JumpOffRule]:
    rules = [JumpOffRule.parse(label) for label in config.jump_off_rates]
    for period in periods:
        shortest = max(period.shortest, period.lengths(np.array([first_year]))[0])
        for label, rule in zip(config.jump_off_rates, rules, strict=True):
            if rule.years > shortest:
                raise InputError(
                    f"grid.jump_off_rates: {label} reads {rule.years} years, but the base period "
                    f"{period} can be as short as {shortest}"
                )
    return rules


def _measures(config: GridConfig, axes: Axes, open_age: int) -> list[Measure]:
    measures = [Measure.parse(label) for label in config.measures]
    for measure in measures:
        if measure.age > open_age:
            raise InputError(f"grid.measures: {measure} lies above the open age, {open_age}")
        if measure.age > axes.ages[0] and measure.age not in axes.ages:
            raise InputError(f"grid.measures: {measure} is not at the start of an age group")
    if all(measure.age < axes.ages[0] for measure in measures):
        raise InputError(
            f"grid.measures: the data starts at age {axes.ages[0]}, too late for "
            f"{' or '.join(config.measures)}; ask for e{axes.ages[0]} or a later age"
        )
    return measures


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
        "year": job.axes.years,
        "change": CHANGES,
    }
    countries = coordinates(data, ("country", *COUNTRY_COORDINATES))
    return {
        **{name: (dim, values[job.rows]) for name, (dim, values) in countries.items()},
        **{dim: (dim, np.array(values)) for dim, values in labels.items()},
    }


def _resolved(
    config: Config, data: xr.Dataset, job: Job, coords: Coordinates, models: dict[str, Model]
) -> dict[str, Any]:
    """The config with every default filled in."""
    resolved = config.model_dump()
    resolved["data"].update(
        countries=data.country.values.tolist(),
        sexes=job.sexes,
        years=job.axes.years[[0, -1]].tolist(),
        open_age=job.preparation.open_age,
    )
    resolved["grid"].update(
        countries=coords["country"][1].tolist(),
        models=list(models),
        jump_off_years=job.grid.jump_off_years[[0, -1]].tolist(),
    )
    resolved["models"] = {
        label: {"kind": config.models.get(label, {}).get("kind", label), **model.model_dump()}
        for label, model in models.items()
    }
    return resolved


def _attributes(data: xr.Dataset, grid: Grid, resolved: dict[str, Any]) -> dict[str, Any]:
    reason = f"the data starts at age {grid.first_age}"
    unavailable = {str(m): reason for m in grid.measures if m.age < grid.first_age}
    attrs = {
        "sources": data.attrs["sources"],
        "config": json.dumps(resolved),
        "unavailable_measures": json.dumps(unavailable),
    }
    return {**attrs, "title": SIMULATED} if data.is_simulated.any() else attrs


def _applicable(model: Model, grid: Grid) -> int:
    return sum(not grid.why_not_applicable(model, indicator) for indicator in grid.indicators)


def _cost(model: Model, grid: Grid, fits: int) -> float:
    life_tables = len(grid.rules) * grid.horizon * _SECONDS_PER_LIFE_TABLE
    return _SECONDS_PER_BLOCK + fits * (model.seconds_per_window() + life_tables)


def _fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _fingerprint_data(data: xr.Dataset, axes: Axes, row: int) -> str:
    """Of one country's own years, so that other countries' do not change it."""
    span = years_with_data(data.variables["mx"].values[row])
    digest = hashlib.sha256(
        repr((axes.sexes, axes.ages.tolist(), int(axes.years[span][0]))).encode()
    )
    for name in data.data_vars:
        values = data.variables[name].values[row, ..., span]
        if not (missing := np.isnan(values)).all():
            digest.update(np.where(missing, -1, values).tobytes())  # NaN has many bit patterns
    return digest.hexdigest()
