"""`mortgrid summary`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.accessor import EXPORTS, Accessor
from mortgrid.analysis.assumptions import with_provenance
from mortgrid.analysis.columns import as_columns
from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.error_parts import with_error_part
from mortgrid.analysis.interval_scores import per_cent
from mortgrid.analysis.regimes import Thresholds
from mortgrid.analysis.scores import LONG_NAMES
from mortgrid.analysis.summary import summary
from mortgrid.analysis.variables import variable_for
from mortgrid.analysis.words import conditions
from mortgrid.cli.selection import open_validation, reporting_damage, split_names
from mortgrid.cli.tables import print_csv, written
from mortgrid.errors import InputError, some
from mortgrid.messages import say
from mortgrid.store.addresses import locate
from mortgrid.store.files import check_file


def comparison(
    by: str,
    common: str,
    align: str | None,
    mean_over: str,
    thresholds: list[str],
    select: Sequence[str] = (),
    variable: str | None = None,
    weights: str | None = None,
) -> Comparison:
    """Turn the options into a `Comparison`. Selecting ages or scales chooses their variable."""
    shared = [] if common == "none" else split_names(common)
    apart, averaged = split_names(by), split_names(mean_over)
    selected = [selection.partition("=")[0].strip() for selection in select]
    variable = variable_for([*apart, *averaged, *selected], variable)
    return Comparison(
        apart, shared, align, averaged, _thresholds(thresholds), variable=variable, weights=weights
    )


def print_summary(
    store: str,
    select: list[str],
    request: Comparison,
    out: str | None,
    *,
    as_csv: bool,
    without_shocks: bool,
    part: str | None,
) -> None:
    """Print or write the scores. `part` may name one of the error's two parts."""
    if out is not None:
        if as_csv:
            raise InputError("give --csv to print a table, or --out to write one, not both")
        check_file(locate(out), EXPORTS)
    with reporting_damage(store):
        cube = open_validation(store, select, request.variable, leave_out_shocks=without_shocks)
        result = summary(cube := with_error_part(cube, part), request)
    if request.variable != "error":
        say(f"These are the scores of {request.variable}.")
    for name in (str(name) for name in result.coords if str(name).endswith("_threshold")):
        measures = result["measure" if "measure" in result.dims else "regime_measure"]
        pairs = zip(measures.values.flat, result[name].values.flat, strict=True)
        if limits := ", ".join(f"{m} {value:.3g}" for m, value in pairs if not np.isnan(value)):
            say(f"Classes of {name.removesuffix('_threshold')} split at: {limits}")
    for sentence in conditions(cube):
        say(sentence)
    if out is not None:
        Accessor(with_provenance(result, cube)).export(out)
        say(f"Wrote {out}")
        return
    if as_csv:
        print_csv(_rows(as_columns(result), "count"), simulated="title" in result.attrs)
        return
    if "title" in result.attrs:
        print(result.attrs["title"])
    table = _rows(result[[name for name in LONG_NAMES if name in result]], "count")
    print(written(table) if len(table) else "No errors to score.")
    if "quantile_count" in result and len(table):
        print("", *_of_quantiles(result), sep="\n")


def _of_quantiles(result: xr.Dataset) -> Iterator[str]:
    if len(table := _rows(result.drop_vars(LONG_NAMES), "quantile_count")):
        if "interval" in table:
            table["interval"] = table.interval.map(per_cent) + "%"
        yield written(table)
    lacking = result["count"] - result.quantile_count
    if total := int(lacking.sum()):
        models = lacking.to_series().groupby("model").sum() if "model" in lacking.dims else None
        whose = "" if models is None else f" ({some(models.index[models > 0])})"
        yield f"{total:,} of the errors have no intervals{whose}."


def _rows(result: xr.Dataset, count: str) -> pd.DataFrame:
    dims = [*result[count].dims, *{"interval"} & set(result.dims)]
    result = result.reset_coords(drop=True)
    table = result.to_dataframe(dims) if dims else result.expand_dims("row").to_dataframe()
    return table[table[count] > 0].reset_index(drop=not dims)


def _thresholds(settings: list[str]) -> Thresholds:
    thresholds: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for setting in settings:
        key, _, value = setting.partition("=")
        measure, _, descriptor = key.strip().partition(".")
        try:
            thresholds[measure][descriptor] = [*map(float, value.split(","))]
        except ValueError:
            raise InputError(
                f"--threshold: write it as e0.level=65 or e0.level=60,70, not {setting!r}"
            ) from None
    return thresholds
