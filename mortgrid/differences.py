"""How a cube differs from an earlier one, and how that one's last forecasts did on its data."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from mortgrid.analysis.forecast_list import settings_of
from mortgrid.analysis.movements import errors_by_country, observed_changes
from mortgrid.analysis.reading import title_of
from mortgrid.analysis.real_time import scores_of, usual_methods
from mortgrid.analysis.revisions import revisions
from mortgrid.analysis.words import kind_of
from mortgrid.engine.rescoring import last_forecasts, scored_on
from mortgrid.errors import InputError
from mortgrid.sources.dataset import in_standard_form, is_cube
from mortgrid.store.history import followed
from mortgrid.store.location import Location
from mortgrid.store.opening import open_cube
from mortgrid.store.vintages import joined

_N_DIMS = {"forecast": 9, "trajectory": 4}
# The settings that change what a kind of measure means.
_SETTINGS = {"grid": ["interest"], "data": ["ages"]}
_DEPENDS_ON = {"annuity": "interest", "l": "ages", "own": "functions"}


@dataclass(frozen=True)
class Side:
    """One of the two cubes, with the mortality cube behind it if that is at hand."""

    name: str
    cube: xr.Dataset
    data: xr.Dataset | None

    @classmethod
    def of(cls, source: Location | xr.Dataset, name: str = "") -> "Side":
        """Open a store, or take a cube in memory, and check that it can be compared."""
        store = None if isinstance(source, xr.Dataset) else followed(source)
        cube = open_cube(store, use_dask=False) if store else source
        assert isinstance(cube, xr.Dataset)
        name, kind = str(store or name), cube.attrs.get("mortgrid_cube")
        if kind == "mortality" or (not kind and is_cube(cube)):
            return cls(name, cube, in_standard_form(cube))
        if "vintage" in cube.dims:
            raise InputError(f"{name} has several vintages; give one of them")
        if kind != "validation":
            what = "a forecast cube" if kind else "none of mortgrid's cubes"
            raise InputError(f"{name} is {what}; give validation or mortality cubes")
        has_data = store and "mortality" in store.names()
        data = open_cube(store / "mortality", use_dask=False) if store and has_data else None
        return cls(name, cube, data)


def old_forecasts_on_new_data(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset | None:
    """Return the old cube's forecasts from its last year as the vintage "old", scored on the new.

    That is None unless both are validation cubes with all their dimensions, and have a measure in
    common that means the same.
    """
    needed = {"forecast": old, "trajectory": new}
    if any(name not in cube or cube[name].ndim < _N_DIMS[name] for name, cube in needed.items()):
        return None
    measures = alike_measures(old, new)
    if not measures or (last := last_forecasts(old.sel(measure=measures))) is None:
        return None
    return joined({"old": scored_on(last, new)})


def alike_measures(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    """List the measures of both cubes, but for those whose settings make them differ."""
    changed = {
        key
        for table, keys in _SETTINGS.items()
        for key in keys
        if settings_of(old, table).get(key) != settings_of(new, table).get(key)
    }
    if old.attrs.get("own_measures") != new.attrs.get("own_measures"):
        changed.add("functions")
    return [
        measure
        for measure in new.measure.values.tolist()
        if measure in old.measure.values and _DEPENDS_ON.get(kind_of(measure)) not in changed
    ]


def as_dataset(old: Side, new: Side) -> xr.Dataset:
    """Return the revisions and the changes in errors as one dataset, for `mortgrid.diff`."""
    parts = []
    if old.data is not None and new.data is not None:
        parts.append(revisions(old.data, new.data).sort_index().to_xarray())
    if "error" in old.cube and "error" in new.cube:
        if (errors := errors_by_country(old.cube, new.cube)) is not None:
            parts.append(errors.assign(observed_change=observed_changes(old.cube, new.cube)))
        if (scored := old_forecasts_on_new_data(old.cube, new.cube)) is not None:
            parts.append(_real_time_scores(scored))
    if not parts:
        raise InputError(
            f"{old.name} and {new.name} have neither data nor errors to compare; a validation "
            "cube in memory has no rates, so give its store"
        )
    difference = xr.merge(
        [part.reset_coords(drop=True) for part in parts], join="outer", compat="override"
    )
    return difference.drop_attrs(deep=False).assign_attrs(title_of(old.cube) | title_of(new.cube))


def _real_time_scores(scored: xr.Dataset) -> xr.Dataset:
    by_measure = []
    for measure in scored.measure.values:
        usual = usual_methods(scored, measure)
        parts = {"mae": "error", "revision": "revision", "gain_mae": "gain_error"}
        scores = {f"real_time_{n}": scores_of(usual, ["country"], p).mae for n, p in parts.items()}
        by_measure.append(xr.Dataset(scores).reset_coords(drop=True))
    return xr.concat(by_measure, pd.Index(scored.measure.values, name="measure"))
