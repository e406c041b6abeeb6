"""Where a named source's files are, and whether they have changed. Nothing is parsed here."""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from mortgrid.errors import InputError
from mortgrid.sources import spec
from mortgrid.sources.files import in_folder
from mortgrid.sources.spec import Source
from mortgrid.store.addresses import locate
from mortgrid.store.disk import OnDisk
from mortgrid.store.folder import our_attributes
from mortgrid.store.history import check_not_dated
from mortgrid.store.location import Location
from mortgrid.store.remote import Remote

_EARLIER_REVISION = re.compile(r"wpp(199\d|20[01]\d|202[0-3])")
_LAST_ON_CRAN = 2019


def store_of(source: Source) -> Location | None:
    """Return the source's location if it is one of our cubes, and otherwise None."""
    if spec.is_address(source) or spec.revision_of(source, Path()):
        return None
    location = locate(source)
    return location if our_attributes(location) else None


def paths_of(source: Source, *, must_ask: bool = False) -> list[Path]:
    """Return the source's files or folders on this machine, and download them if need be.

    With `must_ask`, no cached download counts unless its server has just vouched for it.
    """
    if revision := spec.revision_of(source, Path()):
        from mortgrid.sources.wpp_site import download_wpp

        return download_wpp(revision, must_ask=must_ask)
    if spec.is_address(source):
        from mortgrid.sources.download import download_address

        return [download_address(source, must_ask=must_ask)]
    location = locate(source)
    if isinstance(location, Remote):
        from mortgrid.sources.mirror import mirror

        return [mirror(location)]
    assert isinstance(location, OnDisk)
    path = Path(str(location))
    if (named := _EARLIER_REVISION.fullmatch(path.name)) and not os.path.lexists(path):
        raise InputError(f"{source} does not exist. {_where_to_get(int(named[1]))}")
    return [path]


def check_sources_exist(config: Path, sources: Sequence[Source]) -> None:
    """Refuse a config whose source is absent, and say how to get data or to name other data."""
    for path, _ in chain.from_iterable(map(spec.described, sources)):
        is_absent = isinstance(path, Path) and not os.path.lexists(path)
        if is_absent and not _EARLIER_REVISION.fullmatch(path.name):
            raise InputError(
                f"{config}: its source {os.path.normpath(path)} does not exist. Put the data "
                "there, change `source` under [data], or name your data with --source PATH.\n"
                "The Human Mortality Database gives its files to those who register at "
                "https://www.mortality.org. --source wpp2024 downloads the UN's data, and "
                "`mortgrid demo` needs none."
            )


def _where_to_get(revision: int) -> str:
    """Say where an earlier revision of WPP is, as only the current one is downloaded."""
    package = f"wpp{revision}"
    place = f"https://cran.r-project.org/package={package}"
    place = f"https://github.com/PPgp/{package}" if revision > _LAST_ON_CRAN else place
    return (
        f"Earlier revisions of WPP are not downloaded. Get the source of the R package from "
        f"{place} and name its folder with mxF.txt or mxF5.txt; or get WPP{revision}-CSV-data.zip "
        "from the archive at https://population.un.org/wpp/ and name that file"
    )


def output_for(sources: Sequence[Source], address: str | Path) -> Location:
    """Return the store of a run. The run rewrites the data in it, so that cannot be its source."""
    check_not_dated(out := locate(address))
    for source, _ in chain.from_iterable(map(spec.described, map(spec.without_options, sources))):
        is_named = isinstance(source, str | os.PathLike) and not spec.is_address(source)
        if is_named and locate(source).resolved().parent == out.resolved():
            raise InputError(
                f"the source {source} lies in the store that is to be written; choose another "
                f"store, or copy the data first with `mortgrid ingest {source} --out data.zarr`"
            )
    return out


def with_newest_revision(source: Source) -> Source:
    """Such as "wpp2026" for "wpp2024", once the UN has published it."""
    if not (revision := spec.revision_of(source, Path())):
        return source
    from mortgrid.sources.wpp_site import newest_revision

    return f"wpp{newest_revision(revision)}"


def signature(sources: Sequence[Source]) -> str:
    """A hash of every file's name and content. Servers are asked for what is new."""
    digest = hashlib.sha256()
    for source, _ in chain.from_iterable(map(spec.described, map(spec.without_options, sources))):
        digest.update(repr([] if source == spec.DEMO else _state_of(source)).encode())
    return digest.hexdigest()


def _state_of(source: Source) -> object:
    store = store_of(source)
    if isinstance(store, Remote):
        return sorted(store.versions().items())
    if isinstance(store, OnDisk):
        files = [store.path / name for name in sorted(store.files())]
    else:
        paths = paths_of(source, must_ask=True)
        files = [file for p in paths for file in (in_folder(p) if p.is_dir() else [p])]
    return [(os.path.realpath(file), _sha256(file)) for file in files]


def _sha256(path: Path) -> str:
    """Of a file that cannot be read, the readers will have more to say."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""
