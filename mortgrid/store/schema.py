"""The variables of the validation cube and of the forecast cube."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from mortgrid.status import Implausible, Status
from mortgrid.store.layout import Variable

# The attribute of a cube whose observed years were made from longer periods.
IN_PERIODS = "observed_in_periods"
POPULATION = ("country", "sex")
METHOD = ("model", "indicator", "jump_off_rates")
CHOICES = (*METHOD, "base_period")  # all that a forecaster decides
CELL = (*POPULATION, *CHOICES, "jump_off_year")
_FIT = tuple(dim for dim in CELL if dim != "jump_off_rates")
_TARGET = ("jump_off_year", "horizon", "measure")
_SERIES = (*POPULATION, *CHOICES)
BY_AGE = {
    "mx": "central death rate",
    "qx": "probability of dying",
    "ax": "mean years lived in the age group by those who die in it",
    "lx": "survivors, of 100,000",
    "dx": "deaths",
    "person_years": "years lived in the age group, L(x)",  # some disks take Lx for lx
    "ex": "period life expectancy",
    "edag": "lifespan disparity",
    "gain": "period life expectancy minus that of the year before",
    "improvement": "1 minus the ratio of the death rate to that of the year before",
}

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
        "revision": Variable(
            (*POPULATION, "jump_off_year", "measure"),
            2,
            "the source's value in the jump-off year minus the truth's",
        ),
        "population_size": Variable(
            (*POPULATION, "jump_off_year"), 2, "person-years lived in the jump-off year"
        ),
        "trajectory": Variable((*POPULATION, "data_year", "measure"), 2, "observed value"),
        "shocked": Variable(
            (*POPULATION, "data_year"), 2, "1 if the year looked like a shock at the time", np.uint8
        ),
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
        "log_rate_error": Variable(
            (*CELL, "horizon", "age"), 3, "log of the forecast rate minus log of the observed one"
        ),
        "implausible": Variable(
            _SERIES,
            3,
            "ways in which the forecast from the last year is beyond precedent, or 0",
            np.uint8,
            {
                "flag_masks": [int(flag) for flag in Implausible],
                "flag_meanings": " ".join(str(flag.name) for flag in Implausible),
            },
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
_OBSERVED, _FORECAST = FAMILIES["observations"], FAMILIES["forecasts"]
FAMILIES["jump_offs"] = {
    **{name: _OBSERVED[name] for name in ("trajectory", "shocked")},
    "jump_off_year": Variable(POPULATION, 2, "last year of data, or 0", np.int32),
    "observed_mx": Variable((*POPULATION, "data_year", "age"), 2, "observed central death rate"),
}
FAMILIES["life_tables"] = {
    **{name: Variable((*_SERIES, "year", "age"), 3, text) for name, text in BY_AGE.items()},
    "forecast": replace(_FORECAST["forecast"], dims=(*_SERIES, "year", "measure")),
    "forecast_quantile": replace(
        _FORECAST["forecast_quantile"], dims=(*_SERIES, "year", "measure", "quantile")
    ),
    "implausible": _FORECAST["implausible"],
    **{name: replace(_FORECAST[name], dims=_FIT[:-1]) for name in ("reason", "status")},
}
PATHS_IN_A_BLOCK = 1000  # as many as are simulated at once
FAMILIES["paths"] = {
    name: Variable((*_SERIES, "year", dim, "path"), len(_SERIES), text, batch=PATHS_IN_A_BLOCK)
    for name, dim, text in [
        ("forecast_path", "measure", "value along a sample path"),
        ("mx_path", "age", "central death rate along a sample path"),
    ]
}
# Each kind of cube has a family with a block for each population, and one for each model too. A
# forecast cube with paths has a third, with a block for each method and batch.
FAMILIES_OF = {
    "validation": ("observations", "forecasts"),
    "forecast": ("jump_offs", "life_tables"),
}
# Completion records, in the subgroup "records": JSON for each finished block, else "".
RECORDS = {
    family: Variable(dims, len(dims), "completion record", str)
    for families in FAMILIES_OF.values()
    for family, dims in zip(families, [POPULATION, (*POPULATION, "model")], strict=True)
}
RECORDS["paths"] = Variable((*_SERIES, "batch"), len(_SERIES) + 1, "completion record", str)


def block_counts(kind: str, sizes: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """Return the shape in which each family's blocks lie, in a cube with these sizes."""
    families = [*FAMILIES_OF[kind], "paths"] if "path" in sizes else FAMILIES_OF[kind]
    return {name: next(iter(FAMILIES[name].values())).chunk_counts(sizes) for name in families}


def variables_of(kind: str, dims: Collection[str] | None = None) -> dict[str, Variable]:
    """Return the variables of a kind of cube. With `dims`, only those that need no other."""
    families: tuple[str, ...] = FAMILIES_OF[kind]
    if kind == "forecast":  # its life tables come first
        families = (*reversed(families), "paths")
    every = {name: variable for family in families for name, variable in FAMILIES[family].items()}
    return {name: v for name, v in every.items() if dims is None or set(v.dims) <= set(dims)}
