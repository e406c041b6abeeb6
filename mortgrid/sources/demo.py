"""Seeded, simulated populations that show four mortality regimes. None of them is real.

The hazard has a part for childhood, one for young adults and one for senescence. Each falls
with a population's progress, which grows by 1 in a year of steady decline. Deaths are Poisson.
"""

from typing import Any

import numpy as np

from mortgrid.lifetable.ages import survivors_to_middle
from mortgrid.lifetable.kernel import Floats
from mortgrid.sources.countries import Country
from mortgrid.sources.series import Series

_SEED = 1992
_AGES, _YEARS = np.arange(111), np.arange(1930, 2021)
_BIRTHS = 60_000
_MALE_EXCESS = (1.25, 2.2, 1.55)  # in each part of the hazard


def _path(*points: tuple[int, float]) -> Floats:
    years, values = zip(*points, strict=True)
    return np.asarray(np.interp(_YEARS, years, values))


_NO_SHOCK = np.zeros(_YEARS.size)
# Each population's name, its progress, and a shock to the log hazard of adults.
_POPULATIONS = {
    "SIM_CRISIS": (
        "Crisis",
        _path((1930, 5), (1990, 65), (2005, 62), (2020, 85)),
        _path((1988, 0), (1994, 1.5), (2004, 1.3), (2014, 0)),
    ),
    "SIM_STAGNATION": ("Stagnation", _path((1930, 10), (1968, 62), (2020, 66)), _NO_SHOCK),
    "SIM_STEADY": ("Steady decline", _path((1930, 25), (2020, 115)), _NO_SHOCK),
    "SIM_TRANSITION": (
        "Transition",
        _path((1930, -25), (1965, -15), (2000, 60), (2020, 85)),
        _NO_SHOCK,
    ),
}


def _hazard(progress: Floats, shock: Floats, sex: str) -> Floats:
    """Return the hazard (age, year), from `progress` and `shock` by year."""
    age = _AGES[:, None] + 0.5
    child, adult, old = _MALE_EXCESS if sex == "male" else (1, 1, 1)
    childhood = child * np.exp(-0.036 * progress) * 0.11 * (age + 0.5) ** -2.9
    midlife = adult * np.exp(-0.03 * progress + shock) * 0.004 / (1 + np.exp((17 - age) / 2))
    odds = old * np.exp(-0.011 * progress + shock / 8 + 0.105 * (age - 80)) * 0.12
    return childhood + midlife + odds / (1 + odds)


def simulate() -> tuple[list[Series], list[dict[str, Any]]]:
    """Return the simulated populations' series, and their provenance."""
    all_series = []
    for number, (code, (name, progress, shock)) in enumerate(_POPULATIONS.items()):
        random = np.random.default_rng([_SEED, number])
        progress = progress + random.normal(0, 0.7, _YEARS.size)  # good and bad years
        values = {}
        for sex in ("female", "male"):
            hazard = _hazard(progress, shock, sex)
            exposure = np.round(_BIRTHS * survivors_to_middle(hazard, axis=0), 2)
            values["exposure", sex] = exposure
            values["deaths", sex] = random.poisson(hazard * exposure).astype(float)
        for variable in ("deaths", "exposure"):
            values[variable, "total"] = values[variable, "female"] + values[variable, "male"]
        country = Country(code, f"{name} (simulated)", "simulated", "simulated", is_simulated=True)
        all_series.append(Series(country, _AGES, dict.fromkeys(_YEARS.tolist(), 1), values))
    return all_series, [{"format": "simulated", "seed": _SEED}]
