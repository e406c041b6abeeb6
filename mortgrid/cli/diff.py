"""`mortgrid diff`: revised data, and how errors and rankings moved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from mortgrid.analysis.movements import errors_by_country, observed_changes, rankings
from mortgrid.analysis.revisions import not_compared, revised_causes, revisions
from mortgrid.analysis.words import number
from mortgrid.cli.selection import reporting_damage, selected
from mortgrid.cli.tables import print_csv
from mortgrid.errors import InputError, some
from mortgrid.messages import say
from mortgrid.sources.dataset import in_standard_form
from mortgrid.store.history import followed
from mortgrid.store.location import Location
from mortgrid.store.opening import open_cube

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


Parts = Sequence[str | pd.DataFrame]  # paragraphs and tables; a colon leads to a table


@dataclass(frozen=True)
class Changes:
    heading: str
    titles: set[str]
    revised: pd.DataFrame  # by country
    errors: xr.Dataset | None
    have_errors: bool
    other_causes: list[str]  # the countries whose deaths by cause differ

    def parts(self, most_countries: int | None = None) -> Parts:
        parts = [self.heading, *_data(self.revised, most_countries)]
        if codes := self.other_causes:
            parts.append(
                f"The deaths by cause differ in {some(codes, most_countries or len(codes))}."
            )
        if self.errors is not None:
            parts += _movements(self.errors)
        elif self.have_errors:
            parts.append("The cubes have no error in common, so errors cannot be compared.")
        return parts

    def text(self, most_countries: int | None = None) -> str:
        text, before = "", object()
        for part in [*self.titles, *self.parts(most_countries)]:
            if isinstance(part, str):
                is_footnote = isinstance(before, pd.DataFrame) and not part.endswith(":")
                text += ("\n" if is_footnote else "\n\n") + part
            else:
                written = "{:.4g}".format if "MAE new" in part else number
                text += "\n" + part.to_string(index=False, float_format=written, na_rep="-")
            before = part
        return text.lstrip() + "\n"


def print_changes(old: Location, new: Location, select: Sequence[str], *, as_csv: bool) -> None:
    changes = compare(old, new, select)
    if not as_csv:
        print(changes.text())
        return
    errors, table = changes.errors, changes.revised
    table = table.join(_by_country(errors)) if errors is not None else table
    print_csv(table.reset_index(), simulated=bool(changes.titles))


def compare(old: Location, new: Location, select: Sequence[str] = ()) -> Changes:
    stores = [followed(old), followed(new)]
    cubes = [open_cube(store, use_dask=False) for store in stores]
    with reporting_damage(f"{old} or {new}"):
        data = list(map(_data_of, stores, cubes))
        table = revisions(*data)
        other_causes = revised_causes(*data)
        errors = _errors(cubes, select)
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
        all("error" in cube for cube in cubes),
        other_causes,
    )


def _data_of(store: Location, cube: xr.Dataset) -> xr.Dataset:
    if cube.attrs["mortgrid_cube"] == "mortality":
        return in_standard_form(cube)
    if cube.attrs["mortgrid_cube"] == "forecast":
        raise InputError(f"{store} is a forecast cube; give validation or mortality cubes")
    if "mortality" not in store.names():
        raise InputError(f"{store} is a saved copy without its data; give the store of the run")
    return open_cube(store / "mortality", use_dask=False)


def _errors(cubes: list[xr.Dataset], select: Sequence[str]) -> xr.Dataset | None:
    if all("error" in cube for cube in cubes):
        return errors_by_country(cubes[0], selected(cubes[1], select))
    if select:
        raise InputError("--select narrows the errors, so it needs two validation cubes")
    return None


def _data(table: pd.DataFrame, most: int | None) -> Iterator[str | pd.DataFrame]:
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


def _movements(errors: xr.Dataset) -> Iterator[str | pd.DataFrame]:
    for measure in errors.measure.values:
        ranked = rankings(errors.sel(measure=measure))
        if not ranked.mae.notnull().any():
            continue
        columns = {
            "MAE": ranked.mae,
            "rank": ranked["rank"],
            "best in": ranked.is_best.sum("country"),
        }
        if ranked.sizes["method"] == 1:
            columns = {"MAE": ranked.mae}
        table = pd.DataFrame(
            {
                f"{name} {cube}": values.sel(cube=cube).to_series()
                for name, values in columns.items()
                for cube in ("old", "new")
            }
        ).sort_values("MAE new", kind="stable")
        moved = (ranked.is_best.sel(cube="old") != ranked.is_best.sel(cube="new")).any("method")
        codes = ranked.country.values[moved.values]
        yield (
            f"Mean absolute error of {measure}, over the {int(ranked['count'][0, 0]):,} errors of "
            f"each method that both cubes have, in {moved.size} countries:"
        )
        yield table.reset_index()
        if codes.size:
            yield f"The best method changed in {codes.size}: {some(codes, 10)}"


def _by_country(errors: xr.Dataset) -> pd.DataFrame:
    """For each measure and cube: the mean absolute error over all methods, and the best one."""
    columns = {}
    for measure in errors.measure.values:
        for cube in ("old", "new"):
            mae = errors.mae.sel(measure=measure, cube=cube).to_series().dropna()
            columns[f"{measure}_mae_{cube}"] = mae.groupby("country").mean()
            best = mae.groupby("country").idxmin()
            columns[f"{measure}_best_{cube}"] = best.map(lambda labels: " ".join(labels[1:]))
    return pd.DataFrame(columns)
