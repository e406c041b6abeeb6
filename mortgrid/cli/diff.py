"""`mortgrid diff`: revised data, and how errors and rankings moved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.failures import count_failures, describe_failures
from mortgrid.analysis.focus import main_horizon, with_measure
from mortgrid.analysis.movements import (
    errors_by_country,
    errors_by_method,
    observed_changes,
    rankings,
    shared_labels,
)
from mortgrid.analysis.reading import main_measure, with_all_dimensions
from mortgrid.analysis.revisions import not_compared, revised_causes, revisions
from mortgrid.analysis.words import ahead, counted, number, span
from mortgrid.cli.record import record_text
from mortgrid.cli.selection import reporting_damage, selected
from mortgrid.cli.tables import print_csv
from mortgrid.differences import Side, old_forecasts_on_new_data
from mortgrid.errors import InputError, some
from mortgrid.messages import say
from mortgrid.store.location import Location

_HEADINGS = {
    "country_name": "name",
    "years_added": "new years",
    "rates_revised": "rates revised",
    "mean_change": "mean %",
    "mean_absolute_change": "mean |%|",
    "largest_change": "largest %",
    "largest_at": "at",
}
_OBSERVED = "_mean_absolute_change"
_COUNTS = ("years_added", "years_removed", "rates_compared", "rates_revised")
_MOST_METHODS = 25  # in a report


Parts = Sequence[str | pd.DataFrame]  # paragraphs and tables; a colon leads to a table


@dataclass(frozen=True)
class Changes:
    """How a new store differs from an old one, in its data and in its errors."""

    heading: str
    titles: set[str]
    revised: pd.DataFrame  # by country
    errors: xr.Dataset | None  # pooled over horizons, jump-off rules and base periods
    cubes: tuple[xr.Dataset, xr.Dataset] | None  # the old and the new, if both have errors
    other_causes: list[str]  # the countries whose deaths by cause differ

    def parts(
        self,
        most_countries: int | None = None,
        measure: str | None = None,
        horizon: int | None = None,
    ) -> Parts:
        """Describe the changes for a report, whose measure and horizon have the same defaults."""
        parts = self._of_data(most_countries)
        if self.cubes:
            parts += _movements_in_report(*self.cubes, measure, horizon)
        return parts

    def _of_data(self, most_countries: int | None) -> list[str | pd.DataFrame]:
        parts = [self.heading, *_data(self.revised, most_countries)]
        if codes := self.other_causes:
            parts.append(
                f"The deaths by cause differ in {some(codes, most_countries or len(codes))}."
            )
        return parts

    def text(self, most_countries: int | None = None) -> str:
        """Describe the changes as plain text, for every measure, with the horizons pooled."""
        parts = self._of_data(most_countries)
        if self.cubes:
            parts += _pooled_movements(*self.cubes, self.errors)
        text, before = "", object()
        for part in [*self.titles, *parts]:
            if isinstance(part, str):
                is_footnote = isinstance(before, pd.DataFrame) and not part.endswith(":")
                text += ("\n" if is_footnote else "\n\n") + part
            else:
                written = "{:.4g}".format if "MAE new" in part else number
                text += "\n" + part.to_string(index=False, float_format=written, na_rep="-")
            before = part
        return text.lstrip() + "\n"


def print_changes(old: Location, new: Location, select: Sequence[str], *, as_csv: bool) -> None:
    """Print how the new store differs from the old one, as text or as CSV."""
    changes = compare(old, new, select)
    if not as_csv:
        print(changes.text())
        scored = changes.cubes and old_forecasts_on_new_data(*changes.cubes)
        if scored and scored.error.notnull().any():
            print(record_text(scored, main_measure(scored)))
        return
    errors, table = changes.errors, changes.revised
    if errors is not None and changes.cubes:
        say(_what_is_pooled(*changes.cubes))
    table = table.join(_by_country(errors)) if errors is not None else table
    print_csv(table.reset_index(), simulated=bool(changes.titles))


def compare(old: Location, new: Location, select: Sequence[str] = ()) -> Changes:
    """Open two stores, and work out how their data and their errors differ."""
    sides = [Side.of(old), Side.of(new)]
    stores, cubes = [side.name for side in sides], [side.cube for side in sides]
    with reporting_damage(f"{old} or {new}"):
        data = [*map(_data_of, sides)]
        table = revisions(*data)
        other_causes = revised_causes(*data)
        pair = _with_errors(cubes, select)
        errors = errors_by_country(*pair) if pair else None
        if errors is not None:
            observed = observed_changes(*cubes).sel(measure=errors.measure).to_pandas()
            table = table.join(observed.add_suffix(_OBSERVED))
    if left_out := not_compared(*data):
        say(f"Warning: rates are compared only where both cubes have them. Left out: {left_out}")
    names = [
        f"{store}" + (f" (WPP {cube.wpp_revision})" if "wpp_revision" in cube.attrs else "")
        for store, cube in zip(stores, cubes, strict=True)
    ]
    return Changes(
        f"From {names[0]} to {names[1]}",
        {cube.attrs["title"] for cube in cubes if "title" in cube.attrs},
        table.astype(dict.fromkeys(_COUNTS, "Int64")),
        errors,
        pair,
        other_causes,
    )


def _data_of(side: Side) -> xr.Dataset:
    if side.data is None:
        raise InputError(f"{side.name} is a saved copy without its data; give the store of the run")
    return side.data


def _with_errors(
    cubes: list[xr.Dataset], select: Sequence[str]
) -> tuple[xr.Dataset, xr.Dataset] | None:
    if all("error" in cube for cube in cubes):
        return cubes[0], selected(cubes[1], select)
    if select:
        raise InputError("--select narrows the errors, so it needs two validation cubes")
    return None


def _data(table: pd.DataFrame, most: int | None) -> Iterator[str | pd.DataFrame]:
    """Count the countries by kind of change, and list up to `most` whose rates were revised."""
    countries, aggregates = table[~table.is_aggregate], table[table.is_aggregate]
    lines = [f"Data: {_tally(countries, 'countries')}"] if len(countries) else []
    lines += [f"Data: {_tally(aggregates, 'aggregates')}"] if len(aggregates) else []
    for change in ("added", "removed", "not comparable"):
        if codes := sorted(countries.index[countries.change == change]):
            lines.append(f"  {change}: {some(codes, most or len(codes))}")
    yield "\n".join(lines)
    listed = countries if len(countries) else aggregates
    listed = listed[listed.change.isin(["revised", "other years"])]
    if len(listed):
        headings = {
            **_HEADINGS,
            **({"years_removed": "lost"} if listed.years_removed.any() else {}),
        }
        for column in [name for name in listed.columns if name.endswith(_OBSERVED)][:1]:
            headings[column] = f"mean |{column.removesuffix(_OBSERVED)} change|"
        shown = listed[list(headings)].iloc[:most].rename(columns=headings).reset_index()
        shown["name"] = shown["name"].str.slice(stop=24)
        rest = len(listed) - len(shown)
        yield "Death rates in the years that both have, and their change in per cent:"
        yield shown
        if rest:
            yield f"and {rest} more, which `mortgrid diff` lists"


def _tally(table: pd.DataFrame, what: str) -> str:
    counts = table.change.replace("other years", "with other years").value_counts()
    return f"of {len(table)} {what}, " + ", ".join(f"{n} {change}" for change, n in counts.items())


def _pooled_movements(
    old: xr.Dataset, new: xr.Dataset, errors: xr.Dataset | None
) -> Iterator[str | pd.DataFrame]:
    if errors is None:
        yield "The cubes have no error in common, so errors cannot be compared."
        return
    yield _what_is_pooled(old, new)
    if failures := count_failures(Comparison([]).needs(new)):
        yield f"Warning, for the new cube: {describe_failures(failures.table)}"
    for measure in errors.measure.values:
        ranked = rankings(errors.sel(measure=measure).stack(method=["model", "indicator"]))
        if ranked.mae.notnull().any():
            yield from _movements(ranked, measure)


def _what_is_pooled(old: xr.Dataset, new: xr.Dataset) -> str:
    labels = shared_labels(old, new)
    return (
        "Here a method is a model on an indicator. Its errors are pooled over\n"
        f"  horizons: {span(labels['horizon'])}\n"
        f"  jump-off rules: {some(labels['jump_off_rates'])}\n"
        f"  base periods: {some(labels['base_period'])}\n"
        f"  sexes: {some(labels['sex'])}\n"
        "--select narrows these. A report shows one horizon, so its best method may differ."
    )


def _movements_in_report(
    old: xr.Dataset, new: xr.Dataset, measure: str | None, horizon: int | None
) -> Iterator[str | pd.DataFrame]:
    of_measure = with_measure(with_all_dimensions(new, ["observed", "status"]), measure)
    measure, horizon = str(of_measure.measure.item()), main_horizon(of_measure, horizon)
    what = f"{measure}, {ahead(horizon)}"
    if (errors := errors_by_method(old, new, measure, horizon)) is None:
        yield f"The cubes have no error of {what}, in common, so errors cannot be compared."
        return
    yield from _movements(rankings(errors), what, _MOST_METHODS)
    yield (
        'The columns "best in" count countries, each on all of its years. Only the methods and '
        "windows that both cubes have are compared here. The findings use all of the new cube's, "
        "so they can differ if it has more."
    )


def _movements(
    ranked: xr.Dataset, what: str, most: int | None = None
) -> Iterator[str | pd.DataFrame]:
    """Give a table of the errors and ranks in either cube, for up to `most` of the methods."""
    columns = {"MAE": ranked.mae}
    if ranked.sizes["method"] > 1:
        columns |= {"rank": ranked["rank"], "best in": ranked.is_best.sum("country")}
    table = pd.DataFrame(
        {
            f"{name} {cube}": values.sel(cube=cube).to_series()
            for name, values in columns.items()
            for cube in ("old", "new")
        }
    ).sort_values("MAE new", kind="stable")
    is_shown = table.index.isin(table.index[:most]) | (table["MAE old"] == table["MAE old"].min())
    moved = (ranked.is_best.sel(cube="old") != ranked.is_best.sel(cube="new")).any("method")
    yield (
        f"Mean absolute error of {what}, over the {int(ranked['count'][0, 0]):,} errors of "
        f"each method that both cubes have, in {counted(moved.size, 'country', 'countries')}:"
    )
    yield table[is_shown].reset_index()
    if not is_shown.all():
        yield f"{is_shown.sum()} of {len(table)} methods are shown."
    if (codes := ranked.country.values[moved.values]).size:
        countries = counted(codes.size, "country", "countries")
        yield f"The best method changed in {countries}: {some(codes, 10)}"


def _by_country(errors: xr.Dataset) -> pd.DataFrame:
    """Return each country's MAE over all methods and its best method, by measure and cube."""
    columns = {}
    for measure in errors.measure.values:
        for cube in ("old", "new"):
            mae = errors.mae.sel(measure=measure, cube=cube).to_series().dropna()
            columns[f"{measure}_mae_{cube}"] = mae.groupby("country").mean()
            best = mae.groupby("country").idxmin()
            columns[f"{measure}_best_{cube}"] = best.map(lambda labels: " ".join(labels[1:]))
    return pd.DataFrame(columns)
