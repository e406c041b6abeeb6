"""Models that follow another model's forecast of a reference population."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field, field_serializer, model_validator

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.protocol import History, Model
from mortgrid.models.shared.jump_off import JumpOffRule


@dataclass(frozen=True)
class Reference:
    """The reference population at one jump-off year, on the follower's ages."""

    history: History  # of one window, with the follower's years; those that it lacks are NaN
    path: Floats  # (step, age), from the jump-off year on
    shifts: Mapping[JumpOffRule, Floats]  # (horizon or 1, age)
    uncertainty: Mapping[JumpOffRule, list[Source]]  # for the window 0; empty if it has none


class Follower(Model):
    """A model whose `history.learned` holds a `Reference` for each window."""

    # The code of the reference's country. By default it is the data's largest population.
    reference: str | None = None
    # What forecasts the reference: a model's name, a variant's, or a table of options. It is a
    # `Model` once the config has been read, and `model_kind` then says which.
    model: Any = "lee_carter"
    model_kind: str = Field(default="", exclude=True)
    is_reference_a_guess: bool = Field(default=False, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _has_only_options(cls, options: Mapping[str, Any]) -> Mapping[str, Any]:
        for name, field in cls.model_fields.items():
            if field.exclude and name in options:
                raise ValueError(f"{name} is no option")
        return options

    @field_serializer("model")
    def _described(self, model: Any) -> Any:
        return {"kind": self.model_kind, **model.model_dump()} if self.model_kind else model
