"""Finding a sheet's header among its titles and notes."""

import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest

from mortgrid.errors import some
from mortgrid.sources.tables.layout import Layout, make_layout
from mortgrid.sources.tables.names import OBSERVATIONS, Vocabulary
from mortgrid.sources.tables.sheet import NotATable, Sheet

_HEADER_WITHIN = 100


def find_layout(
    readings: list[Sheet], mapping: Mapping[str, str], knows_year: bool
) -> tuple[Sheet, Layout]:
    """The first header with ages, years and values, in any of the `readings` of one sheet.

    If the year is known from elsewhere, a header without years will do.
    """
    nearest: tuple[Sheet, Layout] | None = None
    for sheet in readings:
        for layout in candidates(sheet, mapping, OBSERVATIONS):
            if layout.values and layout.has("age") and layout.has("year"):
                return sheet, layout
            if nearest is None or _merit(layout) > _merit(nearest[1]):
                nearest = sheet, layout
    if nearest is None:
        raise NotATable(f"{readings[0].name} holds no table with ages and years")
    sheet, layout = nearest
    axes = [axis for axis in ("age", "year") if not layout.has(axis)]
    axes = [axis for axis in axes if not (axis == "year" and knows_year)]
    if layout.values and not axes:
        return nearest
    what = " or ".join(axes) or "deaths, exposure, population, mx or qx"
    role = axes[0] if axes else "deaths"
    shown = some([repr(name[:30]) for name in layout.header if name], 12)
    lacks_one_thing = len(axes) + (not layout.values) == 1
    raise NotATable(
        f"{sheet.name} has no column that is recognised as {what}, among {shown}. If one is, name "
        f'it: columns = {{{role} = "..."}}, or --column {role}=NAME',
        is_near_miss=lacks_one_thing and len(sheet.top) > layout.skip + 10,
    )


def _merit(layout: Layout) -> tuple[int, bool, int]:
    found = layout.has("age") + layout.has("year") + bool(layout.values)
    is_likely = layout.keys or any(facets.variable for facets in layout.values.values())
    return found if is_likely else 0, len(layout.header) > 1, len(layout.keys)


def candidates(sheet: Sheet, mapping: Mapping[str, str], known: Vocabulary) -> Iterator[Layout]:
    """The layout under each row, or pair of rows, that could be the header."""
    rows = sheet.top
    for at, row in enumerate(rows[:_HEADER_WITHIN]):
        has_other_separator = sheet.separator == " " and re.search(r"[,;|]", "".join(row))
        if not any(row) or sum(map(is_measured, row)) > 1 or has_other_separator:
            continue
        title = [" ".join(filter(None, above)) for above in rows[:at] if any(above)]
        (lower, third), end = [*rows[at + 1 : at + 3], [], []][:2], at + 2
        if any(third) and all(map(known.key, filter(None, third))):  # pandas's names of the index
            named = max(column for column, cell in enumerate(third) if cell) + 1
            lower, end = third[:named] + lower[named:], end + 1
        if header := _joined(row, lower, known):
            yield make_layout(end, header, title, rows[end:], mapping, known)
        yield make_layout(at + 1, row, title, rows[at + 1 :], mapping, known)


def is_measured(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{5,}|\d+[.,]\d*[1-9]\d*", cell))


def _joined(upper: list[str], lower: list[str], known: Vocabulary) -> list[str] | None:
    """A header of two rows, in which a merged cell of the upper one spans several below."""
    above, below = ([cell for cell in row if cell] for row in (upper, lower))
    names_a_key = any(map(known.key, below))
    if len(above) < 2 or not (names_a_key or len(below) > 1):
        return None
    is_known = [bool(known.key(cell) or known.facets(cell)) for cell in above]
    if names_a_key and upper[0] and not is_known[0]:  # a title with a separator in it
        return None
    # Blocks side by side, as of men's and women's life tables, may have columns of no use.
    are_blocks = names_a_key and all(is_known) and not any(map(is_measured, below))
    header, spanning = [], ""
    for over, under in zip_longest(upper, lower, fillvalue=""):
        spanning = "" if known.key(over) else over or spanning
        if under and known.key(under):
            header.append(under)
        elif not under:
            header.append(over)
        elif not known.key(over) and (are_blocks or known.facets(f"{spanning} {under}")):
            header.append(f"{spanning} {under}".strip())
        else:
            return None
    return header
