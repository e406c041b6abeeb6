"""Which columns and rows of a sheet hold quantiles, and what they are the quantiles of."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np

from mortgrid.lifetable.kernel import Flags, Floats
from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.forecasts.levels import MEDIAN, POINT, Mark, as_level, marks_of, opposite
from mortgrid.sources.forecasts.names import facets_of
from mortgrid.sources.tables.layout import Key, Layout
from mortgrid.sources.tables.names import Facets, same_name
from mortgrid.sources.tables.rows import Labels, Rows
from mortgrid.text import folded, words

_LEVEL_COLUMN = re.compile(r"(quantile|percentile)(s|level)?")
_MAYBE_LEVEL_COLUMN = re.compile(r"prob(s|ability(level)?)?|q|p|tau")
_ROUND_LEVEL = re.compile(r"0[.,]\d\d?5?|\d\d?([.,]5)?%?")
_POINT_LABELS = ("", "na", "nan", "<na>", "none", "point", "mean", "forecast", "point forecast")


@dataclass
class Quantiles:
    """What the names of columns, or the labels in one column, say about quantiles.

    Attributes:
        facets: The variable, sex and so on of each name that is read.
        levels: The level of each name that is read.
        unread: The marks of the names that are left out, as their meaning is in doubt.
        columns: The names of the columns whose labels give levels.
    """

    facets: dict[str, Facets] = field(default_factory=dict)
    levels: dict[str, float] = field(default_factory=dict)
    unread: dict[str, Mark] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)


def settled(
    marks: Mapping[str, Mark], has_ages: bool, typical: Callable[[str], float]
) -> dict[str, Mark]:
    """Return the marks, with no level for names such as q65 unless they are surely quantiles.

    They are if there are levels on both sides of the median, and either the ages have a column of
    their own, or the `typical` values under the names are alike and above 1. Probabilities at ages
    so far apart are never alike.
    """
    bare = {
        name: mark.level
        for name, mark in marks.items()
        if mark.level and not (facets_of(mark.rest) or Facets()).variable
    }
    if not (short := [name for name in bare if marks[name].kind == "short"]):
        return dict(marks)
    sizes = np.array(list(map(typical, bare)))
    are_years = sizes.min() > 1 and sizes.max() < 2 * sizes.min()
    if min(bare.values()) < MEDIAN < max(bare.values()) and (has_ages or are_years):
        return dict(marks)
    return {**marks, **{name: marks[name]._replace(level=None) for name in short}}


def typical_number(layout: Layout, name: str) -> float:
    """Return the median of the first numbers in the column called `name`, or NaN."""
    cells = [cell.replace(",", ".") for cell in _cells_under(layout, name)]
    numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+\.?\d*(e-?\d+)?", cell)]
    return float(np.median(numbers)) if numbers else np.nan


def quantiles_of(marks: Mapping[str, Mark], points: Mapping[str, Facets]) -> Quantiles:
    """Tell what each marked name is a quantile of, given the names of the point forecasts.

    What a name leaves unsaid comes from the one point forecast that fits it, so that lower_80
    beside e0_male is a bound of e0_male.
    """
    quantiles, has_plain_points, points = Quantiles(), bool(points), dict(points)
    if all(mark.kind == "point" for mark in marks.values()):
        return quantiles
    # Names such as "mean" and "median" come first, as they may stand for the point forecast.
    order = sorted(
        marks, key=lambda name: (marks[name].level != POINT, marks[name].level != MEDIAN)
    )
    for name, mark in ((name, marks[name]) for name in order):
        stated = facets_of(mark.rest) if mark.rest else Facets()
        fitting = {facets for point, facets in points.items() if words(point) == words(mark.rest)}
        if stated and not fitting:
            fitting = {both for point in points.values() if (both := _merged(point, stated))}
        facets = next(iter(fitting), stated)
        if name in points or (mark.kind == "point" and (has_plain_points or fitting or not facets)):
            continue
        if facets and mark.level is not None and len(fitting) < 2 and _fits_axes(facets, points):
            quantiles.facets[name], quantiles.levels[name] = facets, mark.level
            if mark.level in (POINT, MEDIAN) and not fitting:
                points[name] = facets
        elif facets or mark.level != MEDIAN:  # "median age" is about something else
            quantiles.unread[name] = mark
    return quantiles


def _merged(point: Facets, stated: Facets) -> Facets | None:
    """Return what the two say together, or None if they disagree."""
    said = {role: value for role, value in asdict(stated).items() if value}
    if any(getattr(point, role) not in (None, value) for role, value in said.items()):
        return None
    return replace(point, **said)


def _fits_axes(facets: Facets, points: Mapping[str, Facets]) -> bool:
    """Tell whether a name has an age or a year exactly when the point forecasts' names do."""
    return all(
        bool(facets.age) == bool(point.age) and bool(facets.year) == bool(point.year)
        for point in points.values()
    )


def level_column(layout: Layout, taken: Collection[str]) -> str | None:
    """Return the name of the column that gives each row's level, if its name shows that.

    "probability" may also head probabilities of dying, so it needs round numbers under it. The
    names in `taken` have other roles.
    """
    for name in layout.header:
        if any(same_name(name, other) for other in taken):
            continue
        bare = "".join(words(name))
        if _LEVEL_COLUMN.fullmatch(bare):
            return name
        if _MAYBE_LEVEL_COLUMN.fullmatch(bare):
            others = [layout.header[column] for column in layout.values]
            labels = [c for c in _cells_under(layout, name) if folded(c) not in _POINT_LABELS]
            if set(others) - {name} and all(map(_ROUND_LEVEL.fullmatch, labels)):
                return name
    return None


def _cells_under(layout: Layout, name: str) -> list[str]:
    column = layout.header.index(name)
    return [row[column] for row in layout.body if column < len(row)]


def quantiles_by_row(
    rows: Rows, layout: Layout, level_key: Key | None, is_data: Flags, options: ForecastOptions
) -> tuple[Floats, Quantiles]:
    """Return the level of each row, and what the labels under `measure` and elsewhere say.

    The level is NaN for a row that is left out. A column that `where` chooses by gives no levels,
    since the rows that it keeps are the point forecast.
    """
    levels, quantiles = np.full(is_data.size, POINT), Quantiles()
    for key, labels in rows.labels.items():
        name, texts = layout.named[key], labels.among(is_data)
        chosen = [label for column, label in options.where.items() if same_name(column, name)]
        if key == level_key:
            marks = _marks_of_levels(texts, options.interval)
            is_unknown = is_data & ~labels.each(marks.__contains__)
            if not chosen and is_unknown.any():
                row = is_unknown.argmax()
                rows.refuse(
                    row,
                    f"{labels.at(row)[:40]!r} under {name!r} is not a level such as 0.1, 90% or "
                    '"Lower 80", nor is it blank or "point"',
                )
            from_column = _levels(labels, marks, np.nan)
            if chosen:
                is_chosen = labels.each(partial(same_name, chosen[0]))
                from_column = np.where(
                    is_chosen, POINT, np.where(from_column == POINT, np.nan, from_column)
                )
            quantiles.unread |= {text: mark for text, mark in marks.items() if mark.level is None}
        elif chosen:
            continue
        elif key == layout.keys.get("measure"):
            measures = _of_measures(rows, labels, texts, layout.has("age"), options.interval)
            quantiles.facets, quantiles.unread = measures.facets, quantiles.unread | measures.unread
            by_text = measures.levels | dict.fromkeys(measures.unread, np.nan)
            from_column = np.array([by_text.get(text, POINT) for text in labels.texts])[
                labels.codes
            ]
        elif key in layout.unused:
            marks = _marks_of_variants(texts, options.interval)
            from_column = _levels(labels, marks, POINT)
            quantiles.unread |= {text: mark for text, mark in marks.items() if mark.level is None}
        else:
            continue
        if key == level_key or (from_column != POINT).any():
            quantiles.columns.append(name)
        levels = np.where((levels == POINT) | np.isnan(from_column), from_column, levels)
    return levels, quantiles


def _levels(labels: Labels, marks: Mapping[str, Mark], unmarked: float) -> Floats:
    """Return the level of each row, which is NaN where its mark has none."""
    return labels.each(lambda text: marks[text].level if text in marks else unmarked, float)


def _marks_of_levels(texts: list[str], interval: float | None) -> dict[str, Mark]:
    """Read a column of levels, whose plain numbers are percentages if any is above 1."""
    marks = {text: mark for text, mark in marks_of(texts, interval).items() if not mark.rest}
    if any(mark.kind == "bound" for mark in marks.values()):  # beside which these are scenarios
        marks = {text: mark for text, mark in marks.items() if folded(text) not in ("low", "high")}
    numbers = {
        text: float(match[1].replace(",", "."))
        for text in texts
        if (match := re.fullmatch(r"(\d*[.,]?\d+)(st|nd|rd|th)?", text))
    }
    in_percent = max(numbers.values(), default=0) > 1
    for text, number in numbers.items():
        if level := as_level(number, in_percent):
            marks[text] = Mark("", level, "quantile")
    return marks | {t: Mark("", POINT, "point") for t in texts if folded(t) in _POINT_LABELS}


def _marks_of_variants(texts: list[str], interval: float | None) -> dict[str, Mark]:
    """Read any other column of labels, if it has bounds, or levels that come in opposite pairs.

    The variants "Low" and "High" are scenarios, and plain numbers may be anything.
    """
    names = [t for t in texts if not re.fullmatch(r"low|high|[\d.,]+", folded(t))]
    marks = {text: mark for text, mark in marks_of(names, interval).items() if not mark.rest}
    levels = {mark.level for mark in marks.values() if mark.level}
    are_pairs = len(levels) > 1 and levels == set(map(opposite, levels))
    kinds = {mark.kind for mark in marks.values()}
    return marks if are_pairs or "bound" in kinds or ("side" in kinds and len(texts) > 1) else {}


def _of_measures(
    rows: Rows, labels: Labels, texts: list[str], has_ages: bool, interval: float | None
) -> Quantiles:
    """Read the labels under `measure`, as if they were the names of columns."""

    def typical(text: str) -> float:
        values = rows.values[labels.codes == labels.texts.index(text)]
        return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan

    marks = settled(marks_of(texts, interval), has_ages, typical)
    plain = [text for text in texts if not (text in marks and marks[text].level)]
    return quantiles_of(marks, {text: facets for text in plain if (facets := facets_of(text))})
