"""What a worker does for a real forecast: the back-test's last window, with every age kept."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mortgrid.engine.forecasts import Given, forecast
from mortgrid.engine.population import Label, Population
from mortgrid.engine.tasks import Job
from mortgrid.lifetable.ages import AgeGroups
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import E0, Measure
from mortgrid.lifetable.table import whole_table
from mortgrid.models.protocol import Model
from mortgrid.store.blocks import BlockData
from mortgrid.store.forecast import BY_AGE


@dataclass(frozen=True)
class ForecastJob(Job):
    """The grid's horizon reaches the last year from the earliest jump-off year."""

    jump_off_years: dict[Label, int]  # of those that have a complete year

    def observations(self, population: Population) -> BlockData:
        return {
            "trajectory": population.at(population.observed(self.grid.measures), self.axes.years),
            "jump_off_year": np.array(self.jump_off_years.get(population.label, 0)),
        }

    def forecasts(self, population: Population, model: Model, given: Given) -> BlockData:
        first, asked, ages = int(self.grid.jump_off_years[0]), self.grid.measures, self.grid.ages
        year = self.jump_off_years.get(population.label, first)
        rates = [Measure("mx", age) for age in ages.tolist()]
        grid = replace(
            self.grid,
            jump_off_years=np.array([year]),
            horizon=self.grid.horizon - (year - first),
            measures=[*asked, *rates, *[E0] * (E0 not in asked and "e0" in self.grid.indicators)],
        )
        block = forecast(population, model, grid, given)
        values = block["forecast"][:, :, :, 0].astype(float)  # (*method, year, measure)
        youngest = int(np.isin(ages, model.ages_among(ages)).argmax())  # 0 if it has none
        with np.errstate(all="ignore"):
            by_age = _tables(
                population, year, values[..., len(asked) :][..., : ages.size], youngest
            )
        if "e0" in grid.indicators and ages[0] == 0:
            at = grid.indicators.index("e0")
            e0 = by_age["ex"][at, ..., 0] = values[at, ..., grid.measures.index(E0)]
            last = population.at(population.observed([E0]), np.array([year])).item()
            by_age["gain"][at, ..., 0] = np.diff(e0, prepend=last)
        arrays = {**by_age, "forecast": values[..., : len(asked)]}
        if grid.quantiles:
            arrays["forecast_quantile"] = block["forecast_quantile"][:, :, :, 0]
        return {
            **{name: _later(array, year - first) for name, array in arrays.items()},
            **{name: block[name][..., 0] for name in ("reason", "status")},
        }


def _later(values: Floats, years: int) -> NDArray[np.float32]:
    """(*method, year, ...), with that many more years at the start."""
    widths = [(years * (axis == 3), 0) for axis in range(values.ndim)]
    return np.pad(values.astype(np.float32), widths, constant_values=np.nan)


def _tables(population: Population, year: int, mx: Floats, youngest: int) -> dict[str, Floats]:
    """From `mx` (..., year, age), which is known from the row `youngest` on."""
    schedules, tables = population.schedules, {name: np.full_like(mx, np.nan) for name in BY_AGE}
    ages, mx = AgeGroups(schedules.ages.starts[youngest:], schedules.ages.sex), mx[..., youngest:]
    observed, positive = (
        population.at(rates[youngest:].T, np.array([year]))
        for rates in (schedules.observed, schedules.positive)
    )

    def year_before(values: Floats, last: Floats) -> Floats:
        start = np.broadcast_to(last, values[..., :1, :].shape)
        return np.concatenate([start, values[..., :-1, :]], axis=-2)

    columns = whole_table(mx.reshape(-1, mx.shape[-1]).T, ages)
    own = {name: column.T.reshape(mx.shape) for name, column in columns.items()}
    for name, column in (("ex", "e"), ("edag", "edag")):
        for row, age in enumerate(ages.starts.tolist()):
            values = own[name][..., row]
            values[~Measure(column, age).is_possible(values)] = np.nan
    for name in ("ax", "person_years"):  # in the open group, these follow from life expectancy
        own[name][..., -1][np.isnan(own["ex"][..., -1])] = np.nan
    own["gain"] = own["ex"] - year_before(own["ex"], whole_table(observed.T, ages)["ex"].T)
    own["improvement"] = 1 - mx / year_before(mx, positive)
    for name, values in own.items():
        tables[name][..., youngest:] = np.where(
            np.isfinite(mx) & np.isfinite(values), values, np.nan
        )
    return tables
