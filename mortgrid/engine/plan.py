"""A config, checked against the data and cut into blocks with a step each. Nothing is computed."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.model_steps import ModelSteps
from mortgrid.backtest.outputs.observations import observation_step
from mortgrid.backtest.population import Axes
from mortgrid.backtest.recipes import Coverage
from mortgrid.backtest.step import Step
from mortgrid.config.inputs import read_projections, read_table, with_inputs
from mortgrid.config.models import TableOptions
from mortgrid.config.schema import LONGEST_HORIZON, Config
from mortgrid.engine import selection
from mortgrid.engine.fingerprints import Fingerprints
from mortgrid.engine.grids import make_grid, reaching, values_per_cell
from mortgrid.engine.labels import cube_attributes, cube_coordinates, own_measures
from mortgrid.errors import InputError, some
from mortgrid.lifetable.measures import Measure
from mortgrid.models.naive import Naive
from mortgrid.models.protocol import Model
from mortgrid.models.shared.versions import versions_of
from mortgrid.store.blocks import Block
from mortgrid.store.layout import Coordinates
from mortgrid.store.schema import CELL, FAMILIES_OF, PATHS_IN_A_BLOCK


@dataclass(frozen=True)
class Plan:
    """All that is known of a run before it starts."""

    kind: str  # of its cube: "validation" or "forecast"
    data: xr.Dataset
    axes: Axes
    preparation: dict[str, Any]
    grid: Grid
    coords: Coordinates
    attrs: dict[str, Any]
    steps: dict[Block, Step]
    forecasts: int  # the cells that have a full base period and a model that applies
    workers: int  # the most that may share the work

    @property
    def cells(self) -> int:
        return math.prod(self.coords[dim][1].size for dim in CELL if dim in self.coords)

    @property
    def bytes_per_cell(self) -> int:
        grid = self.grid
        by_year = len(grid.measures) + grid.paths * (len(grid.measures) + grid.table_ages.size)
        return 4 * (values_per_cell(grid) + grid.horizon * by_year)

    @property
    def bytes_on_disk(self) -> int:
        """A guess at a validation cube's size. NaN takes no room, and numbers shrink little."""
        grid, rates = self.grid, int(np.isfinite(self.data.mx.values).sum()) * len(self.data)
        methods = self.coords["model"][1].size * len(grid.indicators) * len(grid.rules)
        descriptors = 16 * grid.horizon * len(grid.measures) / methods
        return int(0.75 * (self.forecasts * (self.bytes_per_cell + descriptors) + 8 * rates))


def make_plan(data: xr.Dataset, config: Config, kind: str = "validation", to: Any = None) -> Plan:
    """Plan a back-test, or with the kind "forecast" a real one up to the year `to`."""
    data = selection.select_data(data, config.data)
    axes = selection.axes_of(data)
    preparation = selection.preparation_for(axes, config.data)
    preparation["close_at"] = selection.closing_for(axes, config.data)
    rows, sexes = selection.select_populations(data, config)
    chosen = np.ix_(rows, [axes.sexes.index(sex) for sex in sexes])
    coverage, built = Coverage.of(data), config.build_models()
    complete = coverage.complete[chosen]
    first_age = min(coverage.first_ages[code] for code in data.country.values[rows])
    is_cut = config.data.ages or first_age > axes.ages[0]
    if is_cut and "measures" not in config.grid.model_fields_set:
        measures = {"measures": [f"{column}{first_age}" for column in ("e", "edag")]}
        config = config.model_copy(update={"grid": config.grid.model_copy(update=measures)})
    if is_real := kind == "forecast":
        config = config.model_copy(update={"grid": reaching(config.grid, to, axes.years, complete)})
    # A table of forecasts has no say in the jump-off years: they are those of any plain model.
    fitting = [Naive() if isinstance(model, TableOptions) else model for model in built.values()]
    grid = make_grid(config.grid, axes, preparation, complete, fitting, is_real=is_real)
    models, options = _models(config, built, data, grid, rows, sexes)

    asked = config.grid.model_dump(exclude={"countries", "models", "jump_off_years"})
    asked |= {"paths": grid.paths, "own_measures": own_measures(grid)}
    hashes = Fingerprints([__version__, preparation, asked], grid, axes, data)
    planners = {
        name: ModelSteps(name, model, grid, data, coverage, sexes) for name, model in models.items()
    }
    has_counts = np.zeros(data.mx.shape[:2], bool)
    if "exposure" in data:
        has_counts = (data.exposure > 0).any(["age", "year"]).values
    methods = len(grid.indicators), len(grid.rules), len(grid.base_periods)
    (of_population, of_model), steps = FAMILIES_OF[kind], {}
    for index, is_counted in np.ndenumerate(has_counts[chosen]):
        label = str(data.country.values[rows[index[0]]]), sexes[index[1]]
        step = observation_step(label, grid, axes.years)
        steps[hashes.block(of_population, index, step, None)] = step
        for number, (name, planner) in enumerate(planners.items()):
            step, model = planner.forecast(label, bool(is_counted))
            described = [name, options[name]["kind"], model.model_dump(), versions_of(model)]
            steps[hashes.block(of_model, (*index, number), step, described)] = step
            for place in np.ndindex(*methods, math.ceil(grid.paths / PATHS_IN_A_BLOCK)):
                step = planner.paths(label, place[:-1], place[-1])
                block = hashes.block("paths", (*index, number, *place), step, [described, place])
                steps[block] = step
    if not (fits := sum(planner.fits for planner in planners.values())):
        problems = [problem for planner in planners.values() for problem in planner.problems()]
        raise InputError("\n  ".join(["grid: nothing can be forecast", *problems[:10]]))

    coords = cube_coordinates(kind, data, rows, config, grid, sex=sexes, model=list(models))
    attrs = cube_attributes(data, config, grid, coords, models, options)
    if is_real and (projections := _other_projections(config, built, data, grid, rows, sexes)):
        attrs["other_projections"] = json.dumps(projections)
    attrs["fingerprint"] = hashes.of_run(steps)
    forecasts, workers = fits * len(grid.rules), max(1, config.cluster.bounds[1])
    return Plan(kind, data, axes, preparation, grid, coords, attrs, steps, forecasts, workers)


def _models(
    config: Config,
    asked: Mapping[str, Model | TableOptions],
    data: xr.Dataset,
    grid: Grid,
    rows: list[int],
    sexes: list[str],
) -> tuple[dict[str, Model], dict[str, Any]]:
    """Return the models with their files read, and their options with every default filled in."""
    models, options = {}, dict[str, Any]()
    countries = data.country_name[rows].to_series().to_dict()
    wanted = countries, sexes, grid.ages, grid.measures, grid.horizon, grid.quantiles
    for name, built in asked.items():
        kind = config.models.get(name, {}).get("kind", name)
        if not isinstance(built, TableOptions):
            models[name] = with_inputs(name, built, data, config.folder)
            options[name] = {"kind": kind if isinstance(kind, str) else "own"}
            options[name] |= models[name].model_dump()
        elif not grid.is_real:
            models[name], files = read_table(
                name, built, config.folder, grid.jump_off_years, wanted
            )
            options[name] = {"kind": kind, **built.model_dump(), "files": files}
    if not models:
        raise InputError(f"grid.models: a table of forecasts cannot make new ones: {some(asked)}")
    return models, options


def _other_projections(
    config: Config,
    asked: Mapping[str, Model | TableOptions],
    data: xr.Dataset,
    grid: Grid,
    rows: list[int],
    sexes: list[str],
) -> list[dict[str, Any]]:
    """Return what the config's tables of forecasts say of the years of a real forecast."""
    usual = [Measure("e", age) for age in (0, 65) if age in grid.ages]
    measures = list(dict.fromkeys([*grid.measures, *usual]))
    countries = data.country_name[rows].to_series().to_dict()
    wanted = countries, sexes, grid.ages, measures, LONGEST_HORIZON, ()
    last_year = int(grid.target_years[0, -1])
    return [
        projection
        for name, table in asked.items()
        if isinstance(table, TableOptions)
        for projection in read_projections(name, table, config.folder, last_year, wanted)
    ]
