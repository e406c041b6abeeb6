"""The files and frames that models name in a config: read, and checked against the data."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mortgrid.config.models import Configured, Given
from mortgrid.errors import InputError, unknown
from mortgrid.models.auto import Auto
from mortgrid.models.causes.fractions import Fractions, FractionTable
from mortgrid.models.ensemble import Ensemble
from mortgrid.models.protocol import Model
from mortgrid.models.shared.following import Follower
from mortgrid.models.shared.inputs import ModelWithInputs
from mortgrid.models.shared.versions import parts_of
from mortgrid.sources.spec import Source, relative_to
from mortgrid.store.mortality import BY_CAUSE, PERIOD_END

if TYPE_CHECKING:
    import xarray as xr


def sources_named_by(model: Configured, folder: Path) -> list[Source]:
    """Return the sources in a model's options, with paths relative to the config's `folder`."""
    if isinstance(model, Given):
        return [relative_to(folder, s) if isinstance(s, str) else s for s in model.source]
    of_parts = [source for part in parts_of(model) for source in sources_named_by(part, folder)]
    return [*_tables_of(model, folder).values(), *of_parts]


def with_inputs(name: str, model: Model, data: "xr.Dataset", folder: Path) -> Model:
    """Check what a model names against the data, and put what its tables hold in their place."""
    if isinstance(model, Follower):
        if model.reference not in (None, *(codes := data.country.values.tolist())):
            problem = unknown("country", model.reference, codes)
            raise InputError(f"models.{name}.reference: {problem}")
        followed = with_inputs(f"{name}.follows", model.follows, data, folder)
        return model.with_data(followed, _largest_country(data))
    if isinstance(model, Ensemble):
        members = model.members.items()
        return model.with_members({n: with_inputs(n, each, data, folder) for n, each in members})
    if isinstance(model, Auto) and not (data.is_smoothed.any() or PERIOD_END in data.coords):
        return model.for_annual_data()
    if BY_CAUSE in data and isinstance(model, ModelWithInputs):
        model.check_causes(f"models.{name}", data.cause.values.tolist())
    tables = {}
    for option, source in _tables_of(model, folder).items():
        try:
            tables[option] = _read_fractions(source)
        except InputError as error:
            raise InputError(f"models.{name}.{option}: {error}") from None
    return model.model_copy(update=tables) if tables else model


def _largest_country(data: "xr.Dataset") -> str:
    """Return the code of the population with the most people.

    Each is measured in its first year, so that no later one has a say. A table of rates alone is
    taken for a nation's.
    """
    codes = data.country.values.tolist()
    if "exposure" not in data:
        return str(codes[0])
    exposure = data.variables["exposure"]  # which may be lazy
    people = (np.nansum(exposure[row].values, axis=1).max(axis=0) for row in range(len(codes)))
    sizes = [next(iter(by_year[by_year > 0]), np.inf) for by_year in people]
    return str(codes[np.argmax(sizes)])


def _tables_of(model: Model, folder: Path) -> dict[str, Source]:
    options = model.tables if isinstance(model, ModelWithInputs) else ()
    sources = {option: getattr(model, option) for option in options}
    return {
        option: relative_to(folder, source)
        for option, source in sources.items()
        if source is not None
    }


def _read_fractions(source: Source) -> FractionTable:
    from mortgrid.sources.fractions import read_fractions
    from mortgrid.sources.tables.places import UNNAMED

    (pieces, files), table = read_fractions(source), {}
    for piece in pieces:
        years = np.array([first + length // 2 for first, length in piece.years.items()])
        periods = np.array([[first, first + length - 1] for first, length in piece.years.items()])
        widths = np.diff(piece.ages)
        centres = piece.ages + np.append(widths, widths[-1]) / 2
        code = "" if piece.country.code == UNNAMED else piece.country.code
        table[code, piece.sex] = Fractions(piece.ages, years, piece.values.T, centres, periods)
    values = [[key, *(a.tolist() for a in vars(table[key]).values())] for key in sorted(table)]
    digest = hashlib.sha256(json.dumps([values]).encode()).hexdigest()
    return FractionTable(table, {"files": files, "values": digest})
