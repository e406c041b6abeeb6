"""`mortgrid models`: what can be validated, and what each model needs."""

import inspect
import json
from collections.abc import Iterator
from textwrap import fill

from mortgrid.engine.catalogue import TABLE, Table, build_model, installed, load
from mortgrid.errors import InputError
from mortgrid.messages import say
from mortgrid.models.base import GroupModel, Model
from mortgrid.models.own import OwnModel
from mortgrid.models.registry import MODELS


def print_models() -> None:
    for name, kind in MODELS.items():
        _print(name, kind.__doc__, *_details(kind()))
    for name, point in sorted(installed().items()):
        try:
            model = build_model(name, {})
        except InputError as error:
            say(f"Warning: {error}")
            continue
        assert isinstance(model, Model)
        about = (inspect.getdoc(load(point)) or "").partition("\n")[0]
        _print(name, f"{about} (from {point.value})".strip(), *_details(model))
    _print(TABLE, Table.__doc__, "needs: source, a file of forecasts")


def _print(name: str, about: str | None, *details: str) -> None:
    print(f"{name}: {about}")
    for line in details:
        print(fill(line, 100, initial_indent="    ", subsequent_indent="        "))


def _details(model: Model) -> Iterator[str]:
    needs = model.needs()
    wanted = ["deaths and exposures" if needs.exposure else "rates"]
    wanted += ["single ages"] * needs.single_ages
    if isinstance(model, GroupModel):
        wanted.append("both sexes" if model.group_asked() == ["sexes"] else "other populations")
    yield f"needs: {', '.join(wanted)}, {max(needs.years, 2)} years or more"
    yield f"indicators: {', '.join(needs.indicators)}"
    if not isinstance(model, OwnModel):
        options = model.model_dump().items()
        shown = (key if value is None else f"{key}={_as_toml(value)}" for key, value in options)
        yield f"options: {', '.join(shown)}"


def _as_toml(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
