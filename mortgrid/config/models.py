"""From a `[models.<label>]` table to a model: ours, a package's, a user's own, or a table's."""

from collections.abc import Iterable, Mapping
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from mortgrid.config.sweeps import variants_of
from mortgrid.errors import InputError, some, unknown
from mortgrid.models.boosted import Boosted
from mortgrid.models.ensemble import Ensemble
from mortgrid.models.own.adapters import name_of
from mortgrid.models.own.packing import own_model
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS
from mortgrid.models.shared.following import Follower
from mortgrid.settings import Section, as_list, checked, plain
from mortgrid.sources.forecast_options import ForecastOptions

_ENTRY_POINTS = "mortgrid.models"
TABLE, PUBLISHED = "table", "published"
# These names came after the first release, so a user's variant or package may have them already.
_LATER_NAMES = (PUBLISHED, "relational", "peer_trend", "ensemble", "boosted", "topals")
_BEGUN: Mapping[str, Any] = {}  # stands for the table of an ensemble while its members are built


def _listed(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or any(isinstance(s, str) and not s.strip() for s in sources):
        raise ValueError("it is empty; give a path")
    if any(isinstance(s, Mapping | int | float) and not hasattr(s, "dims") for s in sources):
        raise ValueError(f"give a path in quotes, not {source!r}")
    return sources


class ForecastTableOptions(ForecastOptions):
    """Forecasts made elsewhere, scored as they are"""

    version: ClassVar[int] = 1

    source: Annotated[list[Any], BeforeValidator(_listed), Field(exclude=True)]


class PublishedOptions(Section):
    """The projection that came with the source, with its bounds"""

    version: ClassVar[int] = 1

    # Where the source's files are, if the data comes from a stored cube.
    source: Annotated[list[Any], BeforeValidator(_listed), Field(exclude=True)] = []


# A model, or the options of forecasts that were made elsewhere and have yet to be read.
Given = ForecastTableOptions | PublishedOptions
Configured = Model | Given


def installed() -> dict[str, EntryPoint]:
    """Return the models of other packages. None can take the name of one of our first."""
    taken = {*MODELS, TABLE}.difference(_LATER_NAMES)
    return {each.name: each for each in entry_points(group=_ENTRY_POINTS) if each.name not in taken}


def is_known(name: str) -> bool:
    # Listing what is installed takes a while, so it comes last.
    return name in (*MODELS, PUBLISHED) or name in installed()


def labels_and_variants(models: Any) -> tuple[list[Any], dict[str, Any]]:
    """Split a Python argument into the config's `grid.models` and its `[models.*]` tables."""
    labels: list[Any] = []
    variants: dict[str, Any] = {}
    for entry in [models] if isinstance(models, Model) else as_list(models):
        if isinstance(entry, str):
            labels.append(entry)
            continue
        if not isinstance(entry, Mapping) and name_of(entry) == "<lambda>":
            raise InputError('models: a lambda needs a name, as in {"mine": lambda ...}')
        named = entry if isinstance(entry, Mapping) else {name_of(entry): entry}
        for label, method in named.items():
            labels.append(label)
            variants[label] = method if isinstance(method, Mapping) else {"kind": method}
    return labels, variants


def tables_named(
    labels: Iterable[str], variants: Mapping[str, Mapping[str, Any]], key: str
) -> dict[str, Mapping[str, Any]]:
    """Return the table of each model that `labels` name. A sweep's label names all its variants."""
    sweeps = {label: variants_of(label, table) for label, table in variants.items()}
    singles = {name: table for sweep in sweeps.values() for name, table in sweep.items()}
    if len(singles) < len(names := [name for sweep in sweeps.values() for name in sweep]):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"models.{twice}: a sweep makes a variant of this name; choose another")
    tables: dict[str, Mapping[str, Any]] = {}
    for label in labels:
        if label not in (*sweeps, *singles) and not is_known(label):
            known = [*MODELS, PUBLISHED, *installed(), *sweeps, *singles]
            raise InputError(f"{key}: {unknown('model', label, known)}")
        tables |= sweeps.get(label) or {label: singles.get(label, {})}
    return tables


def kind_of(label: str, table: Mapping[str, Any]) -> str:
    """Name the kind of model that a table describes. A user's method is "own"."""
    return kind if isinstance(kind := table.get("kind", label), str) else "own"


def build_model(
    label: str, table: Mapping[str, Any], variants: Mapping[str, Mapping[str, Any]] | None = None
) -> Configured:
    """Return the model that a `[models.<label>]` table describes. No file is read yet.

    `variants` are the config's tables by label, which the model may follow or have as members.
    """
    options, place = dict(table), ("models", label)
    kind, key = options.pop("kind", None), f"models.{label}.kind"
    if kind is None and not is_known(label):
        raise InputError(
            f"{key} is missing; choose from {some([*MODELS, *installed(), PUBLISHED, TABLE], 30)}"
        )
    is_taken = label in MODELS and label not in _LATER_NAMES
    if is_taken and kind is not None and not (isinstance(kind, str) and kind == label):
        name = kind if isinstance(kind, str) else "a method of your own"
        raise InputError(f"{key}: {name} cannot go by another model's name; choose a new one")
    kind = label if kind is None else kind
    if isinstance(kind, str):
        if kind == TABLE:
            return checked(ForecastTableOptions, options, place)
        if kind in MODELS and not (kind in _LATER_NAMES and kind in installed()):
            frames = getattr(MODELS[kind], "tables", ())
            options = {k: value if k in frames else plain(value) for k, value in options.items()}
            model = checked(MODELS[kind], options, place)
            if isinstance(model, Follower):
                return _following(label, model, variants or {})
            if isinstance(model, Boosted) and not find_spec("sklearn"):
                raise InputError(
                    f'{key}: boosted needs scikit-learn; run pip install "mortgrid[boosting]"'
                )
            if isinstance(model, Ensemble):
                return _with_members(label, model, variants or {})
            return model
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
    others = {name: each for name, each in variants.items() if name not in (label, str(named))}
    followed = build_model(f"{label}.follows", _inheriting(table, follower), others)
    assert isinstance(followed, Model)
    if "mx" not in followed.needs().indicators:
        raise InputError(f"{key}: it must forecast death rates, on the indicator mx")
    return follower.following(followed, kind if isinstance(kind, str) else "own")


def _with_members(label: str, ensemble: Ensemble, variants: Mapping[str, Any]) -> Ensemble:
    """Build an ensemble's members. By default they have its shocks and taper."""
    key = f"models.{label}.members"
    labels, inline = labels_and_variants(ensemble.members)
    if twice := [name for name in labels if labels.count(name) > 1]:
        raise InputError(f"{key}: {twice[0]!r} is there twice")
    if circle := [
        n for n in labels if n not in inline and (n == label or variants.get(n) is _BEGUN)
    ]:
        raise InputError(f"{key}: {circle[0]} would be a member of itself")
    variants = {**variants, label: _BEGUN, **inline}
    tables, members = tables_named(labels, variants, key), {}
    for name, table in tables.items():
        member = build_model(name, _inheriting(table, ensemble), variants)
        if not isinstance(member, Model):
            raise InputError(f"{key}: {name} was made elsewhere, so it cannot be a member")
        members[name] = member
    if isinstance(ensemble.weights, list) and len(ensemble.weights) != len(members):
        raise InputError(
            f"models.{label}.weights: give one for each of {some(members)}, "
            f"not {len(ensemble.weights)}"
        )
    return ensemble.with_members(members, {n: kind_of(n, table) for n, table in tables.items()})


def _inheriting(table: Mapping[str, Any], parent: Model) -> dict[str, Any]:
    """Give a table the shocks and the taper of the model that uses it, unless it has its own."""
    inherited: dict[str, Any] = {"taper_age": parent.taper_age} if parent.taper_age else {}
    if parent.shocks and "shocks" not in table:
        inherited |= {"shocks": parent.shocks, "shock_half_life": parent.shock_half_life}
    return inherited | {**table}


def load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        package = point.dist.name if point.dist else point.module
        raise InputError(
            f"the model {point.name} of the package {package} cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from None
