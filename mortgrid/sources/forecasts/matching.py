"""Which cells are of the run's populations, and whether they agree with each other."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import pandas as pd

from mortgrid.errors import InputError, some
from mortgrid.sources.countries import country_coded, iso_country
from mortgrid.sources.forecasts.cells import ForecastSheet
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.tables.pieces import differ
from mortgrid.text import folded

_CELL = ["country", "sex", "jump_off_year", "horizon", "variable", "first", "last", "level"]


def cells_of_run(
    name: str, parts: Sequence[ForecastSheet], countries: Mapping[str, str], sexes: Sequence[str]
) -> pd.DataFrame:
    """Return the cells of the run's populations, and warn of the countries that are left out.

    Two columns are added: `part`, the sheet's position, and `country`, the run's code.
    """
    frames = [
        _completed(part, list(countries), sexes).assign(part=index)
        for index, part in enumerate(parts)
    ]
    cells = pd.concat(frames, ignore_index=True)
    # Codes come last, and so prevail. Through ISO's code, FR and FRA find the HMD's "France".
    known = {_iso(label): code for code, label in countries.items() if _iso(label)}
    known |= {folded(label): code for code, label in countries.items()}
    known |= {folded(code): code for code in countries}
    places = cells[["code", "name"]].drop_duplicates()
    places["country"] = [_country(code, name, known) for code, name in places.to_numpy()]
    labels = places.code.where(places.name == "", places.name)
    matched = cells.merge(places[places.country != ""])
    matched = matched[matched.sex.isin(sexes)]
    if matched.empty:
        raise InputError(
            f"{name} has forecasts for {some(labels)} ({some(cells.sex.unique())}), but the run "
            f"validates {some(countries)} ({some(sexes)}). If they are the same, say so with the "
            "option country, sex or sex_labels"
        )
    if (is_other := places.country == "").any():
        warnings.warn(
            f"{name}: left out, as not in the run: {some(labels[is_other])}", stacklevel=1
        )
    return matched


def _completed(part: ForecastSheet, countries: Sequence[str], sexes: Sequence[str]) -> pd.DataFrame:
    """Return a sheet's cells, with the run's only country or sex where the sheet names none."""
    cells = part.cells.copy()
    for option, column, is_unsaid, choices in (
        ("country", "code", (cells.code == "") & (cells.name == ""), countries),
        ("sex", "sex", cells.sex == "", sexes),
    ):
        if is_unsaid.any() and len(choices) > 1:
            raise InputError(
                f"{part.rows.name} does not say which {option} it is of, and the run has "
                f"{some(choices)}; give the option {option}, or name its column under columns"
            )
        cells.loc[is_unsaid, column] = choices[0]
    return cells


def _iso(label: str) -> str:
    country = iso_country(country_coded(label).name)
    return folded(country.code) if country else ""


def _country(code: str, name: str, known: Mapping[str, str]) -> str:
    labels = (folded(code), folded(name), _iso(name), _iso(code))
    return next((known[label] for label in labels if label and label in known), "")


def without_repeats(cells: pd.DataFrame, parts: Sequence[ForecastSheet]) -> pd.DataFrame:
    """Drop the cells that are given twice with the same value, and refuse those that conflict."""
    groups = cells.groupby(_CELL, sort=False).ngroup()
    firsts = cells[~groups.duplicated()]
    if (is_wrong := differ(cells.value.to_numpy(), firsts.value.to_numpy()[groups])).any():
        conflict = is_wrong.argmax()
        _refuse_conflict(firsts.iloc[groups.iloc[conflict]], cells.iloc[conflict], parts)
    return firsts


def _refuse_conflict(first: Any, second: Any, parts: Sequence[ForecastSheet]) -> NoReturn:
    earlier, later = parts[int(first.part)], parts[int(second.part)]
    both = f"{first.value:.10g} and {second.value:.10g}"
    if earlier is later and first.row == second.row:
        role = first.variable if first.level == POINT else f"{first.variable}_q{first.level:g}"
        columns = [list(later.layout.values)[cell.column] for cell in (first, second)]
        if first.level == POINT and later.layout.values[columns[0]].sex:
            role += f"_{first.sex}"
        later.rows.refuse_columns(second.row, columns, both, role)
    where = f"row {earlier.rows.numbers[first.row]}"
    if earlier is not later:
        where += f" of {earlier.rows.name}"
    problem = f"{_described(first)} is {second.value:.10g} here, but {first.value:.10g} in {where}"
    if telling := earlier.rows.telling_apart(first.row, second.row, later.rows):
        chosen = later.rows.options.where | dict([*telling.items()][:4])
        later.rows.refuse(second.row, f"{problem}; choose with the option", where=chosen)
    advice = "remove one, or add a column for what tells them apart"
    if earlier is not later:
        advice = "name only one file, or choose a sheet with the option sheets"
    later.rows.refuse(second.row, f"{problem}; {advice}")


def check_quantiles_rise(cells: pd.DataFrame, parts: Sequence[ForecastSheet]) -> None:
    """Refuse a quantile that is below one at a lower level, as where bounds are swapped."""
    quantiles = cells[cells.level != POINT].sort_values(_CELL)
    values = quantiles.value.to_numpy()
    is_same_cell = quantiles.duplicated(_CELL[:-1]).to_numpy()[1:]
    is_wrong = is_same_cell & (values[1:] < values[:-1]) & differ(values[1:], values[:-1])
    if is_wrong.any():
        lower, upper = quantiles.iloc[is_wrong.argmax()], quantiles.iloc[is_wrong.argmax() + 1]
        parts[int(upper.part)].rows.refuse(
            upper.row,
            f"{_described(upper)} is {upper.value:.10g}, which is below the {lower.value:.10g} at "
            f"level {lower.level:g}; check whether the bounds are swapped",
        )


def _described(cell: Any) -> str:
    quantile = "" if cell.level == POINT else f"the {cell.level:g} quantile of "
    return f"{quantile}{cell.variable} for {cell.jump_off_year + cell.horizon}"
