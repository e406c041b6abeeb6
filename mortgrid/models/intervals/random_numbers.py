"""The random numbers behind sample paths, seeded so that populations can share some of them."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mortgrid.lifetable.kernel import Floats

DRAWS = 1000  # in one simulation, or one batch of paths
_YEARS_AT_ONCE = 8  # that one generator draws


@dataclass(frozen=True)
class RandomNumbers:
    """One stream of numbers for one batch of `DRAWS` paths.

    Two streams with the same owner and parts give the same numbers, whichever process draws them.

    Attributes:
        owner: Whose numbers these are: at first, a population's country and sex.
        group: The populations that its model fits together.
        reference: The numbers of the population that its model follows, if there is one.
        last_year: The last calendar year of the paths.
    """

    owner: tuple[str, ...]
    group: tuple[str, ...] = ()
    reference: "RandomNumbers | None" = None
    last_year: int = 0
    batch: int = 0
    parts: tuple[int, ...] = ()

    def part(self, number: int) -> "RandomNumbers":
        """Return an independent stream."""
        return replace(self, parts=(*self.parts, number))

    def of(self, *owner: str) -> "RandomNumbers":
        """Return the same stream as another owner has it."""
        return replace(self, owner=owner)

    def of_reference(self) -> "RandomNumbers":
        """Return the numbers that the reference's own paths are drawn from."""
        assert self.reference
        return replace(self.reference, last_year=self.last_year, batch=self.batch)

    def generator(self) -> Generator:
        key = zlib.crc32("\n".join(self.owner).encode(errors="replace"))
        return np.random.default_rng([key, self.batch, len(self.parts), *self.parts])

    def by_year(self, n_years: int, n_series: int = 1) -> Floats:
        """Return standard normal draws (year, series, path) for the years up to `last_year`.

        A calendar year has the same numbers wherever a forecast starts and ends.
        """
        years = np.arange(self.last_year - n_years + 1, self.last_year + 1)
        runs = np.unique(years // _YEARS_AT_ONCE).tolist()
        normals = np.empty((len(runs), _YEARS_AT_ONCE, n_series, DRAWS))
        for run, values in zip(runs, normals, strict=True):
            self.part(run % 2**16).generator().standard_normal(out=values)
        return normals.reshape(-1, n_series, DRAWS)[years[0] % _YEARS_AT_ONCE :][:n_years]
