"""The distribution of ages at death in a period life table: its mode, and its Gini coefficient."""

from collections.abc import Mapping

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats

_ADULT_AGE = 15


def modal_age(table: Mapping[str, Floats], ages: AgeGroups) -> Floats:
    """Return the age at which most adults die, from the columns (age, schedule) of life tables.

    It is the top of the parabola through the deaths a year of the closed group that has most, and
    of its two neighbours (Kannisto 2001). It is NaN if that group is the first or the last.
    """
    is_adult = ages.starts[:-1] >= _ADULT_AGE
    density = (table["dx"] / ages.widths[:, None])[:-1][is_adult]
    middles = (ages.starts + ages.widths / 2)[:-1][is_adult]
    if len(density) < 3:
        return np.full(density.shape[1], np.nan)
    peak = density.argmax(axis=0)
    rows = peak.clip(1, len(density) - 2) + np.arange(-1, 2)[:, None]
    (x0, x1, x2), (d0, d1, d2) = middles[rows], np.take_along_axis(density, rows, axis=0)
    rise, fall = (d1 - d0) / (x1 - x0), (d1 - d2) / (x2 - x1)
    with np.errstate(invalid="ignore", divide="ignore"):
        top = (x0 + x1) / 2 + rise / (rise + fall) * (x2 - x0) / 2
    return np.where(peak == rows[1], top, np.nan)


def gini(table: Mapping[str, Floats], ages: AgeGroups, row: int) -> Floats:
    """Return the Gini coefficient of the lifetimes that remain at the age in `row`.

    It is 1 minus the ratio of the integrals of l(x)^2 and of l(x), with l = 1 at that age (Hanada
    1983). The first is the time for which two people both live, and is built like e(x).
    """
    both_live = table["ex"][-1] / 2
    for x in range(len(ages.starts) - 2, row - 1, -1):
        q, share = table["qx"][x], table["ax"][x] / ages.widths[x]
        # Within the group, those yet to die fall off as the power of time that gives its a(x).
        within = (1 - q) ** 2 + 2 * (1 - q) * q * share + q**2 * share / (2 - share)
        both_live = ages.widths[x] * within + (1 - q) ** 2 * both_live
    return np.asarray(1 - both_live / table["ex"][row])
