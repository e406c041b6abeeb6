"""Bergeron-Boucher et al. (2019): one kind of extrapolation, on five life-table indicators."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.evidence.papers import published
from benchmarks.evidence.papers.comparison import as_rows, config_of, quoted, side_by_side
from benchmarks.pages import markdown
from mortgrid.analysis.bootstrap import p_values
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats

_END, _SCALES = 2014, ["mx", "qx", "dx", "lx"]
_SINCE_1900 = ["CHE", "DNK", "FIN", "FRATNP", "ITA", "NLD", "NOR", "SWE"]
# Ways to read Table 3: the last age that is scored, and whether d(x) is centred over the years.
READINGS = {
    "as described": (110, False),
    "ages to 105": (105, False),
    "**ages to 105, and d(x) centred over the years**": (105, True),
}


def figures() -> pd.DataFrame:
    config = config_of("bergeron_boucher2019")
    cube = _e0(config | {"horizon": 26})
    future = cube.forecast.sel(jump_off_rates="fitted", jump_off_year=_END)
    gains = [
        as_rows(
            future.sel(horizon=year + 10 - _END) - future.sel(horizon=year - _END),
            table=1,
            statistic=f"gain_{year}_{year + 10}",
        )
        for year in (2015, 2025)
    ]
    ours = pd.concat([*gains, as_rows(_mean_rmse(cube, 25), table=2, statistic="mean_rmse")])
    tables = published.reference("bergeron_boucher2019").merge(ours, validate="one_to_one")

    long = {"countries": _SINCE_1900, "years": [1900, _END], "base_periods": "since1900"}
    long |= {"jump_off_years": [_END - 50, _END - 5], "horizon": 50, "jump_off_rates": "observed"}
    since_1900 = as_rows(_mean_rmse(_e0(config | long), 50), table="A-3")
    tables = pd.concat([tables, published.errors_since_1900().merge(since_1900)])
    tables = tables.assign(
        item="Table " + tables.table.astype(str), part="`" + tables.indicator + "`"
    )

    schedules = _schedules(config)
    return pd.concat([tables, *_table_3(schedules), *_changes(future), _improvements(config)])


def _e0(config: dict[str, Any]) -> xr.Dataset:
    """Return e0 by the paper's model for each indicator."""
    cube = mortgrid.validate(**config)[["forecast", "error"]].squeeze(["base_period", "measure"])
    indicators = cube.indicator.reset_coords(drop=True)
    models = xr.where(indicators == "e0", "linear", "lee_carter_regression")
    return cube.sel(model=models, indicator=indicators)


def _mean_rmse(cube: xr.Dataset, longest: int) -> xr.DataArray:
    """The data ends in 2014, so the errors from the jump-off year 2014 - h span h years."""
    error = cube.error.sel(jump_off_rates="observed", jump_off_year=slice(_END - longest, _END - 5))
    return ((error**2).mean("horizon") ** 0.5).mean("jump_off_year")


def _schedules(config: dict[str, Any]) -> xr.Dataset:
    """Return the forecast and the observed death rates of Table 3's windows."""
    keys = config_of("bergeron_boucher2019_schedules") | {"schedule_errors": None, "by_age": True}
    errors = mortgrid.validate(**keys).log_rate_error.squeeze(drop=True).astype(float)
    observed = []
    for country, sex in product(errors.country.values, errors.sex.values):
        options = {key: config[key] for key in ("years", "open_age", "zeros")}
        fit = mortgrid.fit(config["data"], "naive", country=country, sex=sex, **options)
        observed.append((fit.fitted + fit.residuals).expand_dims(["country", "sex"]).rename("z"))
    years = np.minimum(errors.jump_off_year + errors.horizon, _END)
    z = xr.merge(observed, join="outer", compat="no_conflicts").z.sel(year=years).drop_vars("year")
    rates = xr.Dataset({"forecast": np.exp(z + errors), "observed": np.exp(z + 0 * errors)})
    return rates.transpose("sex", "country", "indicator", "jump_off_year", "horizon", "age")


def _rmse(rates: xr.Dataset, last_age: int, over_years: bool) -> xr.DataArray:
    """Return each window's RMSE over its years and ages, on each scale."""

    def of(sex: str, scale: str) -> Floats:
        ages, own = AgeGroups(rates.age.values, sex), rates.sel(sex=sex)
        forecast, observed = (SCHEDULE_INDICATORS[scale].values(own[n].values, ages) for n in own)
        errors = forecast - observed
        if scale == "dx" and over_years:
            errors -= errors[..., :1] - np.log(own.forecast / own.observed).values[..., :1]
            errors -= np.nanmean(errors, axis=-2, keepdims=True)
        rows = min(last_age + 1, rates.age.size - (scale == "lx"))  # lx ends with another scale
        return np.sqrt(np.nanmean(errors[..., :rows] ** 2, axis=(-2, -1)))

    like = rates.forecast.isel(horizon=0, age=0, drop=True).expand_dims(scale=_SCALES)
    return like.copy(data=[[of(sex, scale) for sex in rates.sex.values] for scale in _SCALES])


def _table_3(rates: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield the errors under each reading; and under the last, the counts of preferred sets."""
    theirs = published.bergeron_boucher2019_schedules()
    for number, (name, reading) in enumerate(READINGS.items(), 1):
        rmse = _rmse(rates, *reading)
        rows = theirs.merge(as_rows(rmse.mean(["jump_off_year", "country"])), validate="one_to_one")
        item = "Table 3" if number == len(READINGS) else name
        yield rows.assign(item=item, reading=name, part="`" + rows.scale + "`")

    def is_preferred(losses: Floats) -> Any:
        years = rates.jump_off_year.values
        return p_values(losses, years, np.ones(years.size), 1, 0.95, block=3) >= 0.05

    dims = [["jump_off_year", "indicator"]], [["indicator"]]
    counts = xr.apply_ufunc(
        is_preferred, rmse, input_core_dims=dims[0], output_core_dims=dims[1], vectorize=True
    ).sum("country")
    rows = theirs.assign(theirs=theirs.preferred).merge(as_rows(counts), validate="one_to_one")
    yield rows.assign(item="Table 3", part="countries that prefer a model")


def _changes(e0: xr.DataArray) -> Iterator[pd.DataFrame]:
    """Yield what the text says of the yearly gains in the forecasts from 2014."""
    gains = e0.diff("horizon").sel(indicator=["mx", "qx"])
    is_slowing = (gains.diff("horizon") < 0).all(["horizon", "indicator"])
    in_2040 = e0.sel(horizon=2040 - _END)
    ranges = in_2040.max("indicator") - in_2040.min("indicator")
    for item, sex in (("Figure A-1", "female"), ("Figure A-2", "male")):
        share = 100 * is_slowing.sel(sex=sex).mean()
        yield quoted(item, {"% of countries whose gains slow under `mx` and `qx`": (share, 100)}, 0)
    in_text = {
        "range of e0 in 2040, Danish men": (ranges.sel(country="DNK", sex="male"), 0.8),
        "Portuguese women": (ranges.sel(country="PRT", sex="female"), 6.1),
    }
    yield quoted("Figure 1", in_text, 1)


def _improvements(config: dict[str, Any]) -> pd.DataFrame:
    """Return the share of ages whose rate of improvement rises, which the text gives in words."""
    keys = {key: config[key] for key in ("years", "open_age", "zeros", "base_periods")}
    keys |= {"countries": ["AUS", "FRATNP", "USA"], "sexes": "female", "jump_off_rates": "fitted"}
    model = {"line": config["models"]["lee_carter_regression"]}
    future = mortgrid.forecast(config["data"], 2040, models=model, indicators=_SCALES, **keys)
    improvement = -np.log(
        future.mx.sel(year=slice(2015, None), age=slice(0, 100)).astype(float)
    ).diff("year")
    rises = (improvement.isel(year=-1) - improvement.isel(year=0) > 1e-6).squeeze()
    shares = 100 * rises.mean(["country", "age"])
    names = {"mx": "% of ages at which it rises, `mx`", "dx": "`dx`", "lx": "`lx`"}
    in_text = {name: (shares.sel(indicator=i), 100 * (i != "mx")) for i, name in names.items()}
    return quoted("Figure 2", in_text, 0)


def details(rows: pd.DataFrame) -> dict[str, str]:
    main = rows[rows["item"].isin(["Table 1", "Table 2"])]
    ratios = (rows.ours / rows.theirs).groupby([rows.reading, rows.part], sort=False).mean()
    readings = ratios.unstack(sort=False).map("{:.2f}".format)
    return {
        "Tables 1 and 2": side_by_side(main, ["statistic", "sex"], ["part"], 2),
        "readings": markdown(readings),
    }
