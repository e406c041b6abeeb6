"""The short forms of a user's model: a function, or a class with `fit` and `predict`."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import Field

from mortgrid.errors import InputError
from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import Forecast, History, IndicatorName, Model, Needs, seeded
from mortgrid.settings import Labels, Section, checked

_FORMS = "a function (window, horizon), or a class with fit(window) and predict(horizon)"


@dataclass(frozen=True)
class Window:
    """One base period of one population: all that a function or class of your own is given.

    It holds nothing later than the jump-off year, and its arrays are your own copies.

    Attributes:
        values: (year, age), on the indicator's scale. For "mx", these are log death rates. All are
            finite. "e0" has one column, and "dx" one more than there are ages.
        years: The years of the base period. The last is the jump-off year.
        ages: The age at which each age group starts.
        deaths: (year, age), with their zeros. NaN where the data has rates alone.
        exposure: (year, age), the person-years.
        indicator: The scale of `values`.
        country: The country's code.
        sex: "female", "male" or "total".
        left_out: The years whose values are no observations, but bridge a shock or a gap.
        random: A NumPy generator that is seeded from the labels and the years.

    Example:
        >>> import mortgrid
        >>> def no_change(window, horizon):
        ...     print(window.country, window.years[-1], window.values.shape)
        ...     return window.values[-1:].repeat(horizon, axis=0)
        >>> fit = mortgrid.fit("demo", no_change, country="SIM_STEADY", sex="male")
        SIM_STEADY 2020 (91, 101)
    """

    values: Floats
    years: Integers
    ages: Integers
    deaths: Floats
    exposure: Floats
    indicator: str
    country: str
    sex: str
    left_out: Integers = field(default_factory=lambda: np.empty(0, int))

    @cached_property
    def random(self) -> np.random.Generator:
        """A generator that is seeded from the labels, so that no result depends on a worker."""
        return seeded([self.country, self.sex, self.indicator], self.years)


class _Declared(Section):
    """The attributes by which a function or class may say what it needs."""

    indicators: Labels[IndicatorName] = list(INDICATORS)
    needs_exposure: bool = False
    needs_single_ages: bool = False
    fewest_years: int = Field(default=2, ge=1)


class Adapter(Model):
    """Runs a function or class on a history that has one window."""

    method: Any
    options: dict[str, Any]
    declared: Needs

    def needs(self) -> Needs:
        return self.declared

    def forecast(self, history: History, horizon: int) -> Forecast:
        arrays = history.values, history.years, history.ages[None], history.deaths, history.exposure
        values, years, ages, deaths, exposure = (array[0].copy() for array in arrays)
        labels, left_out = (history.indicator, *history.populations[0]), years[history.left_out[0]]
        window = Window(values, years, ages, deaths, exposure, *labels, left_out)
        method: Any = self.method(**self.options) if inspect.isclass(self.method) else self.method
        if not hasattr(method, "predict"):
            return _as_forecast(method(window, horizon, **self.options), history, horizon)
        method.fit(window)
        forecast = _as_forecast(method.predict(horizon), history, horizon)
        converged, parameters = getattr(method, "converged", True), getattr(method, "parameters", 0)
        return replace(
            forecast,
            converged=bool(converged() if callable(converged) else converged),
            parameters=partial(_numbers_among, parameters),
        )


def _numbers_among(parameters: Any) -> dict[str, Floats]:
    """Return the numbers and arrays in a dict, with a window axis. Anything else is passed over."""
    numbers = {}
    for name, value in parameters.items() if isinstance(parameters, Mapping) else ():
        with suppress(TypeError, ValueError):
            numbers[str(name)] = np.asarray(value, float)[None]
    return numbers


def _as_forecast(answer: Any, history: History, horizon: int) -> Forecast:
    """Read what a function returned: rows of years, draws of those, or quantiles by level."""
    observed = history.values[0]
    if isinstance(answer, Mapping):
        answer = {round(float(level), 10): rows for level, rows in answer.items()}
        if 0.5 not in answer:
            raise ValueError("the method gave quantiles, but not the median, at the level 0.5")
        quantiles = {
            q: _rows(rows, observed, horizon)[None, -horizon:] for q, rows in answer.items()
        }
        return replace(_as_forecast(answer[0.5], history, horizon), quantiles=quantiles)
    rows, draws = _rows(answer, observed, horizon), None
    if rows.ndim == 3:
        rows, draws = np.median(rows, axis=0), rows[None, :, -horizon:]
    # Years for which the method gives nothing count as fitted exactly.
    in_sample = np.vstack([observed[: len(observed) + horizon - len(rows)], rows[:-horizon]])
    fitted = np.where(np.isnan(in_sample), observed, in_sample)
    return Forecast(rows[None, -horizon:], fitted=fitted[None], draws=draws)


def _rows(answer: Any, observed: Floats, horizon: int) -> Floats:
    """Return the answer as an array ([draw,] year, age), or say what is wrong with its shape."""
    years, ages = observed.shape
    if answer is None:
        raise ValueError("the method returned nothing")
    rows = np.asarray(answer, float)
    shapes = [(horizon + more, ages) for more in (0, 1, years)]
    if ages == 1 and rows.shape[-2:] not in shapes:  # e0 needs no age axis
        rows = rows[..., None]
    if rows.ndim > 3 or rows.shape[-2:] not in shapes:
        raise ValueError(
            f"the method gave the shape {np.shape(answer)}, but a row for each year ahead and a "
            f"column for each age make {horizon, ages}"
        )
    return rows


def name_of(method: Any) -> str:
    """Return the name of a function or class, or of an instance's class."""
    method = getattr(method, "func", method)  # as `functools.partial` has
    return str(getattr(method, "__name__", type(method).__name__))


def has_parameter(method: Any, name: str) -> bool:
    """Tell whether a function or class has a parameter that goes before the option of that name.

    `ages` and `calibrate` are always mortgrid's options, as are all those of a `Model`.
    """
    if name in ("ages", "calibrate") or (inspect.isclass(method) and issubclass(method, Model)):
        return False
    try:
        return name in inspect.signature(method).parameters
    except (TypeError, ValueError):
        return False


def needs_of(label: str, method: Any) -> Needs:
    """Return what a method says it needs. A bound method's object may speak for it."""
    holders = getattr(method, "__self__", None), getattr(method, "func", None), method
    said = {k: getattr(h, k) for h in holders for k in _Declared.model_fields if hasattr(h, k)}
    needs = checked(_Declared, said, ("models", label))
    return Needs(
        tuple(needs.indicators), needs.needs_exposure, needs.needs_single_ages, needs.fewest_years
    )


def adapted(label: str, method: Any, options: dict[str, Any]) -> Adapter:
    """Return a function or class as a model. Refuse mistakes that would fail every window."""
    key = f"models.{label}"
    calls: list[tuple[Any, int, Mapping[str, Any]]]
    if inspect.isclass(method) or hasattr(method, "predict"):
        for name in ("fit", "predict"):
            if not callable(getattr(method, name, None)):
                raise InputError(f"{key}: {name_of(method)} has no method {name}; give {_FORMS}")
        is_class = inspect.isclass(method)
        if options and not is_class:
            raise InputError(f"{key}: options need the class {name_of(method)}, not an instance")
        calls = [(method.fit, 1 + is_class, {}), (method.predict, 1 + is_class, {})]
        calls += [(method, 0, options)] if is_class else []
    elif callable(method):
        calls = [(method, 2, options)]
    else:
        raise InputError(f"{key}: give a model's name or {_FORMS}, not {method!r:.60}")
    for function, count, keywords in calls:
        try:
            inspect.signature(function).bind(*[None] * count, **keywords)
        except TypeError as error:
            raise InputError(f"{key}: {name_of(function)}: {error}; give {_FORMS}") from None
        except ValueError:  # compiled code may have no signature
            continue
    return Adapter(method=method, options=options, declared=needs_of(label, method))
