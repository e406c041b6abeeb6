"""The variables of the validation cube."""

from collections.abc import Collection, Mapping

import numpy as np

from mortgrid.status import Status
from mortgrid.store.layout import Variable

POPULATION = ("country", "sex")
METHOD = ("model", "indicator", "jump_off_rates")
CHOICES = (*METHOD, "base_period")  # all that a forecaster decides
CELL = (*POPULATION, *CHOICES, "jump_off_year")
_FIT = tuple(dim for dim in CELL if dim != "jump_off_rates")
_TARGET = ("jump_off_year", "horizon", "measure")

# A block is one chunk of each variable in its family, and has one writer.
FAMILIES = {
    "observations": {
        "observed": Variable((*POPULATION, *_TARGET), 2, "observed value"),
        "level": Variable((*POPULATION, *_TARGET), 2, "mean observed value in the forecast years"),
        "rate_of_change": Variable(
            (*POPULATION, *_TARGET), 2, "observed change a year in the forecast years"
        ),
        "trend_change": Variable(
            (*POPULATION, "base_period", *_TARGET),
            2,
            "rate of change in the forecast years minus that in the base period",
        ),
        "trajectory": Variable((*POPULATION, "data_year", "measure"), 2, "observed value"),
        "changed_cells": Variable(
            (*POPULATION, "change"), 2, "rates that were replaced", np.uint32
        ),
    },
    # `status` comes last, so that a block's cells are pending until their numbers are there.
    "forecasts": {
        "forecast": Variable((*CELL, "horizon", "measure"), 3, "forecast value"),
        "error": Variable((*CELL, "horizon", "measure"), 3, "forecast minus observed"),
        "forecast_quantile": Variable(
            (*CELL, "horizon", "measure", "quantile"), 3, "quantile of the forecast"
        ),
        "schedule_rmse": Variable(
            (*CELL, "horizon", "scale"), 3, "root mean square error over all ages"
        ),
        # Text would make `Dataset.where` and its like fail on the whole cube.
        "reason": Variable(_FIT, 3, "key of a text in the attribute reasons, or 0", np.uint32),
        "status": Variable(
            _FIT,
            3,
            "outcome of the fit",
            np.uint8,
            {
                "flag_values": [int(status) for status in Status],
                "flag_meanings": " ".join(status.name for status in Status),
            },
        ),
    },
}
VARIABLES = {name: variable for family in FAMILIES.values() for name, variable in family.items()}
# Completion records, in the subgroup "records": JSON for each finished block, else "".
RECORDS = {
    "observations": Variable(POPULATION, 2, "completion record", str),
    "forecasts": Variable((*POPULATION, "model"), 3, "completion record", str),
}


def variables_over(
    dims: Collection[str], among: Mapping[str, Variable] = VARIABLES
) -> dict[str, Variable]:
    """A run has each variable whose dimensions it has."""
    return {name: v for name, v in among.items() if all(dim in dims for dim in v.dims)}
