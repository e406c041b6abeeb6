"""The HTML of a page, which needs nothing from outside and shows every text as text."""

import base64
import gzip
import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from mortgrid.report.canvas import Figure, png
from mortgrid.report.parts import Control, Live, Part


@dataclass(frozen=True)
class Exploring:
    """What a page needs so that its reader can make other selections."""

    controls: list[Control]
    opening: Live
    data: Mapping[str, Any]
    # The sections that hold for every selection. The others' fixed parts are of the first alone.
    for_all: Collection[str]


def html_page(
    title: str,
    subtitle: str | Live,
    warnings: Iterable[str],
    sections: Mapping[str, list[Part]],
    exploring: Exploring | None = None,
) -> str:
    """Return the page, with the warnings at its top. A section without parts is left out."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mortgrid.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda part: type(part).__name__, image=_image, packed=_packed_json
    )
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        warnings=list(warnings),
        sections={name: parts for name, parts in sections.items() if parts},
        exploring=exploring,
        plotly=_packed_plotly,
    )


def _image(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(png(figure)).decode()}"


def _packed(text: str) -> str:
    """Compress a text. In base64, nothing in it can end the element that holds it."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _packed_json(data: Mapping[str, Any]) -> str:
    return _packed(json.dumps(data, separators=(",", ":"), allow_nan=False))


@cache
def _packed_plotly() -> str:
    from plotly.offline import get_plotlyjs

    return _packed(get_plotlyjs())
