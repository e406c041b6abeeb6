"""What the page of a forecast cube shows: which populations and methods, and their values."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.analysis.derived_measures import (
    PENSION_AGE,
    cohort_life_expectancy,
    period_life_expectancy,
)
from mortgrid.analysis.forecast_list import ListedForecast, list_forecasts, without_paths
from mortgrid.analysis.interval_scores import QUANTILES, central, main_interval, quantiles_in
from mortgrid.analysis.methods import STANDARD
from mortgrid.analysis.track_record import TrackRecord, track_record
from mortgrid.analysis.words import kind_of
from mortgrid.errors import InputError

MOST_POPULATIONS, MOST_METHODS, MOST_MEASURES = 6, 6, 12
NEEDED = ("forecast", "trajectory", "jump_off_year", "status")
_FOR_TABLES = ("mx", "qx", "ex", "observed_mx")
_FIRST_KINDS = ("e", "cohort_e", "annuity")
_YEARS_TO_THE_MIDDLE = 25  # about a generation, which is the horizon that the summary names


@dataclass(frozen=True)
class Projection:
    """One forecast of one measure, with its values along `year` and its `trajectory`."""

    labels: ListedForecast
    values: xr.Dataset

    @property
    def measure(self) -> str:
        return str(self.values.measure.item())

    @property
    def years(self) -> list[int]:
        """The years that have a value."""
        return self.values.year.values[self.values.forecast.notnull().values].tolist()

    def estimate(self, year: int) -> float:
        """Return the best estimate, which is NaN if the year has none."""
        return float(self.values.forecast.reindex(year=[year]).item())

    def quantiles(self, year: int) -> dict[float, float]:
        """Return the quantiles that the year has, by rising level."""
        if QUANTILES not in self.values or year not in self.values.year.values:
            return {}
        return self.values[QUANTILES].sel(year=year).to_series().dropna().sort_index().to_dict()  # type: ignore[return-value]

    def interval(self, year: int) -> tuple[float, float, float] | None:
        """Return the level and the ends of the central interval that is nearest to 80%."""
        quantiles = self.quantiles(year)
        if not (intervals := central(np.array([*quantiles]))):
            return None
        level = main_interval([*intervals])
        low, high = ([*quantiles.values()][end] for end in intervals[level])
        return level, low, high

    def last_observed(self) -> float:
        """Return the value that was observed in the jump-off year, or NaN."""
        return float(self.values.trajectory.reindex(data_year=[self.labels.jump_off_year]).item())


class ForecastStudy:
    """The values behind a page, each read once.

    Attributes:
        cube: The forecast cube, with all its dimensions and no paths.
        forecasts: All its forecasts.
        shown: For each population that the page describes, its forecasts. The first is the main.
        projections: By measure, and then for each population that has it, those with any value.
        record: How their methods did in the back-test, if there is one.
    """

    def __init__(self, user_cube: xr.Dataset, back_test: xr.Dataset | None) -> None:
        if lacking := [name for name in NEEDED if name not in user_cube]:
            raise InputError(f"the page needs the variable {lacking[0]}; keep it in the selection")
        self.cube = without_paths(user_cube).sortby("year")
        self.forecasts = list_forecasts(self.cube)
        by_population = defaultdict(list)
        for forecast in self.forecasts:
            by_population[forecast.country, forecast.sex].append(forecast)
        self.n_populations = len(by_population)
        self.shown = [
            _by_prominence(forecasts)[:MOST_METHODS]
            for forecasts in [*by_population.values()][:MOST_POPULATIONS]
        ]
        names = [*NEEDED, *quantiles_in(self.cube), *(n for n in _FOR_TABLES if n in self.cube)]
        self._loaded = {
            _key(forecast): forecast.select(self.cube[names]).compute()
            for forecasts in self.shown
            for forecast in forecasts
        }
        projections = self._projections()
        measures = sorted(projections, key=_place_on_the_page)
        self.projections = {measure: projections[measure] for measure in measures[:MOST_MEASURES]}
        self.omitted_measures = measures[MOST_MEASURES:]
        self.record: TrackRecord | None = None
        if back_test is not None:
            shown = [forecast for forecasts in self.shown for forecast in forecasts]
            self.record = track_record(back_test, self.cube, shown, [*self.projections])

    def tables(self, forecast: ListedForecast) -> xr.Dataset:
        """Return the loaded variables of a forecast that is shown."""
        return self._loaded[_key(forecast)]

    def measures_of(self, *kinds: str) -> list[str]:
        """Name the page's measures of these kinds."""
        return [measure for measure in self.projections if kind_of(measure) in kinds]

    def key_years(self, first: int, last: int) -> list[int]:
        """Choose the few years that sentences and tables give, of those from `first` to `last`."""
        years = self.cube.year.values
        years = years[(years >= first) & (years <= last)]
        wanted = [first, round(first + 10, -1), round(first + _YEARS_TO_THE_MIDDLE, -1), last]
        return sorted({int(years[abs(years - year).argmin()]) for year in wanted})

    def middle_year(self, projection: Projection) -> int:
        """Return a round year about a generation ahead, or the nearest that has a value."""
        years = projection.years
        wanted = round((projection.labels.jump_off_year or years[0]) + _YEARS_TO_THE_MIDDLE, -1)
        return min(years, key=lambda year: abs(year - wanted))

    def others_for(self, projection: Projection) -> list[dict[str, Any]]:
        """Return the projections by others, such as an official one, of the same quantity."""
        wanted = (projection.labels.country, projection.labels.sex, projection.measure)
        return [
            other
            for other in json.loads(self.cube.attrs.get("other_projections", "[]"))
            if (other["country"], other["sex"], other["measure"]) == wanted
        ]

    def _projections(self) -> dict[str, list[list[Projection]]]:
        """Return the projections that have any value, by measure and then by population."""
        by_measure: dict[str, list[list[Projection]]] = defaultdict(list)
        for forecasts in self.shown:
            of_population = defaultdict(list)
            for forecast in forecasts:
                for values in _measures(self.tables(forecast)):
                    if (projection := Projection(forecast, values)).years:
                        of_population[projection.measure].append(projection)
            for measure, projections in of_population.items():
                by_measure[measure].append(projections)
        return by_measure


def _key(forecast: ListedForecast) -> tuple[str, str, str]:
    return forecast.country, forecast.sex, forecast.method


def _place_on_the_page(measure: str) -> int:
    kind = kind_of(measure)
    return _FIRST_KINDS.index(kind) if kind in _FIRST_KINDS else len(_FIRST_KINDS)


def _by_prominence(forecasts: Sequence[ListedForecast]) -> list[ListedForecast]:
    """Order one population's forecasts: each model's most usual method first, in the cube's order.

    A method that gives no death rates comes after those that do.
    """
    models = list(dict.fromkeys(forecast.choices["model"] for forecast in forecasts))
    choices = [dim for dim in STANDARD if dim != "model"]
    turns: Counter[str] = Counter()
    places = {}
    for forecast in sorted(forecasts, key=lambda f: [f.choices[d] != STANDARD[d] for d in choices]):
        model, has_no_rates = forecast.choices["model"], forecast.choices["indicator"] == "e0"
        places[forecast.method] = (turns[model], has_no_rates, models.index(model))
        turns[model] += 1
    return sorted(forecasts, key=lambda forecast: places[forecast.method])


def _measures(tables: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield each measure of one forecast, and the life expectancies that its config lacks."""
    measures = tables.measure.values.tolist()
    for measure in measures:
        yield tables[["forecast", "trajectory", *quantiles_in(tables)]].sel(measure=measure)
    derived = []
    if "e" not in map(kind_of, measures):
        derived.append(period_life_expectancy(tables, 0))
    if f"e{PENSION_AGE}" not in measures:
        derived.append(period_life_expectancy(tables, PENSION_AGE))
    if "cohort_e" not in map(kind_of, measures):
        derived.append(cohort_life_expectancy(tables, PENSION_AGE))
    yield from (values for values in derived if values is not None)
