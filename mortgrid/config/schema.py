"""The config: its keys and defaults, from a TOML file or from Python arguments."""

import os
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    WrapValidator,
)

from mortgrid.config.cluster import ClusterConfig
from mortgrid.config.measures import OwnMeasure
from mortgrid.config.models import Configured, build_model, tables_named
from mortgrid.errors import InputError
from mortgrid.lifetable.indicators import SCHEDULE_INDICATORS
from mortgrid.lifetable.measures import Measure
from mortgrid.lifetable.zeros import ZeroRule
from mortgrid.models.protocol import IndicatorName
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.settings import (
    Labels,
    Section,
    Span,
    Whole,
    as_list,
    checked,
    one_of,
    option,
    parse_toml,
    plain,
)
from mortgrid.sources.spec import (
    REAL_TIME,
    Columns,
    Sex,
    Source,
    described,
    relative_to,
    without_options,
)
from mortgrid.store.addresses import local_path
from mortgrid.store.vintages import VINTAGE
from mortgrid.text import decode

LONGEST_HORIZON = 200
LAST: Any = "last"  # as `jump_off_years`: each population's last year alone
_LARGEST_CONFIG, _MOST_QUANTILES, _MOST_PATHS = 2**20, 99, 100_000
_WIDEST_GROUP = 20


def _parsed_by(parse: Callable[[str], object]) -> AfterValidator:
    def check(label: str) -> str:
        parse(label)
        return label

    return AfterValidator(check)


def _measure(measure: object) -> object:
    if not isinstance(measure, OwnMeasure):
        Measure.parse(str(measure))
    return measure


def _paths_only(source: object) -> object:
    for location, _ in described(source):
        if not (isinstance(location, str) and location):
            raise ValueError(f"give a path in quotes, not {location!r}")
    return source


def _or_last(years: object, as_span: Callable[[object], object]) -> object:
    if not isinstance(years, str):
        return as_span(years)
    if years != LAST:
        raise ValueError(f'give the first and the last year, or "{LAST}", not {years!r}')
    return years


def _paths_or_tables(source: object) -> object:
    """Check a truth, whose options may be those of a table of measures."""
    _paths_only(without_options(source))
    return source


def _by_label(vintages: object) -> object:
    """Label a list of sources by their names, without any suffix."""
    if isinstance(vintages, Mapping):
        return {str(plain(label)): source for label, source in vintages.items()}
    sources = as_list(vintages)
    if not all(isinstance(source, str | os.PathLike) for source in sources):
        raise ValueError('give each source a label, as in {"2019" = ...}')
    labels = [PurePath(source).name.partition(".")[0] for source in sources]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f'two are called {twice[0]!r}; label them, as in {{"2019" = ...}}')
    return dict(zip(labels, sources, strict=True))


def _as_names(vintages: dict[str, Any]) -> dict[str, Any]:
    """Check that each label can name a store, on any disk."""
    for label in vintages:
        if not VINTAGE.fullmatch(label):
            raise ValueError(f"write a label with up to 60 letters, digits and ._-, not {label!r}")
    if len({label.lower() for label in vintages}) < len(vintages):
        raise ValueError("two labels differ only in their capitals")
    return vintages


def _ungrouping(value: object) -> object:
    if not (isinstance(value, bool) or (isinstance(value, str) and value == REAL_TIME)):
        raise ValueError(f'give true, false or "{REAL_TIME}", not {value!r}')
    return value


def _width_or_starts(groups: object) -> int | list[int]:
    width = plain(groups)
    if type(width) is int and 1 <= width <= _WIDEST_GROUP:
        return width
    starts = [] if isinstance(width, int | float) else as_list(groups)
    if not starts or any(type(age) is not int for age in starts) or starts != sorted({*starts}):
        raise ValueError(
            f"give a width of up to {_WIDEST_GROUP} years, such as 5, or the rising ages at which "
            f"the groups start, such as [0, 1, 5, 15]; not {groups!r}"
        )
    return starts


def _rising(levels: list[float] | None) -> list[float] | None:
    if levels and len(levels) > _MOST_QUANTILES:
        raise ValueError(f"give at most {_MOST_QUANTILES}, not {len(levels)}")
    return levels and sorted(levels)


def _level(level: float) -> float:
    """Round a level, so that the 0.30000000000000004 of a range can be selected as 0.3."""
    if not 0.001 <= (rounded := round(level, 10)) <= 0.999:
        raise ValueError(f"give probabilities from 0.001 to 0.999, such as 0.9, not {level:g}")
    return rounded


_Levels = Annotated[
    Labels[Annotated[float, AfterValidator(_level)]] | None,
    BeforeValidator(lambda value: None if value is None else as_list(value) or None),
    AfterValidator(_rising),
]
_BasePeriodLabel = Annotated[str, BeforeValidator(lambda value: str(BasePeriod.parse(str(value))))]


class Preparation(Section):
    open_age: Whole = option(
        100,
        "Ages from here on are pooled into the open group. The data's own applies if it is lower, "
        "with a warning if you set this.",
        example="open_age = 95",
        ge=1,
        le=130,
    )
    old_ages: Literal["repair", "smooth"] = option(
        "repair",
        '"repair" replaces only the rates from age 80 that are zero, missing or above 1. "smooth" '
        "also replaces the oldest ages by a curve, as the HMD's life tables do.",
        example='old_ages = "smooth"',
    )
    zeros: ZeroRule = option(
        "share",
        'What models get where nobody died. "share" shares the year\'s deaths among the ages that '
        'have few, and adds none. "half" counts half a death, as the papers do.',
        example='zeros = "half"',
    )


class ReadConfig(Section):
    countries: Labels[str] | None = option(
        None,
        "The countries to read; by default all.",
        example='countries = ["SIM_STEADY", "SIM_CRISIS"]',
    )
    columns: Columns = option(
        {},
        "The names of columns that are not recognised, by their role.",
        example='columns = {age = "Alter"}',
    )
    ungroup: Annotated[Any, AfterValidator(_ungrouping)] = option(
        False,
        'Make single ages and single calendar years. "real_time" makes no year from later '
        "periods, as a back-test needs.",
        example='ungroup = "real_time"',
    )


class VintagesConfig(Section):
    """The argument `vintages` in Python, whose sources may be objects."""

    vintages: Annotated[dict[str, Any], BeforeValidator(_by_label), AfterValidator(_as_names)]


class DataConfig(ReadConfig, Preparation):
    close_at: Whole | None = option(
        None,
        "Extend life tables to this open age. It needs single ages, and an open age of 80 or more.",
        example="close_at = 120",
        ge=100,
        le=130,
    )
    source: Labels[Annotated[Any, AfterValidator(_paths_only)]] = option(
        [],
        'A path relative to the config, a web or fsspec address, "wpp2024", "demo", a table with '
        "options, or a list of these. Only this key, or else `vintages`, is required.",
        example='source = "hmd/"',
    )
    truth: Labels[Annotated[Any, AfterValidator(_paths_or_tables)]] = option(
        [],
        "What forecasts are scored on, if not the source: another source, or a table of measures. "
        "Models never see it.",
        example='truth = "wpp2024/"',
    )
    vintages: Annotated[
        dict[str, Labels[Annotated[Any, AfterValidator(_paths_only)]]],
        BeforeValidator(_by_label),
        AfterValidator(_as_names),
    ] = option(
        {},
        "In place of `source`, several releases of the data: a list of paths, or a table of them "
        "by label. It needs a `truth`.",
        example='vintages = {"2019" = "old/", "2023" = "new/"}',
    )
    sexes: Labels[Sex] | None = option(
        None,
        'By default "female" and "male", as far as the data has them. There is also "total".',
        example='sexes = ["total"]',
    )
    ages: Span | None = option(
        None,
        "The first and the last age to keep. The default `measures` are then at the first. A last "
        "age below the open group is closed, and must be 39 or more.",
        example="ages = [55, 100]",
    )
    age_groups: Annotated[Any, AfterValidator(_width_or_starts)] = option(
        None,
        "Join ages into groups. A width of 5 gives 0, 1-4, 5-9 and so on. A list gives their "
        "first ages, among which `open_age` must be.",
        example="age_groups = 5",
    )
    years: Span | None = option(
        None,
        "The first and the last year to keep. Later years are not scored either.",
        example="years = [1960, 2014]",
    )
    last_years: dict[str, Annotated[Whole, Field(ge=0, le=9999)]] = option(
        {},
        "An earlier last year for some countries.",
        example="last_years = {SIM_CRISIS = 2010}",
    )


class GridConfig(Section):
    countries: Labels[str] | None = option(
        None,
        "The countries to forecast; by default all of the data but aggregates. Models may still "
        "learn from the others.",
        example='countries = ["SIM_STEADY"]',
    )
    models: Labels[str] | None = option(
        None,
        "Names of models and variants; by default `lee_carter` and every variant.",
        example='models = ["lee_carter", "auto"]',
    )
    indicators: Labels[IndicatorName] = option(
        ["mx"],
        'The scales on which to extrapolate: "mx", "qx", "lx", "dx" or "e0".',
        example='indicators = ["mx", "dx"]',
    )
    jump_off_rates: Labels[Annotated[str, _parsed_by(JumpOffRule.parse)]] = option(
        ["observed"],
        'The rules for where a forecast starts: "fitted", "observed", "graduated", "blend", or '
        '"meanN" and "residualN" with a number of years for N.',
        example='jump_off_rates = ["fitted", "mean3"]',
    )
    base_periods: Labels[_BasePeriodLabel] = option(
        ["30y"],
        "The years to fit. A number from 2 up rolls with the jump-off year, and is labelled as in "
        '`30y`. "since1960" expands, and counts once it has 10 years, as shorter trends would '
        "swamp any average of errors.",
        example='base_periods = [20, "since1960"]',
    )
    jump_off_years: Annotated[Span | None, WrapValidator(_or_last)] = option(
        None,
        'The first and the last; by default every year with a full base period. "last" takes each '
        "population's last year alone. For back-tests only.",
        example="jump_off_years = [1980, 2000]",
    )
    jump_off_step: Whole = option(
        1,
        "Take only every so many jump-off years, counted from the first.",
        example="jump_off_step = 5",
        ge=1,
        le=LONGEST_HORIZON,
    )
    horizon: Whole = option(
        20,
        "Back-tests run from 1 to this many years ahead.",
        example="horizon = 10",
        ge=1,
        le=LONGEST_HORIZON,
    )
    measures: Labels[Annotated[Any, AfterValidator(_measure), PlainSerializer(str)]] = option(
        [
            "e0",
            "edag0",
        ],
        'What is read from the life tables, such as "e65", "q80", "mode" or "annuity65_85". The '
        "age must start a group. A measure below the data's first age is NaN.",
        example='measures = ["e65", "annuity65_85"]',
    )
    interest: Annotated[float, BeforeValidator(plain)] = option(
        0.03,
        "The yearly rate at which annuities are discounted.",
        example="interest = 0.02",
        ge=-0.05,
        le=0.5,
    )
    paths: Whole | None = option(
        None,
        "The number of sample paths that a real forecast keeps.",
        example="paths = 1000",
        ge=1,
        le=_MOST_PATHS,
    )
    quantiles: _Levels = option(
        None,
        "The levels of prediction intervals: up to 99 of them, from 0.001 to 0.999.",
        example="quantiles = [0.1, 0.5, 0.9]",
    )
    schedule_errors: Labels[Annotated[str, one_of("scale", SCHEDULE_INDICATORS)]] | None = option(
        None,
        'The scales on which a back-test stores errors over all ages: "mx", "qx", "lx" or "dx".',
        example='schedule_errors = ["mx"]',
    )
    by_age: Annotated[bool, BeforeValidator(plain)] = option(
        False,
        "Whether a back-test stores the error of the log death rate at each age.",
        example="by_age = true",
    )


class Config(Section):
    data: DataConfig = DataConfig()
    grid: GridConfig = GridConfig()
    models: dict[str, dict[str, Any]] = Field(default_factory=dict)
    cluster: ClusterConfig = ClusterConfig()

    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """The folder to which the config's paths are relative."""
        return self._folder

    def of_vintage(self, source: list[Source]) -> "Config":
        """Return the config of one vintage, which by default forecasts from its last year alone."""
        data = self.data.model_copy(update={"source": source, "vintages": {}})
        grid = self.grid.model_copy(update={"jump_off_years": self.grid.jump_off_years or LAST})
        return self.model_copy(update={"data": data, "grid": grid})

    def model_tables(self) -> dict[str, Mapping[str, Any]]:
        """Return the tables of the grid's models: by default Lee-Carter and each variant."""
        labels = self.grid.models or dict.fromkeys(["lee_carter", *self.models])
        return tables_named(labels, self.models, "grid.models")

    def build_models(self) -> dict[str, Configured]:
        """Return the grid's models by label. Variants that the grid leaves out are checked too."""
        tables = tables_named(self.models, self.models, "models")
        build = partial(build_model, variants=self.models)
        built = {label: build(label, table) for label, table in tables.items()}
        return {label: built.get(label) or build(label, {}) for label in self.model_tables()}


def load_config(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_CONFIG + 1)
    except OSError as error:
        raise InputError(f"the config {path} cannot be read: {error.strerror}") from None
    if len(raw) > _LARGEST_CONFIG:
        raise InputError(f"{path} is above the limit of 1 MB for a config")
    try:
        config = checked(Config, parse_toml(decode(raw)))
        config.build_models()
    except tomllib.TOMLDecodeError as error:
        hint = "; write paths with / or in 'single quotes'" if b"\\" in raw else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    config._folder = path.parent
    if "log_directory" in config.cluster.model_fields_set:
        logs = {"log_directory": str(path.parent / local_path(config.cluster.log_directory))}
        return config.model_copy(update={"cluster": config.cluster.model_copy(update=logs)})
    return config


def check_study(has_source: bool, has_truth: bool) -> None:
    """Refuse vintages that come with a source, or without a truth."""
    if has_source:
        raise InputError("vintages take the place of the source; give only one of the two")
    if not has_truth:
        raise InputError("vintages need a truth to be scored on, such as the newest of them")


def truth_of(config: Config) -> list[Source]:
    return [relative_to(config.folder, source) for source in config.data.truth]


def sources_of(config: Config, path: Path) -> list[Source]:
    """Return the sources of the config at `path`, to which they are relative."""
    if not config.data.source and config.data.vintages:
        raise InputError(f"{path}: data.vintages is for `mortgrid run`; give a --source")
    if not config.data.source:
        raise InputError(f'{path}: data.source is missing; give a path, or "demo"')
    return [relative_to(config.folder, source) for source in config.data.source]
