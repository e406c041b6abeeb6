"""What a forecast assumes and where its data came from, as the workbook and the page state it."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.cautions import cautions
from mortgrid.analysis.forecast_list import ListedForecast, settings_of
from mortgrid.analysis.interval_scores import QUANTILES, per_cent
from mortgrid.analysis.reasons import reasons
from mortgrid.analysis.words import conditions, counted, kind_of, span
from mortgrid.errors import some
from mortgrid.status import Status

# The attributes of a cube that say what it was made from, and whether it is finished.
_PROVENANCE = ("sources", "config", "mortgrid_version", "fingerprint", "complete")
_CONDITIONS = ("conditional_models", "shocks_left_out", "truth", "error_part")
_CREDITS = {
    "hmd": "Human Mortality Database (Max Planck Institute for Demographic Research; University of "
    "California, Berkeley; French Institute for Demographic Studies), CC BY 4.0",
    "wpp": "United Nations, Population Division, World Population Prospects, CC BY 3.0 IGO",
    "hcd": "Human Cause-of-Death Database (French Institute for Demographic Studies; Max Planck "
    "Institute for Demographic Research)",
    "eurostat": "Eurostat",
}
_INDICATORS = {
    "mx": "death rates",
    "qx": "probabilities of dying",
    "lx": "survivors",
    "dx": "the distribution of deaths",
    "e0": "period life expectancy at birth alone",
}
_RULES = {
    "observed": "the rates observed in the jump-off year",
    "graduated": "the rates of the jump-off year, smoothed over age",
    "fitted": "the model's fitted rates for the jump-off year",
    "mean": "the mean of the last {} observed years, moved on to the jump-off year",
    "residual": "the fitted rates plus the mean residual of the last {} years",
    "blend": "the observed rates, moving to the mean of the last five years",
}
_NO_SHOCKS = "no year is left out"
_MOST_NAMES = 12


def with_provenance(result: xr.Dataset, cube: xr.Dataset) -> xr.Dataset:
    """Return an analysis of a cube with the attributes from which a workbook states its origin."""
    kept = [key for key in (*_PROVENANCE, *_CONDITIONS) if key in cube.attrs]
    return result.assign_attrs({key: cube.attrs[key] for key in kept})


def credits_of(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the credit that is due to each publisher among a cube's sources."""
    formats = {source.get("format") for source in json.loads(attrs.get("sources", "[]"))}
    return [text for name, text in _CREDITS.items() if name in formats]


def source_table(attrs: Mapping[Any, Any]) -> pd.DataFrame:
    """Return a row of text for each file that a cube was made from, with its checksum."""
    sources = json.loads(attrs.get("sources", "[]"))
    rows = [{key: str(value) for key, value in source.items()} for source in sources]
    return pd.DataFrame(rows, dtype=object).fillna("")


def config_lines(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Return each setting of the run by its full name, such as `grid.horizon`."""
    return {
        f"{table}.{key}": json.dumps(value, ensure_ascii=False)
        for table, keys in json.loads(attrs.get("config", "{}")).items()
        for key, value in keys.items()
    }


def forecast_warnings(cube: xr.Dataset) -> Iterator[str]:
    """Say what to know before relying on a forecast cube that has all its dimensions."""
    if not cube.attrs.get("complete", 1):
        yield "The run is unfinished, so some forecasts are missing."
    if {"implausible", "status", "jump_off_year"} <= set(cube):
        yield from cautions(cube)
    else:
        yield (
            "These forecasts come without their flags of plausibility, so nothing here warns of "
            "an implausible one. A selection of variables loses them, and early releases had none."
        )
    yield from conditions(cube)
    if "status" in cube:
        has_failed = cube.status.isin([Status.failed, Status.not_converged]).compute()
        if count := int(has_failed.sum()):
            models = has_failed.any(set(has_failed.dims) - {"model"})
            yield (
                f"{counted(count, 'fit')} of {some(cube.model.values[models.values])} failed or "
                "did not converge, and gave no forecast. The notes say why."
            )


def forecast_notes(cube: xr.Dataset, *, kept: bool, said: Sequence[str] = ()) -> Iterator[str]:
    """Yield the notes on the fits that were `kept`, or else the reasons why the others were not.

    A note is left out if one of the texts that are already `said` contains it.
    """
    if not {"status", "reason"} <= set(cube):
        return
    table = reasons(cube)
    table = table[(table.status == "ok") == kept]
    if kept:  # the reason of such a fit is a list of remarks
        table = table.assign(reason=[text.split("; ") for text in table.reason]).explode("reason")
    for (status, reason), rows in table.groupby(["status", "reason"], sort=False):
        if any(str(reason) in text for text in said):
            continue
        countries = dict.fromkeys(code for codes in rows.countries for code in codes)
        whose = f"{some(dict.fromkeys(rows.model), _MOST_NAMES)} for {some(countries, _MOST_NAMES)}"
        if kept:
            yield f"A note on {whose}: {reason}."
        else:
            fits = counted(int(rows.fits.sum()), "fit")
            yield f"No forecast from {fits} of {whose}: {reason or status}."
    if not kept:
        for measure, why in json.loads(cube.attrs.get("unavailable_measures", "{}")).items():
            yield f"The measure {measure} is unavailable: {why}."


def assumptions(cube: xr.Dataset, forecasts: Sequence[ListedForecast]) -> dict[str, str]:
    """Return the assumptions of these forecasts, each under its name."""
    data, grid = settings_of(cube, "data"), settings_of(cube, "grid")
    stated = {
        "Populations": _listed([forecast.population for forecast in forecasts]),
        "Jump-off year": _jump_off_years(forecasts),
        "Forecast years": span(cube.year.values.tolist()),
    }
    for model in dict.fromkeys(forecast.choices["model"] for forecast in forecasts):
        stated[f"Model {model}"] = describe_options(settings_of(cube, "models").get(model, {}))
    for name, (dim, meaning) in {
        "Base period": ("base_period", _base_period),
        "Jump-off rates": ("jump_off_rates", _jump_off_rule),
        "Indicator": ("indicator", _indicator),
    }.items():
        labels = dict.fromkeys(forecast.choices[dim] for forecast in forecasts)
        stated[name] = " ".join(f"{label}: {meaning(label)}." for label in labels)
    if shock_years := list(_shock_years(cube, forecasts)):
        stated["Shock years"] = " ".join(shock_years)
        stated["Jump-off rates"] += " See Shock years for a jump-off year that is left out."
    else:
        stated["Shock years"] = "None are left out: a pandemic or a war counts as any other year."
    if "open_age" in data:
        stated["Oldest ages"] = _oldest_ages(data)
    if "interest" in grid:
        measures = cube.measure.values if "measure" in cube.coords else []
        stated["Interest"] = f"{per_cent(grid['interest'])}% a year" + (
            ". An annuity pays 1 at the start of each year while the person is alive."
            if "annuity" in map(kind_of, measures)
            else ", which only annuities use."
        )
    return stated | _uncertainty(cube, grid.get("paths"))


def describe_options(options: Mapping[str, Any]) -> str:
    """Write a model's options as in a config, without those that are not set."""
    written = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}"
        for key, value in options.items()
        if value is not None
    ]
    return ", ".join(written) or "Its options are not recorded."


def _listed(names: Sequence[str]) -> str:
    unique = list(dict.fromkeys(names))
    rest = len(unique) - _MOST_NAMES
    return "; ".join(unique[:_MOST_NAMES]) + (f"; and {rest:,} more" if rest > 0 else "")


def _with_and(names: Sequence[object]) -> str:
    if not 1 < len(names) <= _MOST_NAMES:
        return some(names, _MOST_NAMES)
    return f"{some(names[:-1], _MOST_NAMES)} and {names[-1]}"


def _jump_off_years(forecasts: Sequence[ListedForecast]) -> str:
    populations = defaultdict(list)
    for forecast in forecasts:
        if forecast.jump_off_year:
            populations[forecast.jump_off_year].append(forecast.population)
    if not populations:
        return "It is not in this selection."
    if len(populations) == 1:
        return f"{next(iter(populations))}, the last year of data."
    years = [f"{year}: {_listed(populations[year])}." for year in sorted(populations)]
    return " ".join(["The last year of each population's data.", *years])


def _base_period(label: str) -> str:
    """Say which years a base period such as "30y" or "since1950" stands for."""
    if match := re.fullmatch("([0-9]+)y", label):
        return f"the model is fitted to the last {match[1]} years"
    return f"the model is fitted to the years {label.replace('since', 'since ')}"


def _jump_off_rule(label: str) -> str:
    name = label.rstrip("0123456789")
    return "the forecast starts from " + _RULES.get(name, label).format(label.removeprefix(name))


def _indicator(label: str) -> str:
    return f"the model works on {_INDICATORS.get(label, label)}"


def _shock_years(cube: xr.Dataset, forecasts: Sequence[ListedForecast]) -> Iterator[str]:
    """Say which years the models leave out and what they start from. Yield nothing if none does."""
    settings = settings_of(cube, "models")
    by_rule: dict[str, list[str]] = defaultdict(list)
    starts: dict[str, list[str]] = defaultdict(list)
    counting_shocks = []  # calibration counts detected shocks among the errors, but no listed year
    for model in dict.fromkeys(forecast.choices["model"] for forecast in forecasts):
        options = settings.get(model, {})
        if options.get("calibrate") and options.get("shocks") == "auto":
            counting_shocks.append(model)
        by_rule[_shock_rule(options)].append(model)
        if isinstance(followed := options.get("follows"), dict):
            by_rule[_shock_rule(followed)].append(f"the model that {model} follows")
        elif shocks := options.get("shocks"):
            of_model = {f.population: f for f in forecasts if f.choices["model"] == model}
            if delayed := _calm_starts(cube, [*of_model.values()], shocks):
                starts[delayed].append(model)
    if set(by_rule) <= {_NO_SHOCKS}:
        return
    for rule, models in by_rule.items():
        yield f"Under {_with_and(models)}, {rule}."
    yield (
        "If the jump-off year is left out, the forecast goes on from the last calm year, with that "
        "year's rates and base period."
    )
    for delayed, models in starts.items():
        yield f"Under {_with_and(models)}, that year is {delayed}."
    if counting_shocks:
        yield (
            f"Under {_with_and(counting_shocks)}, the intervals come from past errors, which "
            "include past shocks. Those of any other model that leaves shocks out allow for no "
            "future shock."
        )
    else:
        yield "The intervals of a model that leaves shocks out allow for no future shock."


def _shock_rule(options: Mapping[str, Any]) -> str:
    if not (shocks := options.get("shocks")):
        return _NO_SHOCKS
    if shocks == "auto":
        rule = "the years that look like a shock, such as a pandemic, are left out"
    else:
        rule = f"{_with_and(shocks)} {'are' if shocks[1:] else 'is'} left out"
    if half_life := options.get("shock_half_life"):
        return f"{rule}, and the last excess fades with a half-life of {half_life:g} years"
    return f"{rule}, and their excess mortality is taken to have passed"


def _calm_starts(
    cube: xr.Dataset, forecasts: Sequence[ListedForecast], shocks: str | list[int]
) -> str:
    """Name the last calm year of each population whose jump-off year is known to be left out."""
    if shocks == "auto" and "shocked" not in cube:
        return ""
    shocked = cube.shocked.compute() if shocks == "auto" else None
    populations = defaultdict(list)
    for forecast in forecasts:
        if not (year := forecast.jump_off_year):
            continue
        if shocked is None:
            is_calm = {int(left_out): False for left_out in shocks}
        else:
            flags = shocked.sel(country=forecast.country, sex=forecast.sex)
            is_calm = dict(zip(flags.data_year.values.tolist(), flags.values == 0, strict=True))
        while not is_calm.get(year, True):
            year -= 1
        if year < forecast.jump_off_year and (shocked is None or year in is_calm):
            populations[year].append(forecast.population)
    return ", and ".join(f"{year} ({_listed(populations[year])})" for year in sorted(populations))


def _oldest_ages(data: Mapping[str, Any]) -> str:
    open_age, close_at = data["open_age"], data.get("close_at")
    if close_at and close_at > open_age:
        return (
            f"The models see the ages up to {open_age}. The life tables are extended to age "
            f"{close_at} by a curve (close_at = {close_at}), so the oldest rates are assumed."
        )
    return f"Those aged {close_at or open_age} and over form one group, with one death rate."


def _uncertainty(cube: xr.Dataset, paths: int | None) -> dict[str, str]:
    """State what the forecast's quantiles and sample paths cover."""
    stated = {"Sample paths": f"{paths:,} were asked for." if paths else "None are kept."}
    if QUANTILES not in cube:
        return {"Quantiles": "None, so the uncertainty of these forecasts is not shown."} | stated
    levels = ", ".join(f"{per_cent(level)}%" for level in np.sort(cube["quantile"].values))
    text = (
        f"{levels}. They show the uncertainty of the population's future death rates, as seen "
        "from the jump-off year. They leave out the chance in a small fund's own deaths, and any "
        "difference between its members and the population."
    )
    if {"cohort_e", "annuity"} & set(map(kind_of, cube.measure.values)):
        text += (
            " Those of cohort measures come from sample paths over the cohort's whole remaining "
            "term, so they are not a one-year value at risk."
        )
    return {"Quantiles": text} | stated
