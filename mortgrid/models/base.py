"""What a model is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel, ConfigDict

from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats

# Each parameter's name, its axes after the window, and its values.
Parameters = dict[str, tuple[tuple[str, ...], Floats]]


@dataclass(frozen=True)
class Windows:
    """Base periods of one length, each ending in its own jump-off year.

    Each must be fitted on its own: a later window holds an earlier one's future.
    """

    values: Floats  # (window, year, age) on the indicator's scale: finite and read-only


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

    def converged(self) -> Flags | bool:
        """For each window, or for all of them."""
        return True


class Model(BaseModel, ABC):
    """A forecasting method. Its fields are the options of its config table."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    # Raise this when results change, so that stored blocks are computed again.
    version: ClassVar[int] = 1
    indicators: ClassVar[tuple[str, ...]] = tuple(SCHEDULE_INDICATORS)

    @abstractmethod
    def fit(self, windows: Windows) -> Fit: ...

    def fewest_years(self) -> int:
        """The shortest base period that the model can fit."""
        return 2

    def seconds_per_window(self) -> float:
        """A rough cost, by which the planner sizes tasks."""
        return 2e-5
