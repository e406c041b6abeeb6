"""A table's column of causes, which says whose deaths each cell holds."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortgrid.lifetable.kernel import Flags
from mortgrid.sources.advice import Refusal
from mortgrid.sources.tables.facets import Facet
from mortgrid.sources.tables.layout import Key
from mortgrid.sources.tables.names import RATES
from mortgrid.sources.tables.pieces import OfCause
from mortgrid.sources.tables.reading import Reading
from mortgrid.sources.tables.table import LabelledTable
from mortgrid.text import folded, words

_ALL = re.compile(
    r"(total |a00 y\d\d )?(all|any|total|grand total|sum|overall)( (causes?|deaths))?"
    r"( of deaths?| mortality| combined)?( a00 y\d\d)?( excluding s00 t98)?|"
    r"0+|aaa|a00 y(89|98|99)|a r v y|insgesamt|alle (todes)?ursachen|toutes causes|ensemble|"
    r"totaal|total[et]|todas las causas"
)
_ALL_IN_HCD = re.compile(r"[SIL]000", re.IGNORECASE)  # in the short, intermediate and long list


def cause_keys(reading: Reading) -> list[Key]:
    """Return the column of causes, preceded by the HCD's column of lists if there is one.

    The result is empty if the option `where` picks one cause.
    """
    layout, key = reading.layout, reading.layout.keys.get("cause")
    if key is None or key in map(layout.key_called, reading.options.where):
        return []
    listed = layout.key_called("list") if reading.context.format == "hcd" else None
    return [listed, key] if listed else [key]


def with_causes(table: LabelledTable, keys: Sequence[Key], is_data: Flags) -> LabelledTable:
    """Return the table with each cause's deaths as a variable of their own.

    Exposures may be repeated beside each cause.
    """
    rows, variable = table.rows, table.variable
    used = set(variable.used(np.flatnonzero(is_data))) if keys else set()
    if "deaths" not in used:
        labels = rows.labels[keys[-1]].among(is_data) if used & {*RATES} else []
        if len(labels) == 1 and _cause("", labels[0], False).name:
            rows.remark(f"the rates of its only cause, {labels[0]!r}, are read as all mortality")
        if len(labels) > 1:
            chosen = min(labels, key=lambda label: bool(_cause("", label, False).name))
            raise Refusal(
                f"{rows.name} has rates by cause; give deaths by cause instead, or choose the "
                "rates of one, as in",
                where=rows.options.where | {rows.layout.named[keys[-1]]: chosen},
            )
        return table
    causes, lists = rows.labels[keys[-1]], rows.labels[keys[0]]
    pairs, codes = np.unique(np.stack([lists.codes, causes.codes]), axis=1, return_inverse=True)
    is_hcd = table.format == "hcd"
    cause_labels = [
        _cause(lists.texts[a] if len(keys) > 1 else "", causes.texts[b], is_hcd) for a, b in pairs.T
    ]
    cause_labels = spelled_alike(cause_labels)
    is_deaths = variable.each(lambda label: label == "deaths")
    is_blank = causes.each(lambda text: not text) & is_data
    if (unnamed := is_blank[:, None] & is_deaths & np.isfinite(rows.values)).any():
        rows.refuse(unnamed.any(axis=1).argmax(), "the cause is missing")
    # Rates beside the deaths are those of a cause, and are not needed.
    is_rate = variable.each(RATES.__contains__)
    if is_rate.any():
        rows.remark("the rates beside the deaths by cause are left out", warn=False)
    rows.values[np.broadcast_to(is_rate, rows.values.shape)] = np.nan
    codes = np.where(is_deaths, len(variable.labels) + codes.reshape(-1, 1), variable.codes)
    return replace(table, variable=Facet([*variable.labels, *cause_labels], codes))


def _cause(listed: str, label: str, is_hcd: bool) -> OfCause:
    is_all = _ALL.fullmatch(" ".join(words(re.sub(r"\(.*\)", "", label))))
    if is_hcd:
        is_all = is_all or _ALL_IN_HCD.fullmatch(label)
    return OfCause(listed, "" if is_all else f"{listed} {label}".strip())


def spelled_alike(causes: Sequence[OfCause]) -> list[OfCause]:
    """Give one spelling to causes whose labels differ only in case, accents or blanks."""
    spellings = {folded(cause.name): cause for cause in sorted(causes, reverse=True)}
    return [spellings[folded(cause.name)] if cause.name else cause for cause in causes]
