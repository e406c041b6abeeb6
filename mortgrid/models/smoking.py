"""Smoking apart from the rest, as in Stoeldraijer et al. (2013) and Janssen et al. (2013).

    m(x, t) = non-smoking m(x, t) / (1 - fraction(x, t))

Mortality without smoking falls more steadily, and Lee-Carter or Li-Lee carries it on. The fraction
of deaths that is due to smoking rises and falls by cohort, and is projected on its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import field_serializer, model_validator

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.causes.fractions import Fractions, FractionTable, between
from mortgrid.models.causes.names import check_named
from mortgrid.models.causes.peto_lopez import PetoLopez
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.li_lee import LiLee
from mortgrid.models.protocol import Fit, GroupModel, Needs, Notes, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import Labels

_CONDITIONAL = "conditional on the supplied future fractions of smoking"
_UNLIKE = "the deaths that `lung_cancer` names do not look like lung cancer's; check that option"


class Smoking(PetoLopez, GroupModel):
    """Mortality without smoking by Lee-Carter or Li-Lee, and smoking's share by cohort"""

    version: ClassVar[int] = 2
    seconds: ClassVar[float] = 1e-3
    seconds_per_member: ClassVar[float] = 5e-4
    hindsight: ClassVar[str] = "its default risks are from studies of 2000 to 2010"
    tables: ClassVar[tuple[str, ...]] = ("fractions", "future_fractions")

    method: Literal["lee_carter", "li_lee"] = "lee_carter"
    group: Labels[str] = ["all"]
    # Each is a source as the user gave it, and a `FractionTable` once that has been read.
    fractions: Any = None
    future_fractions: Any = None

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
        return _CONDITIONAL * (self.future_fractions is not None)

    def inputs(
        self, population: tuple[str, str], years: Integers, causes: Causes | None
    ) -> dict[str, Flags]:
        found = (
            self.lung_cancer_inputs(population[1], years, causes) if self.fractions is None else {}
        )
        for key in self.tables:
            if (table := getattr(self, key)) is not None:
                own, is_held = table.of(population), np.zeros(years.size, bool)
                if own and key == "fractions":
                    (first, end), last = own.periods[0], own.periods[-1, 1]
                    # Even the shortest base period must reach the end of the first period.
                    is_held = (
                        (first <= years) & (end - years < self.needs().years) & (years <= last)
                    )
                found[f"rows in the table `{key}`"] = is_held | bool(own and key != "fractions")
        return found

    def check_causes(self, key: str, causes: Sequence[str]) -> None:
        check_named(f"{key}.lung_cancer", self.lung_cancer or [], causes)

    def group_asked(self) -> list[str]:
        return self.group if self.method == "li_lee" else []

    def fit_group(self, members: Windows) -> Any:
        return LiLee().fit_group(_without(members, self._past(members)))

    def fit(self, windows: Windows) -> Fit:
        past, rest = self._past(windows), LiLee() if self.method == "li_lee" else LeeCarter()
        future = self.future_fractions
        supplied = [future and future.of(population) for population in windows.populations]
        is_unlike = [
            self.fractions is None and self.is_unlike_lung_cancer(windows.causes(at), sex)
            for at, (_, sex) in enumerate(windows.populations)
        ]
        fit = rest.fit(_without(windows, past))
        return SmokingFit(fit, windows.ages.starts, past, supplied, np.array(is_unlike))

    def _past(self, windows: Windows) -> list[Fractions]:
        return [
            self.estimated(windows.causes(at), windows.exposure[at], windows.ages.starts, label[1])
            if self.fractions is None
            else self.fractions.of(label).in_years(windows.years[at])
            for at, label in enumerate(windows.populations)
        ]


def _without(windows: Windows, past: Sequence[Fractions]) -> Windows:
    kept = 1 - np.array([own.at_ages(windows.ages.starts) for own in past])

    def read(name: str) -> Floats:
        return windows.read(name) * (1 if name == "exposure" else kept)

    return replace(windows, values=windows.values + np.log(kept), read=read)


@dataclass(frozen=True)
class SmokingFit(Fit):
    rest: Fit
    ages: Integers
    past: Sequence[Fractions]
    supplied: Sequence[Fractions | None]
    is_unlike_lung_cancer: Flags  # for each window

    @property
    def _fractions(self) -> Floats:
        return np.array([own.at_ages(self.ages) for own in self.past])

    def _future(self, past: Fractions, supplied: Fractions | None, horizon: int) -> Floats:
        """(step, age). What is supplied is reached on a line from the jump-off year."""
        if supplied is None:
            return past.by_cohort(horizon).at_ages(self.ages)
        steps = supplied.years - past.years[-1]
        values = np.vstack([past.at_ages(self.ages)[-1], supplied.at_ages(self.ages)[steps > 0]])
        return between(np.arange(horizon + 1), np.append(0, steps[steps > 0]), values)

    def project(self, horizon: int) -> Floats:
        both = zip(self.past, self.supplied, strict=True)
        future = np.array([self._future(*own, horizon) for own in both])
        return self.rest.project(horizon) - np.log1p(-future)

    def fitted(self) -> Floats:
        return self.rest.fitted() - np.log1p(-self._fractions)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        """The fractions are taken as known."""
        return self.rest.uncertainty(horizon, rule)

    def parameters(self) -> Parameters:
        return {**self.rest.parameters(), "fraction": (("year", "age"), self._fractions)}

    def notes(self) -> Notes:
        is_conditional = np.array([*map(bool, self.supplied)])
        return {
            _UNLIKE: self.is_unlike_lung_cancer,
            _CONDITIONAL: is_conditional,
            **self.rest.notes(),
        }
