"""The UN's web site: which files the source "wpp2024" needs, by the site's own catalogue."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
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
from mortgrid.sources.tables.wpp import is_of_no_use
from mortgrid.text import decode

_SITE = "https://population.un.org/wpp/"
_MIRROR = "MORTGRID_WPP_URL"
_CATALOGUE = "assets/downloads.json"
_ESTIMATES = [
    rf"WPP2024_{table}BySingleAgeSex_Medium_1950-2023\.(csv\.gz|zip)"
    for table in ("Deaths", "PopulationExposure")
]
_ARCHIVE = r"WPP2024-CSV-data\.zip"  # where earlier revisions went when the next came out
_CORRECTIONS = r"WPP2024_CSV[\w-]*update[\w-]*\.zip"
_BY_HAND = (
    "Download WPP2024_DeathsBySingleAgeSex_Medium_1950-2023.csv.gz and "
    "WPP2024_PopulationExposureBySingleAgeSex_Medium_1950-2023.csv.gz on another machine and give "
    "them as the source, or set MORTGRID_WPP_URL to a mirror"
)


def download_wpp() -> list[Path]:
    """Deaths, exposures and any corrections. A whole cache is used without asking the site."""
    site = checked_address(os.environ.get(_MIRROR) or _SITE, _MIRROR).rstrip("/") + "/"
    folder = folder_for(site) / "wpp2024"
    listing = folder / ".files.json"
    with suppress(OSError, ValueError, TypeError):
        paths = [folder / name for name in json.loads(listing.read_bytes())]
        if paths and all(map(intact_record, paths)):
            return paths

    paths = []
    try:
        fetch(site + _CATALOGUE, folder / "downloads.json")
        for place in _needed(folder / "downloads.json", site):
            paths.append(folder / place.rpartition("/")[2])
            if not intact_record(paths[-1]):
                fetch(site + quote(place, safe="/()"), paths[-1], _check_whole)
    except (Unreachable, NotThere) as error:
        advice = _BY_HAND
        if paths and re.fullmatch(_CORRECTIONS, paths[-1].name, re.IGNORECASE):
            advice = f"To do without the corrections, give {folder} as the source"
        if isinstance(error, NotThere):
            raise InputError(f"{error}. {advice}") from None
        offline = " Is this machine offline?" if isinstance(error, NoAnswer) else ""
        raise OSError(f"{error}.{offline} {advice}") from None
    with replacing(listing) as partial:
        partial.write_text(json.dumps([path.name for path in paths]), encoding="utf-8")
    return paths


def _needed(catalogue: Path, site: str) -> list[str]:
    try:
        places = list(_places(json.loads(decode(file_at(catalogue).read(2**26)))))
    except (ValueError, RecursionError):
        raise NotThere(f"{site}{_CATALOGUE} is not the UN's catalogue of files") from None

    def named(pattern: str) -> list[str]:
        found = (p for p in places if re.fullmatch(pattern, p.rpartition("/")[2], re.IGNORECASE))
        return list(dict.fromkeys(found))

    estimates = [found[0] for found in map(named, _ESTIMATES) if found]
    if len(estimates) < len(_ESTIMATES) and not (estimates := named(_ARCHIVE)[:1]):
        raise NotThere(f"{site}{_CATALOGUE} no longer lists deaths and exposures of WPP 2024")
    return estimates + named(_CORRECTIONS)


def _places(node: object) -> Iterator[str]:
    """Every `Path` in the catalogue, however its folders are arranged."""
    if isinstance(node, dict):
        if isinstance(node.get("Path"), str):
            yield node["Path"].lstrip("/")
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from _places(child)


def _check_whole(path: Path) -> None:
    """Both gzip and zip show whether they are damaged, even if the server gave no length."""
    with path.open("rb") as stream:
        if not stream.read(4).startswith((GZIP, ZIP)):
            raise InputError("it is neither gzipped nor a zip")
    with ExitStack() as archives:
        for file in files_under(path, archives):
            for _ in () if is_of_no_use(file.path.name) else file.blocks():
                pass
