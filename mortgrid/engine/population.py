"""One sex of one country, prepared for models and for scoring."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortgrid.config.schema import Preparation
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.causes import Causes, held_in
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.measures import E0, Measure, read_measures
from mortgrid.lifetable.plausibility import count_repairs
from mortgrid.lifetable.prepare import Mortality, Prepared, prepare
from mortgrid.models.protocol import Model
from mortgrid.store.mortality import BY_CAUSE

Label = tuple[str, str]  # a country's code, and a sex


@dataclass(frozen=True)
class Axes:
    """The labels of a country's data. The years are consecutive."""

    sexes: tuple[str, ...]
    ages: Integers
    years: Integers
    causes: tuple[str, ...] = ()
    cause_ages: tuple[int, ...] = ()


@dataclass(frozen=True)
class Population:
    label: Label
    years: Integers  # from the country's first to its last
    schedules: Prepared
    repairs: list[int]  # the cells that ungrouping repaired, by kind
    causes: Causes | None = None  # in its years, and in groups of its ages

    @classmethod
    def of(
        cls, country: Mapping[str, Floats], axes: Axes, label: Label, preparation: Preparation
    ) -> "Population":
        """From a country's variables (sex, age, year) in the mortality cube."""
        span, sex = years_with_data(country["mx"]), label[1]
        unknown = np.full_like(country["mx"][..., span], np.nan)
        mx, deaths, exposure = (
            np.ascontiguousarray(country[name][..., span]) if name in country else unknown
            for name in ("mx", "deaths", "exposure")
        )
        by_sex = {s: Mortality(mx[i], deaths[i], exposure[i]) for i, s in enumerate(axes.sexes)}
        schedules = prepare(by_sex, axes.ages, sex, **preparation.model_dump())
        repairs = country["repairs"][axes.sexes.index(sex)] if "repairs" in country else 0
        causes = causes_of(country, axes, sex)
        causes = causes and causes.in_years(axes.years[span]).on_ages(schedules.ages.starts)
        return cls(label, axes.years[span], schedules, count_repairs(np.asarray(repairs)), causes)

    @cached_property
    def complete(self) -> Flags:
        """The years that have every age."""
        return np.isfinite(self.schedules.positive[0])

    @cached_property
    def counted(self) -> Flags:
        """The years that have deaths and exposures."""
        return np.isfinite(self.schedules.exposure[0])

    def inputs_of(self, model: Model) -> dict[str, Flags]:
        return model.inputs(self.label, self.years, self.causes)

    def lack(self, model: Model) -> str:
        """What it has in no year, though the model needs it; or ""."""
        lacking = [what for what, years in self.inputs_of(model).items() if not years.any()]
        return f"the model needs {lacking[0]}, which the population lacks" if lacking else ""

    def usable_by(self, model: Model) -> Flags:
        """The years that have all that the model needs."""
        counted = [self.counted] * model.needs().exposure
        return np.logical_and.reduce([self.complete, *counted, *self.inputs_of(model).values()])

    def spans(self, flags: Flags, first: int, last: int) -> bool:
        start, end = first - self.years[0], last + 1 - self.years[0]
        return bool(start >= 0 and end <= self.years.size and flags[start:end].all())

    def from_age(self, age: int) -> "Population":
        """With life tables that start at `age`."""
        old = self.schedules
        if not (first := int(np.searchsorted(old.ages.starts, age))):
            return self
        ages = AgeGroups(old.ages.starts[first:], old.ages.sex)
        by_age = ("observed", "positive", "deaths", "shared_deaths", "exposure")
        arrays = {name: getattr(old, name)[first:] for name in by_age}
        return replace(self, schedules=replace(old, ages=ages, **arrays))

    def observed(self, measures: list[Measure]) -> Floats:
        """Return the observed values (year, measure).

        A value is NaN if it is impossible, or if its measure lies below the first age.
        """
        return np.where(self.is_impossible(measures), np.nan, self._measured(measures))

    def is_impossible(self, measures: list[Measure]) -> Flags:
        """Flag the observed values (year, measure) that are impossible, such as an e100 of 40."""
        values = self._measured(measures)
        is_possible = [m.is_possible(column) for m, column in zip(measures, values.T, strict=True)]
        return ~np.transpose(is_possible) & ~np.isnan(values)

    def _measured(self, measures: list[Measure]) -> Floats:
        ages = self.schedules.ages
        values = read_measures(self.schedules.observed, ages, measures).T
        return np.where([m.age >= ages.starts[0] for m in measures], values, np.nan)

    def transformed(self, indicator: str) -> Floats:
        """(year, age) on the indicator's scale."""
        if indicator == "e0":
            return self._measured([E0])
        return SCHEDULE_INDICATORS[indicator].values(self.schedules.positive.T, self.schedules.ages)

    def at(self, by_year: Floats, years: Integers) -> Floats:
        """Look up rows of `by_year` (year, ...); NaN outside the population's years."""
        padded = np.concatenate([by_year, np.full_like(by_year[:1], np.nan)])
        rows = years - self.years[0]
        return padded[np.where((rows >= 0) & (rows < self.years.size), rows, -1)]


def causes_of(country: Mapping[str, Floats], axes: Axes, sex: str) -> Causes | None:
    if BY_CAUSE not in country:
        return None
    deaths = country[BY_CAUSE][axes.sexes.index(sex)]
    return held_in(axes.causes, np.array(axes.cause_ages), axes.years, deaths)


def years_with_data(mx: Floats) -> slice:
    """From the first to the last year in which `mx` (sex, age, year) has any rate."""
    held = np.flatnonzero(np.isfinite(mx).any(axis=(0, 1)))
    return slice(held[0], held[-1] + 1) if held.size else slice(0, 1)
