"""Models that need more than deaths and exposures: deaths by cause, or tables of their own."""

from collections.abc import Sequence
from typing import ClassVar

from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.models.protocol import Label, Model


class ModelWithInputs(Model):
    """A model whose inputs are checked against the data before a run."""

    tables: ClassVar[tuple[str, ...]] = ()  # the options that name a file or a frame

    def inputs(self, population: Label, years: Integers, causes: Causes | None) -> dict[str, Flags]:
        """Name each further input that a population must have, and flag the years that have it."""
        return {}

    def check_causes(self, key: str, causes: Sequence[str]) -> None:
        """Refuse options that name a cause which the data lacks. `key` is their place."""

    def condition(self) -> str:
        """Say what its forecasts know of the years after the jump-off; usually nothing."""
        return ""

    def for_population(self, population: Label) -> Model:
        """Return the model without the inputs that only other populations need."""
        return self
