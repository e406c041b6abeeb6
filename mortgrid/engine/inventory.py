"""What planning must know of a mortality cube's numbers, found one country at a time.

`mortgrid ingest` stores it with the cube, so that a run is planned without reading any of them.
"""

import base64
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mortgrid._version import __version__
from mortgrid.backtest.population import Axes, Country, years_with_data
from mortgrid.backtest.recipes import Coverage
from mortgrid.errors import some
from mortgrid.lifetable.impossible import impossible_years
from mortgrid.lifetable.kernel import Flags
from mortgrid.lifetable.prepare import first_held, preparable_years
from mortgrid.store.mortality import BY_CAUSE, CAUSE_DIMS, blanked, country_in

MOST_NAMED = 10
# A sex of this many people cannot have an impossible year by chance, so the total is wrong too.
_LARGE = 10_000
_HASH_LENGTH = 16
_FLAGS = ("is_impossible", "has_rates", "is_complete")


@dataclass(frozen=True)
class Inventory:
    """A summary of a cube. All fields but the first two leave its impossible years out."""

    faults: list[str]  # a phrase for each population and kind of impossible year
    is_impossible: Flags  # (country, sex, year)
    has_rates: Flags  # (country, sex, year)
    is_complete: Flags  # (country, sex, year)
    has_counts: list[list[bool]]  # by country and sex
    first_ages: list[int]
    rates: list[int]  # how many each country has
    # Each country's first year, and from then on a hash of its data up to each year, run together.
    hashes: list[tuple[int, str]]

    @classmethod
    def of(cls, data: xr.Dataset, *, hashed: bool = True) -> "Inventory":
        """Summarise a cube, which may be lazy, with one country in memory at a time."""
        axes, codes = axes_of(data), data.country.values.tolist()
        faults, by_country = [], []
        for row, code in enumerate(codes):
            country = country_in(data, row)
            is_impossible, phrases = _impossible_in(country, axes)
            faults += [f"{code} {phrase}" for phrase in phrases]
            country = {
                name: blanked(name, values, is_impossible) for name, values in country.items()
            }
            mx, exposure = country["mx"], country.get("exposure")
            is_known = np.isfinite(mx)
            has_people = np.zeros_like(is_known) if exposure is None else exposure > 0
            by_country.append(
                (
                    is_impossible,
                    is_known.any(axis=1),
                    preparable_years(mx, exposure, axes.ages),
                    has_people.any(axis=(1, 2)).tolist(),
                    int(axes.ages[first_held(mx, axes.ages)]),
                    int(is_known.sum()),
                    _up_to_each_year(country, axes) if hashed else (0, ""),
                )
            )
        columns: list[Any] = [*map(list, zip(*by_country, strict=True))]
        columns[: len(_FLAGS)] = map(np.array, columns[: len(_FLAGS)])
        return cls(faults, *columns)

    def to_json(self) -> dict[str, Any]:
        """Return plain values, with the version of mortgrid whose rules they follow."""
        packed = {n: base64.b64encode(np.packbits(getattr(self, n)).data).decode() for n in _FLAGS}
        return vars(self) | packed | {"mortgrid_version": __version__}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], data: xr.Dataset) -> "Inventory | None":
        """Return what was stored with a cube, or None if it follows another version's rules."""
        fields = dict(stored)
        if fields.pop("mortgrid_version") != __version__:
            return None
        shape = tuple(data.sizes[dim] for dim in ("country", "sex", "year"))
        for name in _FLAGS:
            packed = np.frombuffer(base64.b64decode(fields[name]), np.uint8)
            fields[name] = np.unpackbits(packed, count=np.prod(shape)).reshape(shape).astype(bool)
        return cls(**fields)

    def in_years(self, years: slice) -> "Inventory":
        """Return the inventory of the cube without some empty years at its ends."""
        return replace(self, **{name: getattr(self, name)[..., years] for name in _FLAGS})

    def coverage(self, data: xr.Dataset) -> Coverage:
        """Return the ages and years that each population has."""
        codes = data.country.values
        countries = codes[~data.is_aggregate.values].tolist() or codes.tolist()
        first_ages = dict(zip(codes.tolist(), self.first_ages, strict=True))
        sexes = data.sex.values.tolist()
        return Coverage(first_ages, sexes, data.year.values, self.is_complete, countries)

    def hashes_by_year(self, row: int) -> dict[int, str]:
        """Return, for each of a country's years, a hash of its data up to that year."""
        first_year, hashes = self.hashes[row]
        starts = enumerate(range(0, len(hashes), _HASH_LENGTH), first_year)
        return {year: hashes[start : start + _HASH_LENGTH] for year, start in starts}


def axes_of(data: xr.Dataset) -> Axes:
    """Return the labels of a mortality cube's axes."""
    of_causes = (tuple(data[dim].values.tolist()) for dim in CAUSE_DIMS if BY_CAUSE in data)
    return Axes(tuple(data.sex.values), data.age.values, data.year.values, *of_causes)


def _impossible_in(country: Country, axes: Axes) -> tuple[Flags, list[str]]:
    """Flag a country's impossible years (sex, year), and describe them."""
    mx = country["mx"]
    exposure = country.get("exposure", np.broadcast_to(np.nan, mx.shape))
    is_impossible, phrases = np.zeros((len(mx), axes.years.size), bool), []
    for column, sex in enumerate(axes.sexes):
        faults = impossible_years(mx[column], exposure[column], axes.ages)
        if sex == "total" and is_impossible.any():
            is_large = np.nansum(exposure, axis=1) > _LARGE
            is_partial = (is_impossible & is_large).any(axis=0)
            is_partial &= ~np.any([*faults.values()], axis=0)
            faults["one sex's deaths are impossible"] = is_partial
        for fault, has_fault in faults.items():
            if has_fault.any():
                is_impossible[column] |= has_fault
                phrases.append(f"{sex} {some(axes.years[has_fault], MOST_NAMED)} ({fault})")
    return is_impossible, phrases


def _up_to_each_year(country: Country, axes: Axes) -> tuple[int, str]:
    """Return a country's first year, and the joined hashes of its data up to each year."""
    span = years_with_data(country["mx"])
    by_year = {n: np.moveaxis(v[..., span], -1, 0) for n, v in country.items() if n != BY_CAUSE}
    for sex in axes.sexes:
        if causes := axes.causes_of(country, sex):
            by_year[repr((sex, causes.names, causes.starts.tolist()))] = causes.deaths[span]
    arrays = {}
    for name, values in by_year.items():
        missing = values == 0 if name == "repairs" else np.isnan(values)
        if not missing.all():  # so that another country's variables make no difference
            # NaNs differ in their bits.
            arrays[name] = np.ascontiguousarray(np.where(missing, -1.0, values))
    years, hashes = axes.years[span].tolist(), []
    digest = hashlib.sha256(repr((axes.sexes, axes.ages.tolist(), years[0], [*arrays])).encode())
    for row in range(len(years)):
        for values in arrays.values():
            digest.update(values[row].data)
        hashes.append(digest.hexdigest()[:_HASH_LENGTH])
    return years[0], "".join(hashes)
