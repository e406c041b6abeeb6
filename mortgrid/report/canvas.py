"""What all figures share. They touch neither pyplot nor the user's settings."""

import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr
from matplotlib import colormaps, figure
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, is_color_like
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mortgrid.analysis.methods import shortlist
from mortgrid.analysis.words import SEXES, capitalised
from mortgrid.errors import InputError, unknown

# Okabe and Ito's colours, which people with any colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX"
GREY, DARK_GREY = "#c4c4c4", "#555555"
_LONGEST_NAME, _LETTERS_AN_INCH = 44, 12.5


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        """Return the image for a notebook, which would show none until pyplot is used."""
        return png(self, 100)


def png(whole: Figure, dpi: int = 120) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in another script
        whole.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


class Look(TypedDict, total=False):
    """The options that every plot takes. `Plots` describes them."""

    ax: Axes | Sequence[Axes] | NDArray[Any] | None
    figsize: tuple[float, float] | None
    colors: Any
    cmap: str | Colormap | None
    caption: bool | None


class Canvas:
    """Where one figure is drawn, and in which colours: a new figure, or the user's axes."""

    figure: Figure  # once `panels` has been called

    def __init__(self, **look: Unpack[Look]) -> None:
        for name in set(look) - set(Look.__annotations__):
            raise InputError(unknown("option", name, list(Look.__annotations__)))
        ax = look.get("ax")
        self._axes: list[Axes] = [] if ax is None else np.ravel(np.array(ax, object)).tolist()
        if not all(isinstance(panel, Axes) for panel in self._axes):
            raise InputError("ax: give matplotlib axes, as `plt.subplots()` returns them")
        self._size, self._cmap = look.get("figsize"), look.get("cmap")
        if self._size is not None and (self._axes or np.shape(self._size) != (2,)):
            raise InputError("figsize: give a width and a height in inches, and no ax")
        if isinstance(self._cmap, str) and self._cmap not in colormaps:
            raise InputError(f"cmap: {unknown('colour map', self._cmap, list(colormaps))}")
        self._has_caption = not self._axes if look.get("caption") is None else look["caption"]
        colours: Any = look.get("colors")
        self.colour_by_name = dict(colours) if isinstance(colours, Mapping) else {}
        is_list = colours is not None and not isinstance(colours, Mapping)
        self._listed = ([colours] if is_color_like(colours) else list(colours)) if is_list else []
        for colour in (*self._listed, *self.colour_by_name.values()):
            if not is_color_like(colour):
                raise InputError(f"colors: {colour!r} is no colour that matplotlib knows")

    def panels(
        self,
        about: xr.Dataset,
        title: str,
        details: str,
        size: tuple[float, float],
        shape: tuple[int, int] = (1, 1),
        count: int | None = None,
        **sharing: Any,
    ) -> list[Axes]:
        """Return `count` panels in a grid. With or without a caption, simulated data says so."""
        count = count or shape[0] * shape[1]
        texts = [capitalised(title), details] if self._has_caption else []
        texts.append(about.attrs.get("title", ""))
        if self._axes:
            axes = self._users_axes(shape, count, sharing)
            self.figure = axes[0].get_figure(root=True)  # type: ignore[assignment]
            self._caption_above(self._axes[0], texts)
        else:
            self.figure = Figure(figsize=self._size or size, layout="constrained")
            if heading := _wrapped(texts, self.figure.get_figwidth()):
                style: dict[str, Any] = {"size": 10.5, "linespacing": 1.4, "parse_math": False}
                self.figure.suptitle(heading, x=0.01, ha="left", **style)
            axes = _first(self.figure.subplots(*shape, squeeze=False, **sharing), count)
        for panel in axes:
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=9)
            panel.grid(color="#ececec")
            panel.set_axisbelow(True)
        self._panels = axes
        return axes

    def _users_axes(
        self, shape: tuple[int, int], count: int, sharing: dict[str, Any]
    ) -> list[Axes]:
        """Return the user's axes. The place of a single one is divided among the panels."""
        if len(self._axes) >= count:
            return self._axes[:count]
        if len(self._axes) > 1 or (place := self._axes[0].get_subplotspec()) is None:
            raise InputError(f"ax: this plot has {count} panels, so give as many axes")
        self._axes[0].set_axis_off()
        return _first(place.subgridspec(*shape).subplots(squeeze=False, **sharing), count)

    def _caption_above(self, panel: Axes, texts: list[str]) -> None:
        if heading := _wrapped(texts, panel.bbox.width / self.figure.dpi * 1.2):
            style: dict[str, Any] = {"size": 8.5, "va": "bottom", "parse_math": False}
            panel.annotate(heading, (0, 1), (0, 20), "axes fraction", "offset points", **style)

    def colour(self, position: int, name: object = None) -> Any:
        """Return the colour of the line with this name, or else of that position in a legend."""
        colours = self._listed or COLOURS
        return self.colour_by_name.get(name, colours[position % len(colours)])

    def colour_map(self, default: str | Colormap) -> Colormap:
        if self._cmap is None and len(self._listed) > 1:
            return LinearSegmentedColormap.from_list("listed", self._listed)
        return colormaps.get_cmap(default if self._cmap is None else self._cmap)

    def legend(self, handles: Sequence[Any], names: Sequence[object]) -> None:
        """Name the lines: under our own figure, or within the last of the user's axes."""
        labels = [plain(name) for name in names]
        if self._axes:
            self._panels[-1].legend(handles, labels, frameon=False, fontsize=8)
            return
        fitting = self.figure.get_figwidth() * _LETTERS_AN_INCH // (max(map(len, labels)) + 9)
        columns = max(1, min(len(labels), int(fitting)))
        self.figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )

    def colour_bar(self, scale: ScalarMappable, axes: Axes | list[Axes], **style: Any) -> None:
        (axes[0] if isinstance(axes, list) else axes).figure.colorbar(
            scale, ax=axes, pad=0.02, **style
        )

    def year_colours(self, years: NDArray[Any]) -> ScalarMappable:
        """Add a colour bar of the jump-off years beside all panels, and return its scale."""
        limits = Normalize(years.min() - 0.5, years.max() + 0.5)
        scale = ScalarMappable(limits, self.colour_map("viridis"))
        ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        self.colour_bar(scale, self._panels, label="jump-off year", ticks=ticks, aspect=35)
        return scale

    def to_name(self, ranked: xr.Dataset) -> list[int]:
        """Choose the methods to name: those with a colour of the user's, and a `shortlist`."""
        wanted = np.flatnonzero(np.isin(ranked.method_name.values, [*self.colour_by_name])).tolist()
        most = max(len(self._listed), len(COLOURS) - 1, len(wanted) + 2)
        return shortlist(ranked, most + (ranked.sizes["method_name"] == most + 1), wanted)

    def method_lines(
        self, panel: Axes, along: xr.DataArray, values: xr.DataArray, named: Sequence[int]
    ) -> list[tuple[Line2D, str]]:
        """Draw those of `values` (method_name, ...) at `named` in colour, over the rest in grey."""
        rows, lines = values.transpose("method_name", ...).values, []
        # A level that a method does not give is no gap in its line, but a missing horizon is.
        is_drawn = np.isfinite(rows) | (along.name != "quantile")
        points = [(along.values[kept], row[kept]) for row, kept in zip(rows, is_drawn, strict=True)]
        for position, row in enumerate(named):
            name = values.method_name.values[row]
            lines.append((self.line(panel, *points[row], position, name), name))
        if others := [line for row, line in enumerate(points) if row not in named]:
            grey = [panel.plot(*line, color=GREY, linewidth=0.7, zorder=1)[0] for line in others]
            lines.append((grey[0], f"{len(others)} more"))
        return lines

    def line(self, panel: Axes, x: Any, y: Any, position: int, name: object) -> Line2D:
        """Draw a named line, which a few markers tell from the others in black and white too."""
        style: dict[str, Any] = {"color": self.colour(position, name), "markersize": 4, "zorder": 3}
        every = max(1, int(np.isfinite(np.asarray(y)).sum()) // 7)
        marker = MARKERS[position % len(MARKERS)]
        return panel.plot(x, y, marker=marker, markevery=every, **style)[0]


def _wrapped(texts: Sequence[str], inches: float) -> str:
    width = max(20, round(inches * _LETTERS_AN_INCH))
    return "\n".join(textwrap.fill(text, width) for text in texts if text)


def _first(grid: Any, count: int) -> list[Axes]:
    """Return the first axes of a grid, and remove the rest."""
    axes = list(grid.flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count] if count < len(axes) else ():  # some have no panel below them
        panel.tick_params(labelbottom=True)
    return axes[:count]


def grid_for(count: int, most_across: int = 3) -> tuple[int, int]:
    """Return the numbers of rows and columns of a grid for `count` panels."""
    rows = -(-count // most_across)
    return rows, -(-count // rows)


def plain(name: object) -> str:
    """Return a user's name as a label that fits, with any $ escaped so it starts no formula."""
    text = " ".join(str(name).split())
    text = text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
    return text.replace("$", r"\$")


def entitle(panel: Axes, name: str) -> None:
    panel.set_title(textwrap.fill(plain(name), 28), size=10, weight="bold")


def whole_numbers(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def who(cube: xr.Dataset) -> str:
    """Name a cube's populations, as in "Sweden, women" or "30 countries, women and men"."""
    names = np.atleast_1d(cube.get("country_name", cube.country).values)
    sexes = [SEXES[sex] for sex in np.atleast_1d(cube.sex.values)]
    where = names[0] if names.size == 1 else f"{names.size} {plural_of(cube)}"
    return f"{where}, {' and '.join(sexes)}"


def plural_of(cube: xr.Dataset) -> str:
    """Return the word for a cube's places, which may be the UN's aggregates."""
    are_regions = np.atleast_1d(cube.coords.get("is_aggregate", False)) == 1
    return "regions" if are_regions.all() else "places" if are_regions.any() else "countries"
