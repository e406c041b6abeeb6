"""Groups of populations: who their members are, and what they share in each base period.

A group is fitted once for each window, by a task of its own. Its members' tasks carry the result.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mortgrid.engine.population import Label, Population
from mortgrid.engine.windows import Series, side_by_side
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.kernel import Integers
from mortgrid.models.protocol import ByMember, GroupModel, Model

if TYPE_CHECKING:
    import xarray as xr

_PLACES = ("region", "subregion")
_KEYWORDS = ("all", *_PLACES, "sexes")
ALONE = "the model's group has no other population"
_ALONE_THEN = "no other population of the group has the whole base period"
LEFT_OUT = "members of the group that lack a year of the base period were left out"

# An indicator, and a base period's first and last years.
Key = tuple[str, int, int]


class Membership:
    """What the option `group` means for each population of a cube."""

    def __init__(self, data: "xr.Dataset", model: GroupModel, key: str) -> None:
        self._model, names = model, model.group_asked()
        self._codes, self._sexes = data.country.values, data.sex.values.tolist()
        self._places = {place: data[place].values for place in _PLACES}
        self._is_country, self._names = ~data.is_aggregate.values, names
        known = [*_KEYWORDS, *self._codes, *(p for own in self._places.values() for p in own)]
        for name in names:
            if name not in known:
                raise InputError(f"{key}: {unknown('country or region', name, known)}")

    def members(self, country: str, sex: str) -> tuple[Label, ...]:
        """A population need not be a member of the group that it follows."""
        is_own = self._codes == country
        chosen = is_own & (list(self._names) == ["sexes"])
        for name in self._names:
            within = np.full(is_own.size, name == "all")
            for place, labels in self._places.items():
                wanted = labels[is_own][0] if name == place else name
                within |= (labels == wanted) & (wanted != "unknown")
            # An aggregate would count its people twice, so it must be named.
            chosen = chosen | (within & self._is_country) | (self._codes == name)
        sexes = [s for s in self._sexes if s != "total"] if "sexes" in self._names else [sex]
        named = [(code, s) for code in self._codes[chosen].tolist() for s in sexes]
        return tuple(self._model.members_with((country, sex), named, self._sexes))


def is_alone(model: Model, label: Label, members: Iterable[Label]) -> bool:
    """Whether the model needs others, and has none."""
    spared = {label} if isinstance(model, GroupModel) and not model.may_be_alone else set()
    return all(member in spared for member in members)


@dataclass(frozen=True)
class Shared:
    """A group's fit to one window."""

    present: int  # how many members have all its years
    fit: Any = None
    error: str = ""


@dataclass(frozen=True)
class GroupFits:
    members: tuple[Label, ...]
    by_window: dict[Key, Shared]
    may_be_alone: bool

    def obstacle(self, label: Label, key: Key) -> str:
        """For a window that the population itself has whole."""
        shared = self.by_window.get(key, Shared(0))
        itself = label in self.members and not self.may_be_alone
        return "" if shared.present > itself else _ALONE_THEN

    def fit_of(self, key: Key) -> Any:
        if error := self.by_window[key].error:
            raise ValueError(f"the group's fit failed: {error}")
        return self.by_window[key].fit

    def of_member(self, label: Label) -> "GroupFits":
        """Without what only the others need."""
        own = {
            key: replace(shared, fit=ByMember({label: shared.fit.get(label)}))
            for key, shared in self.by_window.items()
            if isinstance(shared.fit, ByMember)
        }
        return replace(self, by_window=self.by_window | own) if own else self

    def is_partial(self, key: Key) -> bool:
        return self.by_window[key].present < len(self.members)


def fit_groups(
    members: Sequence[Population], model: GroupModel, ages: Integers, keys: Iterable[Key]
) -> GroupFits:
    """A member with a gap is left out of the whole window, so that the series has no jump.

    A model that asks for a `history` gets every member, and sees to the gaps itself.
    """
    series: dict[str, list[Series]] = {}
    by_window, usable = {}, [member.usable_by(model) for member in members]
    for indicator, first, last in keys:
        if indicator not in series:
            series = {indicator: [Series(member, indicator, ages) for member in members]}
        present = [
            own
            for own, years in zip(series[indicator], usable, strict=True)
            if model.history or own.population.spans(years, first, last)
        ]
        if not present:
            continue
        start = last - model.history + 1 if model.history else first
        try:
            with np.errstate(all="ignore"):
                fit = model.fit_group(side_by_side(present, np.arange(start, last + 1)))
            by_window[indicator, first, last] = Shared(len(present), fit)
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            by_window[indicator, first, last] = Shared(len(present), error=cause)
    return GroupFits(tuple(member.label for member in members), by_window, model.may_be_alone)
