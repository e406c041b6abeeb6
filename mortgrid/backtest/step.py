"""The step: the unit of work from which every run is planned."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from mortgrid.backtest.population import Population
from mortgrid.models.protocol import Label

ReadPopulation = Callable[[Label], Population]


@dataclass(frozen=True, eq=False)
class Step:
    """A function, and all that a planner must know to run it and to recognise its result.

    It is called as `function(read, *results)`. `read` gives any population in `reads`, and the
    results are those of `needs`. Nothing that it gives for a jump-off year may use a later year.
    """

    key: tuple[str, str]  # what it does and to what, as in ("learn", "li_lee: female 1980..1989")
    function: Callable[..., Any]
    seconds: float  # its estimated cost
    reads: tuple[Label, ...] = ()
    needs: tuple["Step", ...] = ()
    settings: Any = None  # anything but the config and the data on which its result depends
    # A cheaper step for when only the truth has changed: it scores this step's `earlier` result
    # again.
    scoring: "Step | None" = None


def in_order(steps: Iterable[Step]) -> list[Step]:
    """Return these steps and all that they need, each after its needs."""
    if not (steps := list(dict.fromkeys(steps))):
        return []
    return list(dict.fromkeys(in_order(need for step in steps for need in step.needs) + steps))
