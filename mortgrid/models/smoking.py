"""Smoking apart from the rest, as in Stoeldraijer et al. (2013) and Janssen et al. (2013).

    m(x, t) = non-smoking m(x, t) / (1 - fraction(x, t))

Mortality without smoking falls more steadily, and Lee-Carter or Li-Lee carries it on. The intervals
are theirs, and take the fractions as known. `fit` gives the `fraction` of deaths that is due to
smoking, by age and year.

Past fractions come from a table, or from lung cancer by the method of Peto et al. (1992), in a
short form with one relative risk for all causes. We know that paper through Lopez (1997) and
Preston, Glei and Wilmoth (2010). The constants do not suit countries where never-smokers often get
lung cancer, and there are none for both sexes together.

    p = (lung-cancer rate - never-smokers') / (smokers' - never-smokers'), within 0 and 1
    fraction = p e / (1 + p e),   e = (1 - confounding) (relative risk - 1)

Future fractions follow the cohorts. The odds of each age group's fraction change as they did for
the same cohorts in the group before, smoothed by parabolas over nine years. The first group follows
its trend of the last ten years, which fades by a tenth each year. These three figures are our own
choice.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import field_serializer, model_validator

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.causes.fractions import Fractions, FractionTable, between
from mortgrid.models.causes.names import check_named
from mortgrid.models.causes.peto_lopez import PetoLopez
from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.li_lee import LiLee
from mortgrid.models.protocol import (
    Forecast,
    Group,
    History,
    Needs,
    evaluated,
)
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.settings import Labels, option

_CONDITIONAL = "conditional on the supplied future fractions of smoking"
_UNLIKE = "the deaths that `lung_cancer` names do not look like lung cancer's; check that option"


class Smoking(PetoLopez, ModelWithInputs):
    """Mortality without smoking by Lee-Carter or Li-Lee, and smoking's share by cohort"""

    version: ClassVar[int] = 2
    hindsight: ClassVar[str] = "its default risks are from studies of 2000 to 2010"
    # Once it has been read, each of these options holds a `FractionTable`.
    tables: ClassVar[tuple[str, ...]] = ("fractions", "future_fractions")

    method: Literal["lee_carter", "li_lee"] = option(
        "lee_carter",
        "What forecasts mortality without smoking.",
        example='method = "li_lee"',
    )
    group: Labels[str] = option(
        ["all"],
        "The group of `li_lee`. Members without fractions are left out.",
        example='method = "li_lee"\ngroup = "sexes"',
    )
    fractions: Any = option(
        None,
        "A table of past fractions, so that no causes are needed. It is a path, or a mapping with "
        "options, and is laid out like a table of rates, with a column such as `fraction` or "
        "`SAF (%)`. Without a country it holds for all. None may exceed 0.95. Years that it skips "
        "are interpolated, from no year after the base period, and a period stands for its "
        "middle year once it has ended. A base period must lie within its years.",
        example='fractions = "fractions.csv"',
    )
    future_fractions: Any = option(
        None,
        "A table of future fractions, which are reached on a line from the jump-off year and held "
        "after its last year. A back-test then knows something that no forecaster did, and every "
        "result says that it is conditional.",
        example='future_fractions = "fractions.csv"',
    )

    @field_serializer(*tables)
    def _described(self, table: Any) -> Any:
        return dict(table.described) if isinstance(table, FractionTable) else None

    @model_validator(mode="after")
    def _has_its_ages(self) -> Self:
        first, last = self.age_groups[0], self.age_groups[-1]
        if self.fractions is None and self.ages and (self.ages[0] > first or self.ages[1] < last):
            raise ValueError(f"ages: to estimate the fractions, they must span {first} to {last}")
        if "group" in self.model_fields_set and self.method != "li_lee":
            raise ValueError('group: that is for method = "li_lee"')
        return self

    def needs(self) -> Needs:
        is_estimated = self.fractions is None
        return Needs(("mx",), exposure=is_estimated, causes=is_estimated, years=5)

    def condition(self) -> str:
        return "" if self.future_fractions is None else _CONDITIONAL

    def inputs(
        self, population: tuple[str, str], years: Integers, causes: Causes | None
    ) -> dict[str, Flags]:
        available = (
            self.lung_cancer_inputs(population[1], years, causes) if self.fractions is None else {}
        )
        for key in self.tables:
            if (table := getattr(self, key)) is not None:
                rows, is_held = table.of(population), np.zeros(years.size, bool)
                if rows and key == "fractions":
                    (first, end), last = rows.periods[0], rows.periods[-1, 1]
                    # Even the shortest base period must reach the end of the first period.
                    is_held = (
                        (first <= years) & (end - years < self.needs().years) & (years <= last)
                    )
                available[f"rows in the table `{key}`"] = is_held | bool(
                    rows and key != "fractions"
                )
        return available

    def check_causes(self, key: str, causes: Sequence[str]) -> None:
        check_named(f"{key}.lung_cancer", self.lung_cancer or [], causes)

    def learns_from(self) -> Group | None:
        return LiLee(group=self.group).learns_from() if self.method == "li_lee" else None

    def learn(self, group: History) -> Any:
        return LiLee().learn(_without(group, self._past(group)))

    def forecast(self, history: History, horizon: int) -> Forecast:
        past, ages = self._past(history), history.ages
        method = LiLee() if self.method == "li_lee" else LeeCarter()
        rest = method.forecast(_without(history, past), horizon)
        table = self.future_fractions
        supplied = [table and table.of(population) for population in history.populations]
        future = [_future(*both, ages, horizon) for both in zip(past, supplied, strict=True)]
        fractions = np.array([window.at_ages(ages) for window in past])
        is_unlike = [
            self.fractions is None and self.is_unlike_lung_cancer(history.causes(window), sex)
            for window, (_, sex) in enumerate(history.populations)
        ]
        notes = {_UNLIKE: np.array(is_unlike), _CONDITIONAL: np.array([*map(bool, supplied)])}
        return Forecast(
            rest.values - np.log1p(-np.array(future)),
            fitted=lambda: rest.fitted_values() - np.log1p(-fractions),
            parameters=lambda: {
                **evaluated(rest.parameters),
                "fraction": (("year", "age"), fractions),
            },
            notes={**notes, **rest.notes},
            uncertainty=rest.uncertainty,  # the fractions are taken as known
        )

    def _past(self, history: History) -> list[Fractions]:
        return [
            self.estimated(history.causes(window), history.exposure[window], history.ages, label[1])
            if self.fractions is None
            else self.fractions.of(label).in_years(history.years[window])
            for window, label in enumerate(history.populations)
        ]


def _without(history: History, past: Sequence[Fractions]) -> History:
    kept = 1 - np.array([fractions.at_ages(history.ages) for fractions in past])

    def read(name: str) -> Floats:
        return history.read(name) * (1 if name == "exposure" else kept)

    return replace(history, values=history.values + np.log(kept), read=read)


def _future(past: Fractions, supplied: Fractions | None, ages: Integers, horizon: int) -> Floats:
    """Return the fractions (step, age). Supplied ones are reached on a line from the jump-off."""
    if supplied is None:
        return past.by_cohort(horizon).at_ages(ages)
    steps = supplied.years - past.years[-1]
    values = np.vstack([past.at_ages(ages)[-1], supplied.at_ages(ages)[steps > 0]])
    return between(np.arange(horizon + 1), np.append(0, steps[steps > 0]), values)
