"""One variable of one sex of one country; and how such pieces are fitted together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from mortgrid.errors import InputError, some
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.lifetable.last_group import judged_by_counts, judged_by_rates
from mortgrid.lifetable.prepare import pooled_rate
from mortgrid.sources.countries import Country
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import LastGroup, first_overlap


class OfCause(NamedTuple):
    """The cause that deaths belong to, in a table with a column of causes."""

    listed: str  # the name of its list, if it has one
    name: str  # or "" for all causes


@dataclass(frozen=True)
class Piece:
    """One variable of one sex of one country, from one table."""

    origin: str
    country: Country
    variable: str  # under qx, the values are the rates that the probabilities imply
    sex: str
    ages: Integers
    years: dict[int, int]  # the first year and the length of each period, in order
    values: Floats  # (age, year)
    from_mid_year: bool = False
    counted_at: float = 0.5  # the part of the year that is gone when a population is counted
    is_correction: bool = False
    cause: OfCause | None = None
    last_group: LastGroup = field(default_factory=LastGroup)
    gaps: dict[int, str] = field(default_factory=dict)  # the years that lack a row, and why
    is_named: bool = False  # whether the option `columns` names its column

    @property
    def is_all_mortality(self) -> bool:
        """Whether these are deaths or rates from a table without causes."""
        return not self.cause and self.variable in ("deaths", "mx", "qx")


def differ(a: Floats, b: Floats) -> Flags:
    """Tell where values differ by more than saving them as text could cause. NaN never differs."""
    return np.abs(a - b) > 1e-9 * np.abs(a)


def common_ages(pieces: Sequence[Piece]) -> Integers:
    """Return the finest age groups that each of the pieces can be pooled into."""
    ages = pieces[0].ages
    for piece in pieces[1:]:
        if not np.array_equal(ages, piece.ages):
            ages = np.intersect1d(ages, piece.ages)
    return ages


def with_same_end(pieces: Sequence[Piece]) -> list[Piece]:
    """Make the pieces agree on their last group: all open, or all cut where a closed one ends.

    Otherwise the deaths at age 89 alone could be set against everyone aged 89 and over.
    """
    if len({(piece.ages[-1], piece.last_group) for piece in pieces}) == 1:
        return list(pieces)
    closed = [piece for piece in pieces if _is_closed(piece)]
    if not closed:
        return [replace(piece, last_group=LastGroup()) for piece in pieces]
    shared = reduce(np.intersect1d, map(_edges, pieces))
    if shared.size < 2:
        raise InputError(
            f"{some(dict.fromkeys(piece.origin for piece in pieces))} have no age group in common "
            f"for {pieces[0].country.code}; if a last age is open, give the option last_age"
        )
    is_told = all(piece.last_group.known_from == "option" for piece in closed)
    last_group = LastGroup(int(shared[-1] - shared[-2]), "option" if is_told else "label")
    kept = [piece.ages < shared[-1] for piece in pieces]
    return [
        replace(piece, ages=piece.ages[rows], values=piece.values[rows], last_group=last_group)
        for piece, rows in zip(pieces, kept, strict=True)
    ]


def _is_closed(piece: Piece) -> bool:
    """Tell whether the last age group is closed. A plain number is only if the values show it."""
    group = piece.last_group
    if group.is_open_at(piece.ages[-1]):
        return False
    if group.known_from != "number":
        return True
    if piece.variable in ("mx", "qx"):
        no_exposure = np.full_like(piece.values, np.nan)
        return judged_by_rates(piece.values, no_exposure, piece.ages, group.width) == "closed"
    return judged_by_counts(piece.values, piece.ages) == "closed"


def _edges(piece: Piece) -> Integers:
    """Return the ages at which the piece's closed groups start or end."""
    if not _is_closed(piece):
        return piece.ages
    return np.append(piece.ages, piece.ages[-1] + piece.last_group.width)


def can_pool(piece: Piece, ages: Integers) -> bool:
    """Tell whether a piece can be pooled into the groups that start at `ages`.

    Counts add up over any groups. Rates can only be pooled into the open group.
    """
    is_start = np.array_equal(piece.ages[: ages.size], ages)
    return ages.size > 1 and (is_start or piece.variable != "mx")


def pooled(piece: Piece, ages: Integers, others: Sequence[Piece]) -> Piece:
    """Return the piece in the groups that start at `ages`. An error names one of the `others`."""
    if np.array_equal(piece.ages, ages):
        return piece
    if not can_pool(piece, ages):
        other = next(other for other in others if not np.array_equal(other.ages, piece.ages))
        raise InputError(
            f"{piece.origin} and {other.origin} have different age groups for "
            f"{piece.country.code}, which cannot be made to match; give only one of them"
        )
    rows = np.searchsorted(piece.ages, ages)
    values, old = np.add.reduceat(piece.values, rows), piece.values[rows[-1] :]
    if piece.variable == "mx":
        values[-1] = pooled_rate(old, piece.ages[rows[-1] :], piece.sex)
    else:  # an empty cell at the highest ages counts as 0
        values[-1] = old[0] + np.nansum(old[1:], axis=0)
    return replace(piece, ages=ages, values=values)


def in_years(piece: Piece, kept: Flags) -> Piece:
    if kept.all():
        return piece
    years = dict(period for period, keep in zip(piece.years.items(), kept, strict=True) if keep)
    return replace(piece, years=years, values=piece.values[:, kept])


def on_years(piece: Piece, years: dict[int, int]) -> Floats:
    """Return the values (age, year) in `years`, which include the piece's, and NaN in the rest."""
    if years == piece.years:
        return piece.values
    values = np.full((piece.ages.size, len(years)), np.nan)
    values[:, np.searchsorted(list(years), list(piece.years))] = piece.values
    return values


def all_years(pieces: Sequence[Piece]) -> dict[int, int]:
    """Return the periods of all the pieces in order, and refuse any that overlap."""
    owners = {period: piece for piece in pieces for period in piece.years.items()}
    if overlap := first_overlap(owners):
        period, later = overlap
        origins = dict.fromkeys([owners[period].origin, owners[later].origin])
        raise InputError(
            f"{' and '.join(origins)}: periods overlap "
            f"in {later[0]} for {pieces[0].country.code}; give only one of them"
        )
    return dict(sorted(owners))


def centred(pieces: Sequence[Piece], remarks: Remarks) -> list[Piece]:
    """Let each of one country's rolling periods, such as 2015-2017, stand for its middle year."""
    periods = {period for piece in pieces for period in piece.years.items()}
    rolling = {
        width
        for width in {width for _, width in periods if width % 2 and width > 1}
        if first_overlap(period for period in periods if period[1] == width)
    }
    if not rolling:
        return list(pieces)
    remarks.add(
        pieces[0].country.code,
        f"periods of {some(sorted(rolling))} years overlap, so each stands for its middle year. "
        "Its values include later years, so back-tests look too good at short horizons",
    )
    country, result = replace(pieces[0].country, is_smoothed=True), []
    for piece in pieces:
        years, values = piece.years, piece.values
        if (width := max(years.values())) in rolling and min(years.values()) == width:
            years = {first + width // 2: 1 for first in years}
            values = values if piece.variable in ("mx", "qx") else values / width
        result.append(replace(piece, country=country, years=years, values=values))
    return result


def merged(pieces: Sequence[Piece]) -> Piece:
    """Merge pieces of the same variable and sex into one. Corrections prevail over the others."""
    if len(pieces) == 1 and not first_overlap(pieces[0].years.items()):
        return pieces[0]
    pieces = with_same_end(pieces)
    ages, years = common_ages(pieces), all_years(pieces)
    ordered = sorted(pieces, key=lambda piece: piece.is_correction)
    alike = [pooled(piece, ages, pieces) for piece in ordered]
    return reduce(_overlaid, (replace(p, years=years, values=on_years(p, years)) for p in alike))


def _overlaid(under: Piece, over: Piece) -> Piece:
    if not over.is_correction and (wrong := np.argwhere(differ(under.values, over.values))).size:
        age, year = wrong[0]
        raise InputError(
            f"{under.origin} and {over.origin} give different {over.variable} for "
            f"{over.country.code}, {over.sex}, age {over.ages[age]}, {list(over.years)[year]}. If "
            "they are of different countries or sexes, say so with the option country or sex; "
            "the option sheets chooses among a workbook's sheets"
        )
    return replace(under, values=np.where(np.isnan(over.values), under.values, over.values))
