"""The variable, sex, age and year of each value: from its column, its row, or the context."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mortgrid.lifetable.kernel import Flags, Integers
from mortgrid.sources.tables.data_rows import facets_of_label
from mortgrid.sources.tables.labels import SEX_WORDS, Span, parse_period
from mortgrid.sources.tables.names import Facets, facets_of_title
from mortgrid.sources.tables.places import country_in_title
from mortgrid.sources.tables.rows import Labels, Rows
from mortgrid.text import folded

T = TypeVar("T")


@dataclass(frozen=True)
class Facet(Generic[T]):
    """One of the things that tell a table's values apart."""

    labels: list[T]
    codes: NDArray[Any]  # (row, 1), (1, column) or (row, column)

    def parsed(self, parse: Callable[[T], Any]) -> "Facet[Any]":
        return Facet(list(map(parse, self.labels)), self.codes)

    def each(self, judge: Callable[[T], object], dtype: type = bool) -> Any:
        """Return what `judge` says of each value's label, in a shape that broadcasts."""
        return np.array([judge(label) for label in self.labels], dtype)[self.codes]

    def of(self, rows: Integers) -> NDArray[Any]:
        return self.codes[rows] if len(self.codes) > 1 else self.codes

    def used(self, rows: Integers) -> list[T]:
        return [self.labels[code] for code in np.unique(self.of(rows))]

    def placed(self, places: dict[T, int], rows: Integers) -> Integers:
        """Return the place of each value's label, which is -1 if it has none."""
        return np.array([places.get(label, -1) for label in self.labels])[self.of(rows)]


def facet_of(
    rows: Rows,
    role: str,
    said: Callable[[], object],
    read_label: Callable[[str], Facets | None] = facets_of_label,
) -> Facet[str]:
    """Return each value's label of one `role`, as it is written.

    It is that of its column, its row, its row's variable, or its block; or else what is `said` of
    the whole sheet. `read_label` tells what a label in the column of variables says.
    """
    across = [getattr(facets, role, None) for facets in rows.layout.values.values()]
    if not all(across):
        if role != "variable" and (labels := rows.keyed(role)):
            return Facet(labels.texts, labels.codes[:, None])
        if labels := rows.keyed("variable") or rows.keyed("measure"):
            of_variables = [getattr(read_label(text), role, None) for text in labels.texts]
            implied = "total" if rows.layout.known.is_total_by_default else None
            if set(of_variables) - {None, implied}:
                default = "total" if role == "sex" and rows.layout.known.is_total_by_default else ""
                texts = [str(text or default or said() or "") for text in of_variables]
                return Facet(texts, labels.codes[:, None])
        if (
            role in ("sex", "year", "variable")
            and not any(across)
            and (blocks := headings(rows, role, said))
        ):
            return Facet(blocks.texts, blocks.codes[:, None])
    return Facet([str(text or said() or "") for text in across], np.arange(len(across))[None])


def headings(rows: Rows, role: str, said: Callable[[], object]) -> Labels | None:
    """Return the labels of blocks that stand below each other, each under its heading."""

    def named(text: str) -> str:
        if role in ("variable", "scale"):
            return str(getattr(facets_of_title(text), role) or "")
        if role == "country":
            return country.name if (country := country_in_title(text)) else ""
        if role == "sex":
            return SEX_WORDS.get(folded(text)) or facets_of_title(text).sex or ""
        return text if isinstance(parse_period(text), Span) else facets_of_title(text).year or ""

    has_number = np.asarray(np.isfinite(rows.values).any(axis=1))
    is_heading = ~has_number
    is_heading[np.flatnonzero(has_number).max(initial=0) :] = False  # these are footnotes
    texts, codes = {"": 0}, np.zeros(rows.numbers.size, np.int32)
    for labels in (rows.labels[key] for key in rows.layout.keys.values()):
        by_heading = {text: named(text) for text in labels.among(is_heading)}
        of_column = labels.each(
            lambda t: texts.setdefault(by_heading.get(t, ""), len(texts)),  # noqa: B023
            np.int32,
        )
        codes = np.maximum(codes, of_column * is_heading)
    starts_headed = codes[: has_number.argmax()].any()
    is_overruled = len(texts) == 2 and starts_headed and getattr(rows.options, role, None)
    if not set(texts) - {"", "total"} or is_overruled:
        return None
    # The first block's heading may be above the header.
    first = "" if starts_headed else named(["", *rows.layout.title][-1]) or str(said() or "")
    blocks = Labels([first, *[*texts][1:]], codes)
    blocks.fill_down(codes == 0, codes > 0)
    return blocks


def within_years(rows: Rows, year: Facet[Any], is_data: Flags) -> Flags:
    """Empty the values outside the option `years`, and return the rows that still hold data."""
    if not (years := rows.options.years):
        return is_data

    def is_within(span: object) -> bool:
        if not isinstance(span, Span):
            return False
        # 2016-2018 stands for its middle year, and 1950-1955 ends with 1954.
        inset = {2: (1, 1), 5: (0, 1)}.get(span.last - span.first, (0, 0))
        return years[0] <= span.first + inset[0] and span.last - inset[1] <= years[1]

    is_kept = np.broadcast_to(year.each(is_within), rows.values.shape)
    rows.values[~is_kept], rows.notes[~is_kept] = np.nan, 0
    rows.remark(f"years outside {years[0]} to {years[1]} are left out", warn=False)
    return is_data & is_kept.any(axis=1)
