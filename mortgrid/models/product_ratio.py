"""Hyndman, Booth and Yasmeen (2013): coherent forecasts for both sexes.

    product = the mean of both sexes' smooth z,   ratio = one sex's smooth z - product

The product is forecast as in `hyndman_ullah`. The ratio has principal components too, but each of
its k is stationary, so the sexes return to their mean ratio over the base period. The paper also
weights recent years more, which is not done here. `fit` gives `product_kt`, `ratio_kt` and so on.

Source: Coherent mortality forecasting: the product-ratio method with functional time series models.
*Demography* 50.
"""

from typing import Literal

import numpy as np

from mortgrid.lifetable.kernel import Floats
from mortgrid.models.hyndman_ullah import HyndmanUllah, smoothed, with_noise
from mortgrid.models.intervals.uncertainty import shared
from mortgrid.models.protocol import (
    Forecast,
    Group,
    History,
    evaluated,
)
from mortgrid.settings import option


class ProductRatio(HyndmanUllah):
    """Hyndman et al. (2013): both sexes' mean, and a ratio between them that stays bounded"""

    ratios: Literal["ar1", "long_memory"] = option(
        "ar1",
        'Each k of the ratio is an "ar1", or has "long_memory" as in the paper, and then returns '
        "far more slowly. That is an ARFIMA(p, d, q), with the d from 0 to 0.49 at which an AR(2) "
        "leaves the least squares, and with p and q chosen by the AICc.",
        example='ratios = "long_memory"',
    )

    def learns_from(self) -> Group:
        return Group(["sexes"], in_base_period=True, may_be_alone=False)

    def learn(self, group: History) -> Floats:
        return smoothed(group).mean(axis=0)

    def forecast(self, history: History, horizon: int) -> Forecast:
        products = np.array(history.learned)
        ratios = smoothed(history) - products
        product = self.functional_forecast(products, history, horizon)
        ratio = self.functional_forecast(ratios, history, horizon, self.ratios)
        side = -1 if history.age_groups.sex == "male" else 1  # the sexes' ratios mirror each other
        forecast = Forecast(
            product.values + ratio.values,
            fitted=lambda: product.fitted_values() + ratio.fitted_values(),
            parameters=lambda: {
                f"{prefix}_{name}": estimate
                for prefix, part in {"product": product, "ratio": ratio}.items()
                for name, estimate in evaluated(part.parameters).items()
            },
            n_parameters=ratio.n_parameters,  # only these are the population's own
            notes={text: flags | ratio.notes[text] for text, flags in product.notes.items()},
            uncertainty=lambda rule: [
                *shared(product.uncertainty(rule)),
                *shared(ratio.uncertainty(rule), side),
            ],
        )
        return with_noise(forecast, history, horizon)
