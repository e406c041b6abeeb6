"""The axes of a run that every population shares, checked against the data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mortgrid.config.schema import GridConfig
from mortgrid.engine.population import Axes, Population
from mortgrid.errors import InputError
from mortgrid.lifetable.indicators import BY_AGE
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.measures import E0, Measure
from mortgrid.models.protocol import Model
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.jump_off import JumpOffRule

MOST_VALUES_PER_BLOCK = 50_000_000
NO_COUNTS = "the model needs deaths and exposures, and the data has rates alone"


@dataclass(frozen=True)
class Grid:
    indicators: list[str]
    rules: list[JumpOffRule]
    base_periods: list[BasePeriod]
    jump_off_years: Integers
    horizon: int
    measures: list[Measure]
    scales: list[str]  # on which whole schedules are scored
    ages: Integers  # where each group starts, up to the open age
    quantiles: list[float]
    with_quantiles: int  # how many of the first measures have them

    @property
    def horizons(self) -> Integers:
        return np.arange(1, self.horizon + 1)

    @property
    def target_years(self) -> Integers:
        """(jump_off_year, horizon)"""
        return self.jump_off_years[:, None] + self.horizons

    def measures_from(self, indicator: str, first_age: int) -> list[int]:
        """The positions of the measures that a forecast of `indicator` gives."""
        return [
            at
            for at, measure in enumerate(self.measures)
            if measure.age >= first_age and (indicator != "e0" or measure == E0)
        ]

    def window(self, indicator: int, period: int, year: int) -> tuple[str, int, int]:
        """The indicator, first year and last year at these positions."""
        last = self.jump_off_years[year]
        length = self.base_periods[period].lengths(np.array(last))
        return self.indicators[indicator], int(last - length + 1), int(last)

    def windows(self, model: Model) -> list[tuple[str, int, int]]:
        """All that the model could fit, given the data."""
        shape = len(self.indicators), len(self.base_periods), self.jump_off_years.size
        indicators, fewest = self.indicators_for(model), model.needs().years
        every = dict.fromkeys(self.window(*at) for at in np.ndindex(shape))
        return [key for key in every if key[0] in indicators and key[2] - key[1] + 1 >= fewest]

    def obstacles(
        self, period: BasePeriod, model: Model, population: Population
    ) -> NDArray[np.object_]:
        """For each jump-off year, why the data is insufficient, or "" if it is not."""
        needs, years = model.needs(), self.jump_off_years
        reasons = period.obstacles(years, population.years, population.complete)
        too_short = period.lengths(years) < needs.years
        reasons[too_short & (reasons == "")] = f"the model needs {needs.years} years"
        having = {f"without {what}": own for what, own in population.inputs_of(model).items()}
        if needs.exposure:
            having["with rates alone"] = population.counted
        for what, flags in having.items():
            lacking = period.obstacles(years, population.years, flags) != ""
            reasons[lacking & (reasons == "")] = f"the base period includes a year {what}"
        return reasons

    def indicators_for(self, model: Model) -> list[str]:
        return [name for name in self.indicators if not self.why_not_applicable(model, name)]

    def why_not_applicable(self, model: Model, indicator: str) -> str:
        """The reason, or "" if the model can run on this indicator."""
        if why_not := why_unsuited(model, indicator, self.ages):
            return why_not
        first = model.ages_among(self.ages)[0]
        if self.measures_from(indicator, first):
            return ""
        if indicator == "e0":
            return "the indicator e0 gives only the measure e0, which was not asked for"
        return f"the model starts at age {first}, so it needs a measure such as e{max(first, 65)}"


def why_unsuited(model: Model, indicator: str, ages: Integers) -> str:
    """Why the model cannot be fitted on these age groups at all, or ""."""
    needs, own = model.needs(), model.ages_among(ages)
    if indicator not in needs.indicators:
        return f"the model does not work on the indicator {indicator}"
    if needs.single_ages and (np.diff(ages)[np.isin(ages[:-1], own)] > 1).any():
        return "the model needs single ages; ungroup the data"
    if own.size < needs.age_groups:
        return f"the model needs {needs.age_groups} age groups, but has {own.size} in the data"
    if indicator == "e0" and ages[0] > 0:
        return f"e0 is unavailable, as the data starts at age {ages[0]}"
    if (indicator == "e0" and own[0] > 0) or (indicator not in BY_AGE and own[-1] < ages[-1]):
        return f"the indicator {indicator} needs more ages than the model's {own[0]} to {own[-1]}"
    return ""


def make_grid(
    config: GridConfig, axes: Axes, open_age: int, complete: Flags
) -> tuple[Grid, Integers]:
    """The grid, and the length (country, sex, base period, year) of each window, or 0 if not full.

    `complete` (country, sex, year) flags the years that have every rate.
    """
    periods = [BasePeriod.parse(label) for label in config.base_periods]
    first, last = config.jump_off_years or axes.years[[0, -1]]
    years = np.arange(max(first, axes.years[0]), min(last, axes.years[-1]) + 1)
    usable = np.array(
        [
            [
                [period.obstacles(years, axes.years, flags) == "" for period in periods]
                for flags in sexes
            ]
            for sexes in complete
        ]
    )
    possible = years[usable.any(axis=(0, 1, 2))]
    if not possible.size:
        key = "grid.jump_off_years" if config.jump_off_years else "grid.base_periods"
        raise InputError(
            f"{key}: no year in {first}..{last} ends a full base period "
            f"({', '.join(config.base_periods)}); the data covers {axes.years[0]}..{axes.years[-1]}"
        )
    if not config.jump_off_years:
        first, last = possible[[0, -1]]
    grid = Grid(
        config.indicators,
        _rules(config, periods, int(first)),
        periods,
        np.arange(first, last + 1),
        config.horizon,
        _measures(config, axes, open_age),
        config.schedule_errors or [],
        axes.ages[axes.ages <= open_age],
        config.quantiles or [],
        len(config.measures),
    )
    per_target = (
        len(grid.indicators)
        * len(grid.rules)
        * len(periods)
        * (len(grid.measures) * (1 + len(grid.quantiles)) + len(grid.scales))
    )
    if (values := per_target * grid.jump_off_years.size * grid.horizon) > MOST_VALUES_PER_BLOCK:
        raise InputError(
            f"grid: one model gives {values:,} values for each population, above the limit of "
            f"{MOST_VALUES_PER_BLOCK:,}; ask for fewer measures, quantiles, rules, base periods "
            "or years"
        )
    return grid, usable * np.array([period.lengths(years) for period in periods])


def _rules(config: GridConfig, periods: list[BasePeriod], first_year: int) -> list[JumpOffRule]:
    rules = [JumpOffRule.parse(label) for label in config.jump_off_rates]
    for period in periods:
        shortest = max(period.shortest, period.lengths(np.array([first_year]))[0])
        for label, rule in zip(config.jump_off_rates, rules, strict=True):
            if rule.years > shortest:
                raise InputError(
                    f"grid.jump_off_rates: {label} reads {rule.years} years, but the base period "
                    f"{period} can be as short as {shortest}"
                )
    return rules


def _measures(config: GridConfig, axes: Axes, open_age: int) -> list[Measure]:
    measures = [Measure.parse(label) for label in config.measures]
    for measure in measures:
        if measure.age > open_age:
            raise InputError(f"grid.measures: {measure} lies above the open age, {open_age}")
        if measure.age > axes.ages[0] and measure.age not in axes.ages:
            raise InputError(f"grid.measures: {measure} is not at the start of an age group")
    if all(measure.age < axes.ages[0] for measure in measures):
        raise InputError(
            f"grid.measures: the data starts at age {axes.ages[0]}, too late for "
            f"{' or '.join(config.measures)}; ask for e{axes.ages[0]} or a later age"
        )
    return measures
