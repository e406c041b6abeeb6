"""Models whose options name causes or tables: checked against the data, and with those read."""

from pathlib import Path

import numpy as np

from mortgrid.engine.hashes import fingerprint
from mortgrid.engine.population import Axes
from mortgrid.errors import InputError
from mortgrid.models.causes.fractions import Fractions, FractionTable
from mortgrid.models.protocol import Model
from mortgrid.sources.spec import Source, relative_to


def tables_of(model: Model, folder: Path) -> dict[str, Source]:
    """By option, with paths relative to the config's `folder`."""
    given = {key: getattr(model, key) for key in model.tables}
    return {key: relative_to(folder, own) for key, own in given.items() if own is not None}


def made_ready(label: str, model: Model, axes: Axes, folder: Path) -> Model:
    if axes.causes:
        model.check_causes(f"models.{label}", axes.causes)
    tables = {}
    for key, source in tables_of(model, folder).items():
        try:
            tables[key] = _read(source)
        except InputError as error:
            raise InputError(f"models.{label}.{key}: {error}") from None
    return model.model_copy(update=tables) if tables else model


def _read(source: Source) -> FractionTable:
    from mortgrid.sources.fractions import read_fractions
    from mortgrid.sources.tables.places import UNNAMED

    (pieces, files), found = read_fractions(source), {}
    for piece in pieces:
        years = np.array([first + length // 2 for first, length in piece.years.items()])
        periods = np.array([[first, first + length - 1] for first, length in piece.years.items()])
        widths = np.diff(piece.ages)
        centres = piece.ages + np.append(widths, widths[-1]) / 2
        code = "" if piece.country.code == UNNAMED else piece.country.code
        found[code, piece.sex] = Fractions(piece.ages, years, piece.values.T, centres, periods)
    values = [
        [label, *(a.tolist() for a in vars(found[label]).values())] for label in sorted(found)
    ]
    return FractionTable(found, {"files": files, "values": fingerprint(values)})
