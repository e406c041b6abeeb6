"""From a `[models.<label>]` table to a model: ours, a package's, a user's own, or a table's."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from mortgrid.errors import InputError, some, unknown
from mortgrid.models.own.packing import own_model
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS
from mortgrid.models.shared.following import Follower
from mortgrid.settings import Section, checked, plain
from mortgrid.sources.forecast_options import ForecastOptions

_ENTRY_POINTS = "mortgrid.models"
TABLE, PUBLISHED = "table", "published"


def _listed(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or any(isinstance(s, str) and not s.strip() for s in sources):
        raise ValueError("it is empty; give a path")
    if any(isinstance(s, Mapping | int | float) and not hasattr(s, "dims") for s in sources):
        raise ValueError(f"give a path in quotes, not {source!r}")
    return sources


class TableOptions(ForecastOptions):
    """Forecasts made elsewhere, scored as they are"""

    version: ClassVar[int] = 1

    source: Annotated[list[Any], BeforeValidator(_listed), Field(exclude=True)]


class PublishedOptions(Section):
    """The projection that came with the source, with its bounds"""

    version: ClassVar[int] = 1

    # Where the source's files are, if the data comes from a stored cube.
    source: Annotated[list[Any], BeforeValidator(_listed), Field(exclude=True)] = []


# A model, or the options of forecasts that were made elsewhere and have yet to be read.
Given = TableOptions | PublishedOptions
Configured = Model | Given


def installed() -> dict[str, EntryPoint]:
    """Return the models of other packages. None can take the name of one of ours."""
    installed = entry_points(group=_ENTRY_POINTS)
    return {point.name: point for point in installed if point.name not in (*MODELS, TABLE)}


def is_known(name: str) -> bool:
    # Listing what is installed takes a while, so it comes last.
    return name in (*MODELS, PUBLISHED) or name in installed()


def build_model(
    label: str, table: Mapping[str, Any], variants: Mapping[str, Mapping[str, Any]] | None = None
) -> Configured:
    """Return the model that a `[models.<label>]` table describes. No file is read yet.

    `variants` are the config's tables by label, one of which the model may follow.
    """
    options, place = dict(table), ("models", label)
    kind, key = options.pop("kind", None), f"models.{label}.kind"
    if kind is None and not is_known(label):
        raise InputError(
            f"{key} is missing; choose from {some([*MODELS, *installed(), PUBLISHED, TABLE], 30)}"
        )
    if label in MODELS and kind is not None and not (isinstance(kind, str) and kind == label):
        name = kind if isinstance(kind, str) else "a method of your own"
        raise InputError(f"{key}: {name} cannot go by another model's name; choose a new one")
    kind = label if kind is None else kind
    if isinstance(kind, str):
        if kind == TABLE:
            return checked(TableOptions, options, place)
        if kind in MODELS:
            frames = getattr(MODELS[kind], "tables", ())
            options = {k: value if k in frames else plain(value) for k, value in options.items()}
            model = checked(MODELS[kind], options, place)
            return (
                _following(label, model, variants or {}) if isinstance(model, Follower) else model
            )
        if kind not in (others := installed()):
            if kind == PUBLISHED:
                return checked(PublishedOptions, options, place)
            raise InputError(
                f"{key}: {unknown('model', kind, [*MODELS, *others, PUBLISHED, TABLE])}"
            )
        kind = load(others[kind])
    return own_model(label, kind, options)


def _following(label: str, follower: Follower, variants: Mapping[str, Any]) -> Follower:
    """Build the model that a follower names. By default it has the same shocks and taper."""
    key, named = f"models.{label}.follows", follower.follows
    if isinstance(named, Mapping):
        table = {"kind": "lee_carter", **named}
    elif isinstance(named, str) and named in variants:
        table = {"kind": named, **variants[named]}
    else:
        table = {"kind": named}
    if isinstance(kind := table["kind"], str):
        if kind in (TABLE, PUBLISHED) or issubclass(MODELS.get(kind, Model), Follower):
            raise InputError(f"{key}: it cannot follow {kind}; name a model such as lee_carter")
        if not is_known(kind):
            raise InputError(f"{key}: {unknown('model', kind, [*MODELS, *installed(), *variants])}")
    if "shocks" not in table and follower.shocks:
        table = {"shocks": follower.shocks, "shock_half_life": follower.shock_half_life} | table
    if follower.taper_age:
        table = {"taper_age": follower.taper_age} | table
    followed = build_model(f"{label}.follows", table)
    assert isinstance(followed, Model)
    if "mx" not in followed.needs().indicators:
        raise InputError(f"{key}: it must forecast death rates, on the indicator mx")
    return follower.following(followed, kind if isinstance(kind, str) else "own")


def load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        package = point.dist.name if point.dist else point.module
        raise InputError(
            f"the model {point.name} of the package {package} cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from None
