"""Rough costs of the models, by which a run sizes its tasks. They never change a result.

`python -m benchmarks.speed.costs` measures them. A model that is not listed is taken to be fairly
slow.
"""

from typing import Any

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.protocol import Model

# The seconds to fit 30 years with the default options, by the name of the model's class.
_TO_FIT = {
    **dict.fromkeys(["Naive", "Linear", "Target", "LeeCarter", "GivenForecasts"], 2e-5),
    "CBD": 4e-5,
    **dict.fromkeys(["LeeMiller", "BoothMaindonaldSmith", "PeerTrend", "Auto"], 2e-4),
    **dict.fromkeys(["PoissonLeeCarter", "LiLee", "Ensemble"], 5e-4),
    **dict.fromkeys(["HyndmanUllah", "Smoking", "Boosted", "Topals"], 1e-3),
    **dict.fromkeys(["APC", "M7", "RenshawHaberman", "ProductRatio", "Plat", "Relational"], 2e-3),
    "CauseOfDeath": 6e-3,
    "PSpline": 1.5e-2,
    "UNDoubleLogistic": 3e-2,
    "BayesLinear": 6e-2,
    "BayesLogLog": 0.13,
}
_UNLISTED, _UNLISTED_LEARNING = 2e-3, 0.02
SECONDS_TO_PREPARE = 0.003  # one population


def seconds_to_fit(model: Model, years: Integers) -> Floats:
    """Estimate the seconds to fit base periods of these lengths."""
    name = type(model).__name__
    return _TO_FIT.get(name, _UNLISTED) * years / 30 * _factor(name, model, years)


def seconds_to_learn(model: Model) -> float:
    """Estimate the seconds to learn from one population at one jump-off year."""
    name = type(model).__name__
    return 1e-4 if name in ("LiLee", "Topals") else _TO_FIT.get(name, _UNLISTED_LEARNING)


def _factor(name: str, model: Any, years: Integers) -> Floats | float:
    """Return how many times dearer the model's options make it."""
    match name:
        case "LeeCarter":
            searches = (model.trend == "arima") + (model.components - 1) * (
                "arima" in (model.trend, model.later_trend)
            )
            return 1 + 5 * (model.components > 1) + 10 * (model.adjust != "none") + 100 * searches
        case "LeeMiller" if model.trend == "arima":
            return 10
        case "HyndmanUllah" | "ProductRatio":
            return 1 + 2 * model.robust + 6 * (getattr(model, "ratios", "") == "long_memory")
        case "RenshawHaberman" if model.iterations:
            return model.iterations / 10
        case "CBD" if model.method != "least_squares":
            return 8
        case "BoothMaindonaldSmith":  # it tries each first year
            return np.maximum(years - model.shortest_period, 0) + 2
        case "RenshawHaberman" if model.cohort_trend or model.form != "unit_loading":
            return 2 if model.form == "cohort_only" else 8
        case "PSpline":  # its band of equations widens as it lengthens
            return (years + 20) ** 2 / (50**2 * years / 30).clip(1) / (10 if model.smoothing else 1)
    return 1
