"""Finding a sheet's header, of one row or of several, among its titles and notes."""

import re
from collections.abc import Iterator, Sequence

from mortgrid.errors import some
from mortgrid.sources.advice import BLANK
from mortgrid.sources.tables.labels import Span, parse_age, parse_period, parse_sex
from mortgrid.sources.tables.layout import LABEL_PARSERS, Layout, make_layout
from mortgrid.sources.tables.names import BY_BIRTH, Vocabulary
from mortgrid.sources.tables.sheet import Name, NotATable, Sheet, is_measured, is_number

_HEADER_WITHIN, _MOST_HEADER_ROWS = 100, 20


def find_layout(readings: list[Sheet], known: Vocabulary, knows_year: bool) -> tuple[Sheet, Layout]:
    """Return the first header with ages, years and values, in any of the `readings` of one sheet.

    If the year is known from elsewhere, or from the rows between blocks, one without years will do.
    """
    nearest: tuple[Sheet, Layout] | None = None
    for sheet in readings:
        for layout in candidates(sheet, known):
            if layout.values and layout.has("age") and layout.has("year"):
                return sheet, layout
            if nearest is None or _merit(layout) > _merit(nearest[1]):
                nearest = sheet, layout
    if nearest is None:
        raise NotATable(f"{readings[0].name} holds no table with ages and years")
    sheet, layout = nearest
    lone_cells = ("".join(row) for row in layout.body if sum(map(bool, row)) == 1)
    knows_year = knows_year or any(isinstance(parse_period(cell), Span) for cell in lone_cells)
    lacking = [axis for axis in ("age", "year") if not layout.has(axis)]
    lacking = [axis for axis in lacking if not (axis == "year" and knows_year)]
    if layout.values and not lacking:
        return nearest
    if "year" in lacking and any(map(BY_BIRTH.fullmatch, layout.header)):
        raise NotATable(f"{sheet.name} is by cohort, and mortgrid needs data by calendar year")
    what = " or ".join(lacking) or "deaths, exposure, population, mx, qx or lx"
    raise unrecognised(sheet.name, layout, what, lacking if layout.values else [*lacking, "deaths"])


def unrecognised(name: str, layout: Layout, what: str, roles: Sequence[str]) -> NotATable:
    """Return the refusal of a header that has no column for the `roles`."""
    shown = [
        repr(layout.label_of(column)[:40])
        for column, text in enumerate(layout.header)
        if text or layout.first_cells(column)
    ]
    one_year = ""
    if what == "year" and "age" not in roles:
        one_year = "; a table of one year takes the option year"
    return NotATable(
        f"{name} has no column that is recognised as {what}, among {some(shown, 12)}"
        f"{one_year}. If one is, name it:",
        columns=layout.known.named | dict.fromkeys(roles, BLANK),
    )


def _merit(layout: Layout) -> tuple[int, bool, int]:
    n_recognised = layout.has("age") + layout.has("year") + bool(layout.values)
    # In a row of data, some numbers may look like years or ages.
    is_wordy = all(map(parse_period, filter(is_number, layout.header)))
    has_years = sum(bool(facets.year) for facets in layout.values.values()) > 1
    is_named = {*layout.keys} & {"age", "year"} or any(f.variable for f in layout.values.values())
    is_likely = is_named or (is_wordy and (has_years or layout.keys))
    has_columns = sum(map(bool, layout.header)) > 1
    return n_recognised if is_likely else 0, has_columns, len({*layout.keys} - {"variable"})


def candidates(sheet: Sheet, known: Vocabulary) -> Iterator[Layout]:
    """Yield the layout under each row that could start the header: all of it, and that row."""
    rows = sheet.top
    for start, row in enumerate(rows[:_HEADER_WITHIN]):
        has_other_separator = sheet.separator == " " and re.search(r"[,;|]", "".join(row))
        if not any(row) or sum(map(bool, map(is_measured, row))) > 1 or has_other_separator:
            continue
        title = [" ".join(filter(None, above)) for above in rows[:start] if any(above)]
        end = _end_of_header(rows, start, known)
        for last in dict.fromkeys([end, start + 1]):
            header = _stacked(
                [cells for cells in rows[start:last] if any(cells)], rows[last:], known
            )
            if sheet.separator is None:  # a workbook's rows end at their last cell
                header += [""] * (max(map(len, rows[start:])) - len(header))
            yield make_layout(last, header, title, rows[last:], known)


def _end_of_header(rows: list[list[str]], start: int, known: Vocabulary) -> int:
    """Return the index after the last row of a header that begins at `start`."""
    filled = [
        (index, {column: cell for column, cell in enumerate(row) if cell})
        for index, row in enumerate(rows[start : start + _MOST_HEADER_ROWS], start)
        if any(row)
    ]
    left, end = min(min(cells) for _, cells in filled), start + 1
    if len(filled) > 1 and not _is_title(filled[0][1], filled[1][1], left, known):
        stub = {left, *(column for column, cell in filled[0][1].items() if known.role(cell))}
        for index, cells in filled[1:]:
            if not _goes_on(cells, stub, known):
                break
            end = index + 1
    return end


def _is_title(cells: dict[int, str], below: dict[int, str], left: int, known: Vocabulary) -> bool:
    """Tell whether a row is a title, or a line such as "Country, Belgium", above the header."""
    texts, first = list(cells.values()), cells.get(left, "")
    if len(cells) == 1:
        return not known.role(first)
    if known.role(first):
        is_pair = len(cells) == 2 and not known.role(texts[1])
        return is_pair and ((len(below) > 1 and left in below) or not known.facets(texts[1]))
    are_known = all(known.role(text) or known.facets(text) for text in texts)
    return bool(first) and any(map(known.role, below.values())) and not are_known


def _goes_on(cells: dict[int, str], stub: set[int], known: Vocabulary) -> bool:
    """Tell whether a row belongs to the header above it. The columns of `stub` hold labels."""
    labels = [cell for column, cell in cells.items() if column in stub and not known.role(cell)]
    others = [cell for column, cell in cells.items() if column not in stub]
    if any(parse(cell) for cell in labels for parse in (parse_age, parse_period, parse_sex)):
        return False
    if not (numbers := list(filter(is_number, others))):
        return bool(others or not labels)
    ages = [*dict.fromkeys(age.first for age in map(parse_age, others) if isinstance(age, Span))]
    are_ages = all(map(parse_age, numbers)) and len(ages) > 2 and ages == sorted(ages)
    return not labels and (are_ages or all(map(parse_period, numbers)))


def _stacked(header: list[list[str]], body: list[list[str]], known: Vocabulary) -> list[str]:
    """Return each column's name. A merged cell spans the columns that are named below it."""
    if len(header) == 1:
        return list(header[0])
    names: list[str] = []
    spanning = [""] * len(header)
    for column in range(max(map(len, header))):
        cells = [row[column] if column < len(row) else "" for row in header]
        filled = [level for level, cell in enumerate(cells) if cell]
        if filled:
            spanning[filled[0] :] = cells[filled[0] :]
        parts = spanning[: filled[-1] + 1] if filled else []
        first = [row[column] for row in body[:20] if column < len(row) and row[column]]
        names.append(_name_of_labels(parts, first, known) or Name(parts))
        spanning = ["" if known.role(part) else part for part in spanning]
    return names


def _name_of_labels(parts: list[str], first_cells: list[str], known: Vocabulary) -> str | None:
    """Return the part that names a column of labels. "Age" above 0, 1, 2 names that row instead."""
    named: list[tuple[bool, int, str]] = []
    for part in reversed(parts):
        if role := known.role(part):
            parse = LABEL_PARSERS.get(role, bool)
            named.append((not any(map(parse, first_cells)), len(named), part))
        elif (facets := known.facets(part)) and any(vars(facets).values()):
            break
    return min(named)[2] if named else None
