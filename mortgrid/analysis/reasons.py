"""What was skipped or mended, and why."""

import json
from collections import Counter, defaultdict
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortgrid.analysis.pieces import in_pieces
from mortgrid.analysis.reading import each_run, with_all_dimensions
from mortgrid.analysis.words import counted, years_in_words
from mortgrid.status import AFTER_THE_DATA, NO_WINDOW, OTHER_INDICATOR, Status


def reasons(user_cube: xr.Dataset) -> pd.DataFrame:
    """Return a row for each status, model and reason, with the number of fits and the countries."""
    texts = json.loads(user_cube.attrs.get("reasons", "{}"))
    fits: Counter[tuple[int, str, str]] = Counter()
    countries = defaultdict(list)
    cubes = [
        with_all_dimensions(c, ["status", "reason"], or_forecast=True) for c in each_run(user_cube)
    ]
    for _, _, piece in chain.from_iterable(map(in_pieces, cubes)):
        piece = piece.compute()
        # Cells that `where` masked count as ok, with nothing to say.
        status = np.nan_to_num(piece.status.values, nan=Status.ok).astype(np.int64)
        pairs = status << 32 | np.nan_to_num(piece.reason.values).astype(np.int64)
        for i, country in enumerate(piece.country.values.tolist()):
            for j, model in enumerate(piece.model.values.tolist()):
                for pair, count in zip(*np.unique(pairs[i, :, j], return_counts=True), strict=True):
                    code, key = divmod(int(pair), 2**32)
                    if code != Status.ok or key:
                        text = texts.get(str(key), str(key or ""))
                        fits[code, model, text] += int(count)
                        countries[code, model, text].append(country)
    rows = [
        (Status(key[0]).name, *key[1:], fits[key], list(dict.fromkeys(countries[key])))
        for key in sorted(fits, key=lambda key: (-key[0], key[1:]))
    ]
    return pd.DataFrame(rows, columns=["status", "model", "reason", "fits", "countries"])


def news(user_cube: xr.Dataset) -> pd.DataFrame:
    """Return the `reasons` that a user can act on, without the combinations that cannot exist.

    Those are told only where they leave a model with no forecast for a country, or an indicator
    with none at all.
    """
    cube = with_all_dimensions(user_cube, ["status", "reason"], or_forecast=True).compute()
    table, is_ok = reasons(cube), cube.status == Status.ok
    tables = [table[~_cannot_exist(table)]]
    has_forecast = is_ok.any(set(is_ok.dims) - {"model", "country"})
    for model in cube.model.values[~has_forecast.all("country").values]:
        countries = ~has_forecast.sel(model=model).values
        unused = reasons(cube.sel(model=[model]).isel(country=countries))
        unused = unused[_cannot_exist(unused)]
        is_telling = ~unused.reason.str.startswith((AFTER_THE_DATA, OTHER_INDICATOR))
        if is_telling.any() or model not in tables[0].model.values:
            tables.append(unused[is_telling] if is_telling.any() else unused)
    if (indicators := ~is_ok.any(set(is_ok.dims) - {"indicator"}).values).any():
        unused = reasons(cube.isel(indicator=indicators))
        tables.append(unused[unused.status == Status.not_applicable.name])
    table = pd.concat(tables).drop_duplicates(["status", "model", "reason"])
    order = table.status.map({status.name: -status for status in Status})
    return table.iloc[np.argsort(order.to_numpy(), stable=True)].reset_index(drop=True)


def _cannot_exist(table: pd.DataFrame) -> NDArray[np.bool_]:
    rows = zip(table.status, table.reason, strict=True)
    return np.array(
        [s == Status.not_applicable.name or r.startswith(NO_WINDOW) for s, r in rows], bool
    )


def what_was_done(user_cube: xr.Dataset) -> str:
    """Say how many fits gave a forecast, for how many populations, and from which years."""
    is_ok = (
        with_all_dimensions(user_cube, ["status"], or_forecast=True).status == Status.ok
    ).compute()
    populations = int(is_ok.any(set(is_ok.dims) - {"country", "sex"}).sum())
    models = int(is_ok.any(set(is_ok.dims) - {"model"}).sum())
    text = (
        f"Made {counted(int(is_ok.sum()), 'fit')} of {counted(models, 'model')} to "
        f"{counted(populations, 'population')}"
    )
    if "jump_off_year" not in is_ok.dims or not populations:
        return f"{text}."
    years = is_ok.jump_off_year[is_ok.any(set(is_ok.dims) - {"jump_off_year"})].values.tolist()
    return f"{text}, from the {years_in_words(years)}."
