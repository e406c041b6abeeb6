"""Files and frames that hold forecasts, and the measures that they give for a run."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortgrid.errors import InputError, some, without_secrets
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure, read_surface
from mortgrid.sources import limits
from mortgrid.sources.files import File
from mortgrid.sources.forecast_options import RATES, ForecastOptions
from mortgrid.sources.forecasts.cells import ForecastSheet, read_sheet
from mortgrid.sources.forecasts.header import find_header
from mortgrid.sources.forecasts.levels import MEDIAN, POINT, opposite
from mortgrid.sources.forecasts.matching import cells_of_run, check_quantiles_rise, without_repeats
from mortgrid.sources.forecasts.omissions import report_gaps, report_unasked, report_unread
from mortgrid.sources.forecasts.schedules import from_rates
from mortgrid.sources.periods import in_single_years
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.spec import Source
from mortgrid.sources.tables.frames import Frame
from mortgrid.sources.tables.opening import (
    check_columns,
    check_sheets,
    check_source,
    members_of,
    read_member,
)
from mortgrid.sources.tables.sheet import Sheet

_FORECAST = ["country", "sex", "jump_off_year"]


@dataclass(frozen=True)
class ForecastTable:
    """The forecasts in all the sheets of one or more sources."""

    name: str  # for messages
    parts: list[ForecastSheet]
    provenance: list[dict[str, Any]]
    last_age: str | None

    def measured(
        self,
        countries: Mapping[str, str],
        sexes: Sequence[str],
        ages: Integers,
        measures: Sequence[Measure],
        horizon: int,
        levels: Sequence[float],
    ) -> dict[tuple[str, str], dict[int, Floats]]:
        """Return the table's forecasts of a run's measures, by country and sex and jump-off year.

        Args:
            countries: The name of each of the run's countries, by its code.
            sexes: The run's sexes.
            ages: The first ages of the run's age groups.
            measures: The run's measures.
            horizon: The number of years ahead.
            levels: The run's quantile levels, in rising order. There may be none.

        Returns:
            Arrays (horizon, measure, 1 + level). The last axis has the point forecast, and then the
            quantiles at `levels`. What the table does not give is NaN.

        Raises:
            InputError: If the table contradicts itself, or has no point forecast for the run.
        """
        report_unread(self.name, self.parts, levels)
        all_cells = self._cells(countries, sexes)
        cells = all_cells[all_cells.horizon <= horizon]
        forecasts = cells[_FORECAST].drop_duplicates()
        shape = (len(forecasts), horizon, len(measures), 1 + len(levels))
        limits.check_values(self.name, math.prod(shape))
        numbers = cells.groupby(_FORECAST, sort=False).ngroup()
        cells = cells.assign(slot=numbers * horizon + cells.horizon - 1)

        # The median stands for the point forecast where there is no other.
        is_point = cells.level == POINT
        is_point |= (cells.level == MEDIAN) & ~is_point.groupby(numbers).transform("any")
        if len(cells) and not is_point.any():
            raise InputError(
                f"{self.name} has quantiles, but neither a point forecast nor a median. If a "
                'column holds one, name it, as in columns = {e0 = "..."}'
            )
        points, quantiles = (
            without_repeats(cells[is_point], self.parts),
            cells[cells.level != POINT],
        )
        values = np.full((len(forecasts) * horizon, *shape[2:]), np.nan)
        values[..., 0] = _given(points, len(values), measures)
        problem = self._add_from_rates(values[..., 0], points, ages, measures)

        if columns := [column for column, m in enumerate(measures) if m.is_cohort]:
            cohorts = [measures[column] for column in columns]
            read = self._of_cohorts(all_cells, forecasts, ages, cohorts, horizon)
            values[:, columns, 0] = read.reshape(-1, len(columns))

        if np.isnan(values).all():
            rates = all_cells[all_cells.variable.isin(RATES)]
            by_age = f", with rates at ages {some(np.unique(rates['first']))}" if len(rates) else ""
            reason = f"; {problem}" if problem else ""
            raise InputError(
                f"{self.name} gives {some(all_cells.variable.unique())} for "
                f"{all_cells.horizon.min()} to {all_cells.horizon.max()} years ahead{by_age}, "
                f"but the run wants {some(measures)} up to "
                f"{horizon} years ahead, with ages {some(ages)}{reason}"
            )
        if levels and len(quantiles):
            quantiles = without_repeats(quantiles, self.parts)
            check_quantiles_rise(quantiles, self.parts)
            values[..., 1:] = self._quantiles(quantiles, len(values), ages, measures, levels)
            report_gaps(self.name, values, measures, levels)
        report_unasked(self.name, cells[~is_point & (cells.level != POINT)], measures, levels)
        if problem:
            warnings.warn(f"{self.name}: {problem}", stacklevel=1)
        by_population: dict[tuple[str, str], dict[int, Floats]] = {}
        paths = values.reshape(shape)
        for (country, sex, year), path in zip(forecasts.itertuples(False), paths, strict=True):
            if not np.isnan(path[..., 0]).all():
                by_population.setdefault((country, sex), {})[year] = path
        return by_population

    def points(self, countries: Mapping[str, str], sexes: Sequence[str]) -> pd.DataFrame:
        """Return the cells of these populations that give a measure itself, and no quantile."""
        cells = self._cells(countries, sexes)
        is_wanted = (cells.level == POINT) & ~cells.variable.isin(RATES)
        return without_repeats(cells[is_wanted], self.parts)

    def _cells(self, countries: Mapping[str, str], sexes: Sequence[str]) -> pd.DataFrame:
        """Return the cells of these populations, with periods spread over their years."""
        cells = cells_of_run(self.name, self.parts, countries, sexes)
        if (cells.width == 1).all():
            return cells
        cells = without_repeats(cells, self.parts)
        check_quantiles_rise(cells, self.parts)
        limits.check_values(self.name, int(cells.width.sum()))
        cells = in_single_years(cells, "horizon", [*_FORECAST, "variable", "first", "last"])
        values = cells.value.mask(cells.variable == "qx", cells.value.clip(upper=1))
        return cells.assign(value=values)[cells.horizon > 0]

    def _add_from_rates(
        self, values: Floats, cells: pd.DataFrame, ages: Integers, measures: Sequence[Measure]
    ) -> str:
        """Fill the gaps of `values` (slot, measure) from the rates among the `cells`.

        Return why a life table was needed but could not be made, or "" if there is no such case.
        """
        needs_table, problem = [m.kind != "mx" and not m.is_cohort for m in measures], ""
        rate_cells = cells[cells.variable.isin(RATES)]
        for slots, derived, why in from_rates(rate_cells, ages, measures, self.last_age):
            values[slots] = np.where(np.isnan(values[slots]), derived, values[slots])
            if why and np.isnan(values[slots][:, needs_table]).any():
                problem = f"no life table follows from the rates, as {why}"
        return problem

    def _of_cohorts(
        self,
        cells: pd.DataFrame,
        forecasts: pd.DataFrame,
        ages: Integers,
        measures: Sequence[Measure],
        horizon: int,
    ) -> Floats:
        """Return cohort measures (forecast, horizon, measure) from the rates at single ages."""
        ages = ages[ages >= min(measure.age for measure in measures)]
        n_years = horizon + max(measure.later_years(int(ages[-1])) for measure in measures)
        limits.check_values(self.name, len(forecasts) * n_years * ages.size)
        cells = cells[cells.level.isin([POINT, MEDIAN]) & (cells.horizon <= n_years)]
        cells = cells.merge(forecasts.assign(slot=np.arange(len(forecasts))), on=_FORECAST)
        cells = cells[cells.level == cells.groupby("slot")["level"].transform("min")]
        cells = cells.assign(slot=cells.slot * n_years + cells.horizon - 1)
        rates = np.full((len(forecasts) * n_years, ages.size), np.nan)
        by_age = [Measure("mx", age) for age in ages.tolist()]
        self._add_from_rates(rates, without_repeats(cells, self.parts), ages, by_age)
        surfaces = rates.reshape(-1, n_years, ages.size)
        values = np.empty((len(forecasts), horizon, len(measures)))
        for sex, rows in forecasts.groupby("sex").indices.items():
            values[rows] = read_surface(
                surfaces[rows].T, AgeGroups(ages, str(sex)), measures, horizon
            ).T
        return values

    def _quantiles(
        self,
        cells: pd.DataFrame,
        slot_count: int,
        ages: Integers,
        measures: Sequence[Measure],
        levels: Sequence[float],
    ) -> Floats:
        """Return the quantiles (slot, measure, level) that the `cells` give."""
        run_levels = [round(level, 6) for level in levels]
        # These levels are symmetric, so reversing them gives each one's opposite.
        needed = np.unique([*run_levels, *map(opposite, run_levels)])
        cells = cells[cells.level.isin(needed)]
        cells = cells.assign(slot=cells.slot * len(needed) + needed.searchsorted(cells.level))
        direct = _given(cells, slot_count * len(needed), measures)
        derived = np.full_like(direct, np.nan)
        self._add_from_rates(derived, cells, ages, measures)
        direct, derived = (
            values.reshape(slot_count, len(needed), -1).swapaxes(1, 2)
            for values in (direct, derived)
        )
        # High rates give a low life expectancy. Measures such as disparity have no such order.
        kinds = np.array([measure.kind for measure in measures])
        derived[:, kinds == "e"] = derived[:, kinds == "e", ::-1]
        derived[:, ~np.isin(kinds, ["e", "mx", "q"])] = np.nan
        positions = needed.searchsorted(run_levels)
        direct, derived = direct[..., positions], derived[..., positions]
        if (np.isnan(direct) & ~np.isnan(derived))[:, kinds == "e"].any():
            warnings.warn(
                f"{self.name}: the quantiles of life expectancy come from those of the rates, "
                "which takes all ages to move together; if they do not, the intervals are too wide",
                stacklevel=1,
            )
        return np.where(np.isnan(direct), derived, direct)


def _given(cells: pd.DataFrame, slot_count: int, measures: Sequence[Measure]) -> Floats:
    """Return the values (slot, measure) that the `cells` give directly."""
    values = np.full((slot_count, len(measures)), np.nan)
    for index, measure in enumerate(measures):
        of_measure = cells[cells.variable == str(measure)]
        values[of_measure.slot, index] = of_measure.value
    return values


def read_forecasts(sources: Sequence[Source], options: ForecastOptions) -> ForecastTable:
    """Read every sheet of forecasts in the sources."""
    if not sources:
        raise InputError("no source of forecasts was given")
    # The key `sheet` of `where` is an older way to say `sheets`.
    sheets = options.sheets or ([options.where["sheet"]] if "sheet" in options.where else None)
    remarks, opened = Remarks(), []

    def read(readings: list[Sheet]) -> list[ForecastSheet]:
        return [read_sheet(*find_header(readings, options), options, remarks)]

    for source in sources:
        with ExitStack() as archives:
            chosen = options.model_copy(update={"sheets": sheets})
            of_source = [
                read_member(m, chosen, read, remarks) for m in members_of(source, archives)
            ]
        if options.sheets or not any(member.tables for member in of_source):
            check_sheets(_name(source), of_source, sheets or ())
        check_source(_name(source), of_source, "table of forecasts", remarks, ())
        opened += of_source
    name = some(map(_name, sources), 3)
    parts = [part for member in opened for part in member.tables]
    named = [*options.columns.values(), *options.where]
    check_columns(name, opened, [column for column in named if column not in ("", "sheet")])
    remarks.warn()
    files = [item.member for item in opened if item.tables and isinstance(item.member, File)]
    provenance = [{"format": "forecasts", "file": f.path.name, "sha256": f.sha256} for f in files]
    if all(part.cells.empty for part in parts):
        raise InputError(
            f"{name} has no year after its jump-off year; check that jump_off_year is the last "
            "observed year"
        )
    levels = {level for part in parts for level in part.cells.level.unique()}
    if len(levels) == 1 and not levels & {POINT, MEDIAN} and all(p.has_level_by_row for p in parts):
        message = (
            f"all rows are at level {levels.pop():g}, so they are scored as the point forecast"
        )
        warnings.warn(f"{name}: {message}", stacklevel=1)
        parts = [replace(part, cells=part.cells.assign(level=POINT)) for part in parts]
    return ForecastTable(name, parts, provenance, options.last_age)


def _name(source: Source) -> str:
    return (
        f"the {type(source).__name__}"
        if isinstance(source, Frame)
        else without_secrets(str(source))
    )
