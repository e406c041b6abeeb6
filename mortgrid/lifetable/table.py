"""Period life tables, by HMD protocol v6.

They are built from the open group down, where e = edag = 1/m:

    e(x)    = n - (n - a) q + (1 - q) e(x + n)
    edag(x) = q [e(x) + a/n (e(x + n) - e(x))] + (1 - q) edag(x + n)

This never divides by l(x), so every age has a finite value even if nobody reaches it.
"""

from dataclasses import dataclass

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats, Integers, kernel

_RADIX = 100_000
COLUMNS = ("mx", "qx", "ax", "lx", "dx", "person_years", "ex", "edag")


@dataclass(frozen=True)
class LifeTable:
    """Columns of many life tables, each (row, schedule)."""

    mx: Floats
    e: Floats
    edag: Floats


def life_table(mx: Floats, ages: AgeGroups, rows: Integers) -> LifeTable:
    """Return the life tables of `mx` (age, schedule) at `rows` alone, in the precision of `mx`."""
    mx = np.ascontiguousarray(mx)
    e, edag = np.empty((2, rows.size, mx.shape[1]), mx.dtype)
    widths, lived = (
        array.astype(mx.dtype, copy=False) for array in (ages.widths, ages.years_lived(mx))
    )
    _fill(mx, widths, lived, rows, e, edag)
    return LifeTable(mx[rows], e, edag)


def whole_table(mx: Floats, ages: AgeGroups) -> dict[str, Floats]:
    """Return every column (age, schedule) of the life tables, for 100,000 at the first age."""
    table = life_table(mx, ages, np.arange(len(mx)))
    qx, ax = ages.probabilities(mx), np.full_like(table.mx, 0.5)
    ax[: ages.irregular] = ages.years_lived(table.mx)
    qx[-1], ax[-1] = 1, table.e[-1]
    lx = _RADIX * np.cumprod(np.vstack([np.ones_like(qx[:1]), 1 - qx[:-1]]), axis=0)
    dx = lx * qx
    lived = ages.widths[:, None] * (lx - dx) + ax * dx
    columns = (table.mx, qx, ax, lx, dx, lived, table.e, table.edag)
    return dict(zip(COLUMNS, np.array(columns, float), strict=True))


@kernel
def _fill(
    mx: Floats, widths: Floats, lived: Floats, rows: Integers, e_at: Floats, edag_at: Floats
) -> None:
    """Fill `e_at` and `edag_at` (row, schedule) from `mx` and `lived` (age, schedule)."""
    n_ages, n_schedules = mx.shape
    e, edag, half = np.empty_like(mx[0]), np.empty_like(mx[0]), np.empty_like(mx[0])
    for i in range(n_schedules):
        e[i] = edag[i] = 1 / mx[-1, i]
        half[i] = 0.5
    for x in range(n_ages - 1, -1, -1):
        if x < n_ages - 1:
            _step_down(mx[x], widths[x], lived[x] if x < len(lived) else half, e, edag)
        for position in range(rows.size):
            if rows[position] == x:
                for i in range(n_schedules):
                    e_at[position, i], edag_at[position, i] = e[i], edag[i]


@kernel
def _step_down(m: Floats, n: float, a: Floats, e: Floats, edag: Floats) -> None:
    """Update each schedule's `e` and `edag` from the next age group's to this one's."""
    one = m.dtype.type(1)  # a plain 1 would make all the arithmetic double
    per_year = one / n
    for i in range(m.size):
        q = n * m[i] / (one + (n - a[i]) * m[i])
        q = one if q > one else q
        here = n - (n - a[i]) * q + (one - q) * e[i]
        edag[i] = q * (here + a[i] * per_year * (e[i] - here)) + (one - q) * edag[i]
        e[i] = here
