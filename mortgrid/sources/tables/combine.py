"""A country's series, from the pieces of all tables.

Deaths with exposures come before rates, unless the rates are finer. Exposures come before
populations, which are turned into them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.ages import OLD_AGE, AgeGroups
from mortgrid.lifetable.kernel import Floats
from mortgrid.sources.remarks import Remarks
from mortgrid.sources.series import Series
from mortgrid.sources.tables.pieces import (
    Piece,
    all_years,
    can_pool,
    common_ages,
    in_years,
    merged,
    on_years,
    pooled,
    with_same_end,
)
from mortgrid.sources.tables.table import BEFORE_CHANGE

_POOLED = "the ages differ between years, sexes or tables, and are pooled into the groups of all"


class Incomplete(InputError):
    """A country that lacks what rates need. Among others that have it, it is left out."""


def combine(pieces: Sequence[Piece], remarks: Remarks) -> Series:
    """Return one country's series, with the best variables of each sex on common ages and years."""
    country = pieces[0].country
    chosen, problems = [], {}
    for sex in dict.fromkeys(piece.sex for piece in pieces):
        try:
            chosen += _choose([piece for piece in pieces if piece.sex == sex], remarks)
        except Incomplete as problem:
            problems[sex] = problem
    if not chosen:
        sexes = {piece.variable: piece.sex for piece in pieces}
        if len(problems) > 1 and len(set(sexes.values())) > 1:
            contents = " and ".join(
                f"{variable} for the sex {sex}" for variable, sex in sexes.items()
            )
            raise Incomplete(f"there are {contents}; give the option sex if that is wrong")
        raise next(iter(problems.values()))
    for sex in problems:
        has_deaths = any(piece.sex == sex and piece.variable == "deaths" for piece in pieces)
        lacks = "exposures" if has_deaths else "deaths"
        remarks.add(
            country.code,
            f"the sex {sex} is left out, for it has no {lacks}",
            warn=has_deaths or sex != "total",
        )
    chosen = with_same_end(chosen)
    ages, years = common_ages(chosen), all_years(chosen)
    values = {(p.variable, p.sex): on_years(pooled(p, ages, chosen), years) for p in chosen}
    if any(piece.ages.size > ages.size for piece in chosen):
        remarks.add(country.code, _POOLED)
    from_mid_year = any(piece.from_mid_year for piece in chosen)
    return Series(country, ages, years, values, from_mid_year, last_group=chosen[0].last_group)


def _choose(pieces: Sequence[Piece], remarks: Remarks) -> list[Piece]:
    """Return the pieces of one sex that are read, on the same years, and report the others."""
    code = pieces[0].country.code
    pieces = _without_gaps(pieces, remarks)
    if not any(piece.variable == "mx" for piece in pieces):
        pieces = [replace(p, variable="mx") if p.variable == "qx" else p for p in pieces]
    deaths, exposure, population, before_change, mx, qx = (
        _one([piece for piece in pieces if piece.variable == variable], remarks)
        for variable in ("deaths", "exposure", "population", BEFORE_CHANGE, "mx", "qx")
    )

    def leave_out(piece: Piece | None, reason: str, *, warn: bool = True) -> None:
        if piece:
            remarks.add(code, f"{piece.origin} has {piece.variable}, left out {reason}", warn=warn)

    leave_out(qx, "as there is mx")
    leave_out(exposure and population, "as there are exposures")
    people = exposure or population
    if deaths and people and not (mx and _fineness(mx) > _fineness(deaths)):
        exposure = _exposure(people, deaths, before_change)
        known = np.asarray(np.isfinite(exposure.values).any(axis=0))
        if not known.any():
            raise Incomplete(_no_common_years(deaths, people))
        disagree = bool(mx and _disagree(mx, deaths, exposure))
        if not (mx and disagree and mx.is_named):
            if not known.all():
                remarks.add(code, f"years with deaths but no {people.variable} are left out")
            problem = (
                f"though it differs from deaths over {people.variable}; to read the rates "
                "instead, name their column with the option columns"
            )
            leave_out(mx, problem if disagree else "as there are counts", warn=disagree)
            return [in_years(deaths, known), in_years(exposure, known)]
    if not mx:
        raise Incomplete(_what_else(pieces[0]))
    leave_out(deaths, "as the rates are read")
    if people:
        exposure = _like_rates(_exposure(people, mx, before_change), mx)
        if can_pool(mx, common_ages([mx, exposure])) and np.isfinite(exposure.values).any():
            return [mx, exposure]
        remarks.add(code, f"{people.origin} is not used: its ages or years are not the rates'")
    return [mx]


def _without_gaps(pieces: Sequence[Piece], remarks: Remarks) -> list[Piece]:
    """Refuse a year that lacks the row of an age, unless it is far from every other variable's."""
    whole = []
    for piece in pieces:
        others = [p.years.items() for p in pieces if p.variable != piece.variable]
        near = {first + k for years in others for first, n in years for k in range(-1, n + 1)}
        for year, problem in piece.gaps.items():
            if year in near or not others:
                raise InputError(problem)
            remarks.add(piece.country.code, f"years that only {piece.origin} has are left out")
        whole.append(in_years(piece, ~np.isin([*piece.years], [*piece.gaps])))
    return [piece for piece in whole if piece.years] or list(pieces)


def _disagree(mx: Piece, deaths: Piece, exposure: Piece) -> bool:
    """Tell whether rates differ from the counts' by more than rounding, where both are given."""
    years = sorted({*mx.years} & {*deaths.years})
    ages = common_ages([deaths, exposure])
    if not (years and ages.size > 1 and np.array_equal(mx.ages[: ages.size], ages)):
        return False
    stated_rates, dead, exposed = (
        piece.values[: ages.size - 1, np.searchsorted([*piece.years], years)]
        for piece in (mx, pooled(deaths, ages, []), pooled(exposure, ages, []))
    )
    # Rates may have only four decimals, and deaths none.
    is_off = np.abs(stated_rates * exposed - dead) > 0.02 * dead + 1 + 5e-5 * exposed
    return bool(is_off.sum() > 0.02 * is_off.size)


def _fineness(piece: Piece) -> tuple[int, int]:
    return -max(piece.years.values()), int((piece.ages < OLD_AGE).sum())


def _one(pieces: list[Piece], remarks: Remarks) -> Piece | None:
    """Merge the pieces of one variable, leaving out coarser ones that add no year."""
    if len(pieces) < 2:
        return pieces[0] if pieces else None
    pieces.sort(key=lambda p: (_fineness(p), p.counted_at == 0.5, p.ages.size), reverse=True)
    finest, kept = pieces[0], pieces[:1]
    for piece in pieces[1:]:
        covered = {year + k for p in kept for year, n in p.years.items() for k in range(n)}
        if piece.counted_at != finest.counted_at:
            problem = f"{piece.origin} is left out, as another population is counted on another day"
            remarks.add(piece.country.code, problem)
        elif piece.ages[-1] < OLD_AGE <= finest.ages[-1]:
            problem = f"years whose open age group starts below {OLD_AGE} are left out"
            remarks.add(piece.country.code, problem)
        elif _fineness(piece) == _fineness(finest) or not covered >= piece.years.keys():
            kept.append(piece)
        else:
            remarks.add(piece.country.code, f"{piece.origin} is left out, as another is finer")
    whole = merged(kept)
    if whole.ages.size < finest.ages.size:
        remarks.add(finest.country.code, _POOLED)
    return whole


def _exposure(people: Piece, like: Piece, before_change: Piece | None) -> Piece:
    """Return person-years in the periods of `like`, as the sum of the mid-year populations.

    Each is interpolated linearly between the counts before and after it, if these are no further
    apart than the period is long. So two counts on 1 January give their mean. A year that ends in
    a change of territory ends with the count `before_change`.
    """
    values = np.full((people.ages.size, len(like.years)), np.nan)
    if people.variable == "exposure" and max(people.years.values()) > 1:
        columns = {period: column for column, period in enumerate(people.years.items())}
        for column, period in enumerate(like.years.items()):
            values[:, column] = people.values[:, columns[period]] if period in columns else np.nan
    else:
        dates = np.array(list(people.years)) + people.counted_at
        widths = np.array([*like.years.values()])
        middles = np.array([year + k + 0.5 for year, n in like.years.items() for k in range(n)])
        middles += like.from_mid_year / 2
        before = np.clip(np.searchsorted(dates, middles, "right") - 1, 0, None)
        after = np.clip(np.searchsorted(dates, middles), None, dates.size - 1)
        apart = dates[after] - dates[before]
        is_within = (dates[before] <= middles) & (middles <= dates[after])
        share = (middles - dates[before]) / np.maximum(apart, 1)
        ends = people.values
        if before_change and people.variable == "population":
            shared = in_years(before_change, np.isin([*before_change.years], [*people.years]))
            old = on_years(pooled(shared, people.ages, [people]), people.years)
            ends = np.where(np.isnan(old), ends, old)
        annual = people.values[:, before] * (1 - share) + ends[:, after] * share
        annual[:, ~is_within | (apart > np.repeat(widths, widths))] = np.nan
        values = np.add.reduceat(annual, widths.cumsum() - widths, axis=1)
    return replace(people, variable="exposure", years=like.years, values=values)


def _like_rates(exposure: Piece, mx: Piece) -> Piece:
    """Split exposure at 0-4 as the life table does, if the rates have 0 and 1-4."""
    if exposure.ages[:2].tolist() != [0, 5] or mx.ages[:3].tolist() != [0, 1, 5]:
        return exposure
    rates, groups = mx.values[:3], AgeGroups(mx.ages[:3], mx.sex)
    q, lived = groups.probabilities(rates), groups.years_lived(rates)
    infants = 1 - q[0] * (1 - lived[0])
    share = infants / (infants + (1 - q[0]) * (4 - q[1] * (4 - lived[1])))
    young: Floats = exposure.values[0] * [share, 1 - share]
    ages = np.insert(exposure.ages, 1, 1)
    return replace(exposure, ages=ages, values=np.vstack([young, exposure.values[1:]]))


def _no_common_years(deaths: Piece, people: Piece) -> str:
    spans = [f"{min(p.years)}..{max(map(sum, p.years.items())) - 1}" for p in (deaths, people)]
    needs = "" if people.counted_at == 0.5 else "; a year needs the counts at its start and end"
    return (
        f"the deaths in {deaths.origin} ({spans[0]}) and the "
        f"{people.variable} in {people.origin} ({spans[1]}) have no year or period in common{needs}"
    )


def _what_else(alone: Piece) -> str:
    has, lacks = alone.variable, "deaths by age as well, or death rates"
    if alone.variable == "deaths":
        lacks = "exposures or the population by age as well, or death rates instead"
    elif alone.variable == "population" and alone.counted_at == 0:
        has = "population on 1 January"
    return f"{alone.origin} holds {has} alone; give {lacks}"
