"""Each cause on its own line, and their sum, after Statistics Netherlands (Stoeldraijer 2013).

    m(x, T + h) = m(x, T) sum over causes of share(c, x) exp(slope(c, x) h)

The shares are those of the jump-off year, and m(x, T) is that of the all-cause line, so one cause
alone gives `linear`. Where a cause has a year without deaths, its slope is the all-cause one plus
that of a Poisson regression of its share. With no deaths in the jump-off year, it stays at 0.

A sum of exponentials ends up following the one that rises fastest. So the more causes there are,
the more pessimistic is the forecast. Intervals are those of the all-cause line, and there are none
with `targets`. `fit` gives each cause's `share` and `slope` by age.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.brass import Brass
from mortgrid.lifetable.causes import Causes
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.causes.names import CauseNames, check_named, named
from mortgrid.models.hyndman_ullah import smoothed
from mortgrid.models.linear import linear_forecast
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    History,
    Needs,
    Parameters,
)
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.models.target import years_at_target
from mortgrid.settings import option

_OTHER = "other"
_STEEPEST, _HALVINGS = 0.5, 30  # of the slope of a share that has zeros
_STANDARD_YEARS = 2


class CauseOfDeath(ModelWithInputs):
    """Each cause of death is extrapolated on its own, or towards a target, and they are added up"""

    groups: dict[str, CauseNames] = option(
        {},
        'Groups of causes, by their labels, numbers, or ranges such as "10..34", "I010..I020" or '
        '"V01..Y89". "C34" takes in C34.1 and C341. The causes that are left are `other`.',
        example='groups = {tobacco = ["lung cancer", "heart"]}',
    )
    targets: dict[str, Annotated[float, Field(ge=-0.1, le=0.5)]] = option(
        {},
        "An expert's yearly fall for a group or a cause, from -0.1 to 0.5. Its slope moves there "
        "as in `target`.",
        example="targets = {heart = 0.05}",
    )
    convergence_years: int = option(
        25,
        "The years until a cause has reached its target.",
        example="targets = {heart = 0.05}\nconvergence_years = 5",
        ge=1,
    )
    most_causes: int = option(
        10,
        "Without `groups`, the smallest causes beyond this number become `other`, unless they "
        "have a target. The default was set after a hundred causes were seen to do worst.",
        example="most_causes = 1",
        ge=1,
    )
    most_growth: float = option(
        2,
        "A cause stops rising once it has grown so many times, beyond any rise of the all-cause "
        "line. The default is our own choice.",
        example="most_growth = 1",
        ge=1,
        le=1000,
    )
    single_ages: Literal["shares", "brass"] = option(
        "shares",
        'With "shares", each age has the shares of its age group. "brass" forecasts in the '
        "causes' age groups, as in the paper, and expands them by Brass's (1971) logit model. Its "
        "standard is the mean of the last two years' smoothed rates, and each group keeps its "
        "forecast.",
        example='single_ages = "brass"',
    )

    def needs(self) -> Needs:
        return Needs(
            ("mx",), causes=True, years=3, age_groups=5 if self.single_ages == "brass" else 1
        )

    def inputs(
        self, population: tuple[str, str], years: Integers, causes: Causes | None
    ) -> dict[str, Flags]:
        return {"deaths by cause": causes.has_group[:, 0] if causes else np.zeros(years.size, bool)}

    def check_causes(self, key: str, causes: Sequence[str]) -> None:
        owners: dict[int, str] = {}
        for group, members in self.groups.items():
            check_named(f"{key}.groups.{group}", members, causes)
            for cause in named(members, causes):
                if owners.setdefault(cause, group) != group:
                    raise InputError(
                        f"{key}.groups: {causes[cause]} is in both {owners[cause]} and {group}"
                    )
        for name in self.targets:
            if not named([name], groups := [*(self._grouped(causes) if self.groups else causes)]):
                raise InputError(f"{key}.targets: {unknown('cause or group', name, groups)}")

    def _grouped(self, causes: Sequence[str]) -> dict[str, list[int]]:
        groups = {name: named(members, causes) for name, members in self.groups.items()}
        return _with_other(groups, range(len(causes)))

    def _largest(self, causes: Causes) -> dict[str, list[int]]:
        """Keep the largest causes apart, and any that has a target. Group the rest as one."""
        sizes = causes.deaths.sum(axis=(0, 2))
        order = np.argsort(-sizes, stable=True)[: np.count_nonzero(sizes)].tolist()
        if len(order) > self.most_causes:
            order = order[: self.most_causes - 1]
        apart = sorted({*order, *named([*self.targets], causes.names)})
        return _with_other(
            {causes.names[cause]: [cause] for cause in apart}, np.flatnonzero(sizes).tolist()
        )

    def forecast(self, history: History, horizon: int) -> Forecast:
        curves, mixes = smoothed(history) if self.single_ages == "brass" else None, []
        for window, z in enumerate(history.values):
            causes, brass = history.causes(window), None
            groups = self._grouped(causes.names) if self.groups else self._largest(causes)
            columns = causes.group_of(history.ages)
            deaths = np.array(
                [causes.deaths[:, members].sum(axis=1) for members in groups.values()]
            )
            if curves is not None:
                standard = np.exp(curves[window, -_STANDARD_YEARS:]).mean(axis=0)
                brass = Brass(standard, history.age_groups.widths, columns)
                z, columns = np.log(brass.abridged(np.exp(z))), np.unique(columns)
            mixes.append(_mix([*groups], deaths, z, columns, brass))
        first = 1 - history.years.shape[1]
        all_causes = linear_forecast(history.values, "regression", horizon)
        return Forecast(
            np.array([self._path(mix, horizon) for mix in mixes]),
            fitted=lambda: np.array([mix.expanded(mix.total.over(first, 0)[0]) for mix in mixes]),
            parameters=partial(_parameters, mixes),
            # The uncertainty is that of the all-cause line. A target has no distribution.
            uncertainty=(lambda rule: []) if self.targets else all_causes.uncertainty,
        )

    def _path(self, mix: "Mix", horizon: int) -> Floats:
        """Return one window's log rates (step, age), from the jump-off year on."""
        at_target = np.zeros((len(mix.names), horizon + 1, 1))
        targets = np.zeros((len(mix.names), 1, 1))
        for name, rate in self.targets.items():
            rows = named([name], mix.names)
            at_target[rows, :, 0] = years_at_target(horizon, self.convergence_years)
            targets[rows] = np.log1p(-rate)
        on_trend = np.arange(horizon + 1)[:, None] - at_target
        highest = np.maximum(mix.total.slope, 0) * on_trend + np.log(self.most_growth)
        changes = np.minimum(mix.slopes[:, None] * on_trend, highest) + targets * at_target
        change = np.log((mix.shares[:, None] * np.exp(changes)).sum(axis=0))
        return mix.expanded(mix.total.level + change)


def _with_other(groups: dict[str, list[int]], every: Iterable[int]) -> dict[str, list[int]]:
    rest = set(every).difference(*groups.values())
    return groups | {_OTHER: sorted([*groups.get(_OTHER, []), *rest])} if rest else groups


@dataclass(frozen=True)
class Mix:
    """One window, on the data's ages, or on the causes' if there is a `brass` to expand them."""

    names: list[str]
    shares: Floats  # (cause, age)
    slopes: Floats
    total: Line
    brass: Brass | None

    def expanded(self, z: Floats) -> Floats:
        return z if self.brass is None else np.log(self.brass.expanded(np.exp(z)))


def _mix(
    names: list[str], deaths: Floats, z: Floats, columns: Integers, brass: Brass | None
) -> Mix:
    """Fit shares and slopes to `deaths` (cause, year, group) and log rates `z` (year, age)."""
    totals, overall = deaths.sum(axis=0), deaths.sum(axis=1, keepdims=True)
    # A year without deaths has the mix of the whole period, or else that of all ages.
    overall = np.where(overall.any(axis=0), overall, overall.sum(axis=2, keepdims=True))
    shares = np.where(totals > 0, deaths / totals, overall / overall.sum(axis=0))
    has_zeros = (shares == 0).any(axis=1)
    slopes = Line.through(np.log(np.where(has_zeros[:, None], 1, shares)), "regression").slope
    cause, group = np.nonzero(has_zeros & (shares[:, -1] > 0))
    slopes[cause, group] = _poisson_slopes(deaths[cause, :, group], totals.T[group])
    total = Line.through(z[None], "regression")
    return Mix(names, shares[:, -1, columns], slopes[:, columns] + total.slope, total, brass)


def _poisson_slopes(deaths: Floats, totals: Floats) -> Floats:
    """Return the slopes of log shares that give fitted and observed deaths the same mean year."""
    t = np.arange(1 - deaths.shape[1], 1)
    wanted, slopes = (deaths * t).sum(axis=1) / deaths.sum(axis=1), np.zeros(len(deaths))
    for step in _STEEPEST / 2.0 ** np.arange(1, _HALVINGS):
        fitted = totals * np.exp(slopes[:, None] * t)
        slopes += step * np.sign(wanted - (fitted * t).sum(axis=1) / fitted.sum(axis=1))
    return np.nan_to_num(slopes)


def _parameters(mixes: Sequence[Mix]) -> Parameters:
    def by_age(name: str) -> Floats:
        return np.array([getattr(m, name)[:, m.brass.groups if m.brass else ...] for m in mixes])

    return {
        "cause": (("cause",), np.array([mix.names for mix in mixes], object)),
        "share": (("cause", "age"), by_age("shares")),
        "slope": (("cause", "age"), np.where(by_age("shares") > 0, by_age("slopes"), np.nan)),
    }
