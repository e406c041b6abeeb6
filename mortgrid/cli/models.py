"""`mortgrid models`: what can be validated, and what each model needs."""

import inspect
import json
from collections.abc import Iterator
from textwrap import fill

from mortgrid.config.models import (
    PUBLISHED,
    TABLE,
    ForecastTableOptions,
    PublishedOptions,
    installed,
    load,
)
from mortgrid.errors import InputError, unknown
from mortgrid.messages import say
from mortgrid.models.own.adapters import needs_of
from mortgrid.models.protocol import Model, Needs
from mortgrid.models.registry import MODELS


def print_models() -> None:
    """Print a few lines on each model: ours, then other packages', then those made elsewhere."""
    for name, kind in MODELS.items():
        _print(name, kind.__doc__, *requirements_of(kind()), _options(kind()))
    for name, point in sorted(installed().items()):
        try:
            method = load(point)
            is_model = inspect.isclass(method) and issubclass(method, Model)
            needs = method.model_construct().needs() if is_model else needs_of(name, method)
        except (InputError, AttributeError, TypeError) as error:
            say(f"Warning: {error}")
            continue
        about = (inspect.getdoc(method) or "").partition("\n")[0]
        _print(name, f"{about} (from {point.value})".strip(), *_needs(needs))
    _print(PUBLISHED, PublishedOptions.__doc__, "needs: the files of a revision of WPP")
    _print(TABLE, ForecastTableOptions.__doc__, "needs: source, a file of forecasts")


def print_model(name: str) -> None:
    """Print the equations of one of our models, and the help of each of its options."""
    if name not in MODELS:
        raise InputError(unknown("built-in model", name, MODELS))
    model = MODELS[name]()
    print(method_of(model), "", *requirements_of(model), sep="\n")
    for key, default in model.model_dump().items():
        field = Model.model_fields.get(key) or type(model).model_fields[key]
        print(f"\n{key}" if default is None else f"\n{key} = {_as_toml(default)}")
        print(fill(field.description or "", 100, initial_indent="    ", subsequent_indent="    "))


def method_of(model: Model) -> str:
    """Return the description of a built-in model's method, which heads its module."""
    return inspect.getdoc(inspect.getmodule(model)) or ""


def _print(name: str, about: str | None, *details: str) -> None:
    print(f"{name}: {about}")
    for line in details:
        print(fill(line, 100, initial_indent="    ", subsequent_indent="        "))


def requirements_of(model: Model) -> Iterator[str]:
    """Yield a line on the data that a model needs, and one on its indicators."""
    others = []
    if (group := model.learns_from()) and not group.may_be_alone:
        others = ["both sexes" if group.names == ["sexes"] else "other populations"]
    yield from _needs(model.needs(), *others)


def _options(model: Model) -> str:
    options = model.model_dump().items()
    shown = (key if value is None else f"{key}={_as_toml(value)}" for key, value in options)
    return f"options: {', '.join(shown)}"


def _needs(needs: Needs, *others: str) -> Iterator[str]:
    wanted = ["deaths and exposures" if needs.exposure else "rates"]
    further = {
        "single ages": needs.single_ages,
        "deaths by cause": needs.causes,
        "age groups of one width": needs.equal_age_groups,
    }
    wanted += [what for what, is_needed in further.items() if is_needed]
    years = [f"{max(needs.years, 2)} years or more"] if needs.whole_base_period else []
    yield f"needs: {', '.join([*wanted, *others, *years])}"
    yield f"indicators: {', '.join(needs.indicators)}"


def _as_toml(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
