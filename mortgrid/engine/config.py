"""The config: its keys and defaults, from a TOML file or from Python arguments."""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from mortgrid.engine.base_period import BasePeriod
from mortgrid.engine.clusters.settings import ClusterConfig
from mortgrid.errors import InputError, unknown
from mortgrid.lifetable.indicators import INDICATORS
from mortgrid.lifetable.measures import Measure
from mortgrid.models.base import Model
from mortgrid.models.jump_off import JumpOffRule
from mortgrid.models.registry import MODELS
from mortgrid.settings import Section, checked, one_of
from mortgrid.sources.spec import Columns, Sex, Source, described, relative_to
from mortgrid.store.addresses import local_path
from mortgrid.text import decode

T = TypeVar("T")
_LARGEST_CONFIG = 2**20


def _plain(value: Any) -> Any:
    """NumPy's numbers and xarray's labels, as Python's own."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def as_list(value: Any) -> list[Any]:
    value = _plain(value)
    is_one = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    return [value] if is_one else [_plain(item) for item in value]


def _distinct(labels: list[T]) -> list[T]:
    if not labels:
        raise ValueError("the list is empty")
    if twice := [label for at, label in enumerate(labels) if label in labels[:at]]:
        raise ValueError(f"{twice[0]!r} is there twice")
    return labels


def _in_order(span: list[int]) -> list[int]:
    if len(span) != 2 or span[0] > span[1]:
        raise ValueError(f"give the first and the last, in that order, not {span}")
    return span


def _parsed_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(label: str) -> str:
        parse(label)
        return label

    return AfterValidator(check)


def _paths_only(source: object) -> object:
    for location, _ in described(source):
        if not (isinstance(location, str) and location):
            raise ValueError(f"give a path in quotes, not {location!r}")
    return source


Whole = Annotated[int, BeforeValidator(_plain)]
Labels = Annotated[list[T], BeforeValidator(as_list), AfterValidator(_distinct)]
Span = Annotated[
    list[Annotated[int, Field(ge=0, le=9999)]], BeforeValidator(as_list), AfterValidator(_in_order)
]
IndicatorName = Annotated[str, one_of("indicator", INDICATORS)]
BasePeriodLabel = Annotated[str, BeforeValidator(lambda given: str(BasePeriod.parse(str(given))))]


class Preparation(Section):
    open_age: Whole = Field(default=100, ge=1, le=130)
    old_ages: Literal["repair", "smooth"] = "repair"


class ReadConfig(Section):
    countries: Labels[str] | None = None
    columns: Columns = Field(default_factory=dict)
    ungroup: bool = False


class DataConfig(ReadConfig, Preparation):
    source: Labels[Annotated[Any, AfterValidator(_paths_only)]] = Field(default_factory=list)
    sexes: Labels[Sex] | None = None
    years: Span | None = None


class GridConfig(Section):
    countries: Labels[str] | None = None
    models: Labels[str] | None = None
    indicators: Labels[IndicatorName] = ["mx"]
    jump_off_rates: Labels[Annotated[str, _parsed_by(JumpOffRule.parse)]] = ["observed"]
    base_periods: Labels[BasePeriodLabel] = ["30y"]
    jump_off_years: Span | None = None
    horizon: Whole = Field(default=20, ge=1, le=200)
    measures: Labels[Annotated[str, _parsed_by(Measure.parse)]] = ["e0", "edag0"]


class Config(Section):
    data: DataConfig = DataConfig()
    grid: GridConfig = GridConfig()
    models: dict[str, dict[str, Any]] = Field(default_factory=dict)
    cluster: ClusterConfig = ClusterConfig()

    def build_models(self) -> dict[str, Model]:
        """The grid's models by label. By default these are Lee-Carter and every variant."""
        variants = {label: build_model(label, options) for label, options in self.models.items()}
        labels = self.grid.models or list(dict.fromkeys(["lee_carter", *variants]))
        for label in labels:
            if label not in variants and label not in MODELS:
                raise InputError(f"grid.models: {unknown('model', label, [*MODELS, *variants])}")
        return {label: variants.get(label) or MODELS[label]() for label in labels}


def build_model(label: str, options: Mapping[str, Any]) -> Model:
    """A model from its `[models.<label>]` table."""
    options = {key: _plain(value) for key, value in options.items()}
    kind, key = options.pop("kind", None), f"models.{label}.kind"
    if kind is None and label not in MODELS:
        raise InputError(f"{key} is missing; choose from {', '.join(MODELS)}")
    if kind is not None and str(kind) not in MODELS:
        raise InputError(f"{key}: {unknown('model', kind, MODELS)}")
    if label in MODELS and kind not in (None, label):
        raise InputError(f"{key}: {kind} cannot go by another model's name; choose a new one")
    return checked(MODELS[kind or label], options, ("models", label))


def load_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_CONFIG + 1)
    except OSError as error:
        raise InputError(f"the config {path} cannot be read: {error.strerror}") from None
    if len(raw) > _LARGEST_CONFIG:
        raise InputError(f"{path} is above the limit of 1 MB for a config")
    try:
        config = checked(Config, tomllib.loads(decode(raw)))
        config.build_models()
    except tomllib.TOMLDecodeError as error:
        hint = "; write paths with / or in 'single quotes'" if b"\\" in raw else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "log_directory" in config.cluster.model_fields_set:
        logs = {"log_directory": str(path.parent / local_path(config.cluster.log_directory))}
        return config.model_copy(update={"cluster": config.cluster.model_copy(update=logs)})
    return config


def sources_of(config: Config, path: Path) -> list[Source]:
    """The sources of the config at `path`, to which they are relative."""
    if not config.data.source:
        raise InputError(f'{path}: data.source is missing; give a path, or "demo"')
    return [relative_to(path.parent, source) for source in config.data.source]
