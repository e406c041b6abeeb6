"""What a model is given, and what it gives back."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeGuard

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.indicators import INDICATORS, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import Span, one_of

# Each parameter's name, its axes after the window, and its values.
Parameters = dict[str, tuple[tuple[str, ...], NDArray[Any]]]
# Each remark, and the windows to which it applies.
Notes = dict[str, Flags]
IndicatorName = Annotated[str, one_of("indicator", INDICATORS)]
Ages = Annotated[Span | None, Field(description="the first and the last age to fit")]


@dataclass(frozen=True)
class Windows:
    """Base periods of one length, each ending in its own jump-off year.

    Each must be fitted on its own: a later window holds an earlier one's future.
    """

    values: Floats  # (window, year, age) on the indicator's scale: finite and read-only
    years: Integers  # (window, year)
    ages: AgeGroups
    indicator: str
    populations: Sequence[tuple[str, str]]  # the country and the sex of each window
    read: Callable[[str], Floats]  # the arrays below, which most models never ask for
    group: Sequence[Any] = ()  # for each window, what `GroupModel.fit_group` gave
    read_causes: Callable[[int], Causes | None] = lambda window: None

    def causes(self, window: int) -> Causes:
        """In the age groups that all its years have. They span all of the data's ages."""
        if (causes := self.read_causes(window)) is None:
            raise ValueError("there are no deaths by cause")
        return causes.in_years(self.years[window]).alike()

    @cached_property
    def rates(self) -> Floats:
        """The death rates (window, year, age), made positive where there were no deaths."""
        return self.read("rates")

    @cached_property
    def deaths(self) -> Floats:
        """(window, year, age), with their zeros. NaN in a year that has rates alone."""
        return self.read("deaths")

    @cached_property
    def shared_deaths(self) -> Floats:
        """The same deaths, but shared among the ages that have few in a year with zeros."""
        return self.read("shared_deaths")

    @cached_property
    def exposure(self) -> Floats:
        """As `deaths`. It is 0 where nobody was alive."""
        return self.read("exposure")

    def random(self, window: int, purpose: str) -> np.random.Generator:
        return seeded([*self.populations[window], self.indicator, purpose], self.years[window])


def seeded(labels: Sequence[str], years: Integers) -> np.random.Generator:
    """From a window's labels and years, so that no result depends on a worker or an order."""
    key = zlib.crc32(" ".join(labels).encode(errors="replace"))
    return np.random.default_rng([key, *years[[0, -1]].tolist()])


class Fit(ABC):
    """A model fitted to a batch of windows."""

    @abstractmethod
    def project(self, horizon: int) -> Floats:
        """The path (window, step, age), from step 0 in the jump-off year to `horizon`."""

    @abstractmethod
    def fitted(self) -> Floats:
        """In-sample values (window, year, age)."""

    @abstractmethod
    def parameters(self) -> Parameters:
        """The estimates, under their usual names and constraints."""

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        """Round the path as `rule` anchors it. A model with no stochastic reading has none."""
        return []

    def carried(self, shift: Floats, horizon: int) -> Floats:
        """What is left at each horizon of a jump-off rule's shift; usually all of it."""
        return shift

    def n_parameters(self) -> Floats | float:
        """How many are free, for the BIC."""
        return np.nan

    def included(self) -> Flags | bool:
        """The cells (window, year, age) that entered the fit."""
        return True

    def converged(self) -> Flags | bool:
        """For each window, or for all of them."""
        return True

    def notes(self) -> Notes:
        """What users should know of fits that are `ok`."""
        return {}


@dataclass(frozen=True)
class Needs:
    """Where one of these is not met, a cell is `not_applicable` or `insufficient_data`."""

    indicators: tuple[str, ...] = tuple(SCHEDULE_INDICATORS)
    exposure: bool = False
    single_ages: bool = False
    years: int = 2
    age_groups: int = 1
    causes: bool = False


class Model(BaseModel, ABC):
    """A forecasting method. Its fields are the options of its config table."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, defer_build=True)

    # Raise this when results change, so that stored blocks are computed again.
    version: ClassVar[int] = 1
    # To fit 30 years with the default options, as `benchmarks/costs.py` measures it.
    seconds: ClassVar[float] = 2e-5
    hindsight: ClassVar[str] = ""  # how years after most jump-offs have shaped it, in words
    tables: ClassVar[tuple[str, ...]] = ()  # the options that name a source

    ages: Ages = None
    calibrate: bool = False  # take the intervals from past errors

    @abstractmethod
    def fit(self, windows: Windows) -> Fit: ...

    def needs(self) -> Needs:
        return Needs()

    def inputs(
        self, population: tuple[str, str], years: Integers, causes: Causes | None
    ) -> dict[str, Flags]:
        """What it needs of a population beyond its rates, in words; and the years that have it."""
        return {}

    def check_causes(self, key: str, causes: Sequence[str]) -> None:
        """Refuse options that name a cause which the data lacks. `key` is their place."""

    def condition(self) -> str:
        """What its forecasts know of the years after the jump-off, in words; usually nothing."""
        return ""

    def ages_among(self, starts: Integers) -> Integers:
        """The age groups to fit, as far as the data has them."""
        first, last = self.ages or starts[[0, -1]]
        if self.needs().single_ages and last > starts[-1]:
            starts = starts[:-1]  # the open group is no single age, unless it is asked for as one
        return starts[(starts >= first) & (starts <= last)]

    def seconds_per_window(self, years: Integers) -> Floats:
        """The rough cost of base periods of these lengths, by which the planner sizes tasks."""
        return self.seconds * years / 30


class ByMember(dict[tuple[str, str], Any]):
    """A group's fit that differs by country and sex, so that no task need carry all of it."""


class GroupModel(Model):
    """One that learns from other populations. They, too, are cut at the jump-off year."""

    group_option: ClassVar[str] = "group"
    may_be_alone: ClassVar[bool] = False  # in its group
    seconds_per_member: ClassVar[float] = 1e-4  # of the group's fit to one window
    # If it is set, members come with this many years in place of the base period, and NaN in gaps.
    history: ClassVar[int] = 0

    @abstractmethod
    def group_asked(self) -> list[str]:
        """Its members, as its `group_option` names them. With none, it is fitted on its own."""

    def members_with(
        self, population: tuple[str, str], named: Sequence[tuple[str, str]], sexes: Sequence[str]
    ) -> Sequence[tuple[str, str]]:
        """Those that were `named` for a population, and any that it adds from the data's sexes."""
        return named

    @abstractmethod
    def fit_group(self, members: Windows) -> Any:
        """What the members share in one base period. Each that has all its years is a window."""


def has_group(model: object) -> TypeGuard[GroupModel]:
    """Whether, with its options, it learns from other populations."""
    return isinstance(model, GroupModel) and bool(model.group_asked())
