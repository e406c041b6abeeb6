"""What a run was made from, as attributes for its readers."""

import json
from typing import Any

import xarray as xr

from mortgrid.config.models import Table
from mortgrid.config.schema import Config
from mortgrid.engine.grid import Grid
from mortgrid.engine.tasks import Job
from mortgrid.models.protocol import Model
from mortgrid.sources.cube import SIMULATED
from mortgrid.sources.spec import mapped
from mortgrid.store.addresses import is_url

_OF_THE_DATA = ("sources", "wpp_revision", "impossible_years")


def resolve(
    config: Config, data: xr.Dataset, job: Job, models: dict[str, Model | Table]
) -> dict[str, Any]:
    """The config with every default filled in."""
    resolved = config.model_dump(exclude={"cluster", "models"})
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
        label: {
            "kind": _kind(config.models.get(label, {}).get("kind", label)),
            **model.model_dump(),
        }
        for label, model in models.items()
    }
    return resolved


def _kind(given: Any) -> str:
    return given if isinstance(given, str) else "own"


def _without_query(part: Any) -> Any:
    """A query may hold a key."""
    return part.partition("?")[0] if is_url(part) else part


def attributes(
    data: xr.Dataset, grid: Grid, resolved: dict[str, Any], models: dict[str, Model | Table]
) -> dict[str, Any]:
    reason = f"the data starts at age {grid.ages[0]}"
    unavailable = {str(m): reason for m in grid.measures if m.age < grid.ages[0]}
    attrs = {
        **{key: data.attrs[key] for key in _OF_THE_DATA if key in data.attrs},
        "config": json.dumps(resolved),
        "unavailable_measures": json.dumps(unavailable),
    }
    fitted = {name: model for name, model in models.items() if isinstance(model, Model)}
    remarks = {
        "conditional_models": {n: m.condition() for n, m in fitted.items() if m.condition()},
        "models_with_hindsight": {n: m.hindsight for n, m in fitted.items() if m.hindsight},
    }
    attrs |= {key: json.dumps(by_model) for key, by_model in remarks.items() if by_model}
    return {**attrs, "title": SIMULATED} if data.is_simulated.any() else attrs
