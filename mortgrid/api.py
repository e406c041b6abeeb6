"""The public functions. Their docstrings are the manual's reference."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client

from mortgrid.analysis.cautions import CautionWarning, cautions
from mortgrid.analysis.cohort_tables import cohort_life_tables
from mortgrid.analysis.reading import is_forecast
from mortgrid.calls import as_sources, run_call, without_none
from mortgrid.config.schema import (
    Config,
    ReadConfig,
)
from mortgrid.engine.observed_tables import observed_life_tables
from mortgrid.engine.single_fit import Request, fit_window
from mortgrid.errors import InputError
from mortgrid.lifetable.table import COLUMNS
from mortgrid.settings import checked
from mortgrid.sources.read import read_sources
from mortgrid.sources.spec import Source, Ungrouping
from mortgrid.store.addresses import locate
from mortgrid.store.opening import open_cube

# A name, a method of one's own, or a mapping from labels to either or to tables of options.
ModelArgument = Any
# A label, a function of a life table, or a mapping from labels to such functions.
MeasureArgument = Any


def read(
    source: Source | Sequence[Source],
    *,
    countries: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    ungroup: Ungrouping = False,
) -> xr.Dataset:
    """Read mortality data from files, tables or a download.

    Args:
        source: A file, folder, zip or web address with data of the HMD, WPP or an office; a pandas
            or xarray object; a stored mortality cube; "wpp2024" to download the UN's data; "demo"
            for simulated populations; or a list of these. A mapping adds options, as in `{"deaths":
            ..., "exposure": ..., "sex": "male"}`.
        countries: The countries to read; by default all.
        columns: The names of columns that are not recognised, as in `{"age": "Alter"}`; by default
            none.
        ungroup: Make single ages and single calendar years; by default False. With "real_time", no
            year is made from later periods, and back-tests start only where a period ends.

    Returns:
        The mortality cube, in memory. It has `mx` over country, sex, age and year, and `deaths` and
        `exposure` where they are known.

    Raises:
        InputError: If a source cannot be read. The message names the file, the row and the cause.
        OSError: If a download fails.

    Example:
        >>> import mortgrid
        >>> data = mortgrid.read("demo", countries=["SIM_STEADY"])
        >>> dict(data.mx.sizes)
        {'country': 1, 'sex': 3, 'age': 111, 'year': 91}
    """
    arguments = without_none({"countries": countries, "columns": columns, "ungroup": ungroup})
    keys = checked(ReadConfig, arguments)
    return read_sources(as_sources(source), keys.countries, keys.columns, keys.ungroup)


def validate(
    data: Source | Sequence[Source] | None = None,
    *,
    truth: Source | Sequence[Source] | None = None,
    vintages: Mapping[str, Source] | Sequence[Source] | None = None,
    countries: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    ages: Sequence[int] | None = None,
    age_groups: int | Sequence[int] | None = None,
    years: Sequence[int] | None = None,
    last_years: Mapping[str, int] | None = None,
    open_age: int | None = None,
    close_at: int | None = None,
    old_ages: str | None = None,
    zeros: str | None = None,
    columns: Mapping[str, str] | None = None,
    ungroup: Ungrouping = False,
    models: Sequence[ModelArgument] | ModelArgument | None = None,
    indicators: Sequence[str] | None = None,
    jump_off_rates: Sequence[str] | None = None,
    base_periods: Sequence[int | str] | None = None,
    jump_off_years: Sequence[int] | None = None,
    jump_off_step: int | None = None,
    horizon: int | None = None,
    measures: Sequence[MeasureArgument] | MeasureArgument | None = None,
    interest: float | None = None,
    quantiles: Sequence[float] | None = None,
    schedule_errors: Sequence[str] | None = None,
    by_age: bool | None = None,
    store: str | Path | None = None,
    client: Client | None = None,
    workers: int | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Back-test every model from every jump-off year, and keep its forecasts and errors.

    The arguments from `truth` to `by_age` are the keys of a config. A fit that fails does not stop
    the run: it gets a `status` and a `reason`. A script needs no `if __name__ == "__main__"`.

    Args:
        data: A mortality cube, or anything that `read` takes. By default there is none, as
            `vintages` needs.
        truth: Score on this source, or on a table of measures such as e0; by default on `data`. The
            models see only `data`.
        vintages: In place of `data`, several releases of it, by label; by default none. Each
            forecasts from its last year and is scored on `truth`, and the cube gets the dimension
            `vintage`.
        countries: The countries to forecast; by default all but aggregates. Models may still learn
            from the others.
        sexes: By default "female" and "male". There is also "total".
        ages: The first and the last age to keep, as in `[55, 100]`; by default all.
        age_groups: Join ages into groups: 5 gives 0, 1-4, 5-9 and so on, and a list gives their
            first ages. By default they are the data's own.
        years: The first and the last year to keep; by default all.
        last_years: An earlier last year for some countries, as in `{"ITA": 2014}`; by default none.
        open_age: The age from which all are pooled into the open group; by default 100.
        close_at: Extend life tables to this open age, such as 120. By default they are not
            extended.
        old_ages: "repair", the default, replaces only faulty rates from age 80. "smooth" also
            replaces the oldest ages by a curve.
        zeros: What models get where nobody died. "share", the default, adds no deaths, and "half"
            counts half a death.
        columns: The names of columns that are not recognised, as in `{"age": "Alter"}`; by default
            none.
        ungroup: Make single ages and single calendar years; by default False. With "real_time", no
            year is made from later periods, and back-tests start only where a period ends.
        models: By default "lee_carter". A list may have names of models; variants, as in `{"lc3":
            {"kind": "lee_carter", "components": 3}}`; and your own functions, classes or `Model`s.
        indicators: The scales on which to extrapolate: "mx", the default, "qx", "lx", "dx" or "e0".
        jump_off_rates: The rules for where a forecast starts: "observed", the default, "fitted",
            "graduated", "blend", or "meanN" and "residualN" with a number of years for N.
        base_periods: The years to fit: numbers of years, or first years as in "since1960". By
            default 30.
        jump_off_years: The first and the last, or "last" for each population's last year. By
            default every year that has a full base period.
        jump_off_step: Take only every so many jump-off years; by default 1.
        horizon: Forecast from 1 to this many years ahead; by default 20.
        measures: By default "e0" and "edag0". A list may have labels such as "q65" or
            "annuity65_85", and your own functions of a life table, as in `{"to_80": lambda table:
            table.lx.sel(age=80)}`.
        interest: The yearly rate at which annuities are discounted; by default 0.03.
        quantiles: The levels of prediction intervals, as in `[0.1, 0.9]`; by default none.
        schedule_errors: The scales on which to keep `schedule_rmse`, the error over all ages; by
            default none.
        by_age: Whether to keep `log_rate_error`, the error of the log death rate at each age; by
            default False.
        store: A path or an fsspec address for the cube, which then comes back lazily. What that
            store has already is not computed again. By default the cube is in memory, of which it
            may take a third.
        client: A Dask client, which is left open; by default the current one, if there is one.
        workers: Start a local cluster of this many processes. With 0, everything runs in the
            calling process. By default, a cluster is started only if that saves time.
        cluster: The config's `[cluster]` table, as in `{"kind": "slurm", "workers": [2, 20]}`, in
            place of `client` and `workers`. By default none.

    Returns:
        The validation cube, with `forecast`, `observed` and `error` for each country, sex, model,
        indicator, jump-off rule, base period, jump-off year, horizon and measure.

    Raises:
        InputError: If the data or an argument is faulty. The message names it.
        OSError: If the store is in use, the disk is full or the cluster fails.

    Example:
        >>> import mortgrid
        >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
        >>> scores = cube.sel(measure="e0", horizon=10).mortgrid.summary(by="model")
        >>> scores.mae.round(1).to_series().to_dict()
        {'lee_carter': 2.1, 'naive': 3.0}
    """
    return run_call("validation", locals())


def forecast(
    data: Source | Sequence[Source],
    to: int,
    *,
    countries: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    ages: Sequence[int] | None = None,
    age_groups: int | Sequence[int] | None = None,
    years: Sequence[int] | None = None,
    last_years: Mapping[str, int] | None = None,
    open_age: int | None = None,
    close_at: int | None = None,
    old_ages: str | None = None,
    zeros: str | None = None,
    columns: Mapping[str, str] | None = None,
    ungroup: Ungrouping = False,
    models: Sequence[ModelArgument] | ModelArgument | None = None,
    indicators: Sequence[str] | None = None,
    jump_off_rates: Sequence[str] | None = None,
    base_periods: Sequence[int | str] | None = None,
    measures: Sequence[MeasureArgument] | MeasureArgument | None = None,
    interest: float | None = None,
    quantiles: Sequence[float] | None = None,
    paths: int | None = None,
    store: str | Path | None = None,
    client: Client | None = None,
    workers: int | None = None,
    cluster: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Forecast life tables from each population's last complete year.

    This runs the same code as a back-test. A warning names the forecasts that are `implausible`,
    and those that start from a shock which their model takes for an ordinary year.

    Args:
        data: A mortality cube, or anything that `read` takes.
        to: The last year to forecast, up to 200 years ahead.
        countries: The countries to forecast; by default all but aggregates. Models may still learn
            from the others.
        sexes: By default "female" and "male". There is also "total".
        ages: The first and the last age to keep, as in `[55, 100]`; by default all.
        age_groups: Join ages into groups: 5 gives 0, 1-4, 5-9 and so on, and a list gives their
            first ages. By default they are the data's own.
        years: The first and the last year to keep; by default all.
        last_years: An earlier last year for some countries, as in `{"ITA": 2014}`; by default none.
        open_age: The age from which all are pooled into the open group; by default 100.
        close_at: Extend life tables to this open age, such as 120. By default they are not
            extended.
        old_ages: "repair", the default, replaces only faulty rates from age 80. "smooth" also
            replaces the oldest ages by a curve.
        zeros: What models get where nobody died. "share", the default, adds no deaths, and "half"
            counts half a death.
        columns: The names of columns that are not recognised, as in `{"age": "Alter"}`; by default
            none.
        ungroup: Make single ages and single calendar years; by default False. With "real_time", no
            year is made from later periods, and back-tests start only where a period ends.
        models: By default "lee_carter". A list may have names of models; variants, as in `{"lc3":
            {"kind": "lee_carter", "components": 3}}`; and your own functions, classes or `Model`s.
        indicators: The scales on which to extrapolate: "mx", the default, "qx", "lx", "dx" or "e0".
        jump_off_rates: The rules for where a forecast starts: "observed", the default, "fitted",
            "graduated", "blend", or "meanN" and "residualN" with a number of years for N.
        base_periods: The years to fit: numbers of years, or first years as in "since1960". By
            default 30.
        measures: By default "e0" and "edag0". A list may have labels such as "q65" or
            "annuity65_85", and your own functions of a life table, as in `{"to_80": lambda table:
            table.lx.sel(age=80)}`.
        interest: The yearly rate at which annuities are discounted; by default 0.03.
        quantiles: The levels of prediction intervals, as in `[0.1, 0.9]`; by default none.
        paths: The number of sample paths to keep, as `forecast_path` and `mx_path`; by default
            none. Give a `store` for many.
        store: A path or an fsspec address for the cube, which then comes back lazily. What that
            store has already is not computed again. By default the cube is in memory, of which it
            may take a third.
        client: A Dask client, which is left open; by default the current one, if there is one.
        workers: Start a local cluster of this many processes. With 0, everything runs in the
            calling process. By default, a cluster is started only if that saves time.
        cluster: The config's `[cluster]` table, as in `{"kind": "slurm", "workers": [2, 20]}`, in
            place of `client` and `workers`. By default none.

    Returns:
        The forecast cube, with life tables by method, year and age, and the measures as `forecast`.

    Raises:
        InputError: If the data or an argument is faulty. The message names it.
        OSError: If the store is in use, the disk is full or the cluster fails.

    Example:
        >>> import mortgrid
        >>> future = mortgrid.forecast("demo", 2050, countries="SIM_STEADY")
        >>> round(future.ex.sel(sex="female", age=65, year=2050).item(), 1)
        25.8
    """
    future = run_call("forecast", locals())
    for caution in cautions(future):
        warnings.warn(caution, CautionWarning, stacklevel=2)
    return future


def open(store: str | Path) -> xr.Dataset:
    """Open a stored validation, mortality or forecast cube.

    What is read is checked against the store's checksums. A warning says if its run is unfinished.

    Args:
        store: A path or an fsspec address. For a folder of updates, its latest store is opened, and
            for a study all its vintages.

    Returns:
        The cube, lazily over Dask.

    Raises:
        InputError: If there is no such store, or it is of a later format. Reading raises it too,
            for a file that is damaged or was replaced after the store was opened.

    Example:
        >>> import mortgrid
        >>> _ = mortgrid.validate("demo", horizon=5, store="run.zarr")
        >>> mortgrid.open("run.zarr").horizon.values.tolist()
        [1, 2, 3, 4, 5]
    """
    return open_cube(locate(store))


def diff(old: xr.Dataset | str | Path, new: xr.Dataset | str | Path) -> xr.Dataset:
    """Compare two validation or mortality cubes, country by country.

    Rates are compared in the years that both have, and count as revised if they, their deaths or
    their exposures differ. Errors are compared only where both cubes have them for every method, so
    a new year or country moves nothing by itself. A validation cube in memory has no rates.

    Args:
        old: The older cube, or its store.
        new: The newer cube, or its store.

    Returns:
        A dataset by country. If both cubes have rates, it has `change`, `rates_revised` and
        `mean_absolute_change` in per cent. If both have errors, it has `mae` and `count` along
        `cube`. The old cube's last forecasts, scored on the new data, give `real_time_mae`,
        `real_time_revision` and `real_time_gain_mae`.

    Raises:
        InputError: If either is no such cube.

    Example:
        >>> import mortgrid
        >>> old = mortgrid.validate("demo", years=[1930, 2010], horizon=5)
        >>> new = mortgrid.validate("demo", horizon=5)
        >>> round(mortgrid.diff(old, new).real_time_mae.sel(measure="e0").mean().item(), 1)
        0.7
    """
    from mortgrid.differences import Side, as_dataset

    sides = []
    for name, cube in {"the old cube": old, "the new cube": new}.items():
        if not isinstance(cube, xr.Dataset | str | Path):
            raise InputError(f"{name}: give a cube or a store, not {type(cube).__name__}")
        sides.append(Side.of(cube if isinstance(cube, xr.Dataset) else locate(cube), name))
    return as_dataset(*sides)


def fit(
    data: Source | Sequence[Source],
    model: Any,
    *,
    country: str | None = None,
    sex: str | None = None,
    years: Sequence[int] | None = None,
    ages: Sequence[int] | None = None,
    indicator: str | None = None,
    open_age: int | None = None,
    old_ages: str | None = None,
    zeros: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit one model to one population and base period, and return its estimates.

    The data is prepared as in `validate`. An error in a method of your own keeps its traceback, so
    try a new method here first.

    A loading that is estimated sums to 1, and its index to 0. Where the loading's signs nearly
    cancel, as they do for the indicator "dx", it has length 1 instead, and the index falls.

    A Bayesian model gives its draws over `chain` and `draw`. Along `parameter`, it has `r_hat` and
    `ess` (Vehtari et al. 2021). It has converged if they are at most 1.05 and at least 100, for
    which its chains may be run again five times as long. `run_length` is the number of draws that
    Raftery and Lewis (1992) need for the 2.5% quantile, and `dependence_factor` its ratio to the
    3,746 of independent draws.

    Args:
        data: A mortality cube, or anything that `read` takes.
        model: The name of a model, or a method of your own.
        country: The country's code; by default the data's only one.
        sex: By default the data's only one.
        years: The first and the last year to fit; by default all.
        ages: The first and the last age to fit; by default the model's own.
        indicator: The scale to fit on; by default "mx", if the model takes it.
        open_age: The age from which all are pooled into the open group; by default 100.
        old_ages: "repair", the default, replaces only faulty rates from age 80. "smooth" also
            replaces the oldest ages by a curve.
        zeros: What models get where nobody died. "share", the default, adds no deaths, and "half"
            counts half a death.
        **options: The model's options, such as `components=3`.

    Returns:
        The model's parameters; `fitted` and `residuals` by age and year, on the indicator's scale;
        and `converged`. With deaths and exposures, there are the Poisson `deviance` and
        `log_likelihood`, `n_parameters` and `bic`. By age, `mae` and `mape` are the errors of the
        log rates, and `recent_error` is their mean in the last ten years. `left_out` flags the
        years that `shocks` bridged, and the attribute `notes` has any remarks.

    Raises:
        InputError: If an argument is faulty, or the data does not meet the model's needs.

    Example:
        >>> import mortgrid
        >>> fit = mortgrid.fit(
        ...     "demo", "lee_carter", country="SIM_STEADY", sex="male", years=(1990, 2019)
        ... )
        >>> round(fit.bx.sum().item(), 6), round(fit.slope.item(), 1)
        (1.0, -1.7)
    """
    window = {"country": country, "sex": sex, "years": years, "ages": ages, "indicator": indicator}
    preparation = {"open_age": open_age, "old_ages": old_ages, "zeros": zeros}
    request = checked(Request, without_none({**window, **preparation}))
    return fit_window(lambda code: read(data, countries=code), model, options, request)


def life_table(
    data: Source | Sequence[Source],
    *,
    cohort: bool = False,
    countries: Sequence[str] | None = None,
    sexes: Sequence[str] | None = None,
    ages: Sequence[int] | None = None,
    age_groups: int | Sequence[int] | None = None,
    years: Sequence[int] | None = None,
    open_age: int | None = None,
    close_at: int | None = None,
    old_ages: str | None = None,
    columns: Mapping[str, str] | None = None,
    ungroup: Ungrouping = False,
) -> xr.Dataset:
    """Compute period or cohort life tables, of observed data or of a forecast.

    Observed data is prepared as in `validate`. In a cohort table, those born in year b have age x
    in year b + x, and survivors start from 100,000 at the first age whose year is known. It is
    built from period rates, so it differs a little from the HMD's own cohort tables.

    Args:
        data: A mortality cube, anything that `read` takes, or a forecast cube.
        cohort: Whether to return cohort tables; by default False. Those of a forecast cube join its
            observed and forecast years.
        countries: The countries to read; by default all.
        sexes: By default "female" and "male". There is also "total".
        ages: The first and the last age to keep, as in `[55, 100]`; by default all.
        age_groups: Join ages into groups: 5 gives 0, 1-4, 5-9 and so on, and a list gives their
            first ages. By default they are the data's own.
        years: The first and the last year to keep; by default all.
        open_age: The age from which all are pooled into the open group; by default 100.
        close_at: Extend life tables to this open age, such as 120. By default they are not
            extended.
        old_ages: "repair", the default, replaces only faulty rates from age 80. "smooth" also
            replaces the oldest ages by a curve.
        columns: The names of columns that are not recognised, as in `{"age": "Alter"}`; by default
            none.
        ungroup: Make single ages and single calendar years; by default False. With "real_time", no
            year is made from later periods, and back-tests start only where a period ends.

    Returns:
        `mx`, `qx`, `ax`, `lx`, `dx`, `person_years`, `ex` and `edag`, over country, sex, age, and
        `year` or `birth_year`. What needs a year beyond the last is NaN.

    Raises:
        InputError: If cohort tables lack single ages and years, or if a forecast cube comes with
            arguments for preparing data.

    Example:
        >>> import mortgrid
        >>> periods = mortgrid.life_table("demo", countries="SIM_STEADY", sexes="female")
        >>> round(periods.ex.sel(age=65, year=2020).item(), 1)
        22.9
        >>> future = mortgrid.forecast("demo", 2070, countries="SIM_STEADY", sexes="female")
        >>> cohorts = mortgrid.life_table(future, cohort=True)
        >>> round(cohorts.ex.sel(age=65, birth_year=1955).item(), 1)
        24.5
    """
    keys = {"sexes": sexes, "ages": ages, "age_groups": age_groups, "years": years}
    keys = without_none({**keys, "open_age": open_age, "close_at": close_at, "old_ages": old_ages})
    if isinstance(data, xr.Dataset) and is_forecast(data):
        if misplaced := [*keys, *without_none({"countries": countries, "columns": columns})]:
            raise InputError(f"{misplaced[0]}: give it to `forecast`, or select from the cube")
        return (
            cohort_life_tables(data) if cohort else data[[name for name in COLUMNS if name in data]]
        )
    config = checked(Config, {"data": keys})
    mortality = read(data, countries=countries, columns=columns, ungroup=ungroup)
    periods = observed_life_tables(mortality, config)
    return cohort_life_tables(periods) if cohort else periods
