"""How one mortality cube differs from another, country by country."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.errors import some
from mortgrid.store.mortality import BY_CAUSE

_COLUMNS = (
    "change",  # revised, other years, unchanged, added, removed, or not comparable
    "years_added",
    "years_removed",
    "rates_compared",
    "rates_revised",
    "mean_change",  # in per cent, over all rates that are positive in both
    "mean_absolute_change",
    "largest_change",
    "largest_at",
)
_COUNTS = {"deaths", "exposure"}
_COUNTRIES_AT_ONCE = 32


def revisions(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    """Return a row for each country on how its rates changed, the largest changes first.

    Rates are compared where the sex, age group and period are the same.
    """
    old, new = (cube[["mx", *_COUNTS.intersection(cube)]] for cube in (old, new))
    before, after = (cube.country.values.tolist() for cube in (old, new))
    rows: dict[str, dict[str, Any]] = {code: {"change": "removed"} for code in before}
    rows |= {code: {"change": "added"} for code in after}
    shared = sorted(set(before) & set(after))
    cells = [_shared(old, new, dim) for dim in ("sex", "age", "year")]
    labels = [old[dim].values[kept] for dim, (kept, _) in zip(old.mx.dims[1:], cells, strict=True)]
    for start in range(0, len(shared), _COUNTRIES_AT_ONCE):
        codes = shared[start : start + _COUNTRIES_AT_ONCE]
        pieces = [cube.sel(country=codes).compute() for cube in (old, new)]
        for row, code in enumerate(codes):
            values = [{name: v.values[row] for name, v in piece.items()} for piece in pieces]
            years = [
                set(cube.year.values[np.isfinite(arrays["mx"]).any(axis=(0, 1))].tolist())
                for cube, arrays in zip(pieces, values, strict=True)
            ]
            in_both = np.isin(labels[2], list(years[0] & years[1]))
            a, b = (
                {n: v[np.ix_(*(c[side] for c in cells))][..., in_both] for n, v in arrays.items()}
                for side, arrays in enumerate(values)
            )
            rows[code] = _compare(a, b, [*labels[:2], labels[2][in_both]], *years)
    table = pd.DataFrame.from_dict(rows, "index").reindex(columns=_COLUMNS).rename_axis("country")
    names = {**_by_country(old, "country_name"), **_by_country(new, "country_name")}
    aggregates = {**_by_country(old, "is_aggregate"), **_by_country(new, "is_aggregate")}
    table.insert(0, "country_name", table.index.map(names))
    table.insert(1, "is_aggregate", table.index.map(aggregates))
    return table.sort_index().sort_values("mean_absolute_change", ascending=False, kind="stable")


def revised_causes(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    """List the countries whose deaths by cause differ, in the sexes and years of both cubes."""
    by_cause = [cube[BY_CAUSE] for cube in (old, new) if BY_CAUSE in cube]
    sexes, years = (np.intersect1d(old[dim], new[dim]) for dim in ("sex", "year"))
    codes = []
    for code in np.intersect1d(old.country, new.country).tolist() if by_cause else []:
        of_country = [deaths.sel(country=code, sex=sexes, year=years) for deaths in by_cause]
        first, *others = (deaths.values for deaths in xr.align(*of_country, join="outer"))
        if not np.allclose(first, others[0] if others else np.nan, atol=0, equal_nan=True):
            codes.append(code)
    return codes


def not_compared(old: xr.Dataset, new: xr.Dataset) -> str:
    """Name the sexes and age groups that only one of the cubes has."""
    parts = []
    for dim, what in (("sex", "the sexes"), ("age", "the age groups that start at")):
        shared = old[dim].values[_shared(old, new, dim)[0]]
        if others := sorted({*old[dim].values, *new[dim].values} - {*shared}):
            parts.append(f"{what} {some(others)}")
    return "; ".join(parts)


def _by_country(cube: xr.Dataset, name: str) -> dict[str, Any]:
    return dict(zip(cube.country.values.tolist(), cube[name].values.tolist(), strict=True))


def _shared(old: xr.Dataset, new: xr.Dataset, dim: str) -> tuple[list[int], list[int]]:
    """Return the positions in each cube of the labels that both have, with the same width."""
    before, after = (
        list(zip(cube[dim].values, cube.get(f"{dim}_width", cube[dim]).values, strict=True))
        for cube in (old, new)
    )
    both = [label for label in before if label in after]
    return [before.index(label) for label in both], [after.index(label) for label in both]


def _compare(
    old: dict[Any, NDArray[Any]],
    new: dict[Any, NDArray[Any]],
    labels: list[NDArray[Any]],
    old_years: set[int],
    new_years: set[int],
) -> dict[str, Any]:
    """Return one country's row of the table of revisions."""
    a, b = old["mx"], new["mx"]
    row: dict[str, Any] = {
        "years_added": len(new_years - old_years),
        "years_removed": len(old_years - new_years),
        "rates_compared": int((np.isfinite(a) | np.isfinite(b)).sum()),
    }
    differs = _differs(a, b)
    for name in _COUNTS & old.keys() & new.keys():
        differs |= _differs(old[name], new[name])
    row["rates_revised"] = int(differs.sum())
    if not row["rates_compared"]:
        return {**row, "change": "not comparable"}
    if not differs.any():
        return {**row, "change": "unchanged" if old_years == new_years else "other years"}
    with np.errstate(all="ignore"):
        change = np.where((a > 0) & (b > 0), 100 * (b / a - 1), np.nan)
    if np.isfinite(change).any():
        largest = np.unravel_index(np.nanargmax(abs(change)), change.shape)
        sex, age, year = (axis[i] for axis, i in zip(labels, largest, strict=True))
        row["mean_change"], row["mean_absolute_change"] = (
            np.nanmean(change),
            np.nanmean(abs(change)),
        )
        row["largest_change"], row["largest_at"] = change[largest], f"{sex}, age {age}, {year}"
    return {**row, "change": "revised"}


def _differs(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.bool_]:
    """Flag the values that differ by more than the rounding of another machine or file format."""
    return ~np.isclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
