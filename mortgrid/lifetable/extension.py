"""Death rates for the ages beyond a last age group that is closed.

Each year gets its own Kannisto curve, logit m(x) = level + slope x, fitted to its last ages by
Poisson likelihood. The slope at those ages says little about the ages after them, least of all in
a small population. But rates at the highest ages are much the same everywhere, so the curve is
also drawn towards a fixed rate there. docs/evidence/data.md has the errors on the HMD.
"""

import numpy as np

from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.plausibility import REPAIRS
from mortgrid.lifetable.prepare import pooled_rate
from mortgrid.lifetable.schedules import Schedules

OLDEST = 110
LOWEST_END = 40  # the rates of younger people do not lie on any curve of old age

# These were chosen on every second HMD population, and on the simulated ones.
# The anchor says that the rate at 110 is 0.75, give or take 0.08.
_ANCHOR_AGE, _ANCHOR_LOGIT, _ANCHOR_PRECISION = 110.0, 1.1, 5.0
_FADING = 2.0  # an age counts e times less for each so many years that it lies below the last
_MOST_DEATHS = 2000.0  # beyond this, more deaths do not make the curve's shape any truer
_FIRST_FITTED, _FITTED_AGES = 30, 30
_AGES_OF_NOISE = 12
_FLATTEST, _LOWEST_LOGIT = 0.03, -1.5  # no curve may leave people alive for ever
_ITERATIONS = 20


def extended(data: Schedules, edges: Integers, new_starts: Integers, sex: str) -> Schedules:
    """Return `data` with the groups that begin at `new_starts` added, of which the last is open.

    Group g of `data` spans the ages from `edges[g]` up to `edges[g + 1]`, and `new_starts` begins
    at the last edge. The people of the last group live on as in the life table of the curve.
    """
    ages = np.arange(edges[-2], max(new_starts[-1], OLDEST) + 1)
    rates = old_age_rates(data.mx, data.exposure, edges, ages + 0.5)
    lived = np.exp(rates / 2 - rates.cumsum(axis=0))
    lived[-1] /= -np.expm1(-rates[-1])  # it stands for all higher ages too
    rows = new_starts - ages[0]
    lived_in_group = np.add.reduceat(lived, rows)
    mx = np.add.reduceat(rates * lived, rows) / lived_in_group
    mx[-1] = pooled_rate(rates[rows[-1] :], ages[rows[-1] :], sex)
    exposure = data.exposure[-1] * lived_in_group / lived[: rows[0]].sum(axis=0)
    # A year without any deaths is a placeholder, and must not be made to look observed.
    mx *= (data.mx > 0).any(axis=0)
    return Schedules(
        np.vstack([data.mx, mx]),
        np.vstack([data.exposure, exposure]),
        np.vstack([data.repairs, np.isfinite(mx) * REPAIRS["extended_age"]]),
    )


def old_age_rates(mx: Floats, exposure: Floats, edges: Integers, exact_ages: Floats) -> Floats:
    """Fit the curve to `mx` and `exposure` (group, year), and return its rates (age, year).

    Group g spans the ages from `edges[g]` up to `edges[g + 1]`. The rates are those at
    `exact_ages`. An exposure that is not known is NaN. A year without rates at its last ages is
    NaN.
    """
    middles = (edges[:-1] + edges[1:]) / 2
    is_fitted = middles >= min(max(edges[-1] - _FITTED_AGES, _FIRST_FITTED), middles[-1])
    ages = (middles[is_fitted] - _ANCHOR_AGE)[:, None]
    deaths, people = _weighted_counts(mx[is_fitted], exposure[is_fitted], ages)
    has_rates = people.any(axis=0)
    deaths, people = deaths[:, has_rates], people[:, has_rates]

    # Start on the line from the crude rate to the anchor, and improve it by Fisher scoring.
    crude = np.minimum(deaths.sum(axis=0) / people.sum(axis=0), 0.6)
    level = np.full_like(crude, _ANCHOR_LOGIT)
    slope = (np.log(crude / (1 - crude)) - level) / np.average(ages + 0 * people, 0, people)
    slope = slope.clip(_FLATTEST, 0.3)
    for _ in range(_ITERATIONS):
        rate = _logistic(level + slope * ages)
        score, weight = (deaths - people * rate) * (1 - rate), people * rate * (1 - rate) ** 2
        of_level = score.sum(axis=0) - _ANCHOR_PRECISION * (level - _ANCHOR_LOGIT)
        of_slope = (score * ages).sum(axis=0)
        aa = weight.sum(axis=0) + _ANCHOR_PRECISION
        ab, bb = (weight * ages).sum(axis=0), (weight * ages**2).sum(axis=0) + 1e-9
        step = ((aa * of_slope - ab * of_level) / (aa * bb - ab**2)).clip(-0.03, 0.03)
        step = (slope + step).clip(_FLATTEST, 1) - slope
        level = np.maximum(level + ((of_level - ab * step) / aa).clip(-2, 2), _LOWEST_LOGIT)
        slope = slope + step

    rates = np.full((exact_ages.size, mx.shape[1]), np.nan)
    rates[:, has_rates] = _logistic(level + slope * (exact_ages[:, None] - _ANCHOR_AGE))
    return rates


def _logistic(logit: Floats) -> Floats:
    return 1 / (1 + np.exp(-logit))


def _weighted_counts(mx: Floats, exposure: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """Return the deaths and person-years (group, year) by which the ages enter the fit."""
    is_known = np.isfinite(mx)
    mx = np.where(is_known, mx, 0)
    has_counts = (is_known & (exposure > 0)).any(axis=0)
    people = np.where(has_counts, np.nan_to_num(exposure), _exposure_by_noise(mx))
    people = people * is_known * np.exp((ages - ages[-1]) / _FADING)
    total = (mx * people).sum(axis=0)
    people *= _MOST_DEATHS / np.maximum(total, _MOST_DEATHS)
    # With no deaths at all, half a death keeps the level finite.
    half_a_death = 0.5 * people / np.maximum(people.sum(axis=0), 1e-300)
    return np.where(total > 0, mx * people, half_a_death), people


def _exposure_by_noise(mx: Floats) -> Floats:
    """Guess each year's exposure at one of the last ages from how ragged `mx` (group, year) is.

    The root of a Poisson rate has the variance 1 / (4 exposure), and its third differences have
    20 times that.
    """
    differences = np.diff(np.sqrt(mx[-_AGES_OF_NOISE:]), 3, axis=0)
    variance = (differences**2).sum(axis=0) / max(len(differences), 1)
    exposure = 20 / (4 * np.maximum(variance, 1e-9))
    # Where nobody died, hardly more than one death was to be expected.
    highest = np.maximum(mx.max(axis=0), 0.01)
    has_zeros = (mx[-_AGES_OF_NOISE:] == 0).any(axis=0)
    return np.where(has_zeros, np.minimum(exposure, 2 / highest), exposure)
