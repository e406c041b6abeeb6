"""A config, checked against the data and cut into blocks with a step each. Nothing is computed."""

import json
import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.model_steps import ModelSteps
from mortgrid.backtest.outputs.observations import observations
from mortgrid.backtest.population import Axes
from mortgrid.backtest.step import Step
from mortgrid.config.inputs import read_table, with_inputs
from mortgrid.config.models import TableOptions
from mortgrid.config.schema import Config
from mortgrid.engine import selection
from mortgrid.engine.fingerprints import Fingerprints, fingerprint
from mortgrid.engine.grids import make_grid, reaching, values_per_cell
from mortgrid.errors import InputError, some
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import CHANGES, preparable_years
from mortgrid.models.protocol import Model
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.models.shared.versions import versions_of
from mortgrid.sources.cube import SIMULATED
from mortgrid.sources.spec import mapped
from mortgrid.store.addresses import is_url
from mortgrid.store.blocks import Block
from mortgrid.store.layout import Coordinates
from mortgrid.store.mortality import COUNTRY_COORDINATES, all_coordinates, coordinates
from mortgrid.store.schema import CELL, FAMILIES_OF, variables_of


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
        return 4 * (values_per_cell(self.grid) + self.grid.horizon * len(self.grid.measures))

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
    axes, real = selection.axes_of(data), kind == "forecast"
    preparation = selection.preparation_for(axes, config.data)
    rows, sexes = selection.select_populations(data, config)
    chosen = np.ix_(rows, [axes.sexes.index(sex) for sex in sexes])
    complete = preparable_years(data.mx.values, axes.ages)[chosen]
    if real:
        config = config.model_copy(update={"grid": reaching(config.grid, to, axes.years, complete)})
    grid, lengths = make_grid(config.grid, axes, preparation["open_age"], complete, is_real=real)
    codes = data.country.values.tolist()
    countries = {codes[row]: str(data.country_name.values[row]) for row in rows}
    models, described = _models(config, axes, grid, countries, sexes)

    asked = config.grid.model_dump(exclude={"countries", "models", "jump_off_years"})
    by_code = {code: selection.country_in(data, row) for row, code in enumerate(codes)}
    hashes = Fingerprints([__version__, preparation, asked], grid, axes, by_code)
    planners = {name: ModelSteps(name, model, grid, data) for name, model in models.items()}
    (of_population, of_model), steps, span = FAMILIES_OF[kind], {}, axes.years[[0, -1]].tolist()
    for index in np.ndindex(len(rows), len(sexes)):
        label = code, sex = codes[rows[index[0]]], sexes[index[1]]
        observe = partial(observations, label, grid, axes.years)
        step = Step(("observe", f"{code} {sex}"), observe, 0, (label,), settings=span)
        steps[hashes.block(of_population, index, step, None)] = step
        exposure = by_code[code].get("exposure", np.zeros(len(axes.sexes)))[axes.sexes.index(sex)]
        for number, (name, planner) in enumerate(planners.items()):
            step, model = planner.forecast(label, lengths[index], (exposure > 0).any())
            options = [name, described[name]["kind"], model.model_dump(), versions_of(model)]
            steps[hashes.block(of_model, (*index, number), step, options)] = step
    if not (fits := sum(planner.fits for planner in planners.values())):
        problems = [problem for planner in planners.values() for problem in planner.problems()]
        raise InputError("\n  ".join(["grid: nothing can be forecast", *problems[:10]]))

    coords = _coordinates(kind, data, rows, config, grid, {"sex": sexes, "model": list(models)})
    resolved = config.model_dump(exclude={"cluster"}) | {"models": described}
    resolved["data"].update(
        source=[mapped(_without_query, source) for source in config.data.source],
        countries=codes,
        sexes=sexes,
        years=span,
        open_age=preparation["open_age"],
    )
    years = grid.jump_off_years[[0, -1]].tolist()
    resolved["grid"].update(countries=list(countries), models=list(models), jump_off_years=years)
    attrs = _attributes(data, grid, resolved, models)
    attrs["fingerprint"] = fingerprint(
        [block.fingerprint for block in steps],
        [max(by_year.items()) for by_year in hashes.of_data.values()],
        [values.tolist() for _, values in all_coordinates(data).values()],
    )
    forecasts, workers = fits * len(grid.rules), max(1, config.cluster.bounds[1])
    return Plan(kind, data, axes, preparation, grid, coords, attrs, steps, forecasts, workers)


def _models(
    config: Config, axes: Axes, grid: Grid, countries: dict[str, str], sexes: list[str]
) -> tuple[dict[str, Model], dict[str, Any]]:
    """Return the models with their files read, and their options with every default filled in."""
    models, described, left_out = {}, {}, []
    for name, options in config.build_models().items():
        kind = config.models.get(name, {}).get("kind", name)
        if not isinstance(options, TableOptions):
            models[name] = with_inputs(name, options, axes.causes, config.folder)
            described[name] = {
                "kind": kind if isinstance(kind, str) else "own",
                **models[name].model_dump(),
            }
        elif grid.is_real:
            left_out.append(name)
        else:
            wanted: dict[str, Any] = {
                "countries": countries,
                "sexes": sexes,
                "levels": grid.quantiles,
            }
            wanted |= {"ages": grid.ages, "measures": grid.measures, "horizon": grid.horizon}
            models[name], files = read_table(
                name, options, config.folder, grid.jump_off_years, wanted
            )
            described[name] = {"kind": kind, **options.model_dump(), "files": files}
    if left_out:
        problem = f"a table of forecasts cannot make new ones: {some(left_out)}"
        if not models:
            raise InputError(f"grid.models: {problem}")
        warnings.warn(f"left out, since {problem}", stacklevel=4)
    return models, described


def _coordinates(
    kind: str, data: xr.Dataset, rows: list[int], config: Config, grid: Grid, labels: dict[str, Any]
) -> Coordinates:
    labels = labels | {
        "indicator": grid.indicators,
        "jump_off_rates": config.grid.jump_off_rates,
        "base_period": config.grid.base_periods,
        "jump_off_year": grid.jump_off_years,
        "horizon": grid.horizons,
        "measure": config.grid.measures,
        "data_year": data.year.values,
        "change": [*CHANGES, *REPAIRS, "impossible_value"],
        "scale": grid.scales,
        "quantile": grid.quantiles,
        "year": grid.target_years[0],
        "age": grid.ages if grid.by_age or grid.is_real else [],
    }
    dims = {dim for variable in variables_of(kind).values() for dim in variable.dims}
    countries = coordinates(data, ("country", *COUNTRY_COORDINATES))
    return {
        **{name: (dim, values[rows]) for name, (dim, values) in countries.items()},
        **{dim: (dim, np.array(labels[dim])) for dim in labels if dim in dims and len(labels[dim])},
    }


def _attributes(
    data: xr.Dataset, grid: Grid, config: dict[str, Any], models: dict[str, Model]
) -> dict[str, Any]:
    """Return the attributes that tell a cube's readers what it was made from."""
    inherited, reason = (
        ("sources", "wpp_revision", "impossible_years"),
        f"the data starts at age {grid.ages[0]}",
    )
    unavailable = {str(measure): reason for measure in grid.measures if measure.age < grid.ages[0]}
    attrs = {key: data.attrs[key] for key in inherited if key in data.attrs}
    attrs |= {"config": json.dumps(config), "unavailable_measures": json.dumps(unavailable)}
    if grid.by_age:  # by which an analysis knows that ages were selected
        attrs["age_groups"] = grid.ages.size
    remarks = {
        "conditional_models": {
            n: m.condition() for n, m in models.items() if isinstance(m, ModelWithInputs)
        },
        "models_with_hindsight": {name: model.hindsight for name, model in models.items()},
    }
    for key, by_model in remarks.items():
        if by_model := {name: text for name, text in by_model.items() if text}:
            attrs[key] = json.dumps(by_model)
    return attrs | {"title": SIMULATED} if data.is_simulated.any() else attrs


def _without_query(part: Any) -> Any:
    """Cut the query off a web address, as it may hold a key."""
    return part.partition("?")[0] if is_url(part) else part
