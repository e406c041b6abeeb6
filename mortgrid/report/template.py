"""The HTML of a page, which needs nothing from outside and shows every text as text."""

import base64
from collections.abc import Iterable, Mapping

import jinja2

from mortgrid.report.canvas import Figure, png
from mortgrid.report.parts import Part


def html_page(
    title: str, subtitle: str, warnings: Iterable[str], sections: Mapping[str, list[Part]]
) -> str:
    """Return the page, with the warnings at its top. A section without parts is left out."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mortgrid.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(kind=lambda part: type(part).__name__, image=_image)
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        warnings=list(warnings),
        sections={name: parts for name, parts in sections.items() if parts},
    )


def _image(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(png(figure)).decode()}"
