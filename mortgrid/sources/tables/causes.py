"""A country's deaths by cause, and their total, from the pieces of all tables."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.causes import Causes, held_in
from mortgrid.lifetable.kernel import Integers
from mortgrid.sources.causes import WITHIN, FoundCauses, in_order, reconciled
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.tables.cause_column import spelled_alike
from mortgrid.sources.tables.pieces import Piece, differ, in_years


def separated(pieces: Sequence[Piece], remarks: Remarks) -> tuple[list[Piece], FoundCauses | None]:
    """Return one country's all-cause pieces, and its deaths by cause.

    If no table gives the total deaths, the causes are added up.
    """
    plain = [piece for piece in pieces if not piece.cause]
    by_list = defaultdict(list)
    for piece in pieces:
        if piece.cause:
            by_list[piece.cause.listed].append(piece)
    if not by_list:
        return plain, None
    longest_list = max(by_list.values(), key=lambda listed: len({piece.cause for piece in listed}))
    code = longest_list[0].country.code
    if len(by_list) > 1:
        remarks.add(code, "of several lists of causes, the longest is read")
    totals = [piece for piece in longest_list if piece.cause and not piece.cause.name]
    parts = [piece for piece in longest_list if piece.cause and piece.cause.name]
    spelled = spelled_alike([piece.cause for piece in parts if piece.cause])
    parts = _aligned([replace(p, cause=cause) for p, cause in zip(parts, spelled, strict=True)])
    if not any(piece.is_all_mortality for piece in plain):
        _check_no_total(parts, totals)
        names = {piece.cause.name for piece in parts if piece.cause}
        if len(names) == 1 and plain and not totals:  # without exposures, it joins another source
            remarks.add(
                code, f"the deaths of its only cause, {names.pop()!r}, are read as all deaths"
            )
        plain += [replace(piece, cause=None) for piece in totals + _sums(parts, totals)]
    if any(max(piece.years.values()) > 1 for piece in parts):
        remarks.add(code, "causes are read only in single calendar years; these are added up")
        return plain, None
    if not parts:
        return plain, None
    who = f"{code}: the causes do not add up to their total"
    by_sex = reconciled(who, _by_sex(parts), _by_sex(totals), WITHIN, True)
    return plain, FoundCauses(by_sex, bool(totals))


def _aligned(parts: Sequence[Piece]) -> list[Piece]:
    """Cut and pool causes from several tables, so that in each sex and year they share ages."""
    holders, periods, aligned = defaultdict(list), defaultdict(list), []
    for index, piece in enumerate(parts):
        for period in piece.years.items():
            holders[piece.sex, period].append(index)
    for (_, (year, _)), places in holders.items():
        periods[tuple(places)].append(year)
    for together, years in periods.items():
        in_same_years = [_in_years(parts[index], years) for index in together]
        ages = np.unique(np.concatenate([piece.ages for piece in in_same_years]))
        ages = ages[
            np.all([np.isin(ages, p.ages) | (ages < p.ages[0]) for p in in_same_years], axis=0)
        ]
        aligned += [_on_ages(piece, ages) for piece in in_same_years]
    return aligned


def _in_years(piece: Piece, years: Collection[int]) -> Piece:
    return in_years(piece, np.isin([*piece.years], [*years]))


def _on_ages(piece: Piece, ages: Integers) -> Piece:
    """Pool a cause's deaths into the groups `ages`. It has none below its table's first age."""
    if np.array_equal(piece.ages, ages):
        return piece
    values = np.zeros((ages.size, len(piece.years)))
    np.add.at(values, np.searchsorted(ages, piece.ages, "right") - 1, np.nan_to_num(piece.values))
    return replace(piece, ages=ages, values=values)


def _check_no_total(parts: Sequence[Piece], totals: Sequence[Piece]) -> None:
    """Refuse a cause that is the sum of the others: such a total would double the deaths."""
    for causes in () if totals else _by_sex(parts).values():
        deaths = np.nan_to_num(causes.deaths)
        is_sum = np.isclose(2 * deaths, deaths.sum(axis=1, keepdims=True), WITHIN).all(axis=(0, 2))
        if deaths.any(axis=(0, 2)).sum() > 2 and is_sum.any():
            raise InputError(
                f"{parts[0].origin}: the cause {causes.names[is_sum.argmax()]!r} is the sum of the "
                'others. If it is their total, call it "All causes"; or else leave it out'
            )


def _sums(parts: Sequence[Piece], totals: Sequence[Piece]) -> list[Piece]:
    """Add up the causes for the sexes and years without a total. A repeated cause counts once."""
    alike: dict[object, dict[object, Piece]] = defaultdict(dict)
    for piece in parts:
        if years := set(piece.years).difference(*(t.years for t in totals if t.sex == piece.sex)):
            without_total = _in_years(piece, years)
            alike[without_total.sex, *without_total.ages, *without_total.years.items()][
                without_total.cause
            ] = without_total
    return [
        replace(first, values=sum((piece.values for piece in rest), first.values))
        for first, *rest in (by_cause.values() for by_cause in alike.values())
    ]


def _by_sex(pieces: Sequence[Piece]) -> dict[str, Causes]:
    by_sex = {}
    for sex in dict.fromkeys(piece.sex for piece in pieces):
        named_pieces = [(p.cause.name, p) for p in pieces if p.sex == sex and p.cause]
        names = {
            name: index for index, name in enumerate(in_order(name for name, _ in named_pieces))
        }
        starts = np.unique(np.concatenate([piece.ages for _, piece in named_pieces]))
        years = np.unique([year for _, piece in named_pieces for year in piece.years])
        deaths = np.full((len(names), starts.size, years.size), np.nan)
        for name, piece in named_pieces:
            cells = np.ix_(
                np.searchsorted(starts, piece.ages), np.searchsorted(years, [*piece.years])
            )
            if differ(deaths[names[name]][cells], piece.values).any():
                raise InputError(
                    f"{piece.origin} and another table give different deaths from "
                    f"{name or 'all causes'} for {piece.country.code}, {sex}; give only one of them"
                )
            deaths[names[name]][cells] = piece.values
        if causes := held_in([*names], starts, years, deaths):
            by_sex[sex] = causes
    return by_sex
