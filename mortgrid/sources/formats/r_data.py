"""R's rda and rds files: data frames, matrices, and the objects of StMoMo, demography and vital."""

from collections.abc import Iterator, Mapping
from typing import Any

from mortgrid.sources.formats.choice import Choice, Loaded


def load_r_data(content: bytes, choice: Choice) -> Iterator[Loaded]:
    """Yield each table in the file. One within a list is named as in R, such as data$Dxt."""
    import rdata

    is_rda = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_rda else ".rds")
    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, "haven_labelled": _labels, "Date": _dates}
    converted = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    for name, value in converted.items() if is_rda else [("", converted)]:
        for inner, table in _tables(str(name), value):
            yield inner, table if choice.takes(inner) else None


def _tables(name: str, value: Any) -> Iterator[Loaded]:
    import numpy as np
    import pandas as pd
    import xarray as xr

    if isinstance(value, pd.DataFrame):
        is_numbered = value.index.dtype.kind in "iu"  # as the rows of a subset are, too
        yield name, (value.reset_index(drop=True) if is_numbered else value).rename(columns=str)
    elif isinstance(value, xr.DataArray) and value.ndim == 2:
        yield name, _matrix(value)
    elif isinstance(value, xr.DataArray) and value.ndim > 2:
        yield name, value.rename("value")
    elif isinstance(value, Mapping) and {"Dxt", "Ext", "ages", "years", "type"} <= set(value):
        yield name, _of_stmomo(value)
    elif isinstance(value, Mapping) and {"rate", "age", "year", "type"} <= set(value):
        yield name, _of_demography(value)
    elif isinstance(value, np.ndarray) and value.ndim == 2:  # a matrix without dimnames
        yield name, pd.DataFrame(value).add_prefix("V").rename(index="row {}".format)
    elif isinstance(value, Mapping | list):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            yield from _tables(f"{name}${key}".lstrip("$"), inner)


def _labels(codes: Any, attributes: Mapping[str, Any]) -> Any:
    """Return a column that the package haven has read from Stata or SPSS, with its labels."""
    import numpy as np

    labels: Any = attributes.get("labels")
    if not hasattr(labels, "dims"):
        return codes
    names = dict(zip(labels.values.tolist(), labels[labels.dims[0]].values.tolist(), strict=True))
    return np.array([names.get(code, code) for code in codes.tolist()], object)


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    return pd.to_datetime(days, unit="D").to_numpy()


def _matrix(matrix: Any) -> Any:
    """Return a matrix with its row and column names, whatever its dimensions are called."""
    return matrix.to_pandas().rename_axis(index=None, columns=None)


def _of_stmomo(data: Mapping[str, Any]) -> Any:
    """Return a StMoMoData object as a long table with central exposures.

    An initial exposure counts those who die for the whole year, and a central one for half of it.
    """
    deaths, exposure = _cells(data["Dxt"]), _cells(data["Ext"])
    if _text(data["type"]) == "initial":
        exposure = exposure - deaths / 2
    columns = {"deaths": deaths, "exposure": exposure}
    return _long(data["ages"], data["years"], data, _text(data.get("series")), columns)


def _of_demography(data: Mapping[str, Any]) -> Any:
    import pandas as pd

    kind, frames = _text(data["type"]), []
    for series, rates in data["rate"].items():
        columns = {"mx" if kind == "mortality" else kind: _cells(rates)}
        if kind == "mortality" and series in (data.get("pop") or {}):
            columns["exposure"] = _cells(data["pop"][series])
        frames.append(_long(data["age"], data["year"], data, str(series), columns))
    return pd.concat(frames, ignore_index=True)


def _long(
    ages: Any, years: Any, data: Mapping[str, Any], series: str, columns: Mapping[str, Any]
) -> Any:
    """Return a row for each age and year. A `series` is usually a sex."""
    import numpy as np
    import pandas as pd

    labels = {"age": np.repeat(ages, len(years)), "year": np.tile(years, len(ages))}
    named = {"sex": series, "country": _text(data.get("label"))}
    return pd.DataFrame({**labels, **{k: text for k, text in named.items() if text}, **columns})


def _cells(matrix: Any) -> Any:
    """Return the values of a matrix (age, year), row by row, with NaN for R's NA."""
    import numpy as np

    values = matrix.values if hasattr(matrix, "dims") else matrix
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan).ravel()


def _text(vector: Any) -> str:
    return "" if vector is None else str(vector[0])
