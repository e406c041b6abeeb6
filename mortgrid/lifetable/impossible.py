"""Years of data that no population can have had, such as a placeholder with no deaths."""

import numpy as np

from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.zeros import standard_schedule

# The lowest mortality on record is over half of the standard schedule, at all ages together.
_FLOOR_OVER_STANDARD = 0.1
_BAND_YEARS = 20
# A band of ages that would have this many deaths even at the floor cannot have none by chance.
_DEATHS_AT_THE_FLOOR = 5


def impossible_years(mx: Floats, exposure: Floats, starts: Integers) -> dict[str, Flags]:
    """Return each kind of fault in words, with flags for the years that have it.

    `mx` and `exposure` are (age, year), and `exposure` is NaN where it is not known. A year is
    flagged for its first fault alone.
    """
    is_known, is_old = np.isfinite(mx), starts >= OLD_AGE
    rates, people = np.where(is_known, mx, 0), np.where(is_known & (exposure > 0), exposure, 0)
    floor = _FLOOR_OVER_STANDARD * standard_schedule(AgeGroups(starts, "total"))
    deaths, fewest = rates * people, floor * people

    bands = np.unique(np.minimum(starts, OLD_AGE) // _BAND_YEARS, return_index=True)[1]
    is_empty = np.add.reduceat(deaths, bands) == 0
    is_empty &= np.add.reduceat(fewest, bands) >= _DEATHS_AT_THE_FLOOR

    # Half a death keeps a handful of old people, none of whom died, from counting as impossible.
    is_too_low = np.where(
        people[is_old].any(axis=0),
        deaths[is_old].sum(axis=0) + 0.5 < fewest[is_old].sum(axis=0),
        rates[is_old].sum(axis=0) < (floor * is_known)[is_old].sum(axis=0),
    )
    # Rates that are this low as a rule are no slip: they may be those of one cause of death.
    is_too_low &= is_too_low.sum() <= is_known.any(axis=0).sum() / 2

    faults = {
        "nobody died": is_known.any(axis=0) & ~rates.any(axis=0),
        "nobody died in a wide band of ages": is_empty.any(axis=0),
        f"almost nobody died from age {OLD_AGE} on": is_too_low,
        f"many death rates below age {OLD_AGE} exceed 1": (
            (rates[~is_old] > 1).sum(axis=0) > is_known[~is_old].sum(axis=0) / 10
        ),
    }
    has_fault = np.zeros(mx.shape[1], bool)
    for fault, years in faults.items():
        faults[fault], has_fault = years & ~has_fault, has_fault | years
    return faults
