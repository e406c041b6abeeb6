"""Which method to use for one population, how wrong to expect it to be, and on what evidence."""

import warnings

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis import failures
from mortgrid.analysis.advice import advice, of_implausible_forecast, of_shock
from mortgrid.analysis.bootstrap import independent_periods, p_values
from mortgrid.analysis.cautions import CautionWarning, ignores_shock
from mortgrid.analysis.evidence import PREFERENCES, Evidence, Precedents, variables_for_advice
from mortgrid.analysis.forecast_flags import flags_of_paths, looks_shocked, stored_flags
from mortgrid.analysis.methods import as_coordinates
from mortgrid.analysis.reading import main_measure, position, title_of, with_all_dimensions
from mortgrid.analysis.regimes import CLASSES
from mortgrid.analysis.scores import LONG_NAMES, Floats
from mortgrid.analysis.words import ahead, conditions, hindsight
from mortgrid.errors import InputError, some, unknown
from mortgrid.store.schema import variables_of

_CONFIDENCE = 0.95
_LONG_NAMES = {
    "loss": "what is preferred, as a ratio to the best that any method had",
    "mae": LONG_NAMES["mae"],
    "me": LONG_NAMES["me"],
    "error_low": "lower end of the range that should hold 80% of the next errors",
    "error_high": "upper end of the range that should hold 80% of the next errors",
    "robustness": "mean standard deviation of successive changes in the forecast",
    "p_value": "p-value of the hypothesis that the method is among the best",
    "in_set": "whether the method is in the 95% model confidence set",
    "forecast": "forecast from the present year, if the cube has it",
    **failures.LONG_NAMES,
    "implausible": "ways in which the forecast from the present year is beyond precedent, or 0",
}


def recommend(
    user_cube: xr.Dataset,
    country: str | None,
    sex: str | None,
    horizon: int | None,
    measure: str | None = None,
    prefer: str = "accuracy",
    year: int | None = None,
) -> xr.Dataset:
    """Return the methods for one population, best first, with the advice as an attribute."""
    if prefer not in PREFERENCES:
        raise InputError(f"prefer: {unknown('preference', prefer, PREFERENCES)}")
    cube = with_all_dimensions(user_cube, variables_for_advice(user_cube))
    row, step = position(cube, "country", country), position(cube, "horizon", horizon)
    chosen = {"sex": sex, "measure": measure or main_measure(cube)}
    cube = cube.isel({dim: [position(cube, dim, label)] for dim, label in chosen.items()})
    evidence = Evidence(cube, int(cube.horizon[step]), robustness=prefer != "accuracy")
    code, years = cube.country.values[row], evidence.years_with_data(row)
    if not years.size or (year is not None and (np.ndim(year) or year not in years)):
        available = f"; it has {years[0]} to {years[-1]}" if years.size else ""
        raise InputError(f"{code} has no {evidence.measure} in {year or 'any year'}{available}")
    year = int(years[-1] if year is None else year)
    failed = evidence.failures(row, year)
    failures.warn_of_failures(failed.past)
    if np.isnan(evidence.forecasts).all():
        others = some(np.atleast_1d(user_cube.measure.values))
        raise InputError(f"no method gives {evidence.measure}; the measures are {others}")
    if not (precedents := evidence.precedents(row, year)):
        raise InputError(
            f"there is no evidence: no forecast of {evidence.measure} {ahead(evidence.horizon)} "
            f"could be checked by {year}; ask for a shorter horizon, or run a longer back-test"
        )
    sex = str(cube.sex.item())
    flags = flags_of_paths(user_cube, code, sex, year)
    if evidence.is_last_year(row, year):  # the stored flags would tell of a later forecast
        flags |= stored_flags(user_cube, code, sex)
    result = _table(evidence, precedents, failed.shares, flags, row, prefer)
    about = cube.drop_dims([dim for dim in cube.dims if dim not in ("country", *chosen)])
    result = result.assign_coords(about.isel(country=row, sex=0, measure=0).coords)
    result = result.assign_coords(horizon=evidence.horizon, year=year)
    classes = evidence.classes(row, year)
    result.attrs = {
        **title_of(cube),
        "prefer": prefer,
        "regime": " ".join(classes[name] for name in CLASSES if name in classes),
        "trend_direction": classes.get("trend_direction", ""),
        **dict(zip(CLASSES, precedents.present.tolist(), strict=True)),
        "windows": precedents.years.size,
        "countries": np.unique(precedents.countries).size,
        "periods": independent_periods(*precedents.by_year, evidence.wait),
    }
    smoothed = "is_smoothed" in cube.coords and cube.is_smoothed.values[precedents.countries].any()
    left_out = evidence.methods.index[precedents.left_out].tolist()
    model = result.model.values[0]
    cautions = [of_implausible_forecast(result)] if result.implausible[0] else []
    if looks_shocked(user_cube, code, sex, year) and ignores_shock(user_cube, model, year):
        cautions.append(of_shock(result))
    for text in cautions:
        warnings.warn(text, CautionWarning, stacklevel=3)
    sentences = [*advice(result, precedents, failed, left_out, bool(smoothed), cautions)]
    if evidence.lag:
        sentences.append(
            f"A cohort's {evidence.measure} is known only {evidence.lag} years later. So the "
            f"regime is judged on the cohorts up to {year - evidence.lag}, and the errors are old."
        )
    sentences += [*conditions(cube), *hindsight(cube, model)]
    return result.assign_attrs(advice="\n".join(sentences))


def _table(
    evidence: Evidence,
    precedents: Precedents,
    failed_shares: Floats,
    flags: NDArray[np.uint8],
    row: int,
    prefer: str,
) -> xr.Dataset:
    """Return each method's scores on the precedents and its present forecast, best first."""
    losses = precedents.losses(prefer)
    years, counts = precedents.by_year
    yearly = np.array([losses[:, precedents.years == year].mean(axis=1) for year in years])
    p = p_values(yearly, years, counts, evidence.wait, _CONFIDENCE)
    low, high = precedents.error_ranges()
    now = evidence.forecasts[precedents.methods, row][:, evidence.years == precedents.year]
    columns = {
        "loss": losses.mean(axis=1),
        "mae": abs(precedents.errors).mean(axis=1),
        "me": precedents.errors.mean(axis=1),
        "error_low": low,
        "error_high": high,
        **({"robustness": precedents.robustness.mean(axis=1)} if prefer != "accuracy" else {}),
        "p_value": p,
        "in_set": p >= round(1 - _CONFIDENCE, 9),
        "forecast": now[:, 0] if now.size else np.full(len(now), np.nan),
        "failed_share": failed_shares[precedents.methods],
        "implausible": flags[precedents.methods],
    }
    variables = {
        n: ("method_name", values, {"long_name": _LONG_NAMES[n]}) for n, values in columns.items()
    }
    result = xr.Dataset(variables, as_coordinates(evidence.methods.iloc[precedents.methods]))
    result.implausible.attrs.update(variables_of("validation")["implausible"].attrs)
    return result.isel(method_name=np.argsort(columns["loss"], stable=True))
