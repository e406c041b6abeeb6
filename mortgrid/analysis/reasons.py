"""What was skipped or mended, and why."""

import json
from collections import Counter, defaultdict
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.pieces import in_pieces
from mortgrid.analysis.reading import each_run, with_all_dimensions
from mortgrid.status import Status


def reasons(given: xr.Dataset) -> pd.DataFrame:
    texts = json.loads(given.attrs.get("reasons", "{}"))
    fits: Counter[tuple[int, str, str]] = Counter()
    countries = defaultdict(list)
    cubes = [
        with_all_dimensions(c, ["status", "reason"], or_forecast=True) for c in each_run(given)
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
