"""One sex of one country, prepared for models and for scoring."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from mortgrid.lifetable.causes import Causes, held_in
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.measures import E0, Measure, read_surface
from mortgrid.lifetable.plausibility import REPAIRS, count_repairs
from mortgrid.lifetable.prepare import CHANGES, Mortality, Prepared, first_held, prepare
from mortgrid.lifetable.shocks import Detected, detect_shocks
from mortgrid.models.numerics.graduation import graduate
from mortgrid.models.protocol import Label, Model
from mortgrid.models.shared.inputs import ModelWithInputs

Country = Mapping[str, Floats]  # a country's variables in the mortality cube, most (sex, age, year)
NO_COUNTS = "the model needs deaths and exposures, and the data has rates alone"


@dataclass(frozen=True)
class Axes:
    """The labels of a country's variables. The years are consecutive."""

    sexes: tuple[str, ...]
    ages: Integers
    years: Integers
    causes: tuple[str, ...] = ()
    cause_ages: tuple[int, ...] = ()

    def causes_of(self, country: Country, sex: str) -> Causes | None:
        """Return the deaths by cause of one sex, if the country has any."""
        if (deaths := country.get("deaths_by_cause")) is None:
            return None
        by_cause = deaths[self.sexes.index(sex)]
        return held_in(self.causes, np.array(self.cause_ages), self.years, by_cause)


@dataclass(frozen=True)
class Population:
    """A population's schedules, from its country's first year to its last."""

    label: Label
    years: Integers
    schedules: Prepared
    repairs: list[int]  # the number of cells that ungrouping repaired, by kind
    causes: Causes | None = None
    extended_from: float = np.inf  # the first age whose counts come from an old-age curve
    left_out: Sequence[int] = ()  # the years whose schedules stand in for shocks or gaps

    @classmethod
    def of(cls, country: Country, axes: Axes, label: Label, **preparation: Any) -> "Population":
        """Prepare one sex of a country. `preparation` has the options of `prepare`."""
        span, sex = years_with_data(country["mx"]), label[1]
        ages = slice(int(first_held(country["mx"], axes.ages)), None)
        unknown = np.full_like(country["mx"][:, ages, span], np.nan)
        mx, deaths, exposure = (
            np.ascontiguousarray(country[name][:, ages, span]) if name in country else unknown
            for name in ("mx", "deaths", "exposure")
        )
        by_sex = {s: Mortality(mx[i], deaths[i], exposure[i]) for i, s in enumerate(axes.sexes)}
        schedules = prepare(by_sex, axes.ages[ages], sex, **preparation)
        repairs = country["repairs"][axes.sexes.index(sex)] if "repairs" in country else 0
        causes = axes.causes_of(country, sex)
        causes = causes and causes.in_years(axes.years[span]).on_ages(schedules.ages.starts)
        flags = np.broadcast_to(repairs, country["mx"].shape[1:]).astype(np.uint8)
        is_extended = (flags & REPAIRS["extended_age"]).any(axis=1)
        extended_from = axes.ages[is_extended][0] if is_extended.any() else np.inf
        counts = count_repairs(np.asarray(repairs))
        return cls(label, axes.years[span], schedules, counts, causes, extended_from)

    @cached_property
    def complete(self) -> Flags:
        """Flags for the years that have every age."""
        return np.isfinite(self.schedules.positive[0])

    @cached_property
    def counted(self) -> Flags:
        """Flags for the years that have deaths and exposures."""
        return np.isfinite(self.schedules.exposure[0])

    @property
    def last_year(self) -> int:
        """The last complete year, or 0 if there is none."""
        return int(self.years[self.complete].max(initial=0))

    @property
    def first_age(self) -> int:
        return int(self.schedules.ages.starts[0])

    @cached_property
    def years_with_empty_ages(self) -> Integers:
        """The years in which some ages had nobody in them, and were given rates."""
        return self.years[self.schedules.changed[:, CHANGES.index("empty_age")] > 0]

    @cached_property
    def life_expectancy(self) -> Floats:
        """The life expectancy at the first age, by year."""
        return self.observed([Measure("e", self.first_age)])[:, 0]

    @cached_property
    def shocks(self) -> Detected:
        """The years that detection takes for shocks."""
        return detect_shocks(self.life_expectancy)

    @cached_property
    def graduated(self) -> Callable[[int], Floats]:
        """A function that gives one year's rates, smoothed over age. A missing year is NaN."""
        schedules, years, complete = self.schedules, self.years, self.complete

        @cache  # the indicators and the base periods ask for the same years
        def of_year(year: int) -> Floats:
            if year not in years[complete]:
                return np.full(schedules.ages.starts.size, np.nan)
            rates, exposure = (
                a[:, year - years[0]] for a in (schedules.observed, schedules.exposure)
            )
            return graduate(rates, exposure, schedules.ages)

        return of_year

    def inputs_of(self, model: Model) -> dict[str, Flags]:
        """Name each further input that a model needs, and flag the years that have it."""
        if isinstance(model, ModelWithInputs):
            return model.inputs(self.label, self.years, self.causes)
        return {}

    def lack(self, model: Model) -> str:
        """Say what the model needs and the population has in no year; or return ""."""
        if lacking := [what for what, years in self.inputs_of(model).items() if not years.any()]:
            return f"the model needs {lacking[0]}, which the population lacks"
        has_rates_alone = self.complete.any() and not self.counted.any()
        return NO_COUNTS if model.needs().exposure and has_rates_alone else ""

    def usable_years(self, model: Model) -> Integers:
        """Return the years that have all that the model needs."""
        flags = self.counted & self.complete if model.needs().exposure else self.complete
        return self.years[np.logical_and.reduce([flags, *self.inputs_of(model).values()])]

    def from_age(self, age: int) -> "Population":
        """Return the population with life tables that start at `age`."""
        old = self.schedules
        if not (first := int(np.searchsorted(old.ages.starts, age))):
            return self
        ages = replace(old.ages, starts=old.ages.starts[first:])
        by_age = ("observed", "positive", "deaths", "shared_deaths", "exposure")
        arrays = {name: getattr(old, name)[first:] for name in by_age}
        return replace(self, schedules=replace(old, ages=ages, **arrays))

    def measured(self, measures: list[Measure]) -> Floats:
        """Return the measures (year, measure).

        A measure below the first age is NaN, and so is a cohort's until all its years are known.
        """
        values = np.full((self.years.size, len(measures)), np.nan)
        columns = [column for column, m in enumerate(measures) if m.age >= self.first_age]
        rates, ages = self.schedules.observed[..., None], self.schedules.ages
        read = read_surface(rates, ages, [measures[column] for column in columns], self.years.size)
        values[:, columns] = read[..., 0].T
        return values

    def observed(self, measures: list[Measure]) -> Floats:
        """Return the measures (year, measure), without impossible ones such as an e100 of 40."""
        values = self.measured(measures)
        is_possible = [m.is_possible(column) for m, column in zip(measures, values.T, strict=True)]
        return np.where(np.transpose(is_possible), values, np.nan)

    def transformed(self, indicator: str) -> Floats:
        """Return the values (year, age) on an indicator's scale."""
        if indicator == "e0":
            return self.measured([E0])
        return SCHEDULE_INDICATORS[indicator].values(self.schedules.positive.T, self.schedules.ages)

    def in_years(self, by_year: Floats, years: Integers) -> Floats:
        """Look up `years` in `by_year` (year, ...). Those outside the population's are NaN."""
        return in_years(self.years, by_year, years)


def in_years(data_years: Integers, by_year: Floats, years: Integers) -> Floats:
    """Look up `years` in `by_year` (year, ...), whose rows are the consecutive `data_years`.

    Years outside them are NaN.
    """
    padded, rows = (
        np.concatenate([by_year, np.full_like(by_year[:1], np.nan)]),
        years - data_years[0],
    )
    return padded[np.where((rows >= 0) & (rows < data_years.size), rows, -1)]


def years_with_data(mx: Floats) -> slice:
    """Return the span of the years in which `mx` (sex, age, year) has any rate."""
    columns = np.flatnonzero(np.isfinite(mx).any(axis=(0, 1)))
    return slice(columns[0], columns[-1] + 1) if columns.size else slice(0, 1)
