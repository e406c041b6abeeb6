"""What all figures share. They touch neither pyplot nor the user's settings."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import figure
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mortgrid.analysis.words import SEXES

# Okabe and Ito's, which people with any colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX"
GREY, DARK_GREY = "#c4c4c4", "#555555"
_LONGEST_NAME, _LETTERS_AN_INCH = 44, 12.5


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        return png(self, 100)


def png(whole: Figure, dpi: int = 120) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in another script
        whole.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


def panels(
    about: xr.Dataset,
    title: str,
    details: str,
    size: tuple[float, float],
    shape: tuple[int, int] = (1, 1),
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches, which says so if `about` is simulated."""
    whole = Figure(figsize=size, layout="constrained")
    width = round(size[0] * _LETTERS_AN_INCH)
    texts = (title[:1].upper() + title[1:], details, about.attrs.get("title", ""))
    heading = "\n".join(textwrap.fill(text, width) for text in texts if text)
    whole.suptitle(heading, x=0.01, ha="left", size=10.5, linespacing=1.4, parse_math=False)
    axes = list(whole.subplots(*shape, squeeze=False, **sharing).flat)
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
        own.tick_params(labelsize=9)
        own.grid(color="#ececec")
        own.set_axisbelow(True)
    return whole, axes


def grid_for(count: int, most_across: int = 3) -> tuple[int, int]:
    rows = -(-count // most_across)
    return rows, -(-count // rows)


def remove_spare(axes: list[Axes], count: int) -> None:
    for spare in axes[count:]:
        spare.remove()
    for own in axes[:count]:
        own.tick_params(labelbottom=True)


def plain(name: object) -> str:
    """A user's name as a label: of a length that fits, and with no $ to start a formula."""
    text = " ".join(str(name).split())
    text = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
    return text.replace("$", r"\$")


def entitle(panel: Axes, name: str) -> None:
    panel.set_title(textwrap.fill(plain(name), 28), size=10, weight="bold")


def legend(whole: Figure, handles: Sequence[Any], names: Sequence[object]) -> None:
    labels = [plain(name) for name in names]
    fitting = whole.get_figwidth() * _LETTERS_AN_INCH // (max(map(len, labels)) + 9)
    columns = max(1, min(len(labels), int(fitting)))
    whole.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def method_lines(
    panel: Axes, along: xr.DataArray, values: xr.DataArray, named: Sequence[int]
) -> list[tuple[Line2D, str]]:
    """Those of `values` (method_name, ...) at `named` in colour, over the rest in grey."""
    rows, lines = values.transpose("method_name", ...).values, []
    # A level that a method does not give is no gap in its line, but a missing horizon is.
    is_drawn = np.isfinite(rows) | (along.name != "quantile")
    points = [(along.values[kept], row[kept]) for row, kept in zip(rows, is_drawn, strict=True)]
    for at, row in enumerate(named):
        style: dict[str, Any] = {"color": COLOURS[at], "marker": MARKERS[at], "markersize": 4}
        x, y = points[row]
        (line,) = panel.plot(x, y, markevery=max(1, x.size // 10), zorder=3, **style)
        lines.append((line, values.method_name.values[row]))
    if others := [line for row, line in enumerate(points) if row not in named]:
        grey = [panel.plot(*line, color=GREY, linewidth=0.7, zorder=1)[0] for line in others]
        lines.append((grey[0], f"{len(others)} more"))
    return lines


def year_colours(whole: Figure, axes: list[Axes], years: NDArray[Any]) -> ScalarMappable:
    scale = ScalarMappable(Normalize(years.min() - 0.5, years.max() + 0.5), "viridis")
    ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    whole.colorbar(scale, ax=axes, label="jump-off year", ticks=ticks, aspect=35, pad=0.02)
    return scale


def whole_numbers(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def who(cube: xr.Dataset) -> str:
    """Such as "Sweden, women" or "30 countries, women and men"."""
    names = np.atleast_1d(cube.get("country_name", cube.country).values)
    sexes = [SEXES[sex] for sex in np.atleast_1d(cube.sex.values)]
    return f"{names[0] if names.size == 1 else f'{names.size} countries'}, {' and '.join(sexes)}"
