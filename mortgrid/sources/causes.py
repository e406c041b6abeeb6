"""Deaths by cause, checked against their total, and put beside a country's all-cause series."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortgrid.lifetable.causes import Causes, placed
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.sources.limits import check_cube_size
from mortgrid.sources.series import Series, completed
from mortgrid.store.mortality import BY_CAUSE, VARIABLES

_REST = "unassigned"
_ROUNDING = 0.5  # deaths
# The relative tolerance between a total and the sum of its causes, in one table and in two sources.
WITHIN, _BETWEEN = 0.001, 0.01


@dataclass(frozen=True)
class FoundCauses:
    """One country's deaths by cause, as read from its tables."""

    by_sex: Mapping[str, Causes]
    has_total: bool  # if the table gives a total, its list of causes is known to be complete


def reconciled(
    who: str,
    by_sex: Mapping[str, Causes],
    totals: Mapping[str, Causes],
    tolerance: float,
    fill: bool,
) -> dict[str, Causes]:
    """Return the causes by sex, and warn where they do not add up to their totals.

    With `fill`, any shortfall becomes the cause "unassigned". `who` begins the warning.
    """
    result, misses, checked = dict(by_sex), [], 0
    for sex in (sex for sex in by_sex if sex in totals):
        causes = by_sex[sex].on_ages(totals[sex].starts)
        total = totals[sex].in_years(causes.years)
        sums = np.full_like(causes.deaths[:, 0], np.nan)
        for year_row in np.flatnonzero(causes.has_group[:, 0] & total.has_group[:, 0]):
            starts = causes.starts[causes.has_group[year_row]]
            total_in_year = (
                total.in_years(causes.years[year_row : year_row + 1]).on_ages(starts).alike()
            )
            if total_in_year.starts.size == starts.size:
                sums[year_row, causes.has_group[year_row]] = total_in_year.deaths[0, 0]
        rest = sums - causes.deaths.sum(axis=1)
        is_off = abs(rest) > np.maximum(tolerance * sums, _ROUNDING)
        checked += int(np.isfinite(rest).sum())
        misses += [
            (abs(rest[y, g]), sex, causes.years[y], causes.starts[g], rest[y, g], sums[y, g])
            for y, g in np.argwhere(is_off)
        ]
        if fill and (is_short := is_off & (rest > 0)).any():
            more = np.where(is_short, rest, 0) + 0 * causes.deaths[:, 0]
            result[sex] = _with_rest(causes, more)
    if misses:
        _, sex, year, age, rest, total = max(misses)
        is_short = fill and any(miss[4] > 0 for miss in misses)
        outcome = (
            f"What they lack is the cause {_REST!r}" if is_short else "Models use their shares"
        )
        warnings.warn(
            f"{who} in {len(misses):,} of {checked:,} age groups and years, most for {sex}, "
            f"{year}, from age {age}: {total - rest:,.0f} against {total:,.0f}. {outcome}",
            stacklevel=1,
        )
    return result


def _with_rest(causes: Causes, rest: Floats) -> Causes:
    """Add the deaths `rest` (year, age group) to the cause "unassigned"."""
    names = tuple(dict.fromkeys([*causes.names, _REST]))
    deaths = np.concatenate([causes.deaths, 0 * rest[:, None]], axis=1)[:, : len(names)]
    deaths[:, names.index(_REST)] += rest
    return replace(causes, names=names, deaths=deaths)


def attached(series: Series, found_causes: FoundCauses) -> Series:
    """Return the series with its deaths by cause, checked against its all-cause deaths."""
    code, years = series.country.code, np.array([y for y, n in series.years.items() if n == 1])
    by_sex = {
        sex: causes
        for sex, causes in found_causes.by_sex.items()
        if sex in series.sexes and np.isin(causes.years, years).any()
    }
    if not by_sex:
        message = (
            f"{code}: the causes are left out, as no sex and single year of theirs has rates; "
            "give all-cause data for the same sexes and calendar years"
        )
        warnings.warn(message, stacklevel=1)
        return series
    counts, is_single = completed(series).values, np.isin([*series.years], years)
    totals = {
        sex: Causes(("",), series.ages, years, _oldest_filled(counts["deaths", sex])[is_single])
        for sex in by_sex
        if ("deaths", sex) in counts
    }
    who = f"{code}: the causes miss the all-cause deaths by over {_BETWEEN:.0%}"
    return replace(
        series, causes=reconciled(who, by_sex, totals, _BETWEEN, not found_causes.has_total)
    )


def _oldest_filled(deaths: Floats) -> Floats:
    """Reshape deaths from (age, year) to (year, 1, age). Empty cells above the first age are 0."""
    return (np.nan_to_num(deaths) + 0 * deaths[0]).T[:, None]


def in_order(names: Iterable[str]) -> list[str]:
    """Return the distinct names in natural order: 2 before 10, and "unassigned" last."""

    def key(name: str) -> list[tuple[str, str]]:
        return [(text, number.zfill(12)) for text, number in re.findall(r"(\D*)(\d*)", name)]

    return sorted(set(names), key=lambda name: (name == _REST, key(name), name))


def side_by_side(
    all_series: Sequence[Series], sexes: Sequence[str], years: Integers
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the cube's deaths by cause and their coordinates, both empty if there are none."""
    parts = {
        (country_index, sexes.index(sex)): causes.in_years(years)
        for country_index, series in enumerate(all_series)
        for sex, causes in series.causes.items()
    }
    if not parts:
        return {}, {}
    names = in_order(name for causes in parts.values() for name in causes.names)
    starts = np.unique(np.concatenate([causes.starts for causes in parts.values()]))
    shape = (len(all_series), len(sexes), len(names), starts.size, years.size)
    check_cube_size("the deaths by cause", *shape)
    deaths = np.full(shape, np.nan, np.float32)
    for position, cause_deaths in zip(parts, placed([*parts.values()], names, starts), strict=True):
        deaths[position] = cause_deaths.transpose(1, 2, 0)
    variable = VARIABLES[BY_CAUSE]
    coords = {"cause": np.array(names, object), "cause_age": starts}
    return {BY_CAUSE: (variable.dims, deaths, variable.all_attrs)}, coords
