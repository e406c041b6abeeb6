"""Cohorts: people who grow a year older with each calendar year, along the diagonal of the rates.

Those who are aged X on 1 January of year t have, at age X + k, the q of the period life table of
year t + k. In the open group they keep the death rate of the year in which they reach it.
"""

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers, kernel
from mortgrid.lifetable.table import whole_table


class CohortTotals:
    """Follows the people who reach one age in each of `n_years` years, as the years go by.

    It adds up the years that they live or, given an `interest`, the present value of 1 that is
    paid at the start of each year to those alive. It needs single ages.

    Attributes:
        totals: The sums (year, schedule). Each is complete once its cohort's last year is added.
    """

    def __init__(
        self, age: int, end: int | None, interest: float | None, n_years: int, n_schedules: int
    ) -> None:
        """Follow them from `age` until they turn `end`, or with None until all have died."""
        self._age, self._end, self._interest, self._year = age, end, interest, 0
        self._alive = np.ones((n_years, n_schedules))  # discounted, for an annuity
        self.totals = np.zeros((n_years, n_schedules))

    def add_year(self, mx: Floats, ages: AgeGroups) -> None:
        """Take every cohort through the next year, whose death rates are `mx` (age, schedule)."""
        first_age, open_age = ages.starts[[0, -1]].tolist()
        is_annuity, discount = self._interest is not None, 1 / (1 + (self._interest or 0))
        n_closed, year = (self._end or open_age) - self._age, self._year
        half = np.full(mx.shape[1], 0.5)
        at_first_age = ages.years_lived(mx)[0] if self._age == 0 else half
        rates = np.ascontiguousarray(mx[self._age - first_age :][:n_closed])
        _live_a_year(
            rates, at_first_age, half, year, is_annuity, discount, self._alive, self.totals
        )
        if self._end is None and 0 <= (cohort := year - n_closed) < len(self.totals):
            ending = 1 - discount * np.exp(-mx[-1], dtype=float) if is_annuity else mx[-1]
            self.totals[cohort] += self._alive[cohort] / np.maximum(ending, 0)
        self._year += 1


@kernel
def _live_a_year(
    mx: Floats,
    at_first_age: Floats,
    half: Floats,
    year: int,
    is_annuity: bool,
    discount: float,
    alive: Floats,
    totals: Floats,
) -> None:
    """Age the cohort `year - k` at the rates `mx[k]`. Those who die live `half` of the year."""
    for k in range(max(year - len(alive) + 1, 0), min(len(mx), year + 1)):
        lived = half if k else at_first_age
        _survive(mx[k], lived, is_annuity, discount, alive[year - k], totals[year - k])


@kernel
def _survive(
    m: Floats, lived: Floats, is_annuity: bool, discount: float, alive: Floats, total: Floats
) -> None:
    """Take one cohort through one year of age in each schedule, and add to its `total`."""
    forfeited = 0.0 if is_annuity else 1.0  # times a NaN, it leaves the total unknown all the same
    for i in range(m.size):
        q = m[i] / (1 + (1 - lived[i]) * m[i])
        q = 1.0 if q > 1 else q
        total[i] += alive[i] * (1 - forfeited * (1 - lived[i]) * q)
        alive[i] *= discount * (1 - q)


def cohort_tables(mx: Floats, ages: AgeGroups, first_years: Integers) -> dict[str, Floats]:
    """Return each column (age, cohort) of the cohorts' life tables, from `mx` (age, year).

    `first_years` are the positions of the years in which the cohorts have the first age. They may
    lie outside `mx`. Survivors start from 100,000 at the first age whose rate is known, and what
    needs an unknown rate is NaN.
    """
    rows = np.arange(len(mx))[:, None]
    years = first_years + rows
    is_held = (years >= 0) & (years < mx.shape[1])
    rates = np.where(is_held, mx[rows, years.clip(0, mx.shape[1] - 1)], np.nan)
    has_begun = np.logical_or.accumulate(np.isfinite(rates))
    table = whole_table(np.where(has_begun, rates, 0), ages)
    return {name: np.where(np.isfinite(rates), column, np.nan) for name, column in table.items()}
