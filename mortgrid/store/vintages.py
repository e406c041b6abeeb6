"""A study of several vintages: a folder with a validation cube of each, which open as one."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mortgrid.errors import InputError
from mortgrid.status import Status
from mortgrid.store.folder import check_folder, is_stray
from mortgrid.store.location import Location
from mortgrid.store.mortality import COUNTRY_COORDINATES

if TYPE_CHECKING:
    import xarray as xr

VINTAGE = re.compile(r"[^\W_][\w.-]{0,59}")
_LIST = "vintages.json"
# What a cell holds where its vintage lacks the country, the model or the year.
ABSENT = {"status": int(Status.insufficient_data)} | dict.fromkeys(
    ("reason", "shocked", "implausible", "changed_cells"), 0
)
_OF_ONE_VINTAGE = ("wpp_revision", "fingerprint", "layout", "files", "impossible_years")


def stores_in(folder: Location) -> dict[str, Location]:
    """Return the store of each vintage of a study, or {} if the folder is not a study."""
    try:
        labels = list(json.loads((folder / _LIST).read() or b"")["vintages"])
        return {label: folder / f"{label}.zarr" for label in labels if VINTAGE.fullmatch(label)}
    except (ValueError, KeyError, TypeError):
        return {}


def check_study_output(folder: Location) -> None:
    """Refuse a place that is neither free nor a study."""
    check_folder(folder)
    if not stores_in(folder) and not all(map(is_stray, folder.names())):
        raise InputError(
            f"{folder} is neither empty nor a study of vintages; nothing was changed; choose "
            "another output path"
        )


def stores_of_study(folder: Location, labels: Iterable[str]) -> dict[str, Location]:
    """List the vintages in the folder, and return their stores. Any others stay, unlisted."""
    check_study_output(folder)
    (folder / _LIST).commit(json.dumps({"vintages": list(labels)}).encode())
    return stores_in(folder)


@contextmanager
def naming_the_vintage(label: str) -> Iterator[None]:
    """Add the vintage's label to any InputError that is raised within the context."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the vintage {label}: {error}") from None


def joined(cubes: Mapping[str, "xr.Dataset"]) -> "xr.Dataset":
    """Return validation cubes as one, along the dimension `vintage`, with all their labels."""
    import numpy as np
    import pandas as pd
    import xarray as xr

    places = [cube.country.to_dataframe()[list(COUNTRY_COORDINATES)] for cube in cubes.values()]
    countries = pd.concat(places).groupby("country").last()
    labels: dict[Any, Any] = {}
    for dim in {dim for cube in cubes.values() for dim in cube.dims}:
        union = pd.unique(np.concatenate([c[dim].values for c in cubes.values() if dim in c.dims]))
        labels[dim] = np.sort(union) if dim == "country" or union.dtype.kind in "iuf" else union
    aligned = [
        cube.drop_vars(COUNTRY_COORDINATES).reindex(
            {dim: labels[dim] for dim in cube.dims}, fill_value=ABSENT
        )
        for cube in cubes.values()
    ]
    vintage = xr.Variable("vintage", np.array(list(cubes), object))
    study = xr.concat(aligned, vintage, data_vars="all", coords="minimal", join="exact")
    study = study.assign_coords(
        {
            name: ("country", np.asarray(values.tolist(), object if values.dtype != bool else bool))
            for name, values in countries.loc[labels["country"]].items()
        }
    )
    study.attrs = _joined_attributes({label: cube.attrs for label, cube in cubes.items()})
    return study


def _joined_attributes(by_vintage: Mapping[str, Mapping[Any, Any]]) -> dict[str, Any]:
    """Return the last vintage's attributes, with the texts, files and remarks of all."""
    every = list(by_vintage.values())
    attrs = {k: v for vintage in every for k, v in vintage.items() if k not in _OF_ONE_VINTAGE}
    for key in {"reasons", "models_with_hindsight", "conditional_models"} & set(attrs):
        merged = {k: v for vintage in every for k, v in json.loads(vintage.get(key, "{}")).items()}
        attrs[key] = json.dumps(merged)
    attrs["sources"] = json.dumps(
        [s for vintage in every for s in json.loads(vintage.get("sources", "[]"))]
    )
    vintages_by_remark: dict[str, list[str]] = {}
    for label, vintage in by_vintage.items():
        for remark in json.loads(vintage.get("truth", "{}")).get("remarks", ()):
            vintages_by_remark.setdefault(remark, []).append(label)
    remarks = [f"{', '.join(labels)}: {text}" for text, labels in vintages_by_remark.items()]
    attrs["truth"] = json.dumps(json.loads(attrs.get("truth", "{}")) | {"remarks": remarks})
    return attrs | {"complete": min(vintage.get("complete", 1) for vintage in every)}
