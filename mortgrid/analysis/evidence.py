"""What was known in a given year about how each method had done in like situations."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.grouping import Flags, Positions
from mortgrid.analysis.methods import all_methods, comparable
from mortgrid.analysis.pieces import gathered
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.regimes import CLASSES, classify, threshold
from mortgrid.analysis.robustness import sd_by_target, target_years
from mortgrid.analysis.scores import Floats
from mortgrid.analysis.situations import nearest, situations
from mortgrid.errors import InputError

# The weight on robustness; the rest is on accuracy.
PREFERENCES = {"accuracy": 0.0, "robustness": 1.0, "both": 0.5}
NEEDED = ("error", "forecast", "trajectory")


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
    robustness: Floats  # the same; NaN unless it is preferred

    @property
    def by_year(self) -> tuple[Positions, Floats]:
        """The jump-off years, and the number of windows in each."""
        years, counts = np.unique(self.years, return_counts=True)
        return years, counts.astype(float)

    def losses(self, prefer: str) -> Floats:
        """(method, window), in units of the best method's mean."""
        weight, total = PREFERENCES[prefer], np.zeros_like(self.errors)
        for own, values in ((1 - weight, abs(self.errors)), (weight, self.robustness)):
            if own:
                total += own * values / max(values.mean(axis=1).min(), 1e-12)
        return total


class Evidence:
    """One sex, measure and horizon of a cube, as arrays (method, country, jump-off year)."""

    def __init__(self, given: xr.Dataset, horizon: int, *, robustness: bool = False) -> None:
        cube = with_all_dimensions(given, NEEDED)
        self.horizon, self.measure = horizon, str(cube.measure.item())
        self.methods: pd.DataFrame = all_methods(cube)
        self.years, self.data_years = cube.jump_off_year.values, cube.data_year.values
        if (np.diff(self.data_years) != 1).any():
            raise InputError("the selection must keep the data years consecutive")
        own = cube.sel(horizon=[horizon]).compute()
        self.errors, self.forecasts = (self._flat(own[name].values) for name in NEEDED[:2])
        self.robustness = np.broadcast_to(np.nan, self.errors.shape)
        if robustness:
            target_years(self.years, cube.horizon.values)  # which says so if there is none
            sd = gathered(cube[["forecast"]], partial(sd_by_target, self.years + horizon))
            self.robustness = self._flat(sd)
        self.trajectory = own.trajectory.values[:, 0, :, 0].astype(float)
        self.situations = situations(self.trajectory)
        at = pd.Index(self.data_years).get_indexer(pd.Index(self.years))
        self._at_jump_off = np.where(at[:, None] >= 0, self.situations[:, at], np.nan)
        self._known = np.isfinite(self.errors) & (np.isfinite(self.robustness) | (not robustness))
        self._scored = self._known.any(axis=0)

    def _flat(self, values: Floats) -> Floats:
        return values.reshape(len(values), len(self.methods), self.years.size).swapaxes(0, 1)

    def years_with_data(self, country: int) -> Positions:
        return self.data_years[np.isfinite(self.trajectory[country])]

    def candidates(self, country: int, year: int) -> Flags:
        """The methods that gave the country a forecast when any last did; or else, all."""
        gave = np.isfinite(self.forecasts[:, country]) & (self.years <= year)
        if not gave.any():
            return np.ones(len(gave), bool)
        return gave[:, np.where(gave.any(axis=0), self.years, self.years.min() - 1).argmax()]

    def precedents(self, country: int, year: int) -> Precedents | None:
        """None if no error was known by `year`."""
        present = self.situations[country, year - self.data_years[0]]
        candidates = np.flatnonzero(self.candidates(country, year))
        countries, at = np.nonzero(self._scored & (self.years + self.horizon <= year))
        like = nearest(present, self._at_jump_off[countries, at])
        countries, at = countries[like], at[like]
        known = self._known[:, countries, at][candidates]
        if not known.any():
            return None
        kept, windows = comparable(known)
        methods, countries, at = candidates[kept], countries[windows], at[windows]
        return Precedents(
            year,
            present,
            methods,
            candidates[~kept],
            countries,
            self.years[at],
            self._at_jump_off[countries, at],
            *(
                own[:, countries, at][methods].astype(float)
                for own in (self.errors, self.robustness)
            ),
        )

    def regime(self, country: int, year: int) -> str:
        """Its classes. Where a measure has no default thresholds, the medians so far serve."""
        past = self.situations[:, : year - self.data_years[0] + 1]
        names = []
        for at, (descriptor, classes) in enumerate(CLASSES.items()):
            values = xr.Dataset(
                {descriptor: (("country", "year", "measure"), past[..., at : at + 1])},
                {"measure": [self.measure]},
            )
            own = values[descriptor].variable[country, -1]
            cut = threshold(values, descriptor, {})
            found = classify(own, descriptor, cut, [self.measure]).values.item()
            names += [classes[found]] if found >= 0 else []
        return " ".join(names)
