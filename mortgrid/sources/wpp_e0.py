"""The UN's own life expectancies at birth: estimates, projections, and their bounds.

They are in the R packages' files such as e0F.txt and e0Fproj80l.txt, and in the UN's CSV files of
demographic indicators.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from mortgrid.errors import InputError
from mortgrid.lifetable.measures import E0
from mortgrid.sources.files import File
from mortgrid.sources.forecasts.levels import POINT
from mortgrid.sources.periods import in_single_years
from mortgrid.sources.producers import wpp, wpp_revisions
from mortgrid.sources.tables.labels import Span, parse_period
from mortgrid.sources.tables.places import countries_of
from mortgrid.text import decode

_R_FILE = re.compile(r"e0([FM])([15]?|proj[15]?(?:(80|95)([lu]))?)\.(?i:txt|csv|tsv)(\.gz)?")
_UN_FILE = re.compile(r"WPP\d{4}_(Demographic|Period)_Indicators_(?!notes)\w+\.(?i:csv)(\.gz)?")
_SEXES = {"f": "female", "m": "male", "lexfemale": "female", "lexmale": "male", "lex": "total"}
_BOUNDS = {("95", "l"): 0.025, ("80", "l"): 0.1, ("80", "u"): 0.9, ("95", "u"): 0.975}
_VARIANTS = {"medium": POINT, "estimates": POINT} | {
    f"{'lower' if side == 'l' else 'upper'} {size} pi": level
    for (size, side), level in _BOUNDS.items()
}
_ROWS_AT_ONCE, _HEADER_BYTES = 200_000, 10_000
_CELL = ["country", "sex", "measure"]


def is_e0_file(file: File) -> bool:
    return bool(_R_FILE.fullmatch(file.path.name) or _UN_FILE.fullmatch(file.path.name))


def read_e0(
    files: Sequence[File], *, projected_by: int | None = None
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Return the estimates, or the projection of the revision `projected_by`, by calendar year.

    The table has the columns country, sex, measure, year, level, value and is_annual. With it comes
    a description of the files that were used. A period that has both estimated and projected years
    counts as neither.
    """
    tables, provenance = [], []
    for file in sorted(filter(is_e0_file, files), key=lambda file: wpp.is_correction(file.path)):
        if not (_has_projection if projected_by else _has_estimates)(file.path.name):
            continue
        if (cells := _cells_of(file)).empty:
            continue
        if projected_by:
            revision: int | None = projected_by
            cells = cells[cells.year > wpp_revisions.last_estimate(projected_by)]
        else:
            revision, last_year = _revision_of(file, cells, files)
            cells = cells[(cells.year + cells.width - 1 <= last_year) & (cells.level == POINT)]
        if len(cells):
            is_annual = cells.width.max() == 1
            tables.append(in_single_years(cells, "year", _CELL).assign(is_annual=is_annual))
            about = {"vintage": f"WPP {revision}", "revision": revision} if revision else {}
            provenance.append(
                {"format": "wpp", **about, "file": file.path.name, "sha256": file.sha256}
            )
    keys = [*_CELL, "year", "level"]
    columns = [*keys, "value", "is_annual"]
    if not tables:
        return pd.DataFrame(columns=columns), []
    # A year's own value prevails over one from its period, and a correction over the original.
    table = pd.concat(tables).sort_values("is_annual", kind="stable")
    return table.drop_duplicates(keys, keep="last")[columns], provenance


def _has_projection(name: str) -> bool:
    return "proj" in name or not _R_FILE.fullmatch(name)


def _has_estimates(name: str) -> bool:
    return "proj" not in name and "OtherVariants" not in name


def _cells_of(file: File) -> pd.DataFrame:
    name = _R_FILE.fullmatch(file.path.name)
    try:
        cells = _of_r_package(file, name) if name else pd.concat(_of_indicators(file))
        cells = cells.dropna(subset=["value", "code"])
        if cells.empty:
            return cells
        codes = pd.to_numeric(cells.code).astype(int).astype(str)
        cells = cells.assign(code=codes, value=pd.to_numeric(cells.value.str.replace(",", ".")))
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
    wide = pd.concat(_rows_of(file, lambda _: True))
    wide["name"] = wide.get("name", wide.get("country", ""))
    periods = [column for column in wide.columns if column[:4].isdecimal()]
    cells = wide.rename(columns={"country_code": "code"}).melt(["code", "name"], periods, "period")
    level = _BOUNDS[name[3], name[4]] if name[3] else POINT
    return cells.assign(sex=_SEXES[name[1].lower()], level=level)


def _of_indicators(file: File) -> Iterator[pd.DataFrame]:
    """Yield the main variant and the bounds, of a file that has many more variants and columns."""
    for rows in _rows_of(file, {"locid", "variant", "time", *_SEXES}.__contains__):
        levels = {text: _VARIANTS.get(_plain(text)) for text in rows["variant"].dropna().unique()}
        kept = rows.assign(level=rows.variant.map(levels).astype(float)).dropna(subset="level")
        kept = kept.rename(columns={"locid": "code", "time": "period"})
        cells = kept.melt(["code", "period", "level"], [c for c in _SEXES if c in kept], "sex")
        yield cells.assign(sex=cells.sex.map(_SEXES), name="")


def _rows_of(file: File, is_wanted: Callable[[str], bool]) -> Iterator[pd.DataFrame]:
    """Yield a file's rows as text, some at a time, with its columns' names in plain lower case."""
    content = file.read()
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        content = decode(content).encode()
    header = content[:_HEADER_BYTES].lstrip().splitlines()[:1] or [b""]
    for rows in pd.read_csv(
        io.BytesIO(content),
        sep=chr(max(b",;\t", key=header[0].count)),
        usecols=lambda name: is_wanted(_plain(name)),
        chunksize=_ROWS_AT_ONCE,
        dtype=str,
        encoding_errors="replace",
        skipinitialspace=True,
    ):
        yield rows.rename(columns=_plain)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip(" .").casefold()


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
