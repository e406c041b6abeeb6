"""The model protocol: a `Model` turns a `History` into a `Forecast`.

Built-in models and users' own implement the same protocol. Every array starts with a window axis,
so that many base periods can be fitted in one step of NumPy.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.indicators import INDICATORS, SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.intervals.uncertainty import ErrorSource
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.models.shared.shock_years import ShocksOption
from mortgrid.settings import Span, one_of, option

T = TypeVar("T")
# What is seldom needed may be given as a function without arguments, which is called on demand.
Lazy: TypeAlias = T | Callable[[], T]
Label = tuple[str, str]  # a population: its country's code, and its sex
# For each parameter's name: the names of its axes after the window, and its values.
Parameters = Mapping[str, Any]
# For each remark: the windows to which it applies.
Notes = Mapping[str, Flags]
IndicatorName = Annotated[str, one_of("indicator", INDICATORS)]
Ages: TypeAlias = Span | None


@dataclass(frozen=True)
class History:
    """What a model may know: base periods of one length, each ending in its own jump-off year.

    Each window must be fitted on its own, because a later window holds an earlier one's future.
    Your own `forecast` gets one window at a time. The arrays are read-only, or copies. `random()`
    returns a NumPy generator that is seeded from the window's labels and years.

    Attributes:
        values: (window, year, age), on the indicator's scale. For "mx", these are log death rates.
        years: (window, year). The last of each window is its jump-off year.
        indicator: The scale of `values`, such as "mx" or "e0".
        populations: The country and the sex of each window.
        learned: For each window, what `Model.learn` returned for its jump-off year.
        ages: The age at which each age group starts.
        rates: (window, year, age), the death rates, made positive where there were no deaths.
        deaths: (window, year, age), with their zeros. NaN where the data has rates alone.
        exposure: (window, year, age), the person-years.
        left_out: (window, year), flags for the years that the option `shocks` bridges.

    Example:
        >>> import mortgrid
        >>> class Curious(mortgrid.Model):
        ...     def forecast(self, history, horizon):
        ...         print(history.populations, history.values.shape)
        ...         return mortgrid.Forecast(history.values[:, -1:].repeat(horizon, axis=1))
        >>> fit = mortgrid.fit("demo", Curious, country="SIM_STEADY", sex="male")
        [('SIM_STEADY', 'male')] (1, 91, 101)
    """

    values: Floats
    years: Integers
    age_groups: AgeGroups
    indicator: str
    populations: Sequence[Label]
    read: Callable[[str], Floats]  # gives the arrays below, which most models never ask for
    learned: Sequence[Any] = ()
    read_causes: Callable[[int], Causes | None] = lambda window: None
    years_left_out: Sequence[Sequence[int]] = ()  # by window

    @property
    def ages(self) -> Integers:
        """The age at which each age group starts."""
        return self.age_groups.starts.copy()

    @cached_property
    def left_out(self) -> Flags:
        """Flags (window, year) for the years that the option `shocks` leaves out.

        Their values are not observations, but lie on a line between the calm years around them. A
        model may use them like any others, or give them no weight.
        """
        flags = np.zeros(self.years.shape, bool)
        for window, years in enumerate(self.years_left_out):
            if years:
                flags[window] = np.isin(self.years[window], years)
        return flags

    @cached_property
    def rates(self) -> Floats:
        """The death rates (window, year, age), made positive where there were no deaths."""
        return self.read("rates")

    @cached_property
    def deaths(self) -> Floats:
        """The deaths (window, year, age), with their zeros. A year with rates alone is NaN."""
        return self.read("deaths")

    @cached_property
    def shared_deaths(self) -> Floats:
        """The same deaths, but shared among the ages that have few in a year with zeros."""
        return self.read("shared_deaths")

    @cached_property
    def exposure(self) -> Floats:
        """The person-years (window, year, age). A year with rates alone is NaN."""
        return self.read("exposure")

    def causes(self, window: int) -> Causes:
        """Return a window's deaths by cause, in the age groups that all its years have."""
        if (causes := self.read_causes(window)) is None:
            raise ValueError("there are no deaths by cause")
        return causes.in_years(self.years[window]).alike()

    def random(self, window: int = 0, purpose: str = "fit") -> np.random.Generator:
        """Return a generator that depends only on the window's labels and years, and `purpose`."""
        return seeded([*self.populations[window], self.indicator, purpose], self.years[window])


@dataclass(frozen=True)
class Forecast:
    """What a model expects after each window of a history. Only `values` is required.

    `Forecast.from_draws(draws)` takes the median of the draws as the point forecast.

    Attributes:
        values: (window, step, age), on the history's scale. The last `horizon` steps are the point
            forecast. One more step before them says where the model stands in the jump-off year.
        fitted: (window, year, age), the model's values in the base period.
        parameters: The estimates that `mortgrid.fit` shows, as in `{"ax": (("age",), a)}`.
        draws: (window, draw, horizon, age), sample paths from which quantiles are read.
        quantiles: For each level, such as 0.1, its quantiles (window, horizon, age).
        converged: Whether the fit converged, for each window or for all of them.
        notes: Remarks for the user, each with flags for the windows to which it applies.
        n_parameters: The number of free parameters, for the BIC.
        included: The cells (window, year, age) that entered the fit, for the deviance.

    Example:
        >>> import mortgrid
        >>> import numpy as np
        >>> draws = np.array([-4.0, -3.0, -1.0]).reshape(1, 3, 1, 1)  # (window, draw, horizon, age)
        >>> mortgrid.Forecast.from_draws(draws).values.item()
        -3.0
    """

    values: Floats
    fitted: Lazy[Floats] | None = None
    parameters: Lazy[Parameters] = field(default_factory=dict)
    draws: Floats | None = None
    quantiles: Mapping[float, Floats] = field(default_factory=dict)
    converged: Flags | bool = True
    notes: Notes = field(default_factory=dict)
    n_parameters: Floats | float = np.nan
    included: Lazy[Flags] | bool = True
    # The errors around the point forecast of a jump-off rule, if a formula gives them. That is
    # cheaper and more exact than `draws`.
    uncertainty: Callable[[JumpOffRule], Sequence[ErrorSource]] = lambda rule: []
    # What remains of a jump-off rule's shift (window, horizon or 1, age). Usually all of it does.
    carried: Callable[[Floats], Floats] = lambda shift: shift
    # A jump-off rule's shift, shaped as `values` from the jump-off year on, if the rules are not
    # to look at the history's own values.
    shift: Callable[[JumpOffRule], Floats] | None = None
    # A forecast that was made elsewhere may have measures in place of ages. For each measure's
    # name, this is (window, horizon, 1 + level): the point forecast, and the run's quantiles.
    measures: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def from_draws(cls, draws: Floats, **others: Any) -> "Forecast":
        """Return the forecast whose point is the median of `draws` (window, draw, horizon, age)."""
        return cls(np.median(draws, axis=-3), draws=draws, **others)

    def fitted_values(self) -> Floats:
        """Return `fitted` as an array."""
        if self.fitted is None:
            raise ValueError("the model gives no fitted values")
        return evaluated(self.fitted)


@dataclass(frozen=True)
class Needs:
    """What a model needs. Where that is not met, a cell is not applicable or lacks data.

    Attributes:
        indicators: The scales on which it works. By default, all but "e0".
        exposure: Whether it needs deaths and exposures, and not only rates.
        single_ages: Whether it needs single years of age.
        years: The shortest base period.
        age_groups: The fewest age groups.

    Example:
        >>> import mortgrid
        >>> class Demanding(mortgrid.Model):
        ...     def needs(self):
        ...         return mortgrid.Needs(indicators=("qx",), years=20)
        ...     def forecast(self, history, horizon):
        ...         return mortgrid.Forecast(history.values[:, -1:].repeat(horizon, axis=1))
        >>> cube = mortgrid.validate("demo", models=Demanding, indicators=["mx", "qx"], horizon=1)
        >>> cube.mortgrid.reasons().status.tolist()
        ['not_applicable']
    """

    indicators: tuple[str, ...] = tuple(SCHEDULE_INDICATORS)
    exposure: bool = False
    single_ages: bool = False
    years: int = 2
    age_groups: int = 1
    # The others are for built-in models, and may change.
    causes: bool = False  # whether it needs deaths by cause
    # If these are given, it reads no history, and has forecasts from only these years.
    jump_off_years: Collection[int] | None = None
    # Whether a population must have all years of the base period. If not, it needs only `years` of
    # them, the others are NaN, and no shock moves the window.
    whole_base_period: bool = True
    equal_age_groups: bool = False  # whether its groups from age 5 on must be of one width


@dataclass(frozen=True)
class Group:
    """The populations from which a model learns. They, too, are cut at the jump-off year.

    Attributes:
        names: "all", "region", "subregion", "sexes", or names of countries and regions. Members
            are of the population's own sex, unless "sexes" is among the names.
        years: The number of years up to the jump-off; None for all. Missing years are NaN.

    Example:
        >>> import mortgrid
        >>> class MeanOfSexes(mortgrid.Model):
        ...     def learns_from(self):
        ...         return mortgrid.Group(["sexes"], years=1)
        ...     def learn(self, group):
        ...         return group.values.mean(axis=0)
        ...     def forecast(self, history, horizon):
        ...         return mortgrid.Forecast(history.learned[0].repeat(horizon, axis=0)[None])
        >>> cube = mortgrid.validate("demo", models=MeanOfSexes, jump_off_years="last", horizon=1)
        >>> bool(abs(cube.forecast.sel(measure="e0").diff("sex")).max() < 0.01)
        True
    """

    names: Sequence[str] = ("all",)
    years: int | None = None
    # The others are for built-in models, and may change.
    in_base_period: bool = False  # read the base period, and leave out members that lack a year
    may_be_alone: bool = True  # whether the population may be its group's only member
    with_itself: bool = False  # add the population itself, if `names` do not include it
    with_women: bool = False  # add the women of each member's country
    option: str = "group"  # the model's option that holds `names`, for error messages


class Model(BaseModel, ABC):
    """The base class of forecasting methods, ours and your own.

    Its annotated attributes are its options, which a config can set, and it has no other state. A
    subclass must define `forecast`, and may define `needs`, `learn` and `learns_from`.

    Example:
        >>> import mortgrid
        >>> class NoChange(mortgrid.Model):
        ...     def forecast(self, history, horizon):
        ...         return mortgrid.Forecast(history.values[:, -1:].repeat(horizon, axis=1))
        >>> cube = mortgrid.validate("demo", models=[NoChange, "naive"], jump_off_years="last")
        >>> bool((cube.forecast.diff("model") == 0).all())
        True
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, defer_build=True, arbitrary_types_allowed=True
    )

    # Raise this when results change, so that stored results are computed again.
    version: ClassVar[int] = 1
    # If years after most jump-offs have shaped its constants, say how. Reports pass this on.
    hindsight: ClassVar[str] = ""

    ages: Ages = option(
        None,
        "The first and the last age to fit; by default all. A measure below the first is NaN. "
        "Ages above the last keep their distance from it, which is their mean difference from its "
        "fitted value over the last ten years. The indicators `lx` and `dx` need the ages up to "
        "the open group.",
        example="ages = [50, 90]",
    )
    calibrate: bool = option(
        False,
        "Whether to take the prediction intervals from the model's past errors, in place of its "
        "own formula. Point forecasts do not change.",
        example="calibrate = true",
    )
    shocks: ShocksOption = option(
        None,
        'Years that are to have no influence, such as those of a pandemic, or "auto" to detect '
        "them. A list may name years beyond the data, and at most 30 in a row.",
        example="shocks = [1998, 1999, 2000]",
    )
    shock_half_life: float | None = option(
        None,
        "The years in which the excess mortality of a shocked jump-off year halves. By default it "
        "is gone at once.",
        example="shocks = [1999, 2000]\nshock_half_life = 2",
        gt=0,
        le=1000,
    )
    taper_age: int | None = option(
        None,
        "The age at which mortality no longer improves. From the last age that is fitted up to "
        "this one, improvement tapers off linearly. By default, all higher ages improve as fast "
        "as the last. Intervals are not narrowed.",
        example="ages = [50, 89]\ntaper_age = 110",
        ge=1,
        le=150,
    )

    @model_validator(mode="after")
    def _has_fitting_options(self) -> Self:
        if self.shock_half_life and not self.shocks:
            raise ValueError('shock_half_life needs `shocks` too: a list of years, or "auto"')
        if self.taper_age and self.ages and self.taper_age <= self.ages[1]:
            raise ValueError(
                f"taper_age must lie above the last age that is fitted, {self.ages[1]}"
            )
        return self

    @abstractmethod
    def forecast(self, history: History, horizon: int) -> Forecast:
        """Fit each window of a history, and forecast the years after it.

        Args:
            history: The base periods, with nothing later than their jump-off years.
            horizon: The number of years to forecast.

        Returns:
            The forecast, on the scale of `history.values`. An error makes the window `failed`.
        """

    def needs(self) -> Needs:
        """Return what the model needs of the data."""
        return Needs()

    def learn(self, group: History) -> Any:
        """Learn from many populations, once for each jump-off year, sex and indicator.

        Args:
            group: A window for each population, up to the jump-off year, with NaN where it has no
                data.

        Returns:
            Anything that can be pickled. It reaches `forecast` as `history.learned`.
        """
        raise NotImplementedError

    def learns_from(self) -> Group | None:
        """Return the populations that `learn` is given: by default, all of the same sex."""
        return None if type(self).learn is Model.learn else Group()


def evaluated(lazy: Lazy[T]) -> T:
    """Return a value that may have been given as a function without arguments."""
    return lazy() if callable(lazy) else lazy


def seeded(labels: Sequence[str], years: Integers) -> np.random.Generator:
    """Return a generator for a window, so that no result depends on a worker or on an order."""
    key = zlib.crc32(" ".join(labels).encode(errors="replace"))
    return np.random.default_rng([key, *years[[0, -1]].tolist()])
