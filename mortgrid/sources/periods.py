"""A long table's values for periods of several years, as values for calendar years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mortgrid.lifetable.single_years import to_calendar_years
from mortgrid.sources.forecasts.levels import POINT


def in_single_years(cells: pd.DataFrame, time: str, keys: Sequence[str]) -> pd.DataFrame:
    """Replace each period's row by a row for each of its years, along a smooth curve.

    Args:
        cells: Has the columns `width`, `from_mid_year`, `level` and `value`, and the following.
        time: The column with each period's first year.
        keys: The columns that, with `level`, tell one series from another.
    """
    periods = cells[cells.width > 1].reset_index(drop=True)
    if periods.empty:
        return cells
    series = periods.groupby([*keys, "level", "from_mid_year"], sort=False).ngroup()
    rows = periods.assign(series=series, row_=periods.index)
    rows = rows.pivot(index="series", columns=[time, "width"], values="row_").sort_index(axis=1)
    positions, spans = rows.to_numpy(), np.array(rows.columns.tolist())
    is_mid_year = periods.from_mid_year.groupby(series).first().to_numpy()
    shapes = np.unique(np.c_[np.isfinite(positions), is_mid_year], axis=0, return_inverse=True)
    by_year = []
    for number, (*has_period, from_mid_year) in enumerate(shapes[0]):
        period_rows = positions[shapes[1].ravel() == number][:, has_period].astype(int)
        means = periods.value.to_numpy()[period_rows]
        values, years = to_calendar_years(means, dict(spans[has_period].tolist()), from_mid_year)
        repeated = periods.iloc[period_rows.repeat(spans[has_period, 1], axis=1).ravel()]
        # Rounding keeps a probability of 1 what it is.
        columns = {
            time: np.tile(years, len(period_rows)),
            "value": values.ravel().round(14),
            "width": 1,
        }
        by_year.append(repeated.assign(**columns))
    spread = _with_rising_quantiles(pd.concat(by_year, ignore_index=True), [*keys, time])
    return pd.concat([cells[cells.width == 1], spread], ignore_index=True)


def _with_rising_quantiles(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Sort the values of each cell's quantiles, whose curves may cross near their ends."""
    quantiles = cells[cells.level != POINT]
    by_level, by_value = (quantiles.sort_values([*keys, last]) for last in ("level", "value"))
    cells.loc[by_level.index, "value"] = by_value.value.to_numpy()
    return cells
