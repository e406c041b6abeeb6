"""The UN's own life expectancies at birth: estimates, projections, and their bounds.

They are in the R packages' files such as e0F.txt and e0Fproj80l.txt, and in the UN's CSV files of
demographic indicators.
"""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from mortgrid.errors import InputError
from mortgrid.lifetable.measures import E0
from mortgrid.sources.files import File
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.periods import in_single_years
from mortgrid.sources.tables import wpp, wpp_revisions
from mortgrid.sources.tables.labels import Span, parse_period
from mortgrid.sources.tables.places import countries_of
from mortgrid.text import decode

_R_FILE = re.compile(r"e0([FM])([15]?|proj[15]?(?:(80|95)([lu]))?)\.(txt|csv|tsv)(\.gz)?")
_UN_FILE = re.compile(r"WPP\d{4}_(Demographic|Period)_Indicators_(?!notes)\w+\.csv(\.gz)?")
_SEXES = {"F": "female", "M": "male", "LExFemale": "female", "LExMale": "male", "LEx": "total"}
_BOUNDS = {("95", "l"): 0.025, ("80", "l"): 0.1, ("80", "u"): 0.9, ("95", "u"): 0.975}
_VARIANTS = {"Medium": POINT, "Estimates": POINT} | {
    f"{'Lower' if side == 'l' else 'Upper'} {size} PI": level
    for (size, side), level in _BOUNDS.items()
}
_ROWS_AT_ONCE = 200_000
_CELL = ["country", "sex", "measure"]


def is_e0_file(file: File) -> bool:
    return bool(_R_FILE.fullmatch(file.path.name) or _UN_FILE.fullmatch(file.path.name))


def read_e0(
    files: Sequence[File], *, projected_by: int | None = None
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Return the estimates, or the projection of the revision `projected_by`, by calendar year.

    The table has the columns country, sex, measure, year, level and value. With it comes a
    description of the files that were used. A period that has both estimated and projected years
    counts as neither.
    """
    tables, provenance = [], []
    for file in sorted(filter(is_e0_file, files), key=lambda file: wpp.is_correction(file.path)):
        if not (_has_projection if projected_by else _has_estimates)(file.path.name):
            continue
        cells = _cells_of(file)
        if projected_by:
            revision: int | None = projected_by
            cells = cells[cells.year > wpp_revisions.last_estimate(projected_by)]
        else:
            revision, last_year = _revision_of(file, cells, files)
            cells = cells[(cells.year + cells.width - 1 <= last_year) & (cells.level == POINT)]
        if len(cells):
            # A year's own value, which comes later, prevails over one from its period.
            tables.append(
                in_single_years(cells, "year", _CELL).assign(is_own=cells.width.max() == 1)
            )
            about = {"vintage": f"WPP {revision}", "revision": revision} if revision else {}
            provenance.append(
                {"format": "wpp", **about, "file": file.path.name, "sha256": file.sha256}
            )
    columns = [*_CELL, "year", "level", "value"]
    if not tables:
        return pd.DataFrame(columns=columns), []
    table = pd.concat(tables).sort_values("is_own", kind="stable")
    return table.drop_duplicates(columns[:-1], keep="last")[columns], provenance


def _has_projection(name: str) -> bool:
    return "proj" in name or not _R_FILE.fullmatch(name)


def _has_estimates(name: str) -> bool:
    return "proj" not in name and "OtherVariants" not in name


def _cells_of(file: File) -> pd.DataFrame:
    name = _R_FILE.fullmatch(file.path.name)
    try:
        cells = _of_r_package(file, name) if name else pd.concat(_of_indicators(file))
        cells = cells.assign(value=pd.to_numeric(cells.value)).dropna(subset=["value", "code"])
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{file} is not laid out as the UN's life expectancies are: {error}"
        ) from None
    if len(wrong := cells[~E0.is_possible(cells.value.to_numpy())]):
        raise InputError(f"{file} has an impossible life expectancy, {wrong.value.iloc[0]:g}")
    spans = {label: parse_period(label) for label in cells.period.unique()}
    if unread := [label for label, span in spans.items() if not isinstance(span, Span)]:
        raise InputError(f"{file}: {unread[0]!r} is neither a year nor a period")
    first, last = (cells.period.map({k: v[end] for k, v in spans.items()}) for end in (0, 1))  # type: ignore[index]
    places = countries_of([(code, "") for code in cells.code.unique()], "wpp")
    countries = cells.code.map({code: country.code for (code, _), country in places.items()})
    cells = cells.assign(country=countries, year=first, width=(last - first).clip(lower=1))
    cells = cells.drop_duplicates(["country", "sex", "year", "level"])  # as some aggregates are
    return cells.assign(measure=str(E0), from_mid_year=True)


def _of_r_package(file: File, name: re.Match[str]) -> pd.DataFrame:
    text = io.StringIO(decode(file.read()))
    wide = pd.read_csv(text, sep=None, engine="python", dtype=str).rename(columns=str.strip)
    wide["name"] = wide.get("name", wide.get("country", ""))
    periods = [column for column in wide.columns if column[:4].isdecimal()]
    cells = wide.melt(["country_code", "name"], periods, "period").dropna(subset="country_code")
    level = _BOUNDS[name[3], name[4]] if name[3] else POINT
    return cells.assign(code=cells.country_code.str.strip(), sex=_SEXES[name[1]], level=level)


def _of_indicators(file: File) -> Iterator[pd.DataFrame]:
    """Yield the main variant and the bounds, of a file that has many more variants and columns."""
    wanted = {"LocID", "Variant", "Time", *_SEXES}
    content = io.BytesIO(file.read())
    options: dict[str, Any] = {"dtype": str, "encoding_errors": "replace"}
    for rows in pd.read_csv(
        content, usecols=wanted.__contains__, chunksize=_ROWS_AT_ONCE, **options
    ):
        kept = rows.assign(level=rows["Variant"].map(_VARIANTS)).dropna(subset="level")
        kept = kept.rename(columns={"LocID": "code", "Time": "period"})
        cells = kept.melt(["code", "period", "level"], [c for c in _SEXES if c in kept], "sex")
        yield cells.assign(sex=cells.sex.map(_SEXES), name="")


def _revision_of(
    file: File, cells: pd.DataFrame, siblings: Sequence[File]
) -> tuple[int | None, int]:
    """Return a file's revision if it can be told, and its last year that is surely an estimate."""
    clues = wpp_revisions.clues_of_names(wpp_revisions.named_revision(file.path.name), file.path)
    if _R_FILE.fullmatch(file.path.name):
        clues = [
            *wpp_revisions.clues_of_locations(set(cells.code), set(cells["name"])),
            *wpp_revisions.clues_of_projected_e0(siblings, file.path.parent),
            *clues,
        ]
    ends = set(cells.year + cells.width - 1)
    years = wpp_revisions.Years(ends, cells.width.max() == 1, is_as_published=True)
    return wpp_revisions.revision_and_last_year(str(file), None, clues, years)
