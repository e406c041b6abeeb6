"""The mortality cube in memory, assembled from countries' series."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.errors import InputError
from mortgrid.lifetable.ages import OLD_AGE
from mortgrid.lifetable.kernel import Integers
from mortgrid.lifetable.plausibility import REPAIRS, count_repairs
from mortgrid.sources.causes import side_by_side
from mortgrid.sources.limits import check_cube_size
from mortgrid.sources.series import Series, completed, first_overlap
from mortgrid.store.folder import stamp
from mortgrid.store.mortality import DIMS, PERIOD_END, SEXES, VARIABLES

SIMULATED = "Simulated data: these are not real populations"
_LOWEST_AT_OLD_AGE = 0.003
_ADVICE = "ungroup them, or read them into separate cubes"


def assemble(all_series: Sequence[Series], sources: Sequence[Mapping[str, Any]]) -> xr.Dataset:
    """Put countries side by side. Years that a country lacks, and ages below its first, are NaN."""
    all_series = sorted(all_series, key=lambda series: series.country.code)
    ages, periods = _common_ages(all_series), _common_periods(all_series)
    years = np.array(sorted(periods))
    sexes = [sex for sex in SEXES if any(sex in series.sexes for series in all_series)]
    shape = (len(all_series), len(sexes), ages.size, years.size)
    check_cube_size("the data", *shape)
    arrays: dict[str, Any] = {}
    for country_index, series in enumerate(map(completed, all_series)):
        check_scale(series)
        columns = np.searchsorted(years, list(series.years))
        first_row = ages.size - series.ages.size
        for (name, sex), values in series.values.items():
            if name not in arrays:
                arrays[name] = np.full(shape, VARIABLES[name].fill_value, VARIABLES[name].dtype)
            arrays[name][country_index, sexes.index(sex)][first_row:, columns] = values
    if (arrays["mx"] == 0).any() and not (arrays["mx"] > 0).any():
        raise InputError("all death rates are 0; were their decimals lost?")
    attrs = {**stamp("mortality"), "sources": json.dumps(list(sources))}
    if any(series.country.is_simulated for series in all_series):
        attrs["title"] = SIMULATED
    if len(revisions := {item["revision"] for item in sources if "revision" in item}) == 1:
        attrs["wpp_revision"] = revisions.pop()
    if "repairs" in arrays:
        counts = count_repairs(arrays["repairs"])
        attrs["repaired_cells"] = json.dumps(dict(zip(REPAIRS, counts, strict=True)))
    variables = {n: (DIMS, arrays[n], v.all_attrs) for n, v in VARIABLES.items() if n in arrays}
    by_cause, of_causes = side_by_side(all_series, sexes, years)
    within = [*frozenset().union(*(series.within_periods for series in all_series))]
    ends = {PERIOD_END: ("year", ~np.isin(years, within))} if within else {}
    return xr.Dataset(
        variables | by_cause,
        coords={
            **_country_coordinates(all_series),
            "sex": np.array(sexes, object),
            "age": ages,
            "age_width": ("age", np.append(np.diff(ages), np.inf)),
            "year": years,
            "year_width": ("year", [periods[year] for year in years]),
            **ends,
            **of_causes,
        },
        attrs=attrs,
    )


def check_scale(series: Series) -> None:
    """Refuse death rates that are in the wrong unit.

    A crisis can lift a rate or two above 1 before old age, but not a tenth of them.
    """
    rates = np.array([values for (name, _), values in series.values.items() if name == "mx"])
    young, old = rates[:, series.ages < OLD_AGE], rates[:, series.ages >= OLD_AGE]
    if (young > 1).sum() > np.isfinite(young).sum() / 10:
        raise InputError(
            f"{series.country.code} has many death rates above 1 below age {OLD_AGE}; "
            "rates must be per person, not per 1,000, and deaths and exposures in the same unit"
        )
    if ((old > 0) & (old < _LOWEST_AT_OLD_AGE)).sum() > (old > 0).sum() / 2:
        raise InputError(
            f"{series.country.code} has most death rates below {_LOWEST_AT_OLD_AGE} from age "
            f"{OLD_AGE} on; deaths and exposures must be in the same unit, not one in thousands. "
            "`mortgrid inspect` shows the units that were read, and the option scale overrules them"
        )


def _country_coordinates(all_series: Sequence[Series]) -> dict[str, Any]:
    countries = [series.country for series in all_series]
    return {
        "country": np.array([c.code for c in countries], object),
        "country_name": ("country", np.array([c.name for c in countries], object)),
        "region": ("country", np.array([c.region for c in countries], object)),
        "subregion": ("country", np.array([c.subregion for c in countries], object)),
        "is_aggregate": ("country", [c.is_aggregate for c in countries]),
        "is_simulated": ("country", [c.is_simulated for c in countries]),
        "is_smoothed": ("country", [c.is_smoothed for c in countries]),
        "is_mid_year": ("country", [series.from_mid_year for series in all_series]),
    }


def _common_ages(all_series: Sequence[Series]) -> Integers:
    """Return the ages of the series that starts first. The others must agree from their start."""
    earliest = min(all_series, key=lambda series: series.ages[0])
    for other in all_series:
        if not np.array_equal(earliest.ages[earliest.ages >= other.ages[0]], other.ages):
            groups = " and ".join(
                f"{s.country.code} ({s.ages.size} groups from {s.ages[0]} to {s.ages[-1]}+)"
                for s in (earliest, other)
            )
            raise InputError(f"{groups} have different ages; {_ADVICE}")
    return earliest.ages


def _common_periods(all_series: Sequence[Series]) -> dict[int, int]:
    owners = {period: s.country.code for s in all_series for period in s.years.items()}
    periods = sorted(owners)
    if overlap := first_overlap(periods):
        (year, width), later = overlap
        raise InputError(
            f"{owners[year, width]} has a period of {width} year(s) from {year}, and "
            f"{owners[later]} one of {later[1]} from {later[0]}; {_ADVICE}"
        )
    if all(width == 1 for _, width in periods):  # fill gaps, so that years stay consecutive
        return dict.fromkeys(range(periods[0][0], periods[-1][0] + 1), 1)
    return dict(periods)
