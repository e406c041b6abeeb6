"""Forecasts that were made elsewhere: a config's tables, and the source's own projection.

A back-test scores them as models. A real forecast shows them beside its own.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.backtest.grid import Grid
from mortgrid.config.inputs import sources_named_by
from mortgrid.config.models import Configured, ForecastTableOptions, Given
from mortgrid.config.schema import LONGEST_HORIZON, Config
from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import Measure
from mortgrid.models.protocol import Label
from mortgrid.models.table import GivenForecasts
from mortgrid.sources.spec import Source

# For each population and jump-off year, an array (horizon, measure, 1 + quantile level).
Rows = dict[Label, dict[int, Floats]]
Files = list[dict[str, Any]]


@dataclass(frozen=True)
class GivenReader:
    """Reads given forecasts in the terms of one run, whose data was read from `origins`."""

    config: Config
    data: xr.Dataset
    origins: Sequence[Source]
    rows: list[int]
    sexes: list[str]
    grid: Grid

    def as_model(self, name: str, options: Given) -> tuple[GivenForecasts, Files]:
        """Return the forecasts from the run's jump-off years, and a description of their files."""
        try:
            rows, files = self.read(options, self.grid)
        except InputError as error:
            raise InputError(f"models.{name}: {error}") from None
        years, is_table = self.grid.jump_off_years, isinstance(options, ForecastTableOptions)
        years_given = {year for by_year in rows.values() for year in by_year}
        if unused := sorted(years_given.difference(years.tolist())):
            problem = (
                f"models.{name} has forecasts from {some(unused)}, outside the run's jump-off "
                f"years {years[0]}..{years[-1]}; grid.jump_off_years sets those"
            )
            if is_table and len(unused) == len(years_given):
                raise InputError(problem)
            warnings.warn(problem, stacklevel=1)
        kept = {key: {y: rows[key][y] for y in sorted(rows[key]) if y in years} for key in rows}
        model = GivenForecasts(measures=[*map(str, self.grid.measures)], rows=kept)
        if not is_table:
            from mortgrid.engine.published import hindsight_of

            model = model.model_copy(update={"knew_more": hindsight_of(self.data)})
        return model, files

    def projections(self, models: Mapping[str, Configured]) -> list[dict[str, Any]]:
        """Return the latest given forecast of each population and measure, in a real one's years.

        They are only shown, so one that cannot be used gives a warning.
        """
        usual = [Measure("e", age) for age in (0, 65) if age in self.grid.ages]
        measures = list(dict.fromkeys([*self.grid.measures, *usual]))
        grid = replace(self.grid, measures=measures, horizon=LONGEST_HORIZON, quantiles=[])
        projections = []
        for name, options in models.items():
            if not isinstance(options, Given):
                continue
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", ".*quantile")  # of which none are wanted
                    rows, files = self.read(options, grid)
            except InputError as error:
                warnings.warn(f"models.{name} is left out: {error}", stacklevel=1)
                continue
            about = {"name": name, "files": [file.get("file", "") for file in files]}
            projections += [about | series for series in self._latest(rows, measures)]
        return projections

    def read(self, options: Given, grid: Grid) -> tuple[Rows, Files]:
        """Return the forecasts of a grid's measures, horizons and quantiles, and their files."""
        # The readers of tables are slow to import.
        from mortgrid.engine.published import published_forecasts
        from mortgrid.sources.forecasts.read import read_forecasts

        countries = self.data.country_name[self.rows].to_series().to_dict()
        sources = sources_named_by(options, self.config.folder)
        if not isinstance(options, ForecastTableOptions):
            populations, config = (countries, self.sexes), self.config.data
            return published_forecasts(
                sources or self.origins, self.data, populations, grid, config
            )
        table = read_forecasts(sources, options)
        wanted = grid.ages, grid.measures, grid.horizon, grid.quantiles
        return table.measured(countries, self.sexes, *wanted), table.provenance

    def _latest(self, rows: Rows, measures: Sequence[Measure]) -> Iterator[dict[str, Any]]:
        """Yield each population's forecast of each measure from its latest jump-off year."""
        last_year = self.grid.target_years[0, -1]
        for (country, sex), by_year in rows.items():
            start = int(max(by_year))
            for measure, values in zip(measures, by_year[start][..., 0].T, strict=True):
                years = start + np.arange(1, len(values) + 1)
                if (is_given := np.isfinite(values) & (years <= last_year)).any():
                    labels = {"country": country, "sex": sex, "measure": str(measure)}
                    series = {"years": years[is_given], "values": values[is_given]}
                    lists = {key: array.tolist() for key, array in series.items()}
                    yield {**labels, "jump_off_year": start, **lists}
