"""A run's truth: another source, matched to its populations, on which they are scored."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.observed import Observed
from mortgrid.config.schema import DataConfig
from mortgrid.engine import selection
from mortgrid.engine.measuring import MeasureSeries, measured_series, rates_of
from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.lifetable.shocks import detect_shocks
from mortgrid.models.protocol import Label
from mortgrid.sources.cube import SIMULATED
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.measured import Measured
from mortgrid.sources.territories import describe_borders

_MOST_NAMED = 40
_OTHER_SIZE = 1.5  # populations whose two sizes differ by more than this ratio are named


@dataclass(frozen=True)
class Truth:
    """What each population of a run is scored on, and the attributes that describe it."""

    observed: Mapping[Label, Observed]
    years: Integers
    attrs: dict[str, Any]


def match_truth(
    source: Measured,
    data: xr.Dataset,
    populations: tuple[Sequence[int], Sequence[str]],
    grid: Grid,
    config: DataConfig,
) -> Truth:
    """Match a truth to the run's rows of `data` and its sexes, and warn of what does not match."""
    names = data.country_name[list(populations[0])].to_series().to_dict()
    labels = list(product(names, populations[1]))
    rates = rates_of(source, names, grid, config)
    rates = rates if rates is None else selection.without_impossible_years(rates)
    given_measures = source.given(names, populations[1])
    # Life expectancy at the first age tells the shock years.
    measures = list(dict.fromkeys([*grid.measures, first := Measure("e", int(grid.ages[0]))]))
    by_population = dict(measured_series(rates, given_measures, labels, measures, grid, config))
    observed = {
        label: _observed(by_population.get(label), label, measures.index(first), grid, config)
        for label in labels
    }
    is_known = np.array([np.isfinite(each.values).any(axis=0) for each in observed.values()])
    if not is_known.any():
        contents = some(sorted(source.codes | set(given_measures.country))) or "other countries"
        if len(given_measures):
            contents += f", with {some(given_measures.measure.unique())}"
        raise InputError(
            f"it has none of {some(grid.measures)} for {some(names)} ({some(populations[1])}); "
            f"it has {contents}"
        )
    remarks = list(_remarks(source, data, rates, labels, is_known, grid.measures))
    for remark in remarks:
        warnings.warn(remark, stacklevel=1)
    known_years = np.concatenate(
        [o.years[np.isfinite(o.values).any(axis=1)] for o in observed.values()]
    )
    years = np.arange(
        min(known_years.min(), data.year[0]), max(known_years.max(), data.year[-1]) + 1
    )
    about = {"sources": source.provenance, "wpp_revision": source.revision, "remarks": remarks}
    attrs = {"truth": json.dumps(about)}
    is_simulated = rates is not None and rates.is_simulated.any()
    return Truth(observed, years, attrs | {"title": SIMULATED} if is_simulated else attrs)


def _observed(
    series: MeasureSeries | None, label: Label, column_of_e: int, grid: Grid, config: DataConfig
) -> Observed:
    """Return one population's truth, in the years that the config keeps."""
    if not series:
        return Observed(grid.jump_off_years[:1], np.full((1, len(grid.measures)), np.nan))
    first, last = config.years or series.years[[0, -1]]
    is_kept = (series.years >= first) & (
        series.years <= min(last, config.last_years.get(label[0], last))
    )
    values = np.where(is_kept[:, None], series.values[POINT], np.nan)
    life_expectancy = values[:, column_of_e]
    shocks = (
        detect_shocks(life_expectancy).at_the_time if np.isfinite(life_expectancy).any() else None
    )
    population = series.population if grid.by_age or grid.scales else None
    if grid.by_age or grid.scales:
        ages = population.schedules.ages.starts if population else grid.ages[:0]
        if not (ages.size and np.array_equal(ages, grid.ages[-ages.size :])):
            raise InputError(
                "by_age and schedule_errors need its death rates, in the source's age groups"
            )
    return Observed(series.years, values[:, : len(grid.measures)], shocks, population)


def _remarks(
    source: Measured,
    data: xr.Dataset,
    rates: xr.Dataset | None,
    labels: Sequence[Label],
    is_known: Any,
    measures: Sequence[Measure],
) -> Iterator[str]:
    """Yield remarks on what the truth lacks, and on countries whose borders or sizes differ.

    `is_known` (population, measure) flags what the truth gives.
    """
    codes = {code for code, _ in labels}
    revisions = data.attrs.get("wpp_revision"), source.revision
    yield from describe_borders(codes, set(data.country.values), source.codes, revisions)
    lacking = [label for label, known in zip(labels, is_known, strict=True) if not known.any()]
    scored = {code for code, sex in labels if (code, sex) not in lacking}
    if named := dict.fromkeys(f"{code} {sex}" if code in scored else code for code, sex in lacking):
        yield f"Missing from the truth, and so not scored: {some(named, _MOST_NAMED)}."
    if unscored := [m for m, known in zip(measures, is_known.T, strict=True) if not known.any()]:
        yield f"The truth does not give {some(unscored, _MOST_NAMED)}, which has no errors."
    if resized := _resized(data, rates):
        yield (
            f"The truth has over {_OTHER_SIZE} times as many people, or the source has, in "
            f"{some(resized, _MOST_NAMED)}. They may have been split or merged."
        )


def _resized(data: xr.Dataset, rates: xr.Dataset | None) -> list[str]:
    """List the countries whose exposures differ greatly, in the cells that both cubes have."""
    if rates is None or "exposure" not in data or "exposure" not in rates:
        return []
    ours, theirs = xr.align(*(cube.exposure.sum("age", min_count=1) for cube in (data, rates)))
    sizes = [
        exposure.where((ours * theirs) > 0).sum(["sex", "year"]) for exposure in (ours, theirs)
    ]
    is_other = (sizes[0] > _OTHER_SIZE * sizes[1]) | (sizes[1] > _OTHER_SIZE * sizes[0])
    return list(is_other.country.values[is_other.values])
