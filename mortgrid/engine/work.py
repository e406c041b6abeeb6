"""The pieces of work in a run. They carry keys, and the small results that they wait for.

    Group -> Past -> Pool -> Task

A `Task` computes blocks. A model that learns from others waits for its `Group`'s fit, and one with
calibrated intervals for the `Pool` of its errors in the `Past`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mortgrid.engine.population import Label
from mortgrid.store.blocks import Block, Slot

Index = tuple[int, ...]  # of a block


@dataclass(frozen=True)
class Group:
    model: int
    members: tuple[Label, ...]
    seconds_per_member: float

    @property
    def seconds(self) -> float:
        """Estimated, here and below."""
        return (0.002 + self.seconds_per_member) * len(self.members)

    @property
    def countries(self) -> set[str]:
        return {country for country, _ in self.members}


@dataclass(frozen=True, eq=False)
class Past:
    """One model's past errors in a few populations."""

    model: int
    groups: Mapping[Label, Group | None]  # of each population
    seconds: float


@dataclass(frozen=True, eq=False)
class Pool:
    """The widths of one model's intervals for the `wanted` populations, all of one sex."""

    model: int
    members: tuple[Label, ...]
    wanted: tuple[Label, ...]
    parts: tuple[Past, ...]

    @property
    def seconds(self) -> float:
        return 0.02 * len(self.wanted)


@dataclass(frozen=True, eq=False)
class Task:
    blocks: tuple[Block, ...]
    seconds: float
    # Each block's `Group`, or else its forecasts from a table. What has been worked out for a
    # `Group` or a `Pool` takes its place before the task is sent.
    inputs: Mapping[Index, Any] = field(default_factory=dict)
    pools: Mapping[Index, Any] = field(default_factory=dict)

    def drawing_on(self, earlier: Mapping[Block, Slot]) -> "Task":
        blocks = tuple(replace(block, earlier=earlier.get(block)) for block in self.blocks)
        return replace(self, blocks=blocks)


Work = Group | Past | Pool | Task
