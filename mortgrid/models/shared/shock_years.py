"""The option `shocks`: the years that a model leaves out, as a list or as "auto"."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from mortgrid.errors import runs
from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.lifetable.shocks import LONGEST_SHOCK
from mortgrid.settings import as_list

ShockYears = Literal["auto"] | list[int] | None
LONGEST_GAP = 5  # the missing years in a row that "auto" bridges
_MOST_IN_A_ROW = 30


def _checked(value: Any) -> ShockYears:
    if isinstance(value, str) and value == "auto":
        return "auto"
    years = [] if value is None else as_list(value)
    if wrong := [year for year in years if type(year) is not int or not 1000 <= year <= 9999]:
        raise ValueError(f'give "auto", or years as in [2020, 2021], not {wrong[0]!r}')
    if longest_delay(years := sorted(set(years))) > _MOST_IN_A_ROW:
        raise ValueError(f"at most {_MOST_IN_A_ROW} years in a row can be left out")
    return years or None


ShocksOption = Annotated[Any, PlainValidator(_checked)]


def listed_years(shocks: ShockYears) -> list[int]:
    """Return the years that the option names. "auto" names none."""
    return shocks if isinstance(shocks, list) else []


def longest_delay(shocks: ShockYears) -> int:
    """Return the most years by which the last calm year can lie before a jump-off year."""
    if shocks == "auto":
        return LONGEST_SHOCK
    return max(map(len, runs(listed_years(shocks))), default=0)


def counting_as_held(shocks: ShockYears, years: Integers, is_held: Flags) -> Flags:
    """Add to the flags by year those missing years that the option bridges.

    These are the listed years, or under "auto" the short gaps between two years that are held.
    """
    if shocks != "auto":
        return is_held | np.isin(years, shocks) if shocks and is_held.any() else is_held
    before, after = neighbours(is_held)
    return (before >= 0) & (after < years.size) & (after - before <= LONGEST_GAP + 1)


def neighbours(flags: Flags) -> tuple[Integers, Integers]:
    """Return, for each position, the nearest flagged ones at or before it and at or after it.

    Where there is none, they are -1 and the number of flags.
    """
    positions = np.arange(flags.size)
    before = np.maximum.accumulate(np.where(flags, positions, -1))
    after = np.minimum.accumulate(np.where(flags, positions, flags.size)[::-1])[::-1]
    return before, after
