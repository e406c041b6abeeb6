"""Age groups, and the link between death rates m(x) and probabilities of dying q(x).

In a group of width n, where those who die live a(x) years on average,

    q = n m / (1 + (n - a) m)

a is 0.5 at single ages, and follows Andreev and Kingkade in infancy (HMD protocol v6).
Wider groups from age 5 on follow Reed and Merrell, q = 1 - exp(-n m - 0.008 n^3 m^2), which
stays below 1 and can be inverted. Here the open group counts as one year wide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers, kernel

OLD_AGE = 80
CHILDHOOD_ENDS = 5  # the age from which an abridged table has groups of equal width

# a(0) = intercept + slope m(0), in pieces: (lowest m(0), intercept, slope).
_ANDREEV_KINGKADE = {
    "female": [(0.0, 0.14903, -2.05527), (0.01724, 0.04667, 3.88089), (0.06891, 0.31411, 0.0)],
    "male": [(0.0, 0.14929, -1.99545), (0.02300, 0.02832, 3.26021), (0.08307, 0.29915, 0.0)],
}
_REED_MERRELL = 0.008
# a/n for 0-4 and for 1-4. These are values of high mortality, the only place where a matters.
_SHARE_LIVED_FROM_BIRTH, _SHARE_LIVED_IN_CHILDHOOD = 0.2, 0.34


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """The first age of each group, of which the last is open, for one sex."""

    starts: Integers
    sex: str
    close_at: int | None = None  # the open age to which life tables are extended; see closure.py

    @cached_property
    def widths(self) -> Floats:
        return np.append(np.diff(self.starts), 1.0)

    @cached_property
    def first_old(self) -> int:
        """The row of the first group at `OLD_AGE` or above."""
        return int(np.searchsorted(self.starts, OLD_AGE))

    @cached_property
    def irregular(self) -> int:
        """The number of leading rows after which all are single ages with a = 0.5."""
        rows = np.flatnonzero((self.starts == 0) | (self.widths > 1))
        return int(rows.max(initial=-1)) + 1

    def years_lived(self, mx: Floats) -> Floats:
        """Return a(x) (row, schedule) in the irregular rows of `mx` (age, schedule)."""
        lived = np.empty((self.irregular, mx.shape[1]))
        for row, m in enumerate(mx[: self.irregular]):
            n = self.widths[row]
            if self._is_infancy(row):
                _infant_years_lived(m, self._infant_pieces, lived[row])
            elif share := self._fixed_share(row):
                lived[row] = share * n
            else:
                m = np.maximum(m, 1e-6, dtype=float)  # a tends to a constant as m tends to 0
                lived[row] = n + 1 / m + n / np.expm1(-n * m - _REED_MERRELL * n**3 * m**2)
        return lived

    def probabilities(self, mx: Floats) -> Floats:
        """Return q(x) (age, schedule) from the rates `mx`, capped at 1."""
        mx = np.ascontiguousarray(mx)
        lived = np.full_like(mx, 0.5)
        lived[: self.irregular] = self.years_lived(mx)
        n = self.widths[:, None]
        return np.minimum(n * mx / (1 + (n - lived) * mx), 1.0)

    def to_rates(self, qx: Floats) -> Floats:
        """Turn `qx` (age, schedule) into m(x) in place, and return it."""
        for row, q in enumerate(qx[: self.irregular]):
            n = self.widths[row]
            if self._is_infancy(row):
                _to_infant_rates(q, self._infant_pieces)
            elif share := self._fixed_share(row):
                q /= n * (1 - (1 - share) * q)
            else:
                hazard = -np.log1p(-np.minimum(q, 1 - 1e-15))
                q[:] = 2 * hazard / (n + np.sqrt(n**2 + 4 * _REED_MERRELL * n**3 * hazard))
        _to_single_age_rates(qx[self.irregular :].reshape(-1, copy=False))
        return qx

    def _is_infancy(self, row: int) -> bool:
        return bool(self.starts[row] == 0 and self.widths[row] == 1)

    def _fixed_share(self, row: int) -> float | None:
        """Return a/n for a group in which it does not depend on the rate, and else None."""
        if self.widths[row] == 1:
            return 0.5
        if self.starts[row] >= CHILDHOOD_ENDS:
            return None
        return _SHARE_LIVED_IN_CHILDHOOD if self.starts[row] else _SHARE_LIVED_FROM_BIRTH

    @cached_property
    def _infant_pieces(self) -> Floats:
        """The rows (piece, 3) of `_ANDREEV_KINGKADE`. For "total" they are the sexes' mean."""
        tables = [np.array(t) for sex, t in _ANDREEV_KINGKADE.items() if self.sex in (sex, "total")]
        lowest = np.unique([table[:, 0] for table in tables])
        lines = [table[np.searchsorted(table[:, 0], lowest, "right") - 1, 1:] for table in tables]
        return np.column_stack([lowest, np.mean(lines, axis=0)])


def survivors_to_middle(hazard: Floats, axis: int = -1) -> Floats:
    """Return the share alive halfway through each age group, from its rate times its width."""
    return np.exp(hazard / 2 - hazard.cumsum(axis=axis))


@kernel
def _infant_years_lived(m: Floats, pieces: Floats, lived: Floats) -> None:
    """Fill `lived` with a(0) for each infant death rate in `m`."""
    for piece in range(len(pieces)):
        lowest, intercept, slope = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        for i in range(m.size):
            if piece == 0 or m[i] >= lowest:
                lived[i] = intercept + slope * m[i]


@kernel
def _to_infant_rates(q: Floats, pieces: Floats) -> None:
    """Solve q = m / (1 + (1 - a) m) for m: a quadratic, since a is linear in m."""
    intercepts, slopes = np.empty(q.size), np.empty(q.size)
    for piece in range(len(pieces)):
        lowest, intercept, slope = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        lowest_q = lowest / (1 + (1 - intercept - slope * lowest) * lowest)
        for i in range(q.size):
            if piece == 0 or q[i] >= lowest_q:
                intercepts[i], slopes[i] = intercept, slope
    for i in range(q.size):
        linear = 1 - (1 - intercepts[i]) * q[i]
        q[i] = 2 * q[i] / (linear + np.sqrt(linear * linear + 4 * slopes[i] * q[i] * q[i]))


@kernel
def _to_single_age_rates(q: Floats) -> None:
    """Turn single ages' probabilities of dying into death rates, in place."""
    for i in range(q.size):
        q[i] = q[i] / (1 - 0.5 * q[i])
