"""What was skipped or mended, and why."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.reading import in_pieces, with_all_dimensions
from mortgrid.store.schema import Status


def reasons(given: xr.Dataset) -> pd.DataFrame:
    fits: Counter[tuple[int, str, str]] = Counter()
    countries = defaultdict(list)
    for _, _, piece in in_pieces(with_all_dimensions(given, ["status", "reason"])):
        status, reason = piece.status.values, piece.reason.values
        for i, country in enumerate(piece.country.values.tolist()):
            for j, model in enumerate(piece.model.values.tolist()):
                pairs = (np.ravel(values[i, :, j]).tolist() for values in (status, reason))
                for (code, text), count in Counter(zip(*pairs, strict=True)).items():
                    if code != Status.ok or text:
                        fits[code, model, text] += count
                        countries[code, model, text].append(country)
    rows = [
        (Status(key[0]).name, *key[1:], fits[key], list(dict.fromkeys(countries[key])))
        for key in sorted(fits, key=lambda key: (-key[0], key[1:]))
    ]
    return pd.DataFrame(rows, columns=["status", "model", "reason", "fits", "countries"])
