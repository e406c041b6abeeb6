"""Files and frames that hold tables, as countries' series."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePath
from typing import Any

from mortgrid.errors import InputError, some, unknown
from mortgrid.sources import limits
from mortgrid.sources.causes import FoundCauses, attached
from mortgrid.sources.files import File
from mortgrid.sources.series import Series
from mortgrid.sources.spec import TableOptions
from mortgrid.sources.tables import wpp
from mortgrid.sources.tables.causes import separated
from mortgrid.sources.tables.combine import Incomplete, combine
from mortgrid.sources.tables.frames import Frame
from mortgrid.sources.tables.names import same_name
from mortgrid.sources.tables.opening import may_be_table, sheets_of
from mortgrid.sources.tables.pieces import Piece
from mortgrid.sources.tables.places import UNNAMED
from mortgrid.sources.tables.reading import understand
from mortgrid.sources.tables.remarks import Remarks
from mortgrid.sources.tables.sheet import NotATable
from mortgrid.sources.tables.table import read_table
from mortgrid.sources.tables.wpp_files import needed

_WHOSE_CAUSES = "\nIf the causes are those of another source's country, give the option country."


@dataclass(frozen=True)
class Group:
    """The files or the frame of one source."""

    name: str
    members: Sequence[File | Frame]
    options: TableOptions
    passed_over: Sequence[str] = ()
    projected: bool = False  # whether WPP's projection is wanted, in place of its estimates


@dataclass
class _Outcome:
    pieces: list[Piece] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of its columns
    unused: list[str] = field(default_factory=list)
    passed_over: list[NotATable] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Tables:
    """What has been read of the wanted countries."""

    pieces: dict[str, list[Piece]]  # of all causes together, by country
    causes: dict[str, FoundCauses]
    with_mortality: set[str]  # countries whose all-cause deaths or rates have a table of their own
    provenance: list[dict[str, Any]]
    codes: list[str]  # of all countries, wanted or not
    remarks: Remarks
    hint: str  # for a country that lacks something

    def beside(self, others: Sequence[Series], countries: Collection[str] | None) -> list[Series]:
        """All series. A country's causes take its total, or just its exposures, from the others."""
        pieces, kept = dict(self.pieces), []
        for series in others:
            code = series.country.code
            if code in self.causes and all(name == "exposure" for name, _ in series.values):
                piece = partial(Piece, "the HMD", series.country, last_group=series.last_group)
                pieces[code] = pieces[code] + [
                    piece(name, sex, series.ages, {**series.years}, own)
                    for (name, sex), own in series.values.items()
                ]
                continue
            kept.append(series)
            if code in self.causes:
                if series.causes:
                    raise InputError(
                        f"{code} has deaths by cause both in a cube and in a table; give only one"
                    )
                if code not in self.with_mortality:
                    pieces.pop(code, None)
        hint = _WHOSE_CAUSES if others and UNNAMED in self.causes else self.hint
        kept += _all_series(pieces, countries, self.remarks, hint)
        self.remarks.warn()
        return [
            attached(own, self.causes[own.country.code]) if own.country.code in self.causes else own
            for own in kept
        ]


def read_tables(groups: Sequence[Group], countries: Collection[str] | None) -> Tables:
    remarks = Remarks()
    with ThreadPoolExecutor(limits.THREADS) as pool:
        read = partial(_read, countries, remarks)
        started = [[pool.submit(read, m, g) for m in _needed(g)] for g in groups]
        try:
            by_group = [[future.result() for future in futures] for futures in started]
        finally:
            pool.shutdown(cancel_futures=True)
    for group, outcomes in zip(groups, by_group, strict=True):
        _check_group(group, outcomes)
    outcomes = [outcome for outcomes in by_group for outcome in outcomes if outcome.provenance]
    _check_names(groups, [name for outcome in outcomes for name in outcome.names])
    provenance = [outcome.provenance for outcome in outcomes]
    if len(revisions := {item["revision"] for item in provenance if "revision" in item}) > 1:
        raise InputError(
            f"the sources mix the WPP revisions {some(sorted(revisions))}; read each on its own"
        )
    codes = list(dict.fromkeys(code for outcome in outcomes for code in outcome.codes))
    pieces = [piece for outcome in outcomes for piece in outcome.pieces]
    if not pieces and not countries:
        raise InputError(f"{some(group.name for group in groups)}: all years are projections")
    unused = dict.fromkeys(name for outcome in outcomes for name in outcome.unused)
    hint = f"\nIf any of the columns {some(map(repr, unused), 9)} has it, name it with `columns`."
    by_code = _by_country(pieces)
    with_mortality = {code for code, own in by_code.items() if any(p.is_all_mortality for p in own)}
    found = {code: separated(own, remarks) for code, own in by_code.items()}
    plain = {code: own for code, (own, _) in found.items()}
    causes = {code: own for code, (_, own) in found.items() if own}
    return Tables(plain, causes, with_mortality, provenance, codes, remarks, hint if unused else "")


def _needed(group: Group) -> Sequence[Any]:
    members: Sequence[Any] = group.members
    if not all(isinstance(member, File) for member in members):
        return members
    return needed(list(filter(may_be_table, members)), projected=group.projected)


def _read(
    countries: Collection[str] | None, remarks: Remarks, member: File | Frame, group: Group
) -> _Outcome:
    options, siblings = group.options, [file for file in group.members if isinstance(file, File)]
    outcome, path = _Outcome(), member.path if isinstance(member, File) else PurePath()
    is_wanted: Callable[[str], bool] = bool
    if path.name.startswith("WPP"):
        is_wanted = wpp.has_projection if group.projected else wpp.has_estimates
    try:
        for readings in sheets_of(member, options.encoding, is_wanted):
            try:
                reading = understand(readings, options, path)
                found = read_table(
                    reading, countries, remarks, is_projected=group.projected, siblings=siblings
                )
            except NotATable as error:
                outcome.passed_over.append(error)
                continue
            outcome.pieces += found.pieces
            outcome.codes += found.codes
            outcome.names += [*reading.layout.header, *reading.layout.named.values()]
            if reading.context.format == "table":
                outcome.unused += filter(None, reading.layout.unused.values())
            outcome.provenance["format"] = reading.context.format
            if found.revision:
                outcome.provenance["vintage"] = f"WPP {found.revision}"
                outcome.provenance["revision"] = found.revision
    except NotATable as error:
        outcome.passed_over.append(error)
    if outcome.provenance and isinstance(member, File):
        outcome.provenance |= {"file": path.name, "sha256": member.sha256}
    return outcome


def _check_group(group: Group, outcomes: list[_Outcome]) -> None:
    errors = [error for outcome in outcomes for error in outcome.passed_over]
    errors.sort(key=lambda error: not error.is_near_miss)
    if any(outcome.provenance for outcome in outcomes):
        is_wpp = any(outcome.provenance.get("format") == "wpp" for outcome in outcomes)
        for error in errors:
            if not is_wpp and error.is_near_miss:
                warnings.warn(f"passed over: {error}", stacklevel=1)
        return
    reasons = [*map(str, errors), *group.passed_over]
    if len(reasons) == 1 and len(group.members) == 1 and getattr(group.members[0], "named", True):
        raise InputError(reasons[0])
    raise InputError(
        f"{group.name} holds no mortality data: deaths and exposures, death rates or life tables, "
        "by age and year" + "".join(f"\n  {reason}" for reason in reasons[:3])
    )


def _check_names(groups: Sequence[Group], held: list[str]) -> None:
    """A column that the user has named must be in some table."""
    for group in groups:
        for name in (*group.options.columns.values(), *group.options.where):
            if not any(same_name(name, own) for own in held):
                raise InputError(f"{group.name}: {unknown('column', name, filter(None, held))}")


def _by_country(pieces: list[Piece]) -> dict[str, list[Piece]]:
    by_code = defaultdict(list)
    for piece in pieces:
        by_code[piece.country.code].append(piece)
    if len(by_code) == 2 and UNNAMED in by_code:  # one of a pair of tables names the country
        unnamed = by_code[UNNAMED]
        named = next(own for code, own in by_code.items() if code != UNNAMED)
        held, other = ({(p.variable, bool(p.cause)) for p in own} for own in (named, unnamed))
        if not held & {("mx", False), *other}:
            named += [replace(piece, country=named[0].country) for piece in by_code.pop(UNNAMED)]
    return by_code


def _all_series(
    by_code: dict[str, list[Piece]], countries: Collection[str] | None, remarks: Remarks, hint: str
) -> list[Series]:
    all_series, problems = [], {}
    for code, own in by_code.items():
        try:
            if countries is None or code in countries:
                all_series.append(combine(own, remarks))
        except Incomplete as problem:
            problems[code] = str(problem)
    if problems and (countries or not all_series):
        by_problem = defaultdict(list)
        for code, message in problems.items():
            by_problem[message].append(code)
        lines = [f"{message} (for {some(codes, 3)})" for message, codes in by_problem.items()]
        raise InputError("\n".join(lines[:3]) + hint)
    for code in problems:
        remarks.add(code, "left out, for lack of either deaths or exposures")
    return all_series
