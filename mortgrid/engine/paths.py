"""From projected paths and their jump-off shifts to measures: where a run spends its time."""

from collections.abc import Callable

import numpy as np

from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Flags, Floats, kernel
from mortgrid.lifetable.measures import Measure, read_measures


def measure_paths(
    path: Floats,
    shifts: list[Floats],
    indicator: str,
    ages: AgeGroups,
    measures: list[Measure],
    score: Callable[[Floats], Floats] | None,
) -> tuple[Floats, Flags]:
    """Values (measure, rule, horizon, window) of `path` (window, horizon, age) plus each shift.

    What `score` makes of the rates (age, horizon and window) comes after the measures. Also flags
    the windows in which the indicator had to mend a schedule.
    """
    n_windows, horizon, _ = path.shape
    if indicator == "e0":
        return np.stack([(path + shift).T for shift in shifts], axis=1), np.zeros(n_windows, bool)
    by_rule = []
    mended = np.zeros(horizon * n_windows, bool)
    unshifted = _exp_by_age(path)
    shifted = np.empty_like(unshifted)
    for shift in shifts:
        _multiply(unshifted, _exp_by_age(shift), shifted)
        mx, flags = SCHEDULE_INDICATORS[indicator].invert(shifted.reshape(len(shifted), -1), ages)
        values = read_measures(mx, ages, measures)
        by_rule.append(np.vstack([values, score(mx)]) if score else values)
        mended |= flags
    mended_windows = np.asarray(mended.reshape(horizon, n_windows).any(axis=0))
    return np.stack(by_rule, axis=1).reshape(-1, len(shifts), horizon, n_windows), mended_windows


def _exp_by_age(values: Floats) -> Floats:
    """From (window, horizon, age) to (age, horizon, window), the order of life tables."""
    by_age = np.array(values.T, float, order="C")
    np.exp(by_age, out=by_age)
    return by_age


@kernel
def _multiply(values: Floats, factors: Floats, product: Floats) -> None:
    """As NumPy would broadcast `factors` over horizons, but three times as fast."""
    n_ages, horizon, n_windows = values.shape
    for x in range(n_ages):
        for h in range(horizon):
            step = min(h, factors.shape[1] - 1)
            for i in range(n_windows):
                product[x, h, i] = values[x, h, i] * factors[x, step, i]
