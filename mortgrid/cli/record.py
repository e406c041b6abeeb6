"""The track record that `update` keeps: earlier vintages' forecasts, scored on the newest data."""

import io
import json
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis import real_time
from mortgrid.analysis.export import as_text
from mortgrid.analysis.forecast_list import settings_of
from mortgrid.analysis.reading import each_run
from mortgrid.cli.tables import written
from mortgrid.config.models import PUBLISHED, PublishedOptions
from mortgrid.config.schema import Config
from mortgrid.differences import alike_measures
from mortgrid.engine.given import GivenReader
from mortgrid.engine.plan import Plan
from mortgrid.engine.published import hindsight_of
from mortgrid.engine.rescoring import last_forecasts, scored_on, with_given
from mortgrid.errors import InputError
from mortgrid.lifetable.measures import E0
from mortgrid.messages import say
from mortgrid.sources.measured import read_annual_e0
from mortgrid.sources.producers.wpp_revisions import last_estimate
from mortgrid.sources.spec import Source
from mortgrid.store import history
from mortgrid.store.files import put_text
from mortgrid.store.folder import our_attributes
from mortgrid.store.location import Location
from mortgrid.store.opening import open_cube
from mortgrid.store.vintages import joined

_KEPT = "published.csv"
_NOT_KEPT = "The revision's own projection is not kept for the track record"
_LEVELS = [0.025, 0.1, 0.9, 0.975]
_MOST_VINTAGES, _WIDTH = 12, 96


def keep_published(config: Config, sources: Sequence[Source], plan: Plan, store: Location) -> None:
    """Save the source's own projection of e0 beside its store, as its files may not last."""
    history.beside(store, _KEPT).remove()  # an unfinished update may have had another source
    is_in_store = _has_published(json.loads(plan.attrs["config"])["models"])
    if is_in_store or "wpp_revision" not in plan.attrs or E0 not in plan.grid.measures:
        return
    if (start := last_estimate(plan.attrs["wpp_revision"])) not in plan.grid.jump_off_years:
        say(f"{_NOT_KEPT}: it starts from {start}, which is not among the run's jump-off years.")
        return
    rows = np.flatnonzero(plan.data.country.isin(plan.coords["country"][1])).tolist()
    grid = replace(plan.grid, measures=[E0], quantiles=_LEVELS)
    reader = GivenReader(config, plan.data, sources, rows, plan.coords["sex"][1].tolist(), grid)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            forecasts, _ = reader.read(PublishedOptions(), grid)
    except (InputError, OSError) as error:
        say(f"{_NOT_KEPT}: {error}")
        return
    table = pd.DataFrame(
        [
            (*label, year, horizon + 1, str(E0), [np.nan, *_LEVELS][level], value)
            for label, by_year in forecasts.items()
            for year, values in by_year.items()
            for (horizon, _, level), value in np.ndenumerate(values)
            if np.isfinite(value)
        ],
        columns=["country", "sex", "jump_off_year", "horizon", "measure", "quantile", "value"],
    )
    put_text(history.beside(store, _KEPT), table.to_csv(index=False, float_format="%.7g"))


def earlier_vintages(store: Location, sources: Sequence[Source]) -> xr.Dataset | None:
    """Return the last forecasts of each earlier vintage in a store's folder, scored on its data."""
    if not (stores := dict(islice(_one_for_each_vintage(store), _MOST_VINTAGES))):
        return None
    new, scored = open_cube(store, use_dask=False), {}
    annual = _annual_e0(new, sources)
    for label, earlier in reversed(stores.items()):
        try:
            if (forecasts := _forecasts_of(earlier, new)) is not None:
                scored[label] = scored_on(forecasts, new, annual)
        except (InputError, RuntimeError) as error:  # it is damaged
            say(f"Warning: {earlier} is left out of the track record: {error}")
    return joined(scored) if scored else None


def record_text(cube: xr.Dataset, measure: str) -> str:
    """Describe each vintage's errors on later data, as plain text."""
    usual = real_time.usual_methods(cube, measure)
    if not len(table := real_time.record(usual)):
        return real_time.NOTHING_YET
    remarks = real_time.remarks(cube, table)
    parts = [real_time.heading(usual), written(table), *remarks]
    titles = [cube.attrs["title"]] if "title" in cube.attrs else []
    lines = [part if "\n" in part else textwrap.fill(part, _WIDTH) for part in [*titles, *parts]]
    return "\n\n".join(lines)


def save_record(cube: xr.Dataset, store: Location) -> None:
    """Write each error of the track record beside the store, as a row of a CSV file."""
    variables = cube[["forecast", "observed", "error", "revision"]].reset_coords(drop=True)
    variables = variables.dropna("horizon", how="all", subset=["error"])
    rows = [
        vintage.dropna("jump_off_year", how="all", subset=["error"])
        .to_dataframe(list(cube.error.dims)[1:])
        .dropna(subset="error")
        .reset_index()
        for vintage in each_run(variables)
    ]
    table = pd.concat(rows)[[*cube.error.dims, *variables]]
    table = table.assign(data="simulated") if "title" in cube.attrs else table
    text = as_text(table).to_csv(index=False, float_format="%.7g", lineterminator="\n")
    put_text(history.beside(store, "record.csv"), text)


def _has_published(models: dict[str, dict[str, object]]) -> bool:
    return PUBLISHED in models or any(
        options.get("kind") == PUBLISHED for options in models.values()
    )


def _one_for_each_vintage(newest: Location) -> Iterator[tuple[str, Location]]:
    """Yield the last store of each earlier vintage, newest first, and a label for it."""
    seen = set()
    for store in dict.fromkeys([newest, *history.finished(newest.parent)]):
        attrs = our_attributes(store)
        revision = attrs.get("wpp_revision")
        if (vintage := revision or attrs.get("sources")) not in seen and store != newest:
            yield f"wpp{revision}" if revision else store.name.removesuffix(".zarr"), store
        seen.add(vintage)


def _forecasts_of(store: Location, new: xr.Dataset) -> xr.Dataset | None:
    """Return an earlier store's last forecasts, with any projection that was kept beside it."""
    old = open_cube(store, use_dask=False)
    measures = alike_measures(old, new)
    if not measures or (forecasts := last_forecasts(old.sel(measure=measures))) is None:
        return None
    kept = history.beside(store, _KEPT).read()
    if not kept or _has_published(settings_of(old, "models")) or str(E0) not in measures:
        return forecasts
    try:
        table = pd.read_csv(
            io.BytesIO(kept), dtype={"country": str}, na_values=[""], keep_default_na=False
        )
        forecasts = with_given(forecasts, PUBLISHED, table)
    except (ValueError, KeyError, AttributeError):
        say(f"Warning: {history.beside(store, _KEPT)} is damaged, and is left out")
        return forecasts
    told = json.loads(old.attrs.get("models_with_hindsight", "{}"))
    told |= {PUBLISHED: text} if (text := hindsight_of(old)) else {}
    return forecasts.assign_attrs(old.attrs, models_with_hindsight=json.dumps(told))


def _annual_e0(cube: xr.Dataset, sources: Sequence[Source]) -> xr.DataArray | None:
    """Return the UN's own e0 as a trajectory, if it reaches further than the cube's rates."""
    if "wpp_revision" not in cube.attrs or "truth" in cube.attrs or str(E0) not in cube.measure:
        return None
    try:
        table = read_annual_e0(sources).e0
    except InputError as error:
        say(f"Warning: the UN's own e0 is left out of the track record: {error}")
        return None
    if not len(table) or table.year.max() <= cube.data_year.max():
        return None
    table = table[table.country.isin(cube.country.values)].rename(columns={"year": "data_year"})
    return table.set_index(["country", "sex", "data_year", "measure"]).value.to_xarray()
