"""From a `[models.<label>]` table to a model: ours, a package's, a user's own, or a table's."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from mortgrid.errors import InputError, some, unknown
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS
from mortgrid.settings import checked, plain
from mortgrid.sources.forecast_options import ForecastOptions
from mortgrid.sources.spec import Source, relative_to

_ENTRY_POINTS = "mortgrid.models"
TABLE = "table"


def _listed(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or any(isinstance(s, str) and not s.strip() for s in sources):
        raise ValueError("it is empty; give a path")
    if any(isinstance(s, Mapping | int | float) and not hasattr(s, "dims") for s in sources):
        raise ValueError(f"give a path in quotes, not {source!r}")
    return sources


class Table(ForecastOptions):
    """Forecasts made elsewhere, scored as they are"""

    version: ClassVar[int] = 1

    source: Annotated[list[Any], BeforeValidator(_listed), Field(exclude=True)]

    def sources_in(self, folder: Path) -> list[Source]:
        """With paths relative to the config's `folder`."""
        return [relative_to(folder, s) if isinstance(s, str) else s for s in self.source]


def installed() -> dict[str, EntryPoint]:
    """The models of other packages. Ours keep their names."""
    found = entry_points(group=_ENTRY_POINTS)
    return {point.name: point for point in found if point.name not in (*MODELS, TABLE)}


def is_known(name: str) -> bool:
    return name in MODELS or name in installed()  # which takes a while, so is asked last


def build_model(label: str, table: Mapping[str, Any]) -> Model | Table:
    options, at = dict(table), ("models", label)
    kind, key = options.pop("kind", None), f"models.{label}.kind"
    if kind is None and not is_known(label):
        raise InputError(
            f"{key} is missing; choose from {some([*MODELS, *installed(), TABLE], 30)}"
        )
    if label in MODELS and kind is not None and not (isinstance(kind, str) and kind == label):
        name = kind if isinstance(kind, str) else "a method of your own"
        raise InputError(f"{key}: {name} cannot go by another model's name; choose a new one")
    kind = label if kind is None else kind
    if isinstance(kind, str):
        if kind == TABLE:
            return checked(Table, options, at)
        if kind in MODELS:
            tables = MODELS[kind].tables  # which may be frames
            options = {key: own if key in tables else plain(own) for key, own in options.items()}
            return checked(MODELS[kind], options, at)
        if kind not in (others := installed()):
            raise InputError(f"{key}: {unknown('model', kind, [*MODELS, *others, TABLE])}")
        kind = load(others[kind])
    from mortgrid.models.own.packing import own_model

    return own_model(label, kind, options)


def load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        package = point.dist.name if point.dist else point.module
        raise InputError(
            f"the model {point.name} of the package {package} cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from None
