"""Which cohort each cell of age and year belongs to, in single ages or in groups of equal width.

A cell's cohort is its year minus the first age of its group. So in five-year groups and single
years, a cohort is seen once in five years, each time one group older.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.models.numerics.poisson import Counts, Term


@dataclass(frozen=True)
class Cohorts:
    """The cohorts of a base period, from the oldest on.

    Attributes:
        ages: The first age of each group that is fitted.
        width: The years of age in each group.
        rows: For each age group of the data, the position in `ages` of the one that holds it.
        used: Flags for the cohorts that are estimated.
    """

    ages: Integers
    width: int
    rows: Integers
    used: Flags

    @classmethod
    def of(cls, starts: Integers, years: int, width: int | None) -> "Cohorts":
        """Join the data's age groups into groups of one `width`, by default the data's own.

        The groups 0 and 1-4 of an abridged table become 0-4.
        """
        data_width = int(np.diff(starts)[-1])
        if (width := width or data_width) % data_width:
            raise ValueError(f"age_width is {width}, but the data has groups of {data_width} years")
        anchor = starts[-1] if (starts[-1] - starts[0]) % data_width else starts[0]
        ages, rows = np.unique(starts - (starts - anchor) % width, return_inverse=True)
        return cls(ages, width, rows, np.ones(years + ages[-1] - ages[0], bool))

    @property
    def lags(self) -> Integers:
        """The position of each group's cohort in the first year."""
        return self.ages[-1] - self.ages

    def of_cells(self, years: int) -> Integers:
        """Return the position of each cell's cohort as (year, age), from the first year on."""
        return np.arange(years)[:, None] + self.lags

    def joined(self, counts: Counts) -> Counts:
        """Return the data's counts in the groups that are fitted."""
        if self.rows.size == self.ages.size:
            return counts
        deaths, exposure, prepared = (
            np.add.reduceat(values, np.flatnonzero(np.diff(self.rows, prepend=-1)))
            for values in (*counts[:2], counts.exposure * np.exp(counts.log_rates))
        )
        return Counts(deaths, exposure, np.log(prepared / exposure))

    def seen_in(self, deaths: Floats, fewest_years: int) -> "Cohorts":
        """Use only the cohorts that are seen in so many years, and have `deaths` (age, year)."""
        cells = self.of_cells(deaths.shape[1]).T.ravel()
        used = (np.bincount(cells) >= fewest_years) & (np.bincount(cells, deaths.ravel()) > 0)
        return replace(self, used=used)

    def term(self, degree: int, cycle_degree: int = -1) -> Term:
        """Return a cohort term with loading 1, and without what the model's other terms can take.

        That is a polynomial of this `degree` in the year of birth. In age groups, each year sees
        only every `width`-th cohort, so the period terms can also take a cycle of that length,
        times a polynomial of `cycle_degree`.
        """
        zero_sums = _zero_sums(tuple(self.used.tolist()), degree, self.width, cycle_degree)
        return Term(np.ones(self.ages.size), np.zeros(self.used.size), zero_sums, lags=self.lags)


@cache
def _zero_sums(used: tuple[bool, ...], degree: int, width: int, cycle_degree: int) -> Floats:
    powers = np.vander(np.linspace(-1, 1, len(used)), degree + 1, increasing=True)
    phases = np.arange(len(used))[:, None] % width
    cycles = [powers[:, : cycle_degree + 1] * (phases == phase) for phase in range(1, width)]
    return np.linalg.qr(np.hstack([powers, *cycles]) * np.array(used)[:, None]).Q.T
