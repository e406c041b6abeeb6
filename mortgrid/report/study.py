"""Every result that a report shows, each computed once, for one measure and horizon."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.confidence_set import confidence_set
from mortgrid.analysis.evidence import Evidence
from mortgrid.analysis.failures import count_failures
from mortgrid.analysis.focus import (
    Field,
    main_horizon,
    unmasked,
    variables_for_scores,
    with_measure,
)
from mortgrid.analysis.forecast_flags import stored_flags
from mortgrid.analysis.frontier import frontier
from mortgrid.analysis.interval_scores import QUANTILES, quantiles_in
from mortgrid.analysis.intervals import by_loss
from mortgrid.analysis.methods import STANDARD, most_standard
from mortgrid.analysis.ranking import ranking
from mortgrid.analysis.reading import with_all_dimensions
from mortgrid.analysis.regimes import MAIN_GROUPINGS
from mortgrid.analysis.same_years import same_years
from mortgrid.analysis.shocks import has_shock, shocked_in, without_shocks
from mortgrid.analysis.spread import spread
from mortgrid.analysis.words import span
from mortgrid.errors import InputError
from mortgrid.report.canvas import who

_MOST_FOR_ADVICE = 1000  # countries; its time grows with the square of their number
_LOADED_AT_ONCE = 400e6  # bytes; a larger cube is read again for each result


class Study:
    """The analyses of one validation cube that a report shows. Each is computed when first read."""

    def __init__(self, user_cube: xr.Dataset, measure: str | None, horizon: int | None) -> None:
        self.user_cube = user_cube
        for_scores = [*variables_for_scores(user_cube), *shocked_in(user_cube)]
        names = [*for_scores, "forecast", "trajectory", *quantiles_in(user_cube)]
        names += ["reason"] if "reason" in user_cube else []
        self.cube = unmasked(with_all_dimensions(user_cube, names))
        if self.cube.nbytes <= _LOADED_AT_ONCE:
            self.cube = self.cube.compute()
        self.of_measure = with_measure(self.cube, measure)
        self.measure = str(self.of_measure.measure.item())
        self.horizon = main_horizon(self.of_measure, horizon)
        self.errors = self.of_measure[for_scores].sel(horizon=self.horizon).compute()
        self.field = Field.of(self.errors)

    def _ranked(self, *by: str, among: Mapping[str, Any] | None = None) -> xr.Dataset:
        return ranking(self.errors.sel(among), Comparison(by, only=self.field.flags))

    @cached_property
    def scored(self) -> xr.Dataset:
        """The errors of the windows that all ranked methods completed, and only their labels."""
        is_common = self.field.is_common
        kept = {dim: is_common.any(set(is_common.dims) - {dim}).values for dim in is_common.dims}
        return self.errors.assign(error=self.errors.error.where(is_common)).isel(kept)

    @property
    def scope(self) -> str:
        """The populations and jump-off years that were scored, as a heading gives them."""
        if not self.field.common:
            return who(self.cube)
        return f"{who(self.scored)}; jump-off years {span(self.scored.jump_off_year.values)}"

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A `failure_table` of all methods, ranked or not. It is empty if nothing failed."""
        failures = count_failures(Comparison([]).needs(self.errors))
        return (
            failures.table if failures else pd.DataFrame(columns=["failed", "attempted", "share"])
        )

    @cached_property
    def overall(self) -> xr.Dataset:
        return self._ranked()

    @cached_property
    def shocked_windows(self) -> int | None:
        """The number of scored windows with a shocked jump-off or target year, if it is known."""
        if "shocked" not in self.errors:
            return None
        return int((self.field.is_common.variable & has_shock(self.errors)).sum())

    @cached_property
    def calm(self) -> xr.Dataset | None:
        """The overall ranking without the shocked jump-off and target years."""
        with suppress(InputError):  # no window is left
            return ranking(without_shocks(self.errors), Comparison([], only=self.field.flags))
        return None

    @property
    def best(self) -> xr.Dataset:
        return self.overall.isel(method_name=0)

    @property
    def standard(self) -> xr.Dataset:
        """Lee-Carter as it is usually run, or the nearest to that."""
        return self.overall.isel(method_name=most_standard(self.overall))

    @property
    def has_rivals(self) -> bool:
        return self.overall.sizes["method_name"] > 1

    def choices(self, method: xr.Dataset, *but: str) -> dict[str, str]:
        return {dim: method[dim].item() for dim in STANDARD if dim not in but}

    @cached_property
    def confidence(self) -> xr.Dataset:
        result = confidence_set(self.errors, Comparison([], only=self.field.flags))
        return result.sel(method_name=self.overall.method_name.values)

    @cached_property
    def by_regime(self) -> xr.Dataset | None:
        with suppress(InputError):  # no window has all three descriptors
            return self._ranked("regime")
        return None

    @cached_property
    def by_class(self) -> dict[str, xr.Dataset]:
        """A ranking for each grouping alone, since a window may lack only one descriptor."""
        rankings = {}
        for grouping in MAIN_GROUPINGS:
            with suppress(InputError):  # no window has the descriptor
                rankings[grouping] = self._ranked(grouping)
        return rankings

    @cached_property
    def shared(self) -> dict[str, list[Any]]:
        """The countries that are compared with each other, and the jump-off years they share."""
        return same_years(self.field.is_common)

    @cached_property
    def by_region(self) -> xr.Dataset:
        """The ranking in each region on the shared years, with its number of `countries`."""
        result = self._ranked("region", among=self.shared)
        regions = self.errors.region.sel(country=self.shared["country"]).to_series()
        counts = regions.value_counts()[result.region.values].to_numpy()
        return result.assign_coords(countries=("region", counts))

    @cached_property
    def by_population(self) -> xr.Dataset:
        """The ranking in each population, on the shared jump-off years."""
        return self._ranked("country", "sex", among=self.shared)

    @cached_property
    def other_populations(self) -> xr.Dataset | None:
        """The countries that lack some of the shared jump-off years, each on its own years."""
        countries = [c for c in self.errors.country.values if c not in self.shared["country"]]
        with suppress(InputError):  # there are none, or they have no errors
            return self._ranked("country", "sex", among={"country": countries})
        return None

    @cached_property
    def by_horizon(self) -> xr.Dataset | None:
        """The ranking at each horizon up to the study's, all from the same jump-off years."""
        cube = self.of_measure.isel(horizon=self.cube.horizon.values <= self.horizon)
        with suppress(InputError):  # no jump-off year has them all
            if cube.sizes["horizon"] > 1:
                comparison = Comparison(["horizon"], align="jump_off_year", only=self.field.flags)
                return ranking(cube, comparison).sortby("horizon")
        return None

    @cached_property
    def quantiles(self) -> xr.Dataset | None:
        """The scores by horizon of the methods that have quantiles, best first."""
        if QUANTILES not in self.cube:
            return None
        cube = self.of_measure.isel(horizon=self.cube.horizon.values <= self.horizon)
        listed = by_loss(cube, self.horizon, self.field.flags)
        return listed if listed.sizes["method_name"] else None

    @cached_property
    def spread(self) -> xr.Dataset | None:
        """The spread due to each choice, without `naive`, which nobody would choose."""
        flags = self.field.flags
        is_used = flags.any(set(flags.dims) - {"model"}) & (flags.model != "naive")
        if not is_used.any():
            return None
        cube = self.of_measure[["forecast"]].sel(horizon=self.horizon).isel(model=is_used.values)
        result = spread(cube, []).dropna("choice")
        return result.sortby(-result.share) if result.sizes["choice"] > 1 else None

    @cached_property
    def frontier(self) -> xr.Dataset | None:
        """The accuracy and robustness of the standard method under each jump-off rule."""
        cube = self.of_measure.sel(self.choices(self.standard, "jump_off_rates"))
        with suppress(InputError):  # too few successive forecasts
            if cube.sizes["jump_off_rates"] > 1:
                result = frontier(cube, [])
                return result if result.is_efficient.any() else None
        return None

    @cached_property
    def advice(self) -> pd.DataFrame:
        """By country and sex, what `recommend` gives: `regime`, `method_name`, `model`, `mae`.

        `is_implausible` tells whether the cube has a flag stored for that method's forecast.
        """
        rows = {}
        sexes = self.cube.sex.values if self.cube.country.size <= _MOST_FOR_ADVICE else []
        flags = (
            self.user_cube[["implausible"]].compute() if "implausible" in self.user_cube else None
        )
        for sex in sexes:
            evidence = Evidence(self.cube.sel(sex=[sex], measure=[self.measure]), self.horizon)
            for row, country in enumerate(self.cube.country.values):
                years = evidence.years_with_data(row)
                if years.size and (precedents := evidence.precedents(row, int(years[-1]))):
                    errors = np.abs(precedents.errors).mean(axis=1)
                    best = precedents.methods[errors.argmin()]
                    is_implausible = (
                        flags is not None
                        and evidence.is_last_year(row, precedents.year)
                        and bool(stored_flags(flags, country, sex)[best])
                    )
                    classes = evidence.classes(row, precedents.year)
                    regime = ", ".join(classes[key] for key in MAIN_GROUPINGS if key in classes)
                    rows[country, sex] = (
                        regime,
                        evidence.methods.index[best],
                        evidence.methods.model.iloc[best],
                        errors.min(),
                        is_implausible,
                    )
        columns = ["regime", "method_name", "model", "mae", "is_implausible"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)
