"""Forecasts that were made elsewhere, scored as they are.

The table is read before the run. Its forecasts are the same under every indicator, jump-off rule
and base period.
"""

from typing import Any

import numpy as np
from pydantic import Field, field_serializer

from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.protocol import (
    Forecast,
    History,
    Label,
    Model,
    Needs,
)
from mortgrid.models.shared.inputs import ModelWithInputs


class GivenForecasts(ModelWithInputs):
    """The forecasts of a table, in terms of a run's measures."""

    measures: list[str]
    knew_more: str = Field(default="", exclude=True)  # what its makers knew of later years
    # For each population and jump-off year: an array (horizon, measure, 1 + quantile level).
    rows: dict[Label, dict[int, Any]]

    @field_serializer("rows")
    def _listed(self, rows: dict[Label, dict[int, Floats]]) -> list[Any]:
        return [
            [year, values.tolist()] for years in rows.values() for year, values in years.items()
        ]

    @property
    def hindsight(self) -> str:  # type: ignore[override]
        return self.knew_more

    def forecast(self, history: History, horizon: int) -> Forecast:
        windows = zip(history.populations, history.years[:, -1].tolist(), strict=True)
        values: Floats = np.array([self.rows[label][year] for label, year in windows])
        by_measure = dict(zip(self.measures, np.moveaxis(values, 2, 0), strict=True))
        return Forecast(np.empty((len(values), horizon, 0)), measures=by_measure)

    def needs(self) -> Needs:
        return Needs(INDICATORS, jump_off_years={y for years in self.rows.values() for y in years})

    def for_population(self, population: Label) -> Model:
        return self.model_copy(update={"rows": {population: self.rows.get(population, {})}})
