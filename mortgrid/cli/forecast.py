"""`mortgrid forecast`."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from mortgrid.analysis.cautions import cautions
from mortgrid.analysis.export import export
from mortgrid.analysis.interval_scores import QUANTILES, per_cent, quantiles_in
from mortgrid.analysis.methods import by_method
from mortgrid.analysis.reading import main_measure, title_of
from mortgrid.analysis.words import measure_name, unit
from mortgrid.cli.run import compute, read_and_plan
from mortgrid.cli.tables import skipped_lines, written
from mortgrid.clusters.local import warm_up
from mortgrid.config.schema import Config
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, say
from mortgrid.sources.origins import output_for
from mortgrid.sources.spec import Source
from mortgrid.store.addresses import locate
from mortgrid.store.files import check_file, check_not_source
from mortgrid.store.opening import open_cube
from mortgrid.store.run_store import check_run_output
from mortgrid.store.schema import BY_AGE

_MOST_ROWS, _WIDTH = 20, 96
_USUAL_LEVELS = np.array([0, 0.1, 0.5, 0.9, 1])  # the nearest to each is printed


def forecast(
    config: Config, sources: Sequence[Source], to: int, out: str, csv: str | None, clock: Stopwatch
) -> None:
    if out.lower().endswith(".csv"):
        raise InputError(f"--out is for the cube; for a table too, give --out x.zarr --csv {out}")
    check_run_output(store := output_for(sources, out), "forecast")
    if csv is not None:
        check_file(locate(csv), [".csv"], outside=store)
    warm_up(config.cluster)
    plan = read_and_plan(config, sources, clock, "forecast", to)
    if csv is not None:
        check_not_source(locate(csv), plan.attrs)
    compute(config, plan, store, clock)
    cube = open_cube(store, use_dask=False)
    if csv is not None:
        tables = cube[["jump_off_year", *BY_AGE, *quantiles_in(cube)]]
        export(tables.drop_vars(set(tables.coords) - {*tables.dims, "country_name"}), locate(csv))
        clock.lap("csv")
    title = title_of(cube).values()
    warnings = [
        textwrap.fill(f"Warning: {text}", _WIDTH, break_on_hyphens=False) for text in cautions(cube)
    ]
    paragraphs = [*title, *_table(cube), *warnings, "\n".join(skipped_lines(cube))]
    print("\n" + "\n\n".join(paragraphs) + "\n")
    say(f"Wrote {' and '.join(filter(None, [out, csv]))} in {clock}")


def _table(cube: xr.Dataset) -> Iterator[str]:
    measure, year = main_measure(cube), int(cube.year[-1])
    names = ["forecast", "trajectory", "jump_off_year", *quantiles_in(cube)]
    own = cube[names].sel(measure=measure, year=year).compute()
    since = own.jump_off_year.clip(int(own.data_year[0]))
    observed = own.trajectory.sel(data_year=since)
    columns = {
        "from": since,
        "observed": observed,
        "forecast": own.forecast,
        "change a year": (own.forecast - observed) / (year - since),
    }
    if QUANTILES in own:
        levels = own["quantile"].values
        for at in np.unique(abs(levels[:, None] - _USUAL_LEVELS).argmin(axis=0)):
            columns[f"{per_cent(levels[at])}%"] = own[QUANTILES].isel(quantile=at, drop=True)
    if "implausible" in cube and (is_flagged := cube.implausible.compute() > 0).any():
        columns["implausible"] = xr.where(is_flagged, "yes", "no")
    listed = by_method(xr.Dataset(columns).broadcast_like(own.forecast))
    table = listed.reset_coords(drop=True).to_dataframe(["country", "sex", "method_name"])
    if len(table := table[np.isfinite(table.forecast)].reset_index()):
        quantiles = ", and their quantiles" * (QUANTILES in own)
        yield f"Forecasts of {measure_name(measure)} in {year} ({unit(measure)}){quantiles}"
        rest = max(0, len(table) - _MOST_ROWS)
        yield written(table[:_MOST_ROWS]) + f"\nand {rest:,} more" * bool(rest)
