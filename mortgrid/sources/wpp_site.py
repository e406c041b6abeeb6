"""The UN's web site: which files the source "wpp2024" needs, by the site's own catalogue."""

import json
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from mortgrid.errors import InputError
from mortgrid.sources.download import (
    NotThere,
    Unreachable,
    checked_address,
    fetch,
    folder_for,
    intact_record,
    replacing,
)
from mortgrid.sources.files import file_at
from mortgrid.text import decode

_SITE = "https://population.un.org/wpp/"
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
    site = checked_address(os.environ.get("MORTGRID_WPP_URL") or _SITE).rstrip("/") + "/"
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
    except Unreachable as error:
        raise OSError(f"{error}. Is this machine offline? {_BY_HAND}") from None
    except NotThere as error:
        raise InputError(f"{error}. {_BY_HAND}") from None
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
    """Both gzip and zip show whether they are cut off, even if the server gave no length."""
    file = file_at(path)
    try:
        if not zipfile.is_zipfile(path):
            if not file.start(64).lstrip(b"\xef\xbb\xbf").startswith((b"SortOrder", b"LocID")):
                raise InputError("it is not one of the UN's tables")
            for _ in file.blocks():
                pass
    except InputError as error:
        problem = str(error).removeprefix(f"{path} ")
        raise Unreachable(f"the download is damaged ({problem})") from None
