"""The life tables of a real forecast, with each year's gain and improvement."""

import numpy as np

from mortgrid.backtest.anchoring import AnchoredForecast, Output
from mortgrid.lifetable.closure import closed
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import E0, Measure, possible_table
from mortgrid.lifetable.table import COLUMNS, whole_table

_VARIABLES = (*COLUMNS, "gain", "improvement")


def life_tables(forecast: AnchoredForecast) -> dict[str, Floats]:
    """Return each column (window, horizon, age). A forecast of e0 alone gives only that."""
    population, jump_off = forecast.series.population, forecast.jump_off_years[:, None]
    n_ages = forecast.grid.table_ages.size
    # The first gain is from the observed year, unless the forecast does not start from that.
    calm = forecast.in_jump_off_year() if forecast.calls[0].start_shifts else None
    if not forecast.has_rates:
        e0 = _as_stored(forecast.read([E0]))
        last = calm.read([E0]) if calm else population.in_years(population.observed([E0]), jump_off)
        columns = {"ex": e0, "gain": e0 - _year_before(e0, last)}
        return {name: _padded(values, 0, n_ages - 1) for name, values in columns.items()}

    (observed, ages), (last_mx, _) = (
        closed(
            calm.rates[:, 0] if calm else population.in_years(rates.T, jump_off[:, 0]).T,
            population.schedules.ages,
        )
        for rates in (population.schedules.observed, population.schedules.positive)
    )
    mx = _as_stored(forecast.read([Measure("mx", age) for age in ages.starts.tolist()]))
    table = possible_table(mx.reshape(-1, mx.shape[-1]).T, ages)
    columns = {name: column.T.reshape(mx.shape) for name, column in table.items()}
    last_ex = whole_table(observed, ages)["ex"].T[:, None]
    columns["gain"] = columns["ex"] - _year_before(columns["ex"], last_ex)
    columns["improvement"] = 1 - mx / _year_before(mx, last_mx.T[:, None])
    return {
        name: _padded(np.where(np.isfinite(mx + values), values, np.nan), n_ages - mx.shape[-1], 0)
        for name, values in columns.items()
    }


def _as_stored(values: Floats) -> Floats:
    """Round to single precision, so that the stored tables follow from the stored rates."""
    return values.astype(np.float32).astype(float)


def _year_before(values: Floats, at_jump_off: Floats) -> Floats:
    """Return the previous year's value for each of `values` (window, horizon, age)."""
    return np.concatenate([at_jump_off, values[:, :-1]], axis=1)


def _padded(values: Floats, younger: int, older: int) -> Floats:
    """Add missing ages at both ends of `values` (window, horizon, age)."""
    return np.pad(values, [(0, 0), (0, 0), (younger, older)], constant_values=np.nan)


LIFE_TABLES = Output(life_tables, _VARIABLES, ("age",), lambda grid: grid.is_real)
