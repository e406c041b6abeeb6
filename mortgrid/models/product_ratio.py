"""Hyndman, Booth and Yasmeen (2013): coherent forecasts for both sexes.

    product = the mean of both sexes' smooth z,   ratio = one sex's smooth z - product

The product is forecast as in `hyndman_ullah`. The ratio has principal components too, but each of
its k is an AR(1), so the sexes return to their mean ratio over the base period.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.hyndman_ullah import FunctionalFit, HyndmanUllah, functional_fit, smoothed
from mortgrid.models.intervals.line_errors import noise_shocks
from mortgrid.models.intervals.uncertainty import Source
from mortgrid.models.numerics import time_series
from mortgrid.models.numerics.svd import principal_components
from mortgrid.models.protocol import Fit, GroupModel, Parameters, Windows
from mortgrid.models.shared.jump_off import JumpOffRule


class ProductRatio(HyndmanUllah, GroupModel):
    """Hyndman et al. (2013): both sexes' mean, and a ratio between them that stays bounded"""

    seconds: ClassVar[float] = 2.5e-3

    def group_asked(self) -> list[str]:
        return ["sexes"]

    def fit_group(self, members: Windows) -> Floats:
        return smoothed(members).mean(axis=0)

    def fit(self, windows: Windows) -> Fit:
        product = np.array(windows.group)
        ratio = principal_components(smoothed(windows) - product, self.components)
        return ProductRatioFit(
            functional_fit(product, self.components, product),
            RatioFit(*ratio, "drift", values=windows.values - product),
        )


class RatioFit(FunctionalFit):
    def path(self, horizon: int) -> Floats:
        return time_series.fading(self.k, horizon)

    def errors(self, horizon: int) -> Floats:
        return time_series.fading_errors(self.k, horizon)


@dataclass(frozen=True)
class ProductRatioFit(Fit):
    product: FunctionalFit
    ratio: RatioFit

    def project(self, horizon: int) -> Floats:
        return self.product.project(horizon) + self.ratio.project(horizon)

    def uncertainty(self, horizon: int, rule: JumpOffRule) -> list[Source]:
        residuals = self.product.values + self.ratio.values - self.fitted()
        noise = noise_shocks(residuals, horizon, rule)
        return [self.product.shocks(horizon), self.ratio.shocks(horizon), noise]

    def fitted(self) -> Floats:
        return self.product.fitted() + self.ratio.fitted()

    def parameters(self) -> Parameters:
        parts = {"product": self.product.parameters(), "ratio": self.ratio.parameters()}
        return {f"{part}_{n}": found for part, own in parts.items() for n, found in own.items()}

    def n_parameters(self) -> float:
        """The population's own."""
        return self.ratio.n_parameters()
