"""How the methods of a real forecast did in a back-test, and whether they are the same methods."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.failures import reason_in
from mortgrid.analysis.forecast_list import ListedForecast, settings_of
from mortgrid.analysis.interval_scores import quantiles_in
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.summary import summary
from mortgrid.analysis.words import capitalised, conditions, hindsight, kind_of
from mortgrid.errors import InputError
from mortgrid.store.schema import CHOICES, POPULATION

_DATA_SETTINGS = ("open_age", "close_at", "old_ages", "zeros", "ages", "age_groups")


def check_is_back_test(cube: object, name: object = "back_test") -> None:
    """Refuse anything but a validation cube."""
    if not isinstance(cube, xr.Dataset) or cube.attrs.get("mortgrid_cube") != "validation":
        raise InputError(f"{name} is not a validation cube; `mortgrid run` makes one")


@dataclass(frozen=True)
class TrackRecord:
    """The scores of some forecasts' methods by horizon, on the windows that they all completed.

    Attributes:
        pooled: The scores over all populations of the back-test, or None if it has nothing of use.
            They have the back-test's `config`, whose interest may not be the forecast's.
        by_population: The same, for each of the forecasts' countries that it has.
        methods: The choices of each method that it has, by the method's name in the forecast.
        n_populations: The number of its populations.
        differences: Sentences that say why its record may not be that of these forecasts.
        remarks: Sentences on failed fits, hindsight and the like.
    """

    pooled: xr.Dataset | None
    by_population: xr.Dataset | None
    methods: dict[str, dict[str, str]]
    n_populations: int
    differences: list[str]
    remarks: list[str]

    def scores(self, forecast: ListedForecast, measure: str, *, pooled: bool) -> xr.Dataset | None:
        """Return a forecast's record along the horizons that could be checked, if there are any."""
        scores = self.pooled if pooled else self.by_population
        labels = {"measure": measure, **forecast.choices}
        labels |= {} if pooled else {"country": forecast.country, "sex": forecast.sex}
        if scores is None or forecast.method not in self.methods:
            return None
        if any(label not in scores[dim].values for dim, label in labels.items()):
            return None
        scores = scores.sel(labels).sortby("horizon")
        scores = scores.isel(horizon=scores["count"].values > 0)
        return scores if scores.sizes["horizon"] else None


def track_record(
    back_test: xr.Dataset,
    future: xr.Dataset,
    forecasts: Sequence[ListedForecast],
    measures: Sequence[str],
) -> TrackRecord:
    """Score the methods of `forecasts`, which are from the cube `future`, in a back-test.

    A method is found by its labels. A model of another kind under the same label does not count.
    """
    check_is_back_test(back_test)
    names = ["error", "observed", "status", *reason_in(back_test), *quantiles_in(back_test)]
    cube = with_all_dimensions(back_test, names)
    methods = {f.method: f.choices for f in forecasts if _has_method(cube, future, f.choices)}
    measures = [measure for measure in measures if measure in cube.measure.values]
    n_populations = cube.sizes["country"] * cube.sizes["sex"]
    if not (methods and measures):
        return TrackRecord(None, None, methods, n_populations, [], [])

    labels = {dim: list(dict.fromkeys(m[dim] for m in methods.values())) for dim in CHOICES}
    cube = cube.sel({**labels, "measure": measures})
    is_wanted = xr.DataArray(False, [(dim, cube[dim].values) for dim in CHOICES]).copy()
    for choices in methods.values():
        is_wanted.loc[choices] = True
    countries = [code for code in cube.country.values if code in {f.country for f in forecasts}]

    def scores(part: xr.Dataset, *apart: str) -> xr.Dataset:
        comparison = Comparison([*apart, *CHOICES, "horizon"], common=CHOICES, only=is_wanted)
        return summary(part, comparison, by_quantile=True)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        pooled = scores(cube).assign_attrs(config=cube.attrs.get("config", "{}"))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the same again
        by_population = scores(cube.sel(country=countries), *POPULATION) if countries else None
    said = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
    remarks = [
        *(capitalised(text).removesuffix(".") + "." for text in said),
        *conditions(cube),
        *hindsight(cube, labels["model"]),
    ]
    differences = list(_differences(cube, future))
    return TrackRecord(pooled, by_population, methods, n_populations, differences, remarks)


def _has_method(back_test: xr.Dataset, future: xr.Dataset, choices: Mapping[str, str]) -> bool:
    then, now = (settings_of(c, "models").get(choices["model"], {}) for c in (back_test, future))
    has_labels = all(label in back_test[dim].values for dim, label in choices.items())
    return has_labels and then.get("kind") == now.get("kind")


def _differences(back_test: xr.Dataset, future: xr.Dataset) -> Iterator[str]:
    """Say how the back-test differs from the forecast in its data, options and settings."""
    if "title" in back_test.attrs and "title" not in future.attrs:
        yield "The back-test is of simulated data, so it says nothing of real populations."
    if not back_test.attrs.get("complete", 1):
        yield "The back-test is unfinished, so the track record covers only a part of it."
    were_set = json.loads(future.attrs.get("options_set", "{}"))
    for model in back_test.model.values:
        then, now = (settings_of(cube, "models").get(model, {}) for cube in (back_test, future))
        # A back-test of an earlier release lacks the newer options, and ran as their defaults do.
        keys = dict.fromkeys([*then, *were_set.get(model, now)])
        if changed := _changed(then, now, list(keys)):
            yield (
                f"The back-test ran {model} with other options ({changed}), so the track record is "
                "that of a related method."
            )
    then, now = (settings_of(c, "data") | settings_of(c, "grid") for c in (back_test, future))
    has_annuity = "annuity" in map(kind_of, back_test.measure.values)
    settings = [*_DATA_SETTINGS, "interest"] if has_annuity else _DATA_SETTINGS
    if changed := _changed(then, now, settings):
        yield f"The back-test had other settings than this forecast ({changed})."


def _changed(then: Mapping[str, Any], now: Mapping[str, Any], keys: Sequence[str]) -> str:
    def written(value: object) -> str:
        return "not set" if value is None else json.dumps(value, ensure_ascii=False)[:60]

    return "; ".join(
        f"{key} was {written(then.get(key))} and is now {written(now.get(key))}"
        for key in keys
        if then.get(key) != now.get(key)
    )
