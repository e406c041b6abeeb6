"""Any model's forecast as log death rates, which is how an ensemble combines its members."""

import numpy as np

from mortgrid.backtest.anchoring import Part
from mortgrid.backtest.histories import TimeSeries
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.numerics.adjustment import with_life_expectancy
from mortgrid.models.protocol import Model


def indicator_of(member: Model) -> str:
    """Return the indicator on which a model runs as a member."""
    indicators = member.needs().indicators
    return "mx" if "mx" in indicators else indicators[0]


def log_rates_of(part: Part, series: TimeSeries) -> Floats:
    """Return the log rates (window, rule, step, age), from the jump-off year on.

    A forecast of e0 alone gets the graduated rates of its last year, moved to have that e0.
    """
    shifts = [np.broadcast_to(shift, part.path.shape) for shift in part.shifts]
    at_start = part.start_shifts or [shift[:, :1] for shift in shifts]
    by_rule = [
        np.concatenate([part.start + first, part.path + later], axis=1)
        for first, later in zip(at_start, shifts, strict=True)
    ]
    values, ages = np.stack(by_rule, axis=1), series.population.schedules.ages
    if series.indicator == "mx":
        return values
    if series.indicator == "e0":
        last = np.log([*map(series.population.graduated, part.history.years[:, -1].tolist())])
        targets = values.reshape(len(values), -1)
        schedules = np.repeat(last[:, None], targets.shape[1], axis=1)
        log_rates = with_life_expectancy(schedules, targets, ages)
    else:
        flat = values.reshape(-1, values.shape[-1])
        log_rates = np.log(SCHEDULE_INDICATORS[series.indicator].rates(flat, ages))
    return np.asarray(log_rates.reshape(*values.shape[:-1], -1))
