"""A config, checked against the data and cut into blocks with a step each. Nothing is computed."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.member_steps import EnsembleBook, with_shared_fits
from mortgrid.backtest.model_steps import ModelSteps
from mortgrid.backtest.outputs.observations import observation_step
from mortgrid.backtest.population import Axes
from mortgrid.backtest.step import Step
from mortgrid.config.inputs import with_inputs
from mortgrid.config.models import Configured, Given, kind_of
from mortgrid.config.schema import LAST, Config
from mortgrid.engine import selection
from mortgrid.engine.fingerprints import Fingerprints
from mortgrid.engine.given import GivenReader
from mortgrid.engine.grids import (
    make_grid,
    reaching,
    skipped_years,
    values_per_cell,
)
from mortgrid.engine.inventory import axes_of
from mortgrid.engine.labels import cube_attributes, cube_coordinates, own_measures
from mortgrid.engine.preparation import preparation_with_closing
from mortgrid.errors import InputError, some
from mortgrid.models.naive import Naive
from mortgrid.models.protocol import Model
from mortgrid.models.shared.versions import versions_of
from mortgrid.sources.read import origins_of
from mortgrid.status import WITHIN_A_PERIOD
from mortgrid.store.blocks import Block
from mortgrid.store.layout import Coordinates
from mortgrid.store.schema import CELL, FAMILIES_OF, IN_PERIODS, PATHS_IN_A_BLOCK

if TYPE_CHECKING:
    from mortgrid.engine.truth import Truth
    from mortgrid.sources.measured import Measured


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
    rates: int  # the number of death rates in the data
    workers: int  # the most that may share the work

    @property
    def cells(self) -> int:
        """The number of cells in the cube, whether or not they can be forecast."""
        return math.prod(self.coords[dim][1].size for dim in CELL if dim in self.coords)

    @property
    def bytes_per_cell(self) -> int:
        """The bytes that one cell's results take in memory."""
        grid = self.grid
        by_year = len(grid.measures) + grid.paths * (len(grid.measures) + grid.table_ages.size)
        return 4 * (values_per_cell(grid) + grid.horizon * by_year)

    @property
    def bytes_on_disk(self) -> int:
        """A guess at a validation cube's size. NaN takes no room, and numbers shrink little."""
        grid, rates = self.grid, self.rates * len(self.data)
        methods = self.coords["model"][1].size * len(grid.indicators) * len(grid.rules)
        descriptors = 16 * grid.horizon * len(grid.measures) / methods
        return int(0.75 * (self.forecasts * (self.bytes_per_cell + descriptors) + 8 * rates))


def make_plan(
    data: xr.Dataset,
    config: Config,
    kind: str = "validation",
    to: Any = None,
    truth: "Measured | None" = None,
) -> Plan:
    """Plan a back-test, or with the kind "forecast" a real one up to the year `to`.

    A back-test is scored on the `truth`, if there is one.
    """
    origins = origins_of(data)
    data, inventory = selection.select_data(data, config.data, hashed=True)
    axes = axes_of(data)
    preparation = preparation_with_closing(axes, config.data)
    rows, sexes = selection.select_populations(data, config)
    chosen = np.ix_(rows, [axes.sexes.index(sex) for sex in sexes])
    coverage, built = inventory.coverage(data), config.build_models()
    complete = coverage.complete[chosen]
    codes = data.country.values.tolist()
    first_age = min(coverage.first_ages[codes[row]] for row in rows)
    is_cut = config.data.ages or first_age > axes.ages[0]
    if is_cut and "measures" not in config.grid.model_fields_set:
        measures = {"measures": [f"{column}{first_age}" for column in ("e", "edag")]}
        config = config.model_copy(update={"grid": config.grid.model_copy(update=measures)})
    if is_real := kind == "forecast":
        config = config.model_copy(update={"grid": reaching(config.grid, to, axes.years, complete)})
    # A table of forecasts has no say in the jump-off years: they are those of any plain model.
    fitting = [Naive() if isinstance(model, Given) else model for model in built.values()]
    grid = make_grid(config.grid, axes, preparation, complete, fitting, is_real=is_real)
    reader = GivenReader(config, data, origins, rows, sexes, grid)
    models, options = _models(config, built, data, reader)
    scored_on = _truth(truth, data, (rows, sexes), grid, config) if truth else None
    data_years = scored_on.years if scored_on else axes.years
    within_periods = selection.years_within_periods(data)

    grid_settings = config.grid.model_dump(
        exclude={"countries", "models", "jump_off_years", "jump_off_step"}
    )
    grid_settings |= {"paths": grid.paths, "own_measures": own_measures(grid)}
    hashes = Fingerprints([__version__, preparation, grid_settings], grid, data, inventory)
    book = EnsembleBook(data, coverage, models.values())
    planners = {name: ModelSteps(name, model, grid, book, sexes) for name, model in models.items()}
    methods = len(grid.indicators), len(grid.rules), len(grid.base_periods)
    (of_population, of_model), steps = FAMILIES_OF[kind], {}
    for index, is_counted in np.ndenumerate(np.array(inventory.has_counts)[chosen]):
        label = codes[rows[index[0]]], sexes[index[1]]
        observed = scored_on.observed[label] if scored_on else None
        last_year = int(axes.years[complete[index]].max(initial=0))
        if is_real and last_year in within_periods:
            raise InputError(
                f"{label[0]} ends in {last_year}, but {WITHIN_A_PERIOD}; set data.years"
            )
        only = last_year if config.grid.jump_off_years == LAST else None
        unwanted = {} if is_real else skipped_years(grid, within_periods, only)
        step = observation_step(label, grid, data_years, observed)
        steps[hashes.block(of_population, index, step, None)] = step
        for number, (name, planner) in enumerate(planners.items()):
            skipped = {} if isinstance(built[name], Given) else unwanted
            step, model = planner.forecast(label, bool(is_counted), skipped, observed)
            described = [name, options[name]["kind"], model.model_dump(), versions_of(model)]
            digest = observed.digest if observed else ""
            steps[hashes.block(of_model, (*index, number), step, described, skipped, digest)] = step
            for place in np.ndindex(*methods, math.ceil(grid.paths / PATHS_IN_A_BLOCK)):
                step = planner.paths(label, place[:-1], place[-1])
                block = hashes.block("paths", (*index, number, *place), step, [described, place])
                steps[block] = step
    if not (fits := sum(planner.fits for planner in planners.values())):
        problems = [problem for planner in planners.values() for problem in planner.problems()]
        raise InputError("\n  ".join(["grid: nothing can be forecast", *problems[:10]]))

    shared = {
        planners[name].forecasts[label]: fit
        for name, model in models.items()
        for label, fit in book.fit_steps(model).items()
        if label in planners[name].forecasts
    }
    steps = with_shared_fits(steps, shared)

    labels = {"sex": sexes, "model": list(models), "data_year": data_years}
    coords = cube_coordinates(kind, data, rows, config, grid, **labels)
    attrs = cube_attributes(data, config, grid, coords, models, options)
    attrs |= scored_on.attrs if scored_on else {}
    if truth.has_periods if truth else within_periods and not is_real:
        attrs[IN_PERIODS] = 1
    if is_real and (projections := reader.projections(built)):
        attrs["other_projections"] = json.dumps(projections)
    attrs["fingerprint"] = hashes.of_run(steps)
    forecasts, workers = fits * len(grid.rules), max(1, config.cluster.bounds[1])
    rates = sum(inventory.rates)
    return Plan(
        kind, data, axes, preparation, grid, coords, attrs, steps, forecasts, rates, workers
    )


def _models(
    config: Config, configured: Mapping[str, Configured], data: xr.Dataset, reader: GivenReader
) -> tuple[dict[str, Model], dict[str, Any]]:
    """Return the models with their files read, and their options with every default filled in."""
    models, options, tables = {}, dict[str, Any](), config.model_tables()
    for name, built in configured.items():
        kind = kind_of(name, tables[name])
        if not isinstance(built, Given):
            models[name] = with_inputs(name, built, data, config.folder)
            options[name] = {"kind": kind, **models[name].model_dump()}
        elif not reader.grid.is_real:
            models[name], files = reader.as_model(name, built)
            options[name] = {"kind": kind, **built.model_dump(), "files": files}
    if not models:
        raise InputError(
            f"grid.models: a table of forecasts cannot make new ones: {some(configured)}"
        )
    return models, options


def _truth(
    source: "Measured", data: xr.Dataset, populations: Any, grid: Grid, config: Config
) -> "Truth":
    """Match the truth to the run, and name the config's key in any error."""
    from mortgrid.engine.truth import match_truth  # the readers of tables are slow to import

    try:
        return match_truth(source, data, populations, grid, config.data)
    except InputError as error:
        raise InputError(f"data.truth: {error}") from None
