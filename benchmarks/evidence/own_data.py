"""Whether intervals have their nominal coverage on data simulated from each model itself.

    python -m benchmarks.evidence own_data

Each simulated population is independent, and gives one forecast from 30 years. The table in
simulations.md is rewritten. It has period life expectancy, and an annuity along sample paths.
"""

from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

import mortgrid
from benchmarks.pages import EVIDENCE, Pages, markdown
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.measures import Measure, read_measures
from mortgrid.models.bayes_loglog import BayesLogLog
from mortgrid.models.mcmc.double_logistic import expected_gain
from mortgrid.models.registry import MODELS

PAGE = EVIDENCE / "simulations.md"
POPULATIONS, BASE, HORIZON, HORIZONS = 600, 30, 18, [3, 8, 18]
ANNUITY = "annuity70_86"  # from 3 years ahead, its last payment is 18 years ahead
AGES, YEARS = np.arange(55, 90), BASE + HORIZON + 2
_A, _B = -5.3 + 0.085 * (AGES - 55), np.linspace(1.3, 0.7, AGES.size)
_CENTRED, _T = AGES - AGES.mean(), np.arange(YEARS)[:, None]
_THETA = (-3.7, -0.1)
_WIDE = {"bounds": [-0.5, 0.5]}

# Log rates (population, year, age), or (population, sex, year, age).
Simulation = Callable[[Generator, int], np.ndarray]


def _walk(random: Generator, n: int, drift: float, sd: float, series: int = 1) -> np.ndarray:
    return random.normal(drift, sd, (n, YEARS, series)).cumsum(axis=1)


def _returning(random: Generator, shape: tuple[int, ...], phi: float, sd: float) -> np.ndarray:
    """An AR(1) along the second axis."""
    values = random.normal(0, sd, shape)
    values[:, 0] /= np.sqrt(1 - phi**2)
    for t in range(1, shape[1]):
        values[:, t] += phi * values[:, t - 1]
    return values


def _cohorts(random: Generator, n: int) -> np.ndarray:
    return _returning(random, (n, YEARS + AGES.size), 0.5, 0.02)[:, _T + AGES[-1] - AGES]


def one_index(random: Generator, n: int) -> np.ndarray:
    return _A + _B * _walk(random, n, -0.02, 0.02)


def _walks(drift: float) -> Simulation:
    return lambda random, n: (
        _A + _walk(random, n, drift, 0.01) + _walk(random, n, 0, 0.02, AGES.size)
    )


def lines(random: Generator, n: int) -> np.ndarray:
    noise = random.normal(0, 0.02, (n, YEARS, 1)) + random.normal(0, 0.02, (n, YEARS, AGES.size))
    return _A - 0.02 * _B * _T + noise


def _two_indexes(random: Generator, n: int) -> np.ndarray:
    return _walk(random, n, -0.02, 0.02) + _CENTRED * _walk(random, n, 0.0003, 0.001)


def logits(random: Generator, n: int, more: np.ndarray | float = 0) -> np.ndarray:
    odds = np.exp(_A + _two_indexes(random, n) + more)
    return np.log(odds / (1 + odds / 2))


def m7(random: Generator, n: int) -> np.ndarray:
    curve = (_CENTRED**2 - _CENTRED.var()) * _walk(random, n, 0, 3e-5)
    return _A + _two_indexes(random, n) + curve + _cohorts(random, n)


def both_sexes(random: Generator, n: int) -> np.ndarray:
    apart = np.linspace(0.5, 1.5, AGES.size) * _returning(random, (n, YEARS, 1), 0.6, 0.01)
    return one_index(random, n)[:, None] + np.stack([-apart, apart + 0.3], axis=1)


def _improving(rho: np.ndarray, random: Generator, sd: float) -> np.ndarray:
    return _A - (rho + random.normal(0, sd, rho.shape)).cumsum(axis=1)


def improvement_lines(random: Generator, n: int) -> np.ndarray:
    beta1, beta2 = (random.normal(*own, (n, 1, AGES.size)) for own in [(0.015, 0.004), (0, 1e-4)])
    return _improving(beta1 + beta2 * _T, random, 0.02)


def improvement_powers(random: Generator, n: int) -> np.ndarray:
    beta1, beta2 = (random.normal(mean, 0.1, (n, 1, AGES.size)) for mean in _THETA)
    return _improving(np.exp(beta1 + beta2 * np.log(np.maximum(_T, 1))), random, 0.005)


def five_year_levels(random: Generator, n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """e0 (population, period) with an omega of 0.4, and the parameters, within their bounds."""
    theta = random.normal([13, 38, 9, 18, 3, 0.5], [3, 3, 2, 3, 0.6, 0.05], (2 * n + 9, 6))
    theta = theta[(theta[:, :4].sum(axis=1) < 86) & (theta[:, 5] < 0.653)][:n].T
    e0 = [random.uniform(35, 70, n)]
    while len(e0) < count:
        e0.append(e0[-1] + expected_gain(e0[-1], theta) + random.normal(0, 0.4, n))
    return np.transpose(e0), theta


def gains(random: Generator, n: int) -> np.ndarray:
    """At all ages. e0 is level within each five years, so its middle year is the period's mean."""
    e0, _ = five_year_levels(random, n, YEARS // 5)
    levels, ages = np.linspace(-4, -13, 400), np.arange(101)
    schedules = np.exp(levels + 0.08 * ages[:, None])
    known = read_measures(schedules, AgeGroups(ages, "female"), [Measure("e", 0)])[0]
    return np.interp(np.repeat(e0, 5, axis=1), known, levels)[..., None] + 0.08 * ages


class KnownTheta(BayesLogLog):
    """The paper centres each prior on a line through the same data. Here it has the true centre."""

    def theta(self, rho: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.reshape(_THETA, (2, 1)), (2, rho.shape[1]))


# For each label: the model's options, its data, and the exposure at each age.
CASES: dict[str, tuple[dict, Simulation, float]] = {
    "naive": ({}, _walks(0), 1e10),
    "linear": ({}, lines, 1e10),
    "linear_drift": ({"kind": "linear", "trend": "drift"}, _walks(-0.02), 1e10),
    "lee_carter": ({}, one_index, 1e10),
    "lee_carter_arima": ({"kind": "lee_carter", "trend": "arima"}, one_index, 1e10),
    "lee_miller": ({}, one_index, 1e10),
    "booth_maindonald_smith": ({}, one_index, 1e8),
    "poisson_lee_carter": ({}, one_index, 1e8),
    "cbd": ({}, logits, 1e10),
    "apc": ({}, lambda r, n: _A + _walk(r, n, -0.02, 0.02) + _cohorts(r, n), 1e8),
    "m7": ({}, m7, 1e8),
    "plat": ({}, lambda r, n: _A + _two_indexes(r, n) + _cohorts(r, n), 1e8),
    "renshaw_haberman": ({}, lambda r, n: one_index(r, n) + _cohorts(r, n), 1e8),
    "li_lee": ({"group": "sexes"}, both_sexes, 1e10),
    "product_ratio": ({}, both_sexes, 1e6),
    "hyndman_ullah": ({}, one_index, 1e6),
    "p_spline": ({}, lambda r, n: np.tile(_A - 0.02 * _B * _T, (n, 1, 1)), 1e5),
    "bayes_linear": (_WIDE, improvement_lines, 1e10),
    "bayes_loglog": (_WIDE, improvement_powers, 1e10),
    "bayes_loglog_known_theta": (_WIDE, improvement_powers, 1e10),
    "un_double_logistic": ({}, gains, 1e12),
}


def simulated(label: str, n: int) -> xr.Dataset:
    _, simulate, exposure = CASES[label]
    random = np.random.default_rng(0)
    log_rates = simulate(random, n)
    deaths = random.poisson(exposure * np.exp(log_rates)).reshape(n, -1, *log_rates.shape[-2:])
    coords = {
        "country": [f"SIM_{at}" for at in range(n)],
        "sex": ["female", "male"][: deaths.shape[1]],
        "year": 1951 + np.arange(YEARS),
        "age": AGES if deaths.shape[-1] == AGES.size else np.arange(deaths.shape[-1]),
    }
    counts = xr.DataArray(deaths.astype(float), coords)
    data = xr.Dataset({"deaths": counts, "exposure": xr.full_like(counts, exposure)})
    return data.assign_coords(is_simulated=("country", [True] * n))


@patch.dict(MODELS, bayes_loglog_known_theta=KnownTheta)
def coverage(
    label: str, n: int = POPULATIONS, *, annuity: bool = True, **more: object
) -> xr.DataArray:
    """Return the women's coverage (score, interval): at each horizon, and of the annuity."""
    is_e0 = label == "un_double_logistic"
    measures = ["e0"] if is_e0 else ["e55", *[ANNUITY] * annuity]
    cube = mortgrid.validate(
        {"table": simulated(label, n), "last_age": "open"},
        models={label: CASES[label][0]},
        sexes="female",
        indicators="e0" if is_e0 else "mx",
        jump_off_years=[1950 + BASE] * 2,
        horizon=HORIZON,
        measures=measures,
        quantiles=[0.025, 0.1, 0.9, 0.975],
        **{"jump_off_rates": "fitted"} | more,
    )
    scores = cube.sel(sex="female", horizon=HORIZONS).mortgrid.summary("horizon")
    cells = {f"{horizon} years": (measures[0], horizon) for horizon in HORIZONS}
    cells |= {"annuity": (ANNUITY, HORIZONS[0])} if ANNUITY in measures else {}
    chosen = [scores.sel(measure=m, horizon=h, drop=True) for m, h in cells.values()]
    scores = xr.concat(chosen, pd.Index([*cells], name="score"))
    assert scores.quantile_count.min() > 0.95 * n, cube.mortgrid.reasons()
    return scores.coverage


def row(shares: xr.DataArray) -> dict[str, str]:
    return {
        score: "{:.0%}, {:.0%}".format(*shares.sel(score=score).values)
        for score in shares.score.values
    }


def doc_tables(folder: Path) -> Pages:
    rows = {f"`{label}`": row(coverage(label)) for label in CASES}
    return {PAGE: {"own data": markdown(pd.DataFrame(rows).fillna("").T.rename_axis("model"))}}
