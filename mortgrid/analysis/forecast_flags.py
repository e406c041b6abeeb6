"""Judge the forecasts that a validation cube has of one population from one year."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.cautions import ages_of_life_expectancies, as_flags
from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.analysis.methods import all_methods
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.scores import Floats
from mortgrid.lifetable import precedent


def stored_flags(cube: xr.Dataset, country: str, sex: str) -> NDArray[np.uint8]:
    """Return the cube's flags (method), which describe forecasts from a population's last year."""
    if "implausible" not in cube:
        return np.zeros(len(all_methods(cube)), np.uint8)
    flags = with_all_dimensions(cube, ["implausible"]).implausible.sel(country=country, sex=sex)
    return as_flags(flags.values).ravel()


def flags_of_paths(cube: xr.Dataset, country: str, sex: str, year: int) -> NDArray[np.uint8]:
    """Return the flags (method) of the cube's forecasts of life expectancy from `year`.

    Every horizon of the cube counts, and the quantiles and for men the women, if the cube has them.
    Nothing that was observed after `year` is used.
    """
    flags = np.zeros(len(all_methods(cube)), np.uint8)
    cube = with_all_dimensions(cube, ["forecast", "trajectory", *({QUANTILES} & set(cube))])
    ages = ages_of_life_expectancies(cube)
    if not ages or year not in cube.jump_off_year.values:
        return flags
    has_women = sex == "male" and "female" in cube.sex.values  # with whom men are compared
    sexes = [sex, "female"] if has_women else [sex]
    cube = cube.sel(country=country, sex=sexes, jump_off_year=year, measure=list(ages)).compute()
    paths = _by_method_and_year(cube.forecast)
    quantiles = _by_method_and_year(cube[QUANTILES]) if QUANTILES in cube else None
    past = cube.trajectory.values[:, cube.data_year.values <= year].astype(float)
    for method in range(len(flags)):
        flagged = precedent.SOUND
        for measure, age in enumerate(ages.values()):
            by_sex = paths[:, method, :, measure]
            flagged |= precedent.of_life_expectancy(by_sex[0], age)
            if has_women:
                flagged |= precedent.of_sexes(*by_sex, *past[..., measure])
            if quantiles is not None:
                bounds, levels = quantiles[0, method, :, measure], cube["quantile"].values
                flagged |= precedent.of_intervals(by_sex[0], bounds, levels, age)
        flags[method] = flagged
    return flags


def looks_shocked(cube: xr.Dataset, country: str, sex: str, year: int) -> bool:
    """Tell whether `year` looked like a shock at the time, if the cube records that."""
    if "shocked" not in cube:
        return False
    shocked = with_all_dimensions(cube, ["shocked"]).shocked
    return bool(shocked.sel(country=country, sex=sex, data_year=year) == 1)


def _by_method_and_year(values: xr.DataArray) -> Floats:
    """Return (sex, method, year ahead, measure, ...), with NaN for horizons that are left out."""
    horizons = values.horizon.values
    trailing = values.shape[values.dims.index("horizon") + 1 :]
    by_method = values.values.reshape(values.sizes["sex"], -1, len(horizons), *trailing)
    result = np.full((*by_method.shape[:2], horizons.max(), *trailing), np.nan)
    result[:, :, horizons - 1] = by_method
    return result
