"""Adding up the values that are parts of one cell.

They are the strata of the option `sum_over`, the ages that `age_labels` puts into one group, and
the days and months of infancy.
"""

from dataclasses import dataclass, replace

import numpy as np

from mortgrid.errors import some
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources.advice import as_toml
from mortgrid.sources.tables.facets import Facet
from mortgrid.sources.tables.labels import Extra, days_of, parse_age
from mortgrid.sources.tables.layout import Key
from mortgrid.sources.tables.names import RATES
from mortgrid.sources.tables.rows import Rows
from mortgrid.sources.tables.table import LabelledTable
from mortgrid.text import folded

_YEAR, _ROUNDING, _EXACT = 365, 0.01, 1e-9


@dataclass(frozen=True)
class Parts:
    """What tells the parts of a cell apart."""

    codes: Integers  # (row, column)
    is_share: Flags  # the value is a rate in a part of infancy, times that part's share of a year


def _summed_keys(rows: Rows) -> list[Key]:
    return list(filter(None, map(rows.layout.key_called, rows.layout.known.summed)))


def without_totals(table: LabelledTable, is_data: Flags) -> Flags:
    """Leave out the rows that are totals over a column of `sum_over`, which would count twice."""
    rows = table.rows
    for key in _summed_keys(rows):
        labels, name = rows.labels[key], rows.layout.named[key]
        by_column = np.where(table.variable.each(RATES.__contains__), 0, rows.values)
        counts = np.nansum(by_column, 1)
        blank = labels.each(lambda text: not text)
        labels.fill_down(blank & is_data, ~blank & is_data)
        is_total = labels.each(lambda text: parse_age(text) is Extra.TOTAL)
        if counts[totals := is_data & is_total].any() and (parts := is_data & ~is_total).any():
            label, share = (
                labels.at(int(totals.argmax())),
                counts[parts].sum() / counts[totals].sum(),
            )
            if abs(share - 1) > _ROUNDING:
                problem = f"the other labels under {name!r} add up to {share:.1%} of {label!r}"
                where = rows.options.where | {name: label}
                rows.refuse(totals.argmax(), f"{problem}. To read the total, give", where=where)
            rows.remark(f"the totals over {name} are left out", warn=False)
            is_data = parts
        sums = np.bincount(labels.codes[is_data], counts[is_data])
        if np.count_nonzero(sums) > 2 and (gap := abs(2 * sums.max() / sums.sum() - 1)) < _ROUNDING:
            label = labels.texts[sums.argmax()]
            where = rows.options.where | {name: label}
            problem = f"{label!r} is as large as the other labels under {name!r} together"
            problem += ". If it is their total, read it alone:"
            if gap < _ROUNDING / 100:
                rows.refuse((labels.codes == sums.argmax()).argmax(), problem, where=where)
            rows.remark(f"{problem} {as_toml({'where': where})}")
        else:
            _report_subtotal(table, key, by_column, is_data)
    return is_data


def _report_subtotal(table: LabelledTable, key: Key, counts: Floats, is_data: Flags) -> None:
    """Warn of a stratum whose `counts` are the sum of several just before or after it."""
    rows, labels = table.rows, table.rows.labels[key]
    codes = labels.codes[is_data]
    order = codes[np.sort(np.unique(codes, return_index=True)[1])]
    # One sum could agree by chance, so a second one is weighted by age.
    weighted = (np.nansum(counts * weights, 1)[is_data] for weights in (1, table.age.codes + 1.0))
    sums = np.array([np.bincount(codes, values)[order] for values in weighted], float).T
    order, sums = order[sums[:, 0] > 0], sums[sums[:, 0] > 0]
    for direction in (1, -1):
        if subtotal := _first_subtotal(sums[::direction]):
            whole, *parts = (repr(labels.texts[code]) for code in order[::direction][subtotal])
            rows.remark(
                f"{whole} is the sum of {some(parts)} under {rows.layout.named[key]!r}. If it is "
                "their subtotal, its people are counted twice: take its rows out"
            )


def _first_subtotal(sums: Floats) -> slice | None:
    """Return the first row of `sums` that the next two or more add up to, together with those."""
    running = sums.cumsum(axis=0)
    last_parts = np.searchsorted(running[:, 0], running[:, 0] + sums[:, 0] * (1 - _EXACT))
    last_parts = last_parts.clip(max=len(sums) - 1)
    is_sum = np.isclose(running[last_parts] - running, sums, rtol=_EXACT, atol=0).all(axis=1)
    has_several_parts = last_parts > np.arange(len(sums)) + 1
    subtotals = np.flatnonzero(is_sum & has_several_parts)
    return slice(subtotals[0], last_parts[subtotals[0]] + 1) if subtotals.size else None


def with_parts(table: LabelledTable, is_data: Flags) -> tuple[LabelledTable, Parts | None]:
    """Return the table without the parts of infancy that others cover, and its cells' parts."""
    rows, texts = table.rows, table.age_texts
    shares = _shares_of_infancy(table, is_data)
    merged = {*map(folded, rows.options.age_labels)}
    if not (_summed_keys(rows) or merged or shares):
        return table, None
    age_parts = [
        index + 1 if shares.get(t) or folded(t) in merged else 0
        for index, t in enumerate(texts.labels)
    ]
    codes = np.array(age_parts)[texts.codes]
    if columns := [rows.labels[key].codes for key in _summed_keys(rows)]:
        strata = np.unique(columns, axis=1, return_inverse=True)[1].reshape(-1, 1)
        codes = codes + strata * (len(age_parts) + 1)
        _without_rates(table, is_data)
    is_share = texts.each(shares.get) & table.variable.each(lambda name: name == "mx")
    rows.values *= np.where(is_share, texts.each(lambda text: shares.get(text, 1), float), 1)
    ages = [None if shares.get(t) == 0 else age for t, age in zip(texts.labels, table.age.labels)]  # noqa: B905
    parts = Parts(*(np.broadcast_to(array, rows.values.shape) for array in (codes, is_share)))
    return replace(table, age=Facet(ages, table.age.codes)), parts


def _shares_of_infancy(table: LabelledTable, is_data: Flags) -> dict[str, float]:
    """Return the share of a year that each part of infancy has. It is 0 for one that is left out.

    The longest parts that follow each other from birth to the first birthday are taken.
    """
    used = np.flatnonzero(is_data)
    labels = dict(zip(table.age_texts.used(used), table.age.used(used), strict=True))
    days = {text: days_of(text) or (0, _YEAR) for text, age in labels.items() if age == (0, 0)}
    if all(span == (0, _YEAR) for span in days.values()):
        return {}
    chain, day = {}, 0
    while ends := {end: text for text, (start, end) in days.items() if start == day}:
        chain[ends[max(ends)]], day = (max(ends) - day) / _YEAR, max(ends)
    if day < _YEAR:
        table.rows.remark(f"{some(map(repr, days))} is not all of the first year, and is left out")
    return dict.fromkeys(days, 0.0) | (chain if day == _YEAR else {})


def _without_rates(table: LabelledTable, is_data: Flags) -> None:
    """Empty the rates of strata, if their deaths are there to be added up."""
    is_rate = table.variable.each(RATES.__contains__)
    if is_rate.any() and "deaths" in table.variable.used(np.flatnonzero(is_data)):
        table.rows.values[np.broadcast_to(is_rate, table.rows.values.shape)] = np.nan
        table.rows.remark("the rates of the strata are left out", warn=False)


def added_up(
    table: LabelledTable,
    parts: Parts,
    cells: Integers,
    values: Floats,
    origins: Integers,
    n_ages: int,
) -> Floats:
    """Return for each part the sum of its cell, which is missing if any of its parts is.

    Each part is given once, by its cell, its value, and its origin in the flat `rows.values`.
    """
    rows = table.rows
    row, column = np.divmod(origins, rows.values.shape[1])
    variables = np.broadcast_to(table.variable.codes, rows.values.shape)[row, column]
    names = np.array([str(label) for label in table.variable.labels])[variables]
    _, first, of_cell, counts = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    is_added = (counts[of_cell] > 1) & np.isfinite(values)
    if (wrong := is_added & np.isin(names, RATES) & ~parts.is_share[row, column]).any():
        problem = "rates cannot be added up; give deaths and exposures, or choose rows with `where`"
        rows.refuse(row[wrong.argmax()], problem)

    sums, ages = np.bincount(of_cell, values), cells[first] % n_ages
    most = np.zeros(n_ages, int)
    np.maximum.at(most, ages, counts)
    if (counts < most[ages]).any():
        rows.remark(
            "some ages and years have fewer rows to add up than others, so their sums lack "
            "whoever is in the rows that are not there"
        )
    if (is_added & np.isnan(sums)[of_cell]).any():
        rows.remark("some sums are missing, since a value that belongs in them is")
    is_people = is_added & np.isin(names, ["exposure", "population"])
    if is_people.any() and (values == values[first][of_cell])[is_people].all():
        rows.remark(
            "every part of a sum has the same population. If that is the whole one, and only "
            "repeated, the rates are too low: give the populations in a table of their own"
        )
    return np.asarray(sums[of_cell], float)
