"""The long-run pace of all women, with departures from it that fade at two speeds.

    log m(x, T + h) = line + pace h + lasting F(h, 20) + passing F(h, 5) - gap (1 - 0.993^h)

    lasting = sex_trend + 0.6 neighbours_trend + rotation - lag pace
    passing = 0.4 own_trend + 0.9 change_of_trend - 0.13 excess

This is the best model that we can defend, and it may improve from release to release. Give it all
the countries that you have, and name your own under `[grid] countries`. It also runs on one
population alone, and the `reason` then says that it has less to go on.

F, the peers, `line`, `gap`, `sex_trend` and `own_trend` are those of `peer_trend`. `fit` gives each
term:

- `pace` is the median slope of all the group's women over the last 50 years, and never a rise.
  Peers at a low level are there because they were slow, so their own pace would be too low.
- `neighbours_trend` is the median `own_trend` of the ten populations most like it in rates and
  slopes, or of a quarter of the group if that is fewer. A shared trend lasts longer.
- `rotation` moves progress up to old ages. It is a share of the lead that the pace below age 45 has
  over each age's own: 0.28 at 75, and none at 40 and 105.
- `lag` is 0.0225 for each year by which life expectancy lies below the upper quartile, and at most
  1. High death rates fall more slowly, in per cent.
- `change_of_trend` is the peers' median slope in the last 8 years less that in the last 15, times n
  / (n + 3) for n peers. A shared turn shows early.
- `excess` is how far the log rates lie over 0.2 above their best five years of the last 50. Most of
  an epidemic or a collapse is recovered.

On annual data it has `shocks = "auto"` and a `shock_half_life` of 3, unless you give `shocks`; `[]`
means none. On years made from longer periods it has none, since a decline there only looks sudden.
Of a jump-off rule's smoothed shift, 0.9 lasts.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.table import life_table
from mortgrid.models.numerics.trend import Line
from mortgrid.models.peer_trend import (
    RECENT,
    Peers,
    PeerTrend,
    age_smoother,
    described,
    faded,
    last_on_line,
    trend_terms,
)
from mortgrid.models.protocol import Forecast, History, Label

_LASTING, _PASSING, _SHOCK_HALF_LIFE = 20, 5, 3.0  # half-lives, in years
_OF_NEIGHBOURS, _OF_OWN, _OF_CHANGE, _OF_EXCESS, _OF_SHIFT = 0.6, 0.4, 0.9, 0.13, 0.9
_CONVERGENCE, _STEEPEST = 0.007, 0.03  # a year
# Old ages take on a share of the lead that the pace of the young has over theirs. It is largest at
# the middle one of these ages, and nothing at the other two.
_ROTATION, _ROTATING_AGES, _YOUNG = 0.28, (40, 75, 105), 45
_PER_YEAR_BEHIND = 0.0225  # the share of the pace lost for a year of e0 below the upper quartile
_LATEST, _FEW_PEERS = 8, 3  # the years of the peers' latest trend; so many halve its weight
_USUAL_SWING, _BEST_YEARS = 0.2, 5  # in log rates; the years over which a past best is taken
_NEIGHBOURS, _COMPARED_AGES = 10, (2, 10, 25, 40, 55, 70, 85)
_UNLIKE_RATES, _UNLIKE_SLOPES = 0.3, 0.012  # differences that count as equally far


@dataclass(frozen=True)
class Lesson:
    """What one population learns from the group, by age."""

    peers: Peers
    pace: Floats
    change_of_trend: Floats
    neighbours_trend: Floats
    excess: Floats
    lag: float


class Auto(PeerTrend):
    """The women's long-run pace, with its neighbours' momentum and a recovery from any crisis"""

    version: ClassVar[int] = 2
    hindsight: ClassVar[str] = "it was designed on the HMD's and WPP's years up to 2020"

    def for_annual_data(self) -> Self:
        """Return a copy that detects shocks, unless `shocks` was given.

        That is no default for years made from longer periods, in which a decline only looks sudden.
        """
        if "shocks" in self.model_fields_set:
            return self
        return self.model_copy(update={"shocks": "auto", "shock_half_life": _SHOCK_HALF_LIFE})

    def learn(self, group: History) -> dict[Label, Any]:
        """Return each population's `Lesson`."""
        peers, smooth = super().learn(group), age_smoother(group.ages)
        rows = {label: row for row, label in enumerate(group.populations)}
        long_run = Line.despite_gaps(group.values).slope @ smooth.T
        years = np.isfinite(group.values[..., 0]).sum(axis=1)
        lessons: dict[Label, Lesson] = {}
        for sex in sorted({sex for _, sex in peers}):
            alike = {label: its_peers for label, its_peers in peers.items() if label[1] == sex}
            rows_of_sex = np.array([rows[label] for label in alike])
            women = [
                rows[country, "female"] for country, _ in alike if (country, "female") in peers
            ]
            leading = np.array(women or rows_of_sex)
            pace = np.median(long_run[leading[2 * years[leading] > years[leading].max()]], axis=0)
            of_sex = replace(group, values=group.values[rows_of_sex])
            lessons |= _lessons(of_sex, alike, np.minimum(pace, 0))
        return lessons

    def forecast(self, history: History, horizon: int) -> Forecast:
        both = zip(history.learned, history.populations, strict=True)
        lessons: list[Lesson] = [learned[label] for learned, label in both]
        peers = [lesson.peers for lesson in lessons]
        terms = trend_terms(history, peers)
        for name in ("pace", "change_of_trend", "neighbours_trend", "excess", "lag"):
            terms[name] = np.array([getattr(lesson, name) for lesson in lessons])
        terms["rotation"] = _rotation(terms["pace"], history.ages)
        lasting = (
            terms["sex_trend"]
            + _OF_NEIGHBOURS * terms["neighbours_trend"]
            + terms["rotation"]
            - terms["lag"][:, None] * terms["pace"]
        )
        passing = (
            _OF_OWN * terms["own_trend"]
            + _OF_CHANGE * terms["change_of_trend"]
            - _OF_EXCESS * terms["excess"]
        )
        h = np.arange(horizon + 1)[:, None]
        line, pace, gap = (terms[name][:, None] for name in ("line", "pace", "gap"))
        departures = lasting[:, None] * faded(h, _LASTING) + passing[:, None] * faded(h, _PASSING)
        values = line + pace * h + departures - gap * (1 - (1 - _CONVERGENCE) ** h)
        return described(values, history, peers, terms, _OF_SHIFT)


def _lessons(group: History, peers: dict[Label, Peers], pace: Floats) -> dict[Label, Lesson]:
    """Return the lessons of a group of one sex, whose populations are the keys of `peers`."""
    values, smooth = group.values, age_smoother(group.ages)
    rows = {label: row for row, label in enumerate(peers)}
    slopes = Line.despite_gaps(values[:, -RECENT:]).slope @ smooth.T
    changes = np.nan_to_num(Line.despite_gaps(values[:, -_LATEST:]).slope @ smooth.T - slopes)
    typical, their_slopes = (
        np.array([getattr(each, name) for each in peers.values()]) for name in ("typical", "slope")
    )
    lines = last_on_line(values[:, -RECENT:], smooth)
    levels = life_table(np.exp(lines.T), group.age_groups, np.array([0])).e[0]
    lines = typical + (lines - typical) @ smooth.T
    latest = lines + np.nan_to_num(values[:, -1] - lines) @ smooth.T
    neighbours = _neighbours_trends(latest, slopes, slopes - their_slopes, group.ages)
    last = np.where(np.isnan(values[:, -1]), lines, values[:, -1]) @ smooth.T
    excess = (last - _past_best(values, smooth) - _USUAL_SWING).clip(0)
    lag = (_PER_YEAR_BEHIND * (np.quantile(levels, 0.75) - levels)).clip(0, 1)

    @cache
    def change_of_trend(labels: tuple[Label, ...]) -> Floats:
        weight = len(labels) / (len(labels) + _FEW_PEERS)
        return np.asarray(weight * np.median(changes[[rows[label] for label in labels]], axis=0))

    return {
        label: Lesson(
            its_peers,
            pace,
            change_of_trend(its_peers.labels),
            neighbours[row],
            excess[row],
            lag[row],
        )
        for row, (label, its_peers) in enumerate(peers.items())
    }


def _neighbours_trends(
    latest: Floats, slopes: Floats, departures: Floats, ages: Integers
) -> Floats:
    """Return the median departure from their peers' trend among each population's neighbours.

    They are those most like it in their rates and recent slopes: at most a quarter of all.
    """
    from scipy.spatial import KDTree

    if not (count := min(_NEIGHBOURS, len(latest) // 4)):
        return np.zeros_like(latest)
    columns = np.unique((np.searchsorted(ages, _COMPARED_AGES, "right") - 1).clip(0))
    points = np.c_[latest[:, columns] / _UNLIKE_RATES, slopes[:, columns] / _UNLIKE_SLOPES]
    _, nearest = KDTree(points).query(points, count + 1)  # the first is the population itself
    return np.asarray(np.median(departures[nearest[:, 1:]], axis=1).clip(-_STEEPEST, _STEEPEST))


def _past_best(values: Floats, smooth: Floats) -> Floats:
    """Return the lowest mean of the smoothed log rates over five years in a row, by age."""
    means = sliding_window_view(values @ smooth.T, _BEST_YEARS, axis=1).mean(axis=-1)
    return np.asarray(np.where(np.isnan(means), np.inf, means).min(axis=1))


def _rotation(pace: Floats, ages: Integers) -> Floats:
    """Return what old ages add to the `pace` (window, age), as progress moves up to them."""
    if not (is_young := ages < _YOUNG).any():
        return np.zeros_like(pace)
    widths = np.diff(ages, append=ages[-1] + 1)[is_young]
    of_young = np.average(pace[:, is_young], axis=1, weights=widths, keepdims=True)
    shares = np.interp(ages, _ROTATING_AGES, [0, _ROTATION, 0])
    return np.asarray(shares * (of_young - pace).clip(max=0))
