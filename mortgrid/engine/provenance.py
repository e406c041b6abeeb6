"""What a run was made from: for its readers in attributes, and for resuming in fingerprints."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.engine.config import Config
from mortgrid.engine.grid import Grid
from mortgrid.engine.population import Axes, years_with_data
from mortgrid.engine.tasks import Job
from mortgrid.models.base import Model
from mortgrid.sources.cube import SIMULATED
from mortgrid.sources.spec import mapped
from mortgrid.store.addresses import is_url


def resolve(config: Config, data: xr.Dataset, job: Job, models: dict[str, Model]) -> dict[str, Any]:
    """The config with every default filled in."""
    resolved = config.model_dump(exclude={"cluster"})
    resolved["data"].update(
        source=[mapped(_without_query, source) for source in config.data.source],
        countries=data.country.values.tolist(),
        sexes=job.sexes,
        years=job.axes.years[[0, -1]].tolist(),
        open_age=job.preparation.open_age,
    )
    resolved["grid"].update(
        countries=data.country.values[job.rows].tolist(),
        models=list(models),
        jump_off_years=job.grid.jump_off_years[[0, -1]].tolist(),
    )
    resolved["models"] = {
        label: {"kind": config.models.get(label, {}).get("kind", label), **model.model_dump()}
        for label, model in models.items()
    }
    return resolved


def _without_query(part: Any) -> Any:
    """A query may hold a key."""
    return part.partition("?")[0] if is_url(part) else part


def attributes(data: xr.Dataset, grid: Grid, resolved: dict[str, Any]) -> dict[str, Any]:
    reason = f"the data starts at age {grid.first_age}"
    unavailable = {str(m): reason for m in grid.measures if m.age < grid.first_age}
    attrs = {
        **{key: data.attrs[key] for key in ("sources", "wpp_revision") if key in data.attrs},
        "config": json.dumps(resolved),
        "unavailable_measures": json.dumps(unavailable),
    }
    return {**attrs, "title": SIMULATED} if data.is_simulated.any() else attrs


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def fingerprint_years(data: xr.Dataset, axes: Axes, row: int) -> dict[int, str]:
    """For each of one country's own years, a hash of its data up to and including that year."""
    span = years_with_data(data.variables["mx"].values[row])
    held = {}
    for name in data.data_vars:
        values = np.moveaxis(data.variables[name].values[row, ..., span], -1, 0)
        missing = values == 0 if name == "repairs" else np.isnan(values)
        if not missing.all():  # so that another country's variables make no difference
            held[name] = np.ascontiguousarray(
                np.where(missing, -1.0, values)
            )  # NaNs differ in bits
    years = axes.years[span].tolist()
    digest = hashlib.sha256(repr((axes.sexes, axes.ages.tolist(), years[0], [*held])).encode())
    keys = {}
    for at, year in enumerate(years):
        for values in held.values():
            digest.update(values[at].data)
        keys[year] = digest.hexdigest()[:16]
    return keys
