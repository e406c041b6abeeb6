"""Models that follow another model's forecast of a reference population."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import PrivateAttr, field_serializer

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.models.intervals.uncertainty import ErrorSource
from mortgrid.models.protocol import History, Model
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import option

_HIGHEST_AGE = 130


@dataclass(frozen=True)
class Reference:
    """The reference population at one jump-off year, on the follower's ages."""

    history: History  # of one window, with the follower's years; those that it lacks are NaN
    is_counted: Flags  # the ages at which the follower's deaths are not from an old-age curve
    path: Floats  # (step, age), from the jump-off year on
    shifts: Mapping[JumpOffRule, Floats]  # as `path`
    uncertainty: Mapping[JumpOffRule, list[ErrorSource]]  # for the window 0; empty if it has none


class Follower(Model):
    """A model whose `history.learned` holds a `Reference` for each window."""

    reference: str | None = option(
        None,
        "The code of the reference's country. By default it is the data's largest population, "
        "which the `reason` then names.",
        example='reference = "SIM_STAGNATION"',
    )
    follows: Any = option(
        "lee_carter",
        "What forecasts the reference: the name of a model of death rates or of a variant, a "
        "table of options, or a method of your own. It takes over `shocks`, `shock_half_life` and "
        "`taper_age`, unless it has its own.",
        example='follows = {kind = "linear", trend = "drift"}',
    )

    _model_kind: str = PrivateAttr("")
    _is_reference_a_guess: bool = PrivateAttr(False)

    @field_serializer("follows")
    def _described(self, model: Any) -> Any:
        is_built = isinstance(model, Model)
        return {"kind": self._model_kind, **model.model_dump()} if is_built else model

    def following(self, model: Model, kind: str) -> Self:
        """Return a copy whose `follows` is a model. By default it has that one's first age."""
        ages = self.ages or (model.ages and [model.ages[0], _HIGHEST_AGE])
        follower = self.model_copy(update={"follows": model, "ages": ages})
        follower._model_kind = kind
        return follower

    def with_data(self, model: Model, largest: str) -> Self:
        """Return a copy whose model has its inputs, and whose reference is known."""
        follower = self.model_copy(
            update={"follows": model, "reference": self.reference or largest}
        )
        follower._is_reference_a_guess = self.reference is None
        return follower
