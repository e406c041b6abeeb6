"""What an earlier run forecast from its last year, scored on what a later run has observed."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.backtest.observed import Observed
from mortgrid.backtest.outputs.observations import outcomes
from mortgrid.errors import some
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.sources.territories import describe_borders
from mortgrid.status import Status
from mortgrid.store.schema import FAMILIES, IN_PERIODS, POPULATION

_OF_FITS = ("forecast", "forecast_quantile", "status", "reason")


def last_forecasts(cube: xr.Dataset) -> xr.Dataset | None:
    """Return a validation cube's forecasts from each population's last year, if it has any.

    Its `start` has the values that the models saw in that year.
    """
    years = cube.jump_off_year.values
    seen = cube.trajectory.compute()
    if "revision" in cube:  # then the trajectory is the truth's
        seen = seen.reindex(data_year=years) + cube.revision.rename(jump_off_year="data_year")
        if years[-1] < json.loads(cube.attrs["config"])["data"]["years"][1]:
            return None
    last = seen.data_year.where(seen.notnull().any("measure")).max("data_year")
    if not (years := years[np.isin(years, last)]).size:
        return None
    kept = cube[[name for name in _OF_FITS if name in cube]].sel(jump_off_year=years).compute()
    is_last = kept.jump_off_year == last
    absent = {"status": np.uint8(Status.insufficient_data), "reason": np.uint32(0)}
    kept = kept.assign(
        {n: values.where(is_last, absent.get(str(n), np.nan)) for n, values in kept.items()}
    )
    return kept.assign(start=seen.sel(data_year=kept.jump_off_year).drop_vars("data_year"))


def with_given(forecasts: xr.Dataset, name: str, table: pd.DataFrame) -> xr.Dataset:
    """Add a model, from a table of its `value` by population, jump-off year, horizon and measure.

    The table's `quantile` is NaN for the point forecast.
    """
    keys = [*POPULATION, "jump_off_year", "horizon", "measure"]
    like = forecasts.forecast.isel(model=[0]).assign_coords(model=[name])
    labels = {key: like[key].values for key in keys}
    added = {}
    for variable, rows, more in [
        ("forecast", table[table["quantile"].isna()], []),
        ("forecast_quantile", table.dropna(subset="quantile"), ["quantile"]),
    ]:
        if len(rows):
            values = rows.set_index([*keys, *more]).value.astype(np.float32).to_xarray()
            added[variable] = xr.zeros_like(like).variable + values.reindex(labels).variable
            labels |= {key: values[key].values for key in more}
    model = xr.Dataset(added, like.coords).assign_coords(
        {k: labels[k] for k in labels.keys() - set(keys)}
    )
    is_given = model.forecast.notnull().any(["jump_off_rates", "horizon", "measure"])
    status = xr.where(is_given, Status.ok, Status.insufficient_data).astype(np.uint8)
    model = model.assign(status=status, reason=xr.zeros_like(status, np.uint32))
    both = xr.concat(
        [forecasts.drop_vars("start"), model],
        "model",
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
    )
    return both.assign(start=forecasts.start)


def scored_on(
    forecasts: xr.Dataset, later: xr.Dataset, annual: xr.DataArray | None = None
) -> xr.Dataset:
    """Return a validation cube of `last_forecasts`, scored on the trajectory of a `later` cube.

    Any `annual` values prevail over that trajectory's.
    """
    truth, revision = later.trajectory.compute(), later.attrs.get("wpp_revision")
    truth = truth if annual is None else annual.combine_first(truth.reset_coords(drop=True))
    codes, known = forecasts.country.values.tolist(), truth.country.values.tolist()
    years = np.arange(truth.data_year.min(), truth.data_year.max() + 1)
    labels = {dim: forecasts[dim].values for dim in (*POPULATION, "measure")}
    truth = truth.reset_coords(drop=True).reindex(labels | {"data_year": years})
    truth = truth.transpose(*POPULATION, "data_year", "measure")
    # The populations' measures are set side by side, as if they were one population's.
    side_by_side = Observed(years, np.moveaxis(truth.values, 2, 0).reshape(years.size, -1))
    periods = [*map(BasePeriod.parse, forecasts.base_period.values)]
    horizons = np.arange(1, forecasts.horizon.max() + 1)
    variables = {}
    for name, values in outcomes(
        side_by_side, forecasts.jump_off_year.values, horizons, periods
    ).items():
        values = values[..., forecasts.horizon.values - 1, :]
        values = values.reshape(*values.shape[:-1], *truth.shape[:2], -1)
        variables[name] = FAMILIES["observations"][name].dims, np.moveaxis(values, (-3, -2), (0, 1))
    cube = forecasts.assign(variables)
    at_start = truth.reindex(data_year=cube.jump_off_year.values).rename(data_year="jump_off_year")
    cube = cube.assign(error=cube.forecast - cube.observed, revision=cube.start - at_start)
    remarks = describe_borders(codes, codes, known, (cube.attrs.get("wpp_revision"), revision))
    if missing := [code for code in codes if code not in known]:
        remarks.append(f"Missing from the truth, and so not scored: {some(missing, 40)}.")
    about = json.dumps({"wpp_revision": revision, "remarks": remarks})
    in_periods = annual is None and (later.is_smoothed.any() or later.attrs.get(IN_PERIODS))
    # A forecast from the last year cannot have been smoothed with later years.
    cube = cube.drop_vars("start").assign_coords(is_smoothed=xr.zeros_like(cube.is_smoothed))
    return cube.assign_attrs(forecasts.attrs | {"truth": about, IN_PERIODS: int(bool(in_periods))})
