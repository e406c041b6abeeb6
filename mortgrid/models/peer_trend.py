"""A population's own momentum fades, and it goes on at the pace of its peers.

    log m(x, T + h) = line + pace h + sex_trend F(h, 20) + own_trend F(h, 5) - gap (1 - 0.99^h)

F(h, L) is the sum of h yearly weights that halve every L years. Each term is by age, and `fit`
gives it. Slopes are by least squares, and are smoothed over age.

- The *peers* are the 30 populations of its sex that are nearest in life expectancy, itself among
  them, since what can be gained depends on the level. A peer needs 10 of the last 15 years.
- `line` is its log rates in the jump-off year, on their trend of the last 15 years. Their distance
  from the peers' median is smoothed, so a small population borrows the schedule's shape.
- `pace` is the median slope of the peers' women over the last 50 years, and never a rise. Women
  have led, smoking has bent their trend less, and half a century outlasts a war. A peer counts if
  it has over half as many of those years as the longest series has. Without women's rates, the pace
  is that of its own sex.
- `sex_trend` is the peers' median slope in the last 15 years, less that of their women. Men fall
  behind, or catch up, for decades.
- `own_trend` is its slope in the last 15 years, less the peers' median, up to 3% a year.
- `gap` is `line` less the best quartile of the peers' lines. Those behind gain on the leaders.

It reads 50 years whatever the base period, which makes no difference from 15 years on. Of a
jump-off rule's smoothed shift, 0.8 lasts. The rest is taken for chance, and halves each year.

The number of peers and the rules for their years were set beforehand. The other constants were
chosen on the HMD's errors. This is the `auto` of mortgrid 0.1, and its point forecasts do not
change from release to release.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.table import life_table
from mortgrid.models.numerics.splines import smooth_over_age
from mortgrid.models.numerics.trend import Line
from mortgrid.models.protocol import (
    Forecast,
    Group,
    History,
    Label,
    Model,
    Needs,
)
from mortgrid.models.shared.peers import peer_groups
from mortgrid.settings import Labels, option

_LONG_RUN, RECENT, _FEWEST = 50, 15, 10  # years
_SEX_HALF_LIFE, _OWN_HALF_LIFE, _NOISE_HALF_LIFE = 20, 5, 1
_MOST_OWN = 0.03  # a year, so that a war or an epidemic is not carried on
_CONVERGENCE, _LEADERS = 0.01, 0.25
_LASTING = 0.8  # of the jump-off rates' distance from the line, once that is smoothed
_BANDWIDTH = 0.3  # in the root of age: 3 years at age 25, and 5 at 70
_FEW_PEERS, _MOST_AGE_GROUPS = 5, 30
_ALONE = "it has no other population to learn from, and so less to go on"
_NO_WOMEN = "it has no women's rates to take its pace from, and so less to go on"


@dataclass(frozen=True)
class Peers:
    """What a population learns from its peers, by age."""

    labels: tuple[Label, ...]
    have_women: bool
    pace: Floats
    sex: Floats
    slope: Floats  # their median, of recent years
    typical: Floats  # and of their lines
    leaders: Floats


class PeerTrend(Model):
    """Its own momentum fades into the long-run pace of its peers, as it nears their leaders"""

    hindsight: ClassVar[str] = "it was designed on the HMD's years up to 2019"

    group: Labels[str] = option(
        ["all"],
        "The populations among which its peers are found, named as for `li_lee`.",
        example='group = ["SIM_STEADY"]',
    )
    calibrate: bool = True

    def needs(self) -> Needs:
        return Needs(("mx",), years=_FEWEST)

    def learns_from(self) -> Group:
        return Group(self.group, years=_LONG_RUN, with_itself=True, with_women=True)

    def learn(self, group: History) -> dict[Label, Any]:
        """Return the `Peers` of each population of the group."""
        starts, is_known = group.ages, np.isfinite(group.values[..., 0])
        current = np.flatnonzero(is_known[:, -RECENT:].sum(axis=1) >= _FEWEST)
        if not current.size:
            return {}
        labels = [group.populations[member] for member in current.tolist()]
        values, smooth = group.values[current], age_smoother(starts)
        recent, long_run = Line.despite_gaps(values[:, -RECENT:]), Line.despite_gaps(values)
        lines, years = last_on_line(values[:, -RECENT:], smooth), is_known[current].sum(axis=1)
        levels = life_table(np.exp(lines.T), group.age_groups, np.array([0])).e[0]
        women = {country: member for member, (country, sex) in enumerate(labels) if sex == "female"}

        def summarise(peers: Integers) -> Peers:
            theirs = [women[labels[member][0]] for member in peers if labels[member][0] in women]
            leading = np.array(theirs or peers)
            lasting = leading[2 * years[leading] > years[leading].max()]
            slope, typical = np.median(recent.slope[peers], axis=0), _typical(lines[peers], starts)
            distances = (lines[peers] - typical) @ smooth.T
            return Peers(
                labels=tuple(labels[member] for member in peers),
                have_women=bool(theirs),
                pace=np.minimum(smooth @ np.median(long_run.slope[lasting], axis=0), 0),
                sex=smooth @ (slope - np.median(recent.slope[leading], axis=0)),
                slope=smooth @ slope,
                typical=typical,
                leaders=typical + np.quantile(distances, _LEADERS, axis=0),
            )

        learned: dict[Label, Peers] = {}
        for sex in sorted({sex for _, sex in labels}):
            alike = np.flatnonzero([label[1] == sex for label in labels])
            for peers, followers in peer_groups(levels[alike], levels[alike]):
                lesson = summarise(alike[peers])
                learned |= {labels[row]: lesson for row in alike[followers]}
        return learned

    def forecast(self, history: History, horizon: int) -> Forecast:
        both = zip(history.learned, history.populations, strict=True)
        return along_peers(history, [learned[label] for learned, label in both], horizon)


def along_peers(history: History, peers: Sequence[Peers], horizon: int) -> Forecast:
    """Return the forecast of each window, given its peers."""
    terms = trend_terms(history, peers)
    line, pace, sex_trend, own_trend, gap = (term[:, None] for term in terms.values())
    h = np.arange(horizon + 1)[:, None]
    momentum = sex_trend * faded(h, _SEX_HALF_LIFE) + own_trend * faded(h, _OWN_HALF_LIFE)
    values = line + pace * h + momentum - gap * (1 - (1 - _CONVERGENCE) ** h)
    return described(values, history, peers, terms, _LASTING)


def trend_terms(history: History, peers: Sequence[Peers]) -> dict[str, Floats]:
    """Return the terms of the equation, as (window, age)."""
    recent, smooth = history.values[:, -RECENT:], age_smoother(history.ages)

    def of_peers(name: str) -> Floats:
        return np.array([getattr(each, name) for each in peers])

    level = of_peers("typical")
    level = level + smoothed(last_on_line(recent, smooth) - level, smooth)
    return {
        "line": level,
        "pace": of_peers("pace"),
        "sex_trend": of_peers("sex"),
        "own_trend": (_recent_slope(history) - of_peers("slope")).clip(-_MOST_OWN, _MOST_OWN),
        "gap": level - of_peers("leaders"),
    }


def described(
    values: Floats,
    history: History,
    peers: Sequence[Peers],
    terms: Mapping[str, Floats],
    lasting: float,
) -> Forecast:
    """Return a forecast with its terms and notes. `lasting` is the share of a shift that stays."""
    n_years, counts = history.years.shape[1], np.array([len(each.labels) for each in peers])
    parameters = {name: (("age",)[: term.ndim - 1], term) for name, term in terms.items()}
    return Forecast(
        values,
        fitted=lambda: Line(values[:, 0], _recent_slope(history)).over(1 - n_years, 0),
        parameters={**parameters, "peers": ((), counts)},
        included=np.arange(n_years)[None, :, None] >= n_years - RECENT,
        notes={_ALONE: counts == 1, _NO_WOMEN: np.array([not each.have_women for each in peers])},
        carried=partial(_remaining, age_smoother(history.ages), values.shape[1] - 1, lasting),
    )


def _recent_slope(history: History) -> Floats:
    slope = Line.through(history.values[:, -RECENT:], "regression").slope
    return smoothed(slope, age_smoother(history.ages))


def age_smoother(ages: Integers) -> Floats:
    """Return weights (age, age) that sum to 1. They reach least far in childhood."""
    weights = np.exp(-0.5 * ((np.sqrt(ages)[:, None] - np.sqrt(ages)) / _BANDWIDTH) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def smoothed(values: Floats, smooth: Floats) -> Floats:
    """Smooth over the last axis. This avoids `@`, whose rounding depends on the batch."""
    return np.asarray(np.einsum("...y,xy->...x", values, smooth))


def last_on_line(values: Floats, smooth: Floats) -> Floats:
    """Return the last year of lines with smoothed slopes through `values` (window, year, age)."""
    slope = smoothed(Line.despite_gaps(values).slope, smooth)
    return np.nanmean(values + np.arange(values.shape[1])[::-1, None] * slope[:, None], axis=1)


def _typical(lines: Floats, ages: Integers) -> Floats:
    """Return the median schedule. That of a few in single ages is rough, so it is smoothed."""
    median = np.median(lines, axis=0)
    is_rough = len(lines) < _FEW_PEERS and ages.size > _MOST_AGE_GROUPS
    return smooth_over_age(median, np.ones(ages.size), ages) if is_rough else median


def faded(steps: Integers, half_life: float) -> Floats:
    """Return F(h, L) for the steps from 0 on, along the first axis."""
    return np.cumsum(0.5 ** (steps / half_life), axis=0) - 1


def _remaining(smooth: Floats, horizon: int, share: float, shift: Floats) -> Floats:
    """Return what remains of a jump-off rule's shift. One year's chance and noise soon fade."""
    ages, lasting = len(smooth), shift.copy()
    lasting[..., :ages] = share * smoothed(shift[..., :ages], smooth)
    h = np.arange(1, horizon + 1)[:, None]
    return lasting + (shift - lasting) * 0.5 ** (h / _NOISE_HALF_LIFE)
