"""The UN's web site: which files a source such as "wpp2024" needs, by the site's own catalogue."""

import json
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from mortgrid.errors import InputError
from mortgrid.sources.download import (
    NoAnswer,
    NotThere,
    Unreachable,
    checked_address,
    fetch,
    folder_for,
    intact_record,
    replacing,
)
from mortgrid.sources.files import GZIP, ZIP, file_at, files_under
from mortgrid.sources.producers.wpp import is_of_no_use
from mortgrid.sources.producers.wpp_revisions import last_estimate
from mortgrid.text import decode

_SITE = "https://population.un.org/wpp/"
_MIRROR = "MORTGRID_WPP_URL"
_CATALOGUE = "assets/downloads.json"
_ESTIMATES = [
    rf"{table}BySingleAgeSex_Medium_1950-\d+\.(csv\.gz|zip)"
    for table in ("_Deaths", "_PopulationExposure")
]
_PROJECTIONS = {
    "e0": [
        rf"_Demographic_Indicators_{which}\.(csv\.gz|zip)" for which in ("Medium", "OtherVariants")
    ],
    "rates": [ending.replace("1950-", r"20\d\d-") for ending in _ESTIMATES],
}
_ARCHIVE = r"-CSV-data\.zip"  # where earlier revisions went when the next came out
_CORRECTIONS = r"_CSV[\w-]*update[\w-]*\.zip"
_BY_HAND = (
    "Download WPP{0}_DeathsBySingleAgeSex_Medium_1950-{1}.csv.gz and "
    "WPP{0}_PopulationExposureBySingleAgeSex_Medium_1950-{1}.csv.gz on another machine and give "
    "them as the source, or set MORTGRID_WPP_URL to a mirror"
)


def download_wpp(revision: int, *, must_ask: bool = False) -> list[Path]:
    """Download a revision's deaths, exposures and corrections, and return their paths.

    If the cache is complete, the site is contacted only with `must_ask`.
    """
    site = _site()
    folder = folder_for(site) / f"wpp{revision}"
    listing = folder / ".files.json"
    if not must_ask and (paths := _cached(listing)):
        return paths

    with _advising(_BY_HAND.format(revision, last_estimate(revision))):
        catalogue = _catalogue(site)
        if not (places := _estimates(catalogue, revision)):
            raise NotThere(f"{site}{_CATALOGUE} lists no deaths and exposures of WPP {revision}")
        paths = [_fetch(site, place, folder, must_ask) for place in places]
    with _advising(f"To do without the corrections, give {folder} as the source"):
        places = _named(catalogue, revision, _CORRECTIONS)
        paths += [_fetch(site, place, folder, must_ask) for place in places]
    return _listed(listing, paths)


def download_projection(revision: int, part: str) -> list[Path]:
    """Fetch the files of the projected "e0" or "rates", and corrections, unless they are cached."""
    site = _site()
    folder = folder_for(site) / f"wpp{revision}"
    listing = folder / f".{part}.json"
    if paths := _cached(listing):
        return paths
    with _advising("Download the projection on another machine, and give it as published's source"):
        catalogue = _catalogue(site)
        places = [p for ending in _PROJECTIONS[part] for p in _named(catalogue, revision, ending)]
        places = places or _named(catalogue, revision, _ARCHIVE)[:1]
        places += _named(catalogue, revision, _CORRECTIONS)
        return _listed(listing, [_fetch(site, place, folder, False) for place in places])


def _cached(listing: Path) -> list[Path]:
    """Return the files that a listing names, if they are all whole."""
    with suppress(OSError, ValueError, TypeError):
        paths = [listing.parent / name for name in json.loads(listing.read_bytes())]
        return paths if all(map(intact_record, paths)) else []
    return []


def _listed(listing: Path, paths: list[Path]) -> list[Path]:
    with replacing(listing) as partial:
        partial.write_text(json.dumps([path.name for path in paths]), encoding="utf-8")
    return paths


def newest_revision(earliest: int) -> int:
    """Return the newest revision with deaths and exposures on the site, or else `earliest`."""
    with _advising("Whether the UN has new data cannot be told"):
        catalogue = _catalogue(_site())
    named = (re.match(r"WPP(20\d\d)", place.rpartition("/")[2]) for place in catalogue)
    for revision in sorted({int(match[1]) for match in named if match}, reverse=True):
        if revision <= earliest:
            break
        if _estimates(catalogue, revision):
            return revision
        problem = "but not its deaths and exposures by single age, under their usual names"
        warnings.warn(f"the UN lists files of WPP {revision}, {problem}", stacklevel=1)
    return earliest


def _site() -> str:
    return checked_address(os.environ.get(_MIRROR) or _SITE, _MIRROR).rstrip("/") + "/"


@contextmanager
def _advising(advice: str) -> Iterator[None]:
    try:
        yield
    except NotThere as error:
        raise InputError(f"{error}. {advice}") from None
    except Unreachable as error:
        offline = " Is this machine offline?" if isinstance(error, NoAnswer) else ""
        raise OSError(f"{error}.{offline} {advice}") from None


def _fetch(site: str, place: str, folder: Path, must_ask: bool) -> Path:
    path = folder / place.rpartition("/")[2]
    if must_ask or not intact_record(path):
        fetch(site + quote(place, safe="/()"), path, _check_whole)
    return path


def _catalogue(site: str) -> list[str]:
    fetch(site + _CATALOGUE, path := folder_for(site) / "downloads.json")
    try:
        return list(_places(json.loads(decode(file_at(path).read(2**26)))))
    except (ValueError, RecursionError):
        raise NotThere(f"{site}{_CATALOGUE} is not the UN's catalogue of files") from None


def _named(catalogue: list[str], revision: int, ending: str) -> list[str]:
    name = re.compile(f"WPP{revision}{ending}", re.IGNORECASE)
    return list(dict.fromkeys(p for p in catalogue if name.fullmatch(p.rpartition("/")[2])))


def _estimates(catalogue: list[str], revision: int) -> list[str]:
    tables = [_named(catalogue, revision, ending) for ending in _ESTIMATES]
    return (
        [places[0] for places in tables]
        if all(tables)
        else _named(catalogue, revision, _ARCHIVE)[:1]
    )


def _places(node: object) -> Iterator[str]:
    """Yield every `Path` in the catalogue, however its folders are arranged."""
    if isinstance(node, dict):
        if isinstance(node.get("Path"), str):
            yield node["Path"].lstrip("/")
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from _places(child)


def _check_whole(path: Path) -> None:
    """Refuse a damaged gzip or zip file. Unpacking shows damage even if no length was sent."""
    with path.open("rb") as stream:
        if not stream.read(4).startswith((GZIP, ZIP)):
            raise InputError("it is neither gzipped nor a zip")
    with ExitStack() as archives:
        for file in files_under(path, archives):
            for _ in () if is_of_no_use(file.path.name) else file.blocks():
                pass
