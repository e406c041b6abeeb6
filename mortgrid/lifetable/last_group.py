"""Whether a last age group that is written as a plain number is open, judged from its values.

An open group holds everyone from its age on. So it has several times the people and the deaths of
the single age before it, and a death rate that is well above the one that the ages before lead to.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from mortgrid.lifetable.extension import LOWEST_END, OLDEST, old_age_rates
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.prepare import pooled_rate

Verdict = Literal["open", "closed"] | None  # None if the values do not tell

# By how many times the last count may exceed the trend of those before it. Cohorts differ in size.
_MOST_IF_CLOSED, _LEAST_IF_OPEN = 1.35, 1.9
_FEWEST_COUNTED = 20
# Where the last rate lies, from 0 for the rate of a closed group to 1 for that of an open one.
_HIGHEST_IF_CLOSED, _LOWEST_IF_OPEN = 0.3, 0.6
_LOWEST_POSSIBLE = -0.7  # below this, the rates do not follow an old-age curve at all
# The least difference between those two rates, in logs. The curve's own error hides a smaller one.
_LEAST_DIFFERENCE = 0.18


def agreed(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the verdict on which all agree, ignoring None. If they differ, return None."""
    distinct = set(verdicts) - {None}
    return distinct.pop() if len(distinct) == 1 else None


def judged_by_counts(counts: Floats, starts: Integers) -> Verdict:
    """Judge whether the last group is open, from deaths or people (group, year).

    The groups begin at `starts`.
    """
    if starts.size < 5:
        return None
    last_five = counts[-5:]
    first, *_, previous, last = last_five[:, np.isfinite(last_five).all(axis=0)].sum(axis=1)
    if min(first, previous) < _FEWEST_COUNTED:
        return None
    excess = last / previous / min((previous / first) ** (1 / 3), 1)
    if excess > _LEAST_IF_OPEN:
        return "open"
    # An open group need not be larger than the five ages before it.
    is_single = starts[-1] - starts[-2] == 1
    return "closed" if is_single and excess < _MOST_IF_CLOSED else None


def judged_by_rates(mx: Floats, exposure: Floats, starts: Integers, width: int) -> Verdict:
    """Judge whether the last group is open, from the rates `mx` (group, year).

    If it is closed, it spans `width` years. `exposure` has the same axes, and is NaN where it is
    not known.
    """
    if starts[-1] < LOWEST_END or starts.size < 3:
        return None
    ages = np.arange(starts[-1], max(OLDEST, starts[-1] + width) + 1)
    curve = old_age_rates(mx[:-1], exposure[:-1], starts, ages + 0.5)
    is_used = np.isfinite(curve[0] + mx[-1]) & (exposure[-1] != 0)
    if not is_used.any():
        return None
    curve, observed = curve[:, is_used], mx[-1, is_used]
    alive = np.exp(curve / 2 - curve.cumsum(axis=0))
    if_closed = np.average(curve[:width], axis=0, weights=alive[:width])
    if_open = pooled_rate(curve, ages, "total")

    people = exposure[-1, is_used]
    has_counts = np.isfinite(people).all()
    weights = people if has_counts else 1 / if_closed
    deaths, closed, opened = (weights @ rates for rates in (observed, if_closed, if_open))
    difference = np.log(opened / closed)
    noise = 2 / np.sqrt(closed) if has_counts else 0  # two standard errors of a count, in logs
    if difference < max(_LEAST_DIFFERENCE, noise) or deaths == 0:
        return None
    position = np.log(deaths / closed) / difference
    if position > _LOWEST_IF_OPEN:
        return "open"
    return "closed" if _LOWEST_POSSIBLE < position < _HIGHEST_IF_CLOSED else None
