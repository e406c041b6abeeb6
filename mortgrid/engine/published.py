"""The model `published`: the projection that came with a revision of WPP, as given forecasts."""

import json
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.backtest.grid import Grid
from mortgrid.backtest.population import in_years
from mortgrid.config.schema import DataConfig
from mortgrid.engine.measuring import measured_series, rates_of
from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Floats
from mortgrid.lifetable.measures import E0
from mortgrid.models.protocol import Label
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.measured import read_projection
from mortgrid.sources.producers.wpp_revisions import last_estimate
from mortgrid.sources.spec import Source

HINDSIGHT = "the UN knew some years after its last period of estimates"
_FIRST_ANNUAL = 2022


def published_forecasts(
    sources: Sequence[Source],
    data: xr.Dataset,
    populations: tuple[Mapping[str, str], Sequence[str]],
    grid: Grid,
    config: DataConfig,
) -> tuple[dict[Label, dict[int, Floats]], list[dict[str, Any]]]:
    """Return the forecasts as `GivenForecasts` holds them, and a description of their files.

    They start from the revision's last year of estimates.

    Args:
        sources: Where the revision's files are.
        data: Its estimates.
        populations: The name of each country by its code, and the sexes.
        grid: The measures, quantiles and horizon that are wanted.
        config: How rates are prepared.
    """
    if not (revision := data.attrs.get("wpp_revision")):
        is_wpp = any(s.get("format") == "wpp" for s in json.loads(data.attrs.get("sources", "[]")))
        raise InputError(
            "the source's revision of WPP is not known; give the source the option revision"
            if is_wpp
            else 'only WPP comes with a projection; score any other as a model of kind = "table"'
        )
    if not sources:
        raise InputError(
            f"the cube holds only the estimates of WPP {revision}; say where its files are, with "
            'this model\'s option source = "..."'
        )

    def are_rates_needed(e0: pd.DataFrame) -> bool:
        return grid.measures != [E0] or not (e0.level == POINT).any()

    projection = read_projection(sources, revision, are_rates_needed)
    start = last_estimate(revision)
    rates = rates_of(projection, populations[0], grid, config)
    given_measures, labels = projection.given(*populations), list(product(*populations))
    years, levels = start + grid.horizons, [POINT, *grid.quantiles]
    rows: dict[Label, dict[int, Floats]] = {}
    for label, series in measured_series(
        rates, given_measures, labels, grid.measures, grid, config
    ):
        unknown = np.full_like(series.values[POINT], np.nan)
        by_level = np.stack([series.values.get(level, unknown) for level in levels], axis=-1)
        rows[label] = {start: in_years(series.years, by_level, years)}
    if not rows:
        raise InputError(
            f"{some(sources, 3)} has no projection of these populations and measures. The R "
            "packages have it in mxF.txt and e0Fproj.txt, and the UN in its CSV files of "
            f"demographic indicators and of the years from {start + 1}"
        )
    points = np.array([by_year[start][..., 0] for by_year in rows.values()])
    if lacking := [m for c, m in enumerate(grid.measures) if np.isnan(points[..., c]).all()]:
        message = f"the projection of WPP {revision} gives no {some(lacking)} within the horizon"
        warnings.warn(message, stacklevel=1)
    return {k: v for k, v in rows.items() if np.isfinite(v[start]).any()}, projection.provenance


def hindsight_of(data: xr.Dataset) -> str:
    """Say what a revision of WPP knew beyond its estimates, or return "".

    The estimates of annual revisions reach their year of issue, so those knew nothing more.
    """
    return HINDSIGHT if data.attrs["wpp_revision"] < _FIRST_ANNUAL else ""
