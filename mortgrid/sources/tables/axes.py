"""From the labels that a table uses to groups of ages, and periods, that meet without a gap."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mortgrid.lifetable.kernel import Integers
from mortgrid.sources.series import LastGroup
from mortgrid.sources.tables.labels import OPEN, REST, Span

_WIDEST = 25


class AxisError(Exception):
    """The labels do not make an axis of ages or years.

    If they could be the first ages of uneven groups, `groups` has the range that each would mean.
    """

    def __init__(self, label: Span, problem: str, groups: dict[Span, str] | None = None) -> None:
        self.label, self.problem, self.groups = label, problem, groups


@dataclass(frozen=True)
class AgeAxis:
    """A table's age groups, and the position of each age label among them."""

    starts: Integers
    places: dict[Span, int]  # subtotals have none
    earlier_open: dict[Span, int]  # open groups that start lower, as they may in some years
    last_group: LastGroup


def age_axis(labels: Collection[Span]) -> AgeAxis:
    """Return the finest age groups among the labels. Plain numbers are the starts of groups."""
    opens = sorted(label for label in labels if label.last == OPEN and label != REST)
    ends = ends_of([label for label in labels if label.last != OPEN], opens)
    starts: list[int] = []
    places: dict[Span, int] = {}
    age = min(label.first for label in labels)
    while here := [label for label in ends if label.first == age]:
        end = min(ends[label] for label in here)
        places |= {label: len(starts) for label in here if ends[label] == end}
        starts.append(age)
        age = end
    if beyond := [label for label in (*ends, *opens) if label.first > age]:
        groups = {
            label: f"{label.first}-{following.first - 1}"
            for label, following in pairwise(sorted(labels))
            if label.first == label.last < following.first - 1 < OPEN - 1
        }
        problem = f"no row has age {age}, so the ages have a gap"
        raise AxisError(min(beyond), problem, groups if starts and groups else None)
    if not starts:
        raise AxisError(min(labels), "the table has only one age group")

    last_width = age - starts[-1]
    if REST in labels or Span(age, OPEN) in labels:
        starts.append(age)
    elif starts[-1] < 100 and (lower := [s.first for s in opens if s.first in starts[1:]]):
        # Some ages of the open group are given too, but not all.
        starts = starts[: starts.index(lower[-1]) + 1]
        places = {label: place for label, place in places.items() if place < len(starts) - 1}
    if top := [label for label in (REST, Span(starts[-1], OPEN)) if label in labels]:
        places |= dict.fromkeys(top, len(starts) - 1)
        last_width = 0
    earlier = {label: starts.index(label.first) for label in opens if label.first in starts[:-1]}
    is_plain = last_width and Span(starts[-1], starts[-1]) in labels
    last_group = LastGroup(last_width, "number" if is_plain else "label")
    return AgeAxis(np.array(starts), places, earlier, last_group)


def ends_of(closed: list[Span], opens: list[Span]) -> dict[Span, int]:
    """Return the age after each closed group."""
    firsts = sorted({label.first for label in (*closed, *opens[-1:])})
    if ranges := sorted(label for label in closed if label.last > label.first):
        # In "0-1, 1-5, 5-10" the last age is the next group's first.
        meets = [label.last in firsts for label in ranges]
        is_exclusive = any(meets) and all(meets[:-1])
        ends = {s: s.last + (not is_exclusive or s.last == s.first) for s in closed}
        return ends | ({Span(0, 1): 1} if Span(0, 1) in closed and 1 in firsts else {})
    widths = np.diff(firsts).tolist()
    after = {first: first + widths[-1] if widths else first + 1 for first in firsts}
    for index, (first, following) in enumerate(pairwise(firsts)):
        # Groups widen with age and end on a multiple of 5. Any other step is a gap.
        is_round = following % 5 == 0 and (first % 5 == 0 or first == 1)
        is_group = widths[index] <= min(*widths[index:], _WIDEST) and (is_round or following <= 5)
        usual = 1 if first % 5 or 1 in widths[max(index - 1, 0) :] else 5
        after[first] = following if is_group else min(first + usual, following)
    return {label: after[label.first] for label in closed}


def periods_of(
    labels: Collection[Span], is_exclusive: bool, *, may_roll: bool = False
) -> dict[Span, int]:
    """Return each period's length in years, in order. 1950-1955 has five if 1955-1960 follows.

    If they `may_roll`, periods of one length may overlap, as 2015-2017 and 2016-2018 do.
    """
    ordered = sorted(labels)
    ranges = [label for label in ordered if label.last > label.first]
    is_alike = len({label.last - label.first for label in ordered}) == 1
    if may_roll and is_alike and any(a.last > b.first for a, b in pairwise(ranges)):
        return {label: label.last - label.first + 1 for label in ordered}
    is_exclusive |= any(a.last == b.first for a, b in pairwise(ranges))
    widths = {s: s.last - s.first + (not is_exclusive or s.last == s.first) for s in ordered}
    for label, following in pairwise(ordered):
        if label.first + widths[label] > following.first:
            wide = max(label, following, key=widths.__getitem__)
            raise AxisError(wide, f"the period {wide.first}-{wide.last} overlaps another")
    return widths
