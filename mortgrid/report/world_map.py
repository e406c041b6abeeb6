"""A map of a cube's countries, as SVG outlines on the Equal Earth projection.

The outlines come from the package countryinfo. A place that has none there, or that is a part of a
country, is a dot.
"""

from collections import Counter
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from mortgrid.analysis.scores import Floats
from mortgrid.analysis.words import number
from mortgrid.report.parts import Map
from mortgrid.report.selections import Selection

_SCALE = 185  # the world is then 1,000 units wide
_WHOLE_COUNTRY = ("", "_NP", "TNP")  # how the HMD's codes of national populations end
_BEYOND_THE_PACKAGE = {"XKX": (42.6, 20.9), "CHI": (49.4, -2.4)}
_MOST_MODELS, _ERROR_CLASSES, _LEAST_SIZE = 7, 5, 160
NO_ERRORS, OTHER_YEARS = "-", "x"


def world_map(cube: xr.Dataset) -> Map | None:
    """Return the map, or None if fewer than two of the cube's populations are known places."""
    is_real = np.ones(cube.sizes["country"], bool)
    for flag in {"is_simulated", "is_aggregate"}.intersection(cube.coords):
        is_real &= cube[flag].values == 0
    if "region" in cube.coords:
        is_real &= cube.region.values != "unknown"
    codes, names = cube.country.values, cube.get("country_name", cube.country).values
    rows = [row for row in np.flatnonzero(is_real).tolist() if codes[row][:3] in _countries()]
    if len(rows) < 2:
        return None
    outlines, dots, corners, taken = [], [], [], Counter[str]()
    for row in sorted(rows, key=lambda row: codes[row][3:] not in _WHOLE_COUNTRY):
        rings, centre = _countries()[country := codes[row][:3]]
        if rings and codes[row][3:] in _WHOLE_COUNTRY and not taken[country]:
            outlines.append((row, str(names[row]), _path(rings)))
            corners += rings
        else:  # several parts of one country stand in a row
            x, y = centre[0] + 6 * taken[country], centre[1]
            dots.append((row, str(names[row]), f"M{x - 3:.1f} {y:.1f}a3 3 0 106 0a3 3 0 10-6 0z"))
            corners.append(np.array([[x, y]]))
        taken[country] += 1
    low, high = np.concatenate(corners).min(axis=0), np.concatenate(corners).max(axis=0)
    size = np.maximum(high - low + 12, [_LEAST_SIZE, _LEAST_SIZE / 2])
    view_box = " ".join(f"{value:.0f}" for value in (*((low + high - size) / 2), *size))
    land = "".join(_path(rings) for code, (rings, _) in _countries().items() if code != "ATA")
    return Map(view_box, land, outlines + dots)


@cache
def _countries() -> dict[str, tuple[list[Floats], Floats]]:
    """Return each country's rings and its centre on the map, by its ISO code."""
    from countryinfo import CountryInfo

    shapes: dict[str, tuple[list[Floats], Floats]] = {
        code: ([], _projected([centre[::-1]])[0]) for code, centre in _BEYOND_THE_PACKAGE.items()
    }
    entries: Any = CountryInfo.all().values()
    for entry in sorted(entries, key=lambda entry: bool(entry.get("geoJSON"))):
        if not entry.get("latlng") or not (code := entry.get("ISO", {}).get("alpha3")):
            continue
        rings = []
        for feature in (entry.get("geoJSON") or {}).get("features", []):
            shape = feature["geometry"]
            polygons = (
                [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
            )
            rings += [_projected(ring) for polygon in polygons for ring in polygon]
        shapes[code] = rings, _projected([entry["latlng"][::-1]])[0]
    return shapes


def _projected(points: Any) -> Floats:
    """Return (x, y) of longitudes and latitudes, by Šavrič, Patterson and Jenny (2019)."""
    longitude, latitude = np.radians(points).T
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(latitude))
    height = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
    x = 2 / np.sqrt(3) * longitude * np.cos(angle) / height.deriv()(angle)
    return _SCALE * np.column_stack([x, -height(angle)])


def _path(rings: list[Floats]) -> str:
    return "".join("M" + " ".join(f"{value:.1f}" for value in ring.flat) + "z" for ring in rings)


def error_colours(selection: Selection) -> tuple[str, list[str]]:
    """Return each country's class by the best method's error, as one letter, and their labels."""
    countries = selection.countries
    errors = countries.mae[selection.best]
    if not (compared := errors[countries.is_shared]).size:
        return _letters(selection, np.zeros(errors.size, int)), []
    quantiles = np.quantile(compared, np.arange(1, _ERROR_CLASSES) / _ERROR_CLASSES)
    limits = sorted({float(f"{limit:.2g}") for limit in quantiles})
    labels = [f"up to {number(limit)}" for limit in limits] + [f"over {number(limits[-1])}"]
    return _letters(selection, np.searchsorted(limits, errors)), labels


def model_colours(selection: Selection) -> tuple[str, list[str]]:
    """Return each country's class by the model of its own best method, and their labels."""
    countries = selection.countries
    winners = np.array(selection.scored.models, object)[countries.mae.argmin(axis=0)]
    counts = Counter(winners[countries.is_shared])
    most = {model for model, _ in counts.most_common(_MOST_MODELS)}
    # If all models fit, each keeps its colour from one selection to the next.
    models = [*dict.fromkeys(selection.scored.models)]
    named = models if len(models) <= _MOST_MODELS else [m for m in models if m in most]
    classes = [named.index(model) if model in named else _MOST_MODELS for model in winners]
    labels = [*named, "another"] if len(counts) > _MOST_MODELS else named
    return _letters(selection, classes), labels


def _letters(selection: Selection, classes: Any) -> str:
    countries = selection.countries
    others = np.where(countries.counts > 0, OTHER_YEARS, NO_ERRORS)
    return "".join(np.where(countries.is_shared, np.asarray(classes).astype(str), others))
