"""Learning from other populations: who is in a model's group, and the steps that learn from it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mortgrid.backtest.bridging import Bridging
from mortgrid.backtest.histories import TimeSeries, side_by_side
from mortgrid.backtest.step import ReadPopulation, Step
from mortgrid.backtest.windows import WindowKey
from mortgrid.errors import InputError, some, unknown
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.models.own.packing import ENDS_THE_RUN
from mortgrid.models.protocol import Group, Label, Model
from mortgrid.models.shared.costs import SECONDS_TO_PREPARE, seconds_to_learn

if TYPE_CHECKING:
    import xarray as xr

ALONE = "the model's group has no other population"
LEFT_OUT = "members of the group that lack a year of the base period were left out"
_ALONE_THEN = "no other population of the group has the whole base period"
_PLACES = ("region", "subregion")


class Membership:
    """Who is in a model's group, for each population of a mortality cube."""

    def __init__(self, group: Group, data: "xr.Dataset", key: str) -> None:
        """Refuse a group that names an unknown place. `key` is its option's place in the config."""
        self.group, self._codes, self._sexes = group, data.country.values, data.sex.values.tolist()
        self._places = {place: data[place].values for place in _PLACES}
        self._is_country = ~data.is_aggregate.values
        self._rows = {code: row for row, code in enumerate(self._codes.tolist())}
        self._named_places = [place for place in _PLACES if place in group.names]
        self._chosen, self._first = cache(self._choose), dict[object, Label]()
        known = ["all", *_PLACES, "sexes", *self._codes, *np.concatenate([*self._places.values()])]
        if wrong := [name for name in group.names if name not in known]:
            raise InputError(f"{key}: {unknown('country or region', wrong[0], known)}")

    def stand_in(self, population: Label) -> Label:
        """Return a representative of the populations that have the same group as this one.

        It is the first that was asked about. Planning for it alone keeps the time of planning in
        proportion to the number of populations.
        """
        (code, sex), group = population, self.group
        places = self._places_of(code)
        is_member = self._chosen(places)[self._rows[code]]
        is_member &= sex != "total" or "sexes" not in group.names
        if list(group.names) == ["sexes"] or (group.with_itself and not is_member):
            return population
        return self._first.setdefault((places, sex), population)

    def members(self, population: Label) -> tuple[Label, ...]:
        """Return the group that a population learns from. It need not be a member itself."""
        group, codes = self.group, [population[0]]
        if list(group.names) != ["sexes"]:
            codes = self._codes[self._chosen(self._places_of(population[0]))].tolist()
        both = [sex for sex in self._sexes if sex != "total"]
        sexes = both if "sexes" in group.names else [population[1]]
        members = [(code, sex) for code in codes for sex in sexes]
        if group.with_itself:
            members.append(population)
        if group.with_women and "female" in self._sexes:
            members += [(code, "female") for code, _ in members]
        return tuple(dict.fromkeys(members))

    def _choose(self, places: tuple[str, ...]) -> Flags:
        """Flag the group's countries, for a population that lies in these `places`."""
        chosen, named_places = np.zeros(self._codes.size, bool), self._named_places
        for name in self.group.names:
            within = np.full(chosen.size, name == "all")
            for place, labels in self._places.items():
                wanted = places[named_places.index(place)] if name == place else name
                within |= (labels == wanted) & (wanted != "unknown")
            # An aggregate would count its people twice, so it must be named.
            chosen |= (within & self._is_country) | (self._codes == name)
        return chosen

    def _places_of(self, code: str) -> tuple[str, ...]:
        """Return a country's region or subregion, for each of the two that the group names."""
        return tuple(self._places[place][self._rows[code]] for place in self._named_places)


def learning_steps(
    name: str,
    model: Model,
    windows: Sequence[WindowKey],
    members: tuple[Label, ...],
    ages: Integers,
) -> tuple[Step, ...]:
    """Return the steps in which a model learns from a group, at every jump-off year."""
    group = model.learns_from()
    seconds = seconds_to_learn(model)
    assert group
    keys = list(dict.fromkeys(_key_for(group, window) for window in windows))
    size = int(4 * SECONDS_TO_PREPARE / seconds) + 1  # enough windows to outweigh the preparation
    return tuple(
        Step(
            (
                "learn",
                f"{name} from {some(map(' '.join, members), 2)}, {part[0][2]}..{part[-1][2]}",
            ),
            partial(learn, model, members, ages, part),
            len(members) * (SECONDS_TO_PREPARE + seconds * len(part)),
            members,
            settings=int(ages[0]),
        )
        for part in (keys[first : first + size] for first in range(0, len(keys), size))
    )


@dataclass(frozen=True)
class Lessons:
    """What a model has learned from one group, at some jump-off years."""

    group: Group
    members: tuple[Label, ...]
    present: dict[WindowKey, int]  # how many members had data
    learned: dict[WindowKey, Any]
    errors: dict[WindowKey, str]

    @staticmethod
    def joined(parts: Sequence["Lessons"]) -> "Lessons | None":
        """Join the results of a group's steps. A model that does not learn has none."""
        fields = (
            {key: value for part in parts for key, value in getattr(part, name).items()}
            for name in ("present", "learned", "errors")
        )
        return Lessons(parts[0].group, parts[0].members, *fields) if parts else None

    def lack(self, population: Label) -> str:
        """Say why a population has nobody to learn from in any year, or return ""."""
        return ALONE if is_alone(self.group, population, self.members) else ""

    def obstacle(self, population: Label, window: WindowKey) -> str:
        """Say why nothing was learned for a window, or return "".

        The population itself must have all of the window's years.
        """
        counts_itself = population in self.members and not self.group.may_be_alone
        present = self.present.get(_key_for(self.group, window), 0)
        return "" if present > counts_itself else _ALONE_THEN

    def is_partial(self, window: WindowKey) -> bool:
        """Tell whether some members were left out of a base period."""
        return self.group.in_base_period and self.present[window] < len(self.members)

    def of(self, window: WindowKey) -> Any:
        """Return what was learned for a window, or raise the error that prevented it."""
        if error := self.errors.get(key := _key_for(self.group, window)):
            raise ValueError(f"the group's fit failed: {error}")
        return self.learned[key]


def learn(
    model: Model,
    members: tuple[Label, ...],
    ages: Integers,
    windows: Iterable[WindowKey],
    read: ReadPopulation,
    *,
    raising: bool = False,
) -> Lessons:
    """Let the model learn at each window. An error is recorded for its window, unless `raising`."""
    group, populations = model.learns_from(), [Bridging(read(m), model.shocks) for m in members]
    assert group
    lessons, sexes = Lessons(group, members, {}, {}, {}), {sex for _, sex in members}
    sex = sexes.pop() if len(sexes) == 1 else "total"
    usable = cache(lambda series: series.population.usable_years(model))
    series_of = cache(lambda indicator: [TimeSeries(p, indicator, ages) for p in populations])
    for key in map(partial(_key_for, group), windows):
        indicator, first, last = key
        known = [series.known_in(last) for series in series_of(indicator)]
        years_in_window = [
            years[(years >= first) & (years <= last)] for years in map(usable, known)
        ]
        # In a base period, a member with a gap is left out, so that pooled rates have no jump.
        fewest = last - first + 1 if group.in_base_period else 1
        if not (
            present := [row for row, years in enumerate(years_in_window) if years.size >= fewest]
        ):
            continue
        lessons.present[key] = len(present)
        years = np.arange(first or min(years_in_window[row][0] for row in present), last + 1)
        history = side_by_side([known[row] for row in present], years, sex)
        try:
            with np.errstate(all="ignore"):
                lessons.learned[key] = model.learn(history)
        except (Exception, SystemExit) as error:
            if raising or isinstance(error, ENDS_THE_RUN):
                raise
            lessons.errors[key] = f"{type(error).__name__}: {error}"
    return lessons


def _key_for(group: Group, window: WindowKey) -> WindowKey:
    """Return the years that a group reads for a window. The first is 0 if it reads all."""
    indicator, _, last = window
    if group.in_base_period:
        return window
    return indicator, last - group.years + 1 if group.years else 0, last


def is_alone(group: Group, population: Label, members: tuple[Label, ...]) -> bool:
    """Tell whether a model needs other populations, and this one has none."""
    return not members or (not group.may_be_alone and members[:2] == (population,))
