"""One window's fit, with labels: its parameters, how well it fits, and a sampler's diagnostics."""

from typing import Any

import numpy as np
import xarray as xr

from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.mcmc.diagnostics import r_hat_and_ess, raftery_lewis
from mortgrid.models.numerics.deviance import deviance, log_likelihood
from mortgrid.models.protocol import Forecast, History, evaluated

_RECENT_YEARS = 10


def fit_summary(history: History, forecast: Forecast) -> xr.Dataset:
    """Describe the fit to a history that has one window."""
    years, fitted = history.years[0], forecast.fitted_values()[0]
    ((country, sex),) = history.populations
    # dx has a row beyond the open age, and e0 has one row in all.
    ages = np.append(history.ages, history.ages[-1] + 1)[: fitted.shape[1]]
    coords = {"age": ages, "year": years, "country": country, "sex": sex}
    variables = {
        "fitted": (("year", "age"), fitted),
        "residuals": (("year", "age"), history.values[0] - fitted),
        "converged": bool(np.all(forecast.converged)),
        **_goodness_of_fit(history, forecast, fitted),
    }
    if history.left_out.any():
        variables["left_out"] = "year", history.left_out[0]
    parameters = {}
    for name, estimate in evaluated(forecast.parameters).items():
        dims, values = estimate if isinstance(estimate, tuple) else (None, estimate)
        values = np.asarray(values)[0] if np.ndim(values) else values
        dim_of_size = {years.size: "year", ages.size: "age"} if years.size != ages.size else {}
        sizes = enumerate(np.shape(values))
        guessed = [dim_of_size.pop(size, f"{name}_dim_{axis}") for axis, size in sizes]
        is_taken = name in coords or name in variables
        parameters[f"parameter_{name}" if is_taken else name] = dims or guessed, values
    summary = xr.Dataset(parameters | variables, coords)
    if (
        "cohort" not in summary.coords
        and summary.sizes.get("cohort") == years.size + ages[-1] - ages[0]
    ):
        summary["cohort"] = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    if "component" in summary.dims:
        summary["component"] = np.arange(1, summary.sizes["component"] + 1)
        if summary.sizes["component"] == 1:
            summary = summary.squeeze("component", drop=True)
    return _with_diagnostics(summary).transpose(..., "age", "year")


def _goodness_of_fit(history: History, forecast: Forecast, fitted: Floats) -> dict[str, Any]:
    """Return statistics in terms of death rates. The indicator e0 implies none."""
    if not (indicator := SCHEDULE_INDICATORS.get(history.indicator)):
        return {}
    mx, observed = indicator.rates(fitted, history.age_groups), np.log(history.rates[0])
    errors = observed - np.log(np.where(mx > 0, mx, np.nan))
    # Stoeldraijer et al. (2018), Table 2. They are by age, as the paper averages the ages from 65.
    by_age = {
        "mae": abs(errors).mean(axis=0),
        "mape": 100 * abs(errors / np.where(observed == 0, np.nan, observed)).mean(axis=0),
        "recent_error": errors[-_RECENT_YEARS:].mean(axis=0),
    }
    beyond, count = [np.nan] * (fitted.shape[1] - mx.shape[1]), np.ravel(forecast.n_parameters)[0]
    statistics: dict[str, Any] = {n: ("age", np.append(v, beyond)) for n, v in by_age.items()}
    statistics["n_parameters"] = float(count)
    if not np.isnan(history.exposure).any():
        is_observed = (history.exposure > 0) & ~history.left_out[..., None]
        used = (is_observed & np.asarray(evaluated(forecast.included)))[0]
        deaths, expected = history.deaths[0] * used, history.exposure[0] * mx * used
        statistics["deviance"] = deviance(deaths, expected)
        statistics["log_likelihood"] = log_likelihood(deaths, expected)
        statistics["bic"] = count * np.log(used.sum()) - 2 * statistics["log_likelihood"]
    return statistics


def _with_diagnostics(summary: xr.Dataset) -> xr.Dataset:
    """Add diagnostics of any draws, named as ArviZ names them: "sigma", or "beta1[65]"."""
    draws = {}
    for name, values in summary.data_vars.items():
        if values.dims == ("chain", "draw"):
            draws[str(name)] = values.values
        elif set(values.dims) == {"chain", "draw", "age"}:
            by_age = zip(summary.age.values, values.transpose("age", ...).values, strict=True)
            draws |= {f"{name}[{age}]": chains for age, chains in by_age}
    if not draws:
        return summary
    rows = np.array([*draws.values()])
    columns = (*r_hat_and_ess(rows), *np.transpose([raftery_lewis(chains) for chains in rows]))
    names = ("r_hat", "ess", "run_length", "dependence_factor")
    summary = summary.assign({n: ("parameter", c) for n, c in zip(names, columns, strict=True)})
    numbers = {dim: np.arange(summary.sizes[dim]) for dim in ("chain", "draw")}
    return summary.assign_coords({**numbers, "parameter": np.array([*draws], object)})
