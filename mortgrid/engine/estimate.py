"""How much there is to forecast, and how long it will take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortgrid.engine.grid import NO_COUNTS, Grid
from mortgrid.engine.groups import ALONE, is_alone
from mortgrid.engine.tasks import Job
from mortgrid.engine.work import Index
from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.models.protocol import Model

_SECONDS_PER_LIFE_TABLE, _SECONDS_PER_SCALE = 1.5e-7, 1.5e-6
_SECONDS_PER_INTERVAL = 4e-4  # if it is simulated; a closed form takes a fraction


@dataclass(frozen=True)
class Estimate:
    seconds: dict[Index, float]
    forecasts: int  # the cells that have a full base period and a model that applies


def estimate(
    job: Job,
    names: list[str],
    inputs: Mapping[Index, Any],
    lengths: Integers,
    has_counts: Flags,
) -> Estimate:
    """`lengths` are as `make_grid` gives them. If nothing can be forecast, this says why."""
    grid, seconds, fits, problems = job.grid, {}, 0, []
    for number, (name, model) in enumerate(zip(names, job.models, strict=True)):
        indexes = [(*at, number) for at in np.ndindex(has_counts.shape)]
        if model is None:
            given = sum(len(inputs[index]) for index in indexes)
            fits += given * len(grid.indicators) * len(grid.base_periods)
            continue
        needs, indicators = model.needs(), len(grid.indicators_for(model))
        lack = f"needs {needs.years} years"
        for index in indexes:
            if needs.exposure and not has_counts[index[:2]]:
                lack = NO_COUNTS
            elif index in inputs and is_alone(model, job.label(index), inputs[index].members):
                lack = ALONE
            else:
                years = lengths[index[:2]][lengths[index[:2]] >= needs.years]
                seconds[index] = indicators * seconds_for(model, grid, years)
                fits += indicators * years.size
        for indicator in grid.indicators:
            why_not = grid.why_not_applicable(model, indicator) or lack
            problems.append(f"\n  {name} on {indicator}: {why_not}")
    if not fits:
        raise InputError(f"grid: nothing can be forecast{''.join(problems[:10])}")
    return Estimate(seconds, fits * len(grid.rules))


def seconds_for(model: Model, grid: Grid, lengths: Integers) -> float:
    """For windows of these lengths, on one indicator."""
    per_schedule = _SECONDS_PER_LIFE_TABLE + len(grid.scales) * _SECONDS_PER_SCALE
    schedules = lengths.size * len(grid.rules) * grid.horizon
    per_schedule += _SECONDS_PER_INTERVAL * bool(grid.quantiles and not model.calibrate)
    return float(model.seconds_per_window(lengths).sum()) + schedules * per_schedule
