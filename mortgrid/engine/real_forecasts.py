"""Real forecasts, from each population's last complete year. They share the back-test's plan."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np
import xarray as xr

from mortgrid.config.models import Table
from mortgrid.config.schema import LONGEST_HORIZON, Config
from mortgrid.engine.execute import Connect, check_fits_in_memory, execute
from mortgrid.engine.forecast_job import ForecastJob
from mortgrid.engine.grid import MOST_VALUES_PER_BLOCK
from mortgrid.engine.plan import Plan, make_plan, populations_of
from mortgrid.engine.selection import select_data, variables_of
from mortgrid.engine.work import Work
from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Floats
from mortgrid.store.forecast import BY_AGE, DIMS, writing_forecast
from mortgrid.store.layout import sizes_of
from mortgrid.store.location import Location
from mortgrid.store.schema import CHOICES, POPULATION
from mortgrid.store.survey import Survey


def plan_forecast(data: xr.Dataset, config: Config, to: int) -> Plan:
    """The config's horizon, jump-off years and schedule errors are for back-tests alone."""
    data = select_data(data, config.data)
    complete = populations_of(data, config)[-1]
    if not complete.any():
        raise InputError("no population has a year with rates at every age")
    last_years = np.where(complete, data.year.values, 0).max(axis=-1)
    first, last = int(last_years[last_years > 0].min()), int(last_years.max())
    if not isinstance(to, Integral) or not last < to <= first + LONGEST_HORIZON:
        raise InputError(
            f"to: give a year from {last + 1} to {first + LONGEST_HORIZON}, not {to!r}; the data "
            f"ends in {last}, and data.years can cut it shorter"
        )
    keys = {
        "models": _runnable(config),
        "jump_off_years": [first, last],
        "horizon": int(to) - first,
        "schedule_errors": None,
    }
    grid = config.grid.model_copy(update=keys)
    try:
        plan = make_plan(data, config.model_copy(update={"grid": grid}))
    except InputError as error:  # the user set no jump-off years
        raise InputError(str(error).replace("grid.jump_off_years", "grid.base_periods")) from None
    years = {plan.job.label(at): int(year) for at, year in np.ndenumerate(last_years) if year}
    coords = {
        **{name: own for name, own in plan.coords.items() if own[0] in DIMS},
        "year": ("year", np.arange(first + 1, to + 1)),
        "age": ("age", plan.job.grid.ages),
    }
    plan = replace(plan, job=ForecastJob(**vars(plan.job), jump_off_years=years), coords=coords)
    if (values := _values(plan, *CHOICES[1:])) > MOST_VALUES_PER_BLOCK:
        raise InputError(
            f"grid: one model gives {values:,} values for each population, above the limit of "
            f"{MOST_VALUES_PER_BLOCK:,}; ask for fewer indicators, rules, base periods or years"
        )
    return plan


def _runnable(config: Config) -> list[str]:
    models = config.build_models()
    tables = [label for label, model in models.items() if isinstance(model, Table)]
    problem = f"a table of forecasts cannot make new ones: {some(tables)}"
    if len(tables) == len(models):
        raise InputError(f"grid.models: {problem}")
    if tables:
        warnings.warn(f"left out, since {problem}", stacklevel=4)
    return [label for label in models if label not in tables]


def _values(plan: Plan, *dims: str) -> int:
    sizes = sizes_of(plan.coords)
    a_year = len(BY_AGE) * sizes["age"] + sizes["measure"] * sizes.get("quantile", 0)
    return a_year * math.prod(sizes[dim] for dim in (*dims, "year"))


def work_of(plan: Plan) -> dict[Work, list[Work]]:
    """All of it, as a forecast reuses nothing."""
    return plan.work(plan.tasks(Survey()))


def run_forecast(
    plan: Plan, store: Location, connect: Connect, on_done: Callable[[Work], None] = lambda _: None
) -> None:
    """The driver writes, so workers need not reach the store."""
    check_fits_in_memory(store, 4 * _values(plan, *POPULATION, *CHOICES))

    def read(code: str) -> dict[str, Floats]:
        return variables_of(plan.data, plan.job.codes.index(code))

    work = work_of(plan)
    with (
        connect(len(work), sum(own.seconds for own in work)) as cluster,
        writing_forecast(store, plan.coords, plan.attrs) as write,
    ):
        execute(plan, work, cluster, read, write, on_done)
