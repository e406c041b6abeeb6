"""What was known in a given year about how each method had done in similar situations."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.failures import failure_table, impossible_reasons, outcomes, reason_in
from mortgrid.analysis.grouping import Flags, Positions
from mortgrid.analysis.methods import all_methods, comparable
from mortgrid.analysis.pieces import gathered
from mortgrid.analysis.reading import later_years, with_all_dimensions
from mortgrid.analysis.regimes import CLASSES, GROUPINGS, Regimes
from mortgrid.analysis.robustness import sd_by_target, target_years
from mortgrid.analysis.scores import Floats
from mortgrid.analysis.situations import nearest, situations
from mortgrid.errors import InputError

# The weight on robustness; the rest is on accuracy.
PREFERENCES = {"accuracy": 0.0, "robustness": 1.0, "both": 0.5}
_STRETCH = 1.1


def variables_for_advice(cube: xr.Dataset) -> list[str]:
    """Name the variables that advice needs, and those of the cube that tell of failures."""
    of_failures = [name for name in ("status", "observed") if name in cube]
    return ["error", "forecast", "trajectory", *of_failures, *reason_in(cube)]


@dataclass(frozen=True)
class Precedents:
    """The past windows that are most like the present, and the methods that have them all."""

    year: int
    present: Floats  # (descriptor)
    methods: Positions
    left_out: Positions  # methods that have too few of the windows
    countries: Positions  # (window)
    years: Positions  # (window), of the jump-off
    descriptors: Floats  # (window, descriptor)
    errors: Floats  # (method, window)
    robustness: Floats  # (method, window); NaN unless the user prefers robustness

    @property
    def by_year(self) -> tuple[Positions, Floats]:
        """The jump-off years, and the number of windows in each."""
        years, counts = np.unique(self.years, return_counts=True)
        return years, counts.astype(float)

    def error_ranges(self) -> tuple[Floats, Floats]:
        """Return for each method the ends of a range that should hold 80% of its next errors.

        It starts from the 10th and 90th percentiles. A past bias may as well turn round, so the
        range covers that too. And it is stretched, since a winner's record flatters it.
        """
        low, median, high = np.percentile(self.errors, [10, 50, 90], axis=1)
        return _STRETCH * (low - 2 * median.clip(0)), _STRETCH * (high - 2 * median.clip(max=0))

    def losses(self, prefer: str) -> Floats:
        """Return the losses (method, window), as ratios to the best method's mean loss."""
        weight, total = PREFERENCES[prefer], np.zeros_like(self.errors)
        for share, values in ((1 - weight, abs(self.errors)), (weight, self.robustness)):
            if share:
                total += share * values / max(values.mean(axis=1).min(), 1e-12)
        return total


@dataclass(frozen=True)
class KnownFailures:
    """The failures that were known in a given year."""

    past: pd.DataFrame  # a `failure_table` of the windows that could be checked by then
    shares: Floats  # (method), of the same windows; NaN where it cannot be told
    last_year: int  # the population's last jump-off year in which any method was tried
    in_last_year: list[str]  # the methods that failed for the population from that year


class Evidence:
    """One sex, measure and horizon of a cube, as arrays (method, country, jump-off year).

    Attributes:
        lag: The years that a cohort's measure takes to be observed; 0 for a period measure.
        wait: The years from a jump-off until the error is known.
        trajectory: For each country and year, the latest value that was known then.
    """

    def __init__(self, user_cube: xr.Dataset, horizon: int, *, robustness: bool = False) -> None:
        cube = with_all_dimensions(user_cube, variables_for_advice(user_cube))
        self.horizon, self.measure = horizon, str(cube.measure.item())
        self.lag, self._attrs = later_years(cube, self.measure), cube.attrs
        self.wait = horizon + self.lag
        self.methods: pd.DataFrame = all_methods(cube)
        self.years, self.data_years = cube.jump_off_year.values, cube.data_year.values
        if (np.diff(self.data_years) != 1).any():
            raise InputError("the selection must keep the data years consecutive")
        of_horizon = cube.sel(horizon=[horizon]).compute()
        self.errors, self.forecasts = (
            self._flat(of_horizon.error.values),
            self._flat(of_horizon.forecast.values),
        )
        self.robustness = np.broadcast_to(np.nan, self.errors.shape)
        if robustness:
            target_years(self.years, cube.horizon.values)  # raises if no year has a robustness
            sd = gathered(cube[["forecast"]], partial(sd_by_target, self.years + horizon))
            self.robustness = self._flat(sd)
        self.trajectory = (
            of_horizon.trajectory.shift(data_year=self.lag).values[:, 0, :, 0].astype(float)
        )
        self.situations = situations(self.trajectory)
        year_index = pd.Index(self.data_years).get_indexer(pd.Index(self.years))
        self._at_jump_off = np.where(
            year_index[:, None] >= 0, self.situations[:, year_index], np.nan
        )
        self._known = np.isfinite(self.errors) & (np.isfinite(self.robustness) | (not robustness))
        self._scored = self._known.any(axis=0)
        self._is_observed = np.isfinite(self.errors).any(axis=0)
        if "observed" in of_horizon:
            self._is_observed = np.isfinite(of_horizon.observed.values[:, 0, :, 0, 0])
        self._has_status = "status" in of_horizon
        self._failed = self._not_given = np.zeros(self.errors.shape, bool)
        if self._has_status:
            arrays = {str(name): variable.values for name, variable in of_horizon.variables.items()}
            flags = outcomes(arrays, of_horizon.forecast.values, impossible_reasons(of_horizon))
            self._failed, self._not_given = map(self._flat, flags)

    def _flat(self, values: NDArray[Any]) -> NDArray[Any]:
        """Reshape a variable of the cube to (method, country, jump-off year)."""
        return values.reshape(len(values), len(self.methods), self.years.size).swapaxes(0, 1)

    def years_with_data(self, country: int) -> Positions:
        return self.data_years[np.isfinite(self.trajectory[country])]

    def is_last_year(self, country: int, year: int) -> bool:
        """Tell whether the country's data ends in `year`.

        A selection may have cut the data years short, so later forecasts and errors count too.
        """
        return not (
            (self.years_with_data(country) > year).any()
            or np.isfinite(self.forecasts[:, country, self.years > year]).any()
            or self._is_observed[country, self.years + self.wait > year].any()
        )

    def candidates(self, country: int, year: int) -> Flags:
        """Flag the methods that gave the country's latest forecast by `year`, or else all."""
        gave = np.isfinite(self.forecasts[:, country]) & (self.years <= year)
        if not gave.any():
            return np.ones(len(gave), bool)
        return gave[:, np.where(gave.any(axis=0), self.years, self.years.min() - 1).argmax()]

    def precedents(self, country: int, year: int) -> Precedents | None:
        """Return the past windows most like the present, or None if none was scored by `year`."""
        present = self.situations[country, year - self.data_years[0]]
        candidates = np.flatnonzero(self.candidates(country, year))
        countries, year_index = np.nonzero(self._scored & (self.years + self.wait <= year))
        similar = nearest(present, self._at_jump_off[countries, year_index])
        countries, year_index = countries[similar], year_index[similar]
        known = self._known[:, countries, year_index][candidates]
        if not known.any():
            return None
        kept, windows = comparable(known)
        methods, countries, year_index = candidates[kept], countries[windows], year_index[windows]
        return Precedents(
            year,
            present,
            methods,
            candidates[~kept],
            countries,
            self.years[year_index],
            self._at_jump_off[countries, year_index],
            *(
                values[:, countries, year_index][methods].astype(float)
                for values in (self.errors, self.robustness)
            ),
        )

    def failures(self, country: int, year: int) -> KnownFailures:
        """Return the failures, in any country and in this one, that were known by `year`."""
        is_made, has_value = self.years <= year, np.isfinite(self.forecasts)
        # A method whose sound fits never give the measure cannot fail at it.
        gives = (has_value & is_made).any(axis=(1, 2))
        gives |= ~(self._not_given & is_made).any(axis=(1, 2))
        failed = self._failed & gives[:, None, None]
        checked = self._is_observed & (self.years + self.wait <= year)
        n_failed, n_attempted = (
            (flags & checked).sum(axis=(1, 2)) for flags in (failed, failed | has_value)
        )
        shares = n_failed / np.maximum(n_attempted, 1)
        if not self._has_status:  # a window that another method completed may have been a failure
            most = (
                pd.Series(n_attempted).groupby(self.methods.base_period.to_numpy()).transform("max")
            )
            shares[n_attempted < most] = np.nan
        was_tried = (failed[:, country] | has_value[:, country]).any(axis=0) & is_made
        last = int(self.years[was_tried].max()) if was_tried.any() else year
        failed_last = (failed[:, country] & (self.years == last)).any(axis=1)
        names = self.methods.index[failed_last].tolist()
        return KnownFailures(
            failure_table(self.methods, n_failed, n_attempted), shares, last, names
        )

    def classes(self, country: int, year: int) -> dict[str, str]:
        """Return the class of the present situation in each grouping for which it is known.

        Where a measure has no default thresholds, the medians up to `year` serve.
        """
        past = self.situations[:, : year - self.data_years[0] + 1]
        dims = ("country", "year", "measure")
        values = xr.Dataset(
            {name: (dims, past[..., [index]]) for index, name in enumerate(CLASSES)},
            {"measure": [self.measure]},
            self._attrs,
        )
        regimes = Regimes.of(values, GROUPINGS, {})
        present = values.isel(country=country, year=-1).variables
        positions = {key: regimes.positions(present, key).values.item() for key in GROUPINGS}
        return {key: regimes.labels(key)[index] for key, index in positions.items() if index >= 0}
