"""Users' own methods: a function, or an object with `fit` and `predict`, window by window."""

import inspect
import pickle
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.protocol import Fit, Model, Needs, Parameters, Windows, seeded


@dataclass(frozen=True)
class Window:
    """One base period of one population: all that a method of your own is given.

    The arrays are its own copies. `deaths` and `exposure` are NaN where the data has rates alone.
    """

    values: Floats  # (year, age) on the indicator's scale; for "mx", log death rates
    years: Integers  # the last is the jump-off year
    ages: Integers  # where each age group starts
    deaths: Floats  # (year, age)
    exposure: Floats
    indicator: str
    country: str
    sex: str

    @cached_property
    def random(self) -> np.random.Generator:
        """Seeded from the labels, so that a result depends on no worker and no order."""
        return seeded([self.country, self.sex, self.indicator], self.years)


class Unavailable(OSError):
    """A worker lacks what a method imports. That is no fault of one window, so it ends the run."""


class OwnModel(Model):
    seconds: ClassVar[float] = 2e-3

    method: str  # its name
    options: dict[str, Any]  # as far as JSON can show them
    code: str  # a hash of the method and its options
    declared: Needs = Field(exclude=True)
    pickled: bytes = Field(exclude=True, repr=False)  # the method and its options

    def fit(self, windows: Windows) -> Fit:
        return OwnFit(self.method, self.pickled, windows)

    def needs(self) -> Needs:
        return self.declared


@dataclass
class OwnFit(Fit):
    name: str
    pickled: bytes
    windows: Windows
    _in_sample: Floats | None = None
    _converged: list[bool] = field(default_factory=list)

    def project(self, horizon: int) -> Floats:
        values = self.windows.values
        try:
            answers = [self._ask(at, horizon) for at in range(len(values))]
        except ImportError as error:
            raise Unavailable(f"a worker cannot run the model {self.name}: {error}") from None
        whole = np.concatenate([values, np.empty((len(values), horizon, values.shape[2]))], axis=1)
        for rows, (answer, _) in zip(whole, answers, strict=True):
            answer = _checked(answer, horizon, rows[:-horizon])
            rows[-len(answer) :] = answer
        # Years for which the method gives nothing count as fitted exactly.
        self._in_sample = np.where(np.isnan(whole[:, :-horizon]), values, whole[:, :-horizon])
        self._converged = [converged for _, converged in answers]
        return np.concatenate([self._in_sample[:, -1:], whole[:, -horizon:]], axis=1)

    def _ask(self, at: int, horizon: int) -> tuple[Any, bool]:
        """Each window has a new copy of the method and the arrays, so none learns from another."""
        try:
            model, options = pickle.loads(self.pickled)
        except Exception as error:
            raise Unavailable(f"a worker cannot load the model {self.name}: {error}") from None
        batch = self.windows
        window = Window(
            batch.values[at].copy(),
            batch.years[at].copy(),
            batch.ages.starts.copy(),
            batch.deaths[at].copy(),
            batch.exposure[at].copy(),
            batch.indicator,
            *batch.populations[at],
        )
        if inspect.isclass(model):
            model = model(**options)
        elif not hasattr(model, "predict"):
            return model(window, horizon, **options), True
        model.fit(window)
        answer, converged = model.predict(horizon), getattr(model, "converged", True)
        return answer, bool(converged() if callable(converged) else converged)

    def fitted(self) -> Floats:
        if self._in_sample is None:
            self.project(1)
        assert self._in_sample is not None
        return self._in_sample

    def parameters(self) -> Parameters:
        return {}

    def converged(self) -> Flags:
        return np.array(self._converged)


def _checked(answer: Any, horizon: int, values: Floats) -> Floats:
    years, ages = values.shape
    if answer is None:
        raise ValueError("the method returned nothing")
    rows = np.asarray(answer, float)
    if rows.ndim == 1 and ages == 1:
        rows = rows[:, None]
    if rows.shape not in [(horizon + more, ages) for more in (0, 1, years)]:
        raise ValueError(
            f"the method gave the shape {rows.shape}, but a row for each year ahead and a column "
            f"for each age make {horizon, ages}"
        )
    if (rows > 0).all() and (values[-1] < 0).mean() > 0.5:
        raise ValueError("the method gave rates; give them on the scale of window.values, as logs")
    return rows
