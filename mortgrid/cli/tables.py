"""Results as plain text, or as CSV."""

import json
import sys
import textwrap
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.export import as_text
from mortgrid.analysis.failures import Failures, count_failures, describe_failures
from mortgrid.analysis.focus import variables_for_scores
from mortgrid.analysis.interval_scores import most_given_interval, per_cent, quantiles_in
from mortgrid.analysis.pieces import in_pieces
from mortgrid.analysis.reading import title_of
from mortgrid.analysis.reasons import news, what_was_done
from mortgrid.analysis.regimes import GROUPINGS, MAIN_GROUPINGS
from mortgrid.analysis.totals import Totals, add_up
from mortgrid.analysis.words import ahead, describe_changes, number, smoothing
from mortgrid.errors import some
from mortgrid.store.mortality import BY_CAUSE

_MOST_REASONS = 12


def written(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format=number, na_rep="-")


def print_csv(table: pd.DataFrame, *, simulated: bool) -> None:
    table = table.assign(data="simulated") if simulated else table
    as_text(table).to_csv(sys.stdout, index=False, float_format="%.7g", lineterminator="\n")


def describe_data(data: xr.Dataset) -> str:
    """Describe a mortality cube in one line: its populations, sexes, ages and years."""
    count, ages, years = data.sizes["country"], data.age.values, data.year.values
    noun = "populations" if count > 1 else "population"
    if data.is_simulated.all():
        noun = f"simulated {noun}"
    codes = data.country.values[np.argsort(data.is_aggregate.values, kind="stable")]
    n_aggregates = int(data.is_aggregate.sum())
    aggregates = "aggregate" if n_aggregates == 1 else "aggregates"
    sums = f", of which {n_aggregates} {aggregates}" if n_aggregates else ""
    sexes = "/".join(data.sex.values)
    revision = f", from WPP {data.wpp_revision}" if "wpp_revision" in data.attrs else ""
    causes = ""
    if BY_CAUSE in data:
        by_cause = data.variables[BY_CAUSE]  # which may be lazy
        having = data.country.values[[bool(by_cause[row].count()) for row in range(count)]]
        causes = f", with {data.sizes['cause']} causes of death for {some(having, 4)}"
    return (
        f"{count} {noun} ({some(codes, 4)}){sums}, {sexes}, "
        f"ages {ages[0]} to {ages[-1]}+, "
        f"{years[0]} to {years[-1] + data.year_width.values[-1] - 1}{revision}{causes}"
    )


def closing_report(cube: xr.Dataset) -> str:
    """Return the text with which a run ends: errors by model and regime, and what was skipped."""
    title = title_of(cube).values()
    return "\n" + "\n\n".join([*title, _errors(cube), "\n".join(_remarks(cube))]) + "\n"


def _errors(cube: xr.Dataset) -> str:
    """Tabulate the errors of the first measure that can be checked, at its longest such horizon."""
    rules = cube.jump_off_rates.values.tolist()
    rule, base = "observed" if "observed" in rules else rules[0], cube.base_period.values[0]
    cube = cube[[*variables_for_scores(cube), *quantiles_in(cube)]]
    for measure in cube.measure.values:
        part = cube.sel(measure=measure, jump_off_rates=rule, base_period=base)
        if horizon := _longest_checked(part):
            break
    else:
        if failures := count_failures(Comparison([]).needs(part)):
            return f"No forecast with base period {base} can be scored." + _failure_note(failures)
        return f"No forecast with base period {base} has an observed year to be checked against."
    part = part.sel(horizon=horizon).compute()

    totals = _totals(part)
    scores = totals.scores.squeeze("measure")
    overall = scores[["count", "mae"]].to_dataframe()
    columns = {("", "windows"): overall["count"], ("", "all"): overall.mae}
    limits = []
    for grouping in MAIN_GROUPINGS:
        descriptor, classes = GROUPINGS[grouping]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # given once already
            by_class = _totals(part.drop_vars(quantiles_in(part)), grouping).scores.squeeze(
                "measure"
            )
        limits.append(f"{descriptor} {by_class[f'{descriptor}_threshold'].item():.3g}")
        for label in classes:
            columns[grouping, label] = by_class.mae.sel({grouping: label}).to_series()
    if "interval" in scores.dims:
        level = most_given_interval(scores.coverage)
        for name in ("coverage", "width"):
            columns[f"{per_cent(level)}% interval", name] = (
                scores[name].sel(interval=level).to_series()
            )
    table = pd.DataFrame(columns)[overall["count"] > 0]
    return (
        f"Mean absolute error of {measure}, {ahead(horizon)}, by mortality regime\n"
        f"(base period {base}, {rule} jump-off rates; classes split at {', '.join(limits)})\n\n"
        + _aligned(table)
        + _failure_note(totals.failures)
    )


def _longest_checked(part: xr.Dataset) -> int:
    """Return the longest horizon that has an error, or 0. No more is read than that takes."""
    longest, horizons = 0, part.horizon.values
    for _, _, piece in in_pieces(part):
        is_checked = np.isfinite(piece.error.values).reshape(-1, horizons.size).any(axis=0)
        if (longest := int(horizons[is_checked].max(initial=longest))) == horizons[-1]:
            break
    return longest


def _totals(part: xr.Dataset, *groupings: str) -> Totals:
    comparison = Comparison(["model", "indicator", *groupings])
    return add_up(comparison.needs(part, *quantiles_in(part)), comparison)


def _failure_note(failures: Failures | None) -> str:
    if not failures:
        return ""
    return "\n\n" + textwrap.fill(f"Warning: {describe_failures(failures.table)}", 96)


def _aligned(table: pd.DataFrame) -> str:
    """Write a table whose rows and columns both have two labels, under a header of two lines."""
    groups, headings = (table.columns.get_level_values(level) for level in (0, 1))
    rows = [[*table.index.names, *headings]]
    for labels, count, *errors in table.itertuples():
        rows.append([*labels, f"{count:,}", *map(number, errors)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    top = ""
    for index, group in enumerate(groups, start=2):
        if group and not top.endswith(group):
            top = top.ljust(sum(widths[:index]) + 2 * index) + group
    lines = [
        "  ".join(
            f"{cell:{'<' if index < 2 else '>'}{widths[index]}}" for index, cell in enumerate(row)
        )
        for row in rows
    ]
    return "\n".join([top, *lines])


def skipped_lines(cube: xr.Dataset) -> Iterator[str]:
    """Say what was done, and then what the user can act on."""
    reasons = news(cube)
    skipped = reasons[reasons.status != "ok"]
    yield what_was_done(cube) + (" These gave no forecast:" if len(skipped) else "")
    yield from reason_lines(cube, skipped)
    for measure, reason in json.loads(cube.attrs["unavailable_measures"]).items():
        yield f"The measure {measure} is unavailable: {reason}."
    if years := json.loads(cube.attrs.get("impossible_years", "[]")):
        yield f"Impossible years, which count as missing: {some(years, _MOST_REASONS)}."
    if len(skipped) < len(reasons):
        yield "Kept, with a note:"
        yield from reason_lines(cube, reasons[reasons.status == "ok"])


def _remarks(cube: xr.Dataset) -> Iterator[str]:
    yield from skipped_lines(cube)
    changed = dict(zip(cube.change.values, cube.changed_cells.values.sum(axis=(0, 1)), strict=True))
    if changes := describe_changes(changed, cube.attrs["config"]):
        yield f"Changed in the data: {changes}."
    yield from (textwrap.fill(text, 96) for text in smoothing(cube))


def reason_lines(
    cube: xr.Dataset, reasons: pd.DataFrame, most: int = _MOST_REASONS
) -> Iterator[str]:
    """Yield up to `most` lines, each with a status, a reason and its number of fits."""
    groups = list(reasons.groupby(["status", "reason"], sort=False))
    for (status, reason), rows in groups[:most]:
        countries = sorted({country for listed in rows.countries for country in listed})
        where = [some(rows.model, 3)] if len(rows) < cube.sizes["model"] else []
        where += [some(countries, 3)] if len(countries) < cube.sizes["country"] else []
        yield f"{rows.fits.sum():>9,}  {status}: {reason}" + (
            f" ({'; '.join(where)})" if where else ""
        )
    if len(groups) > most:
        lister = "cube.mortgrid.reasons()" if (reasons.status == "ok").any() else "mortgrid status"
        yield f"  and {len(groups) - most} more, which `{lister}` lists"
