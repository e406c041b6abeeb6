"""What each step of ungrouping takes and gives."""

from dataclasses import dataclass

from mortgrid.lifetable.kernel import Floats, Integers


@dataclass(frozen=True)
class Schedules:
    """One sex of one country, each array (age, year). Deaths are rates times exposures."""

    mx: Floats
    exposure: Floats  # NaN where it is not known
    repairs: Integers  # bits of `plausibility.REPAIRS`
