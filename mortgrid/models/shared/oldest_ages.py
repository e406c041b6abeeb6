"""The ages above a model's last, without which there is no life table.

They keep their distance from the oldest fitted age, as it was over the last ten years.
"""

from dataclasses import dataclass

import numpy as np

from mortgrid.lifetable.kernel import Floats

_YEARS = 10


@dataclass(frozen=True)
class OldestAges:
    distances: Floats  # (window, 1, age above the last), on the indicator's scale

    @classmethod
    def of(cls, observed: Floats, fitted: Floats) -> "OldestAges":
        """From values (window, year, age) at all ages, and the fit at the first few."""
        distances = observed[:, -_YEARS:, fitted.shape[2] :] - fitted[:, -_YEARS:, -1:]
        return cls(distances.mean(axis=1, keepdims=True))

    def added_to(self, values: Floats) -> Floats:
        return np.concatenate([values, values[..., -1:] + self.distances], axis=2)
