"""Accuracy against robustness, for each jump-off rule (Stoeldraijer et al. 2018)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.failures import warn_of_failures
from mortgrid.analysis.grouping import Divides, Grouping, as_asked, check_keys
from mortgrid.analysis.pieces import Arrays, over_populations
from mortgrid.analysis.reading import position
from mortgrid.analysis.robustness import sd_by_target, target_years
from mortgrid.analysis.scores import LONG_NAMES, Floats
from mortgrid.analysis.totals import add_up
from mortgrid.store.schema import CHOICES, POPULATION

_RULE = "jump_off_rates"
_LONG_NAMES = {
    **LONG_NAMES,
    "robustness": "mean standard deviation of successive changes in the forecast",
    "is_efficient": "whether no other jump-off rule is both as accurate and as robust",
}


def frontier(
    user_cube: xr.Dataset,
    by: Sequence[str],
    horizon: int | None = None,
    target_year: int | None = None,
) -> xr.Dataset:
    """Return each method's MAE and robustness, and whether no other jump-off rule beats both."""
    check_keys("by", by, user_cube, divide=[Divides.POPULATIONS])
    comparison = Comparison([*by, *CHOICES], common=[_RULE])
    cube = comparison.needs(user_cube, "forecast")
    step = position(cube, "horizon", int(cube.horizon.min()) if horizon is None else horizon)
    targets = target_years(cube.jump_off_year.values, cube.horizon.values, target_year)
    errors = add_up(cube.drop_vars("forecast").isel(horizon=[step]), comparison)
    if errors.failures:
        warn_of_failures(errors.failures.table)
    result = errors.scores[["mae", "count"]]

    grouping = Grouping.of(cube, comparison.by, {})
    groups = grouping.numbers(cube, Divides.POPULATIONS, POPULATION)
    shape = [cube.sizes[dim] for dim in (*CHOICES, "measure")]
    totals = np.zeros((2, grouping.size(Divides.POPULATIONS), *shape))
    for population, sums in over_populations(cube[["forecast"]], partial(_sums, targets)):
        if groups[population] >= 0:
            totals[:, groups[population]] += sums
    with np.errstate(invalid="ignore"):
        result = result.assign(grouping.labelled(cube, {"robustness": totals[0] / totals[1]}))

    mae, sd = result.mae, result.robustness
    other_mae, other_sd = (score.rename({_RULE: "other"}) for score in (mae, sd))
    beaten = (other_mae <= mae) & (other_sd <= sd) & ((other_mae < mae) | (other_sd < sd))
    result["is_efficient"] = (mae + sd).notnull() & ~beaten.any("other")
    result = result[["mae", "robustness", "is_efficient", "count"]]
    result = result.squeeze([dim for dim in CHOICES if dim not in user_cube.dims])
    return as_asked(
        result.assign_coords(horizon=cube.horizon.values[step]), user_cube, by, _LONG_NAMES
    )


def _sums(targets: NDArray[np.int64], population: Arrays) -> Floats:
    """Return the sum of the robustness over the target years, and the number of those years.

    The result is over (2, *CHOICES, measure).
    """
    sd = sd_by_target(targets, population)
    return np.array([np.nansum(sd, axis=-1), np.isfinite(sd).sum(axis=-1)])
