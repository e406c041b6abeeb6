"""The page on the models, from their modules' docstrings and their options."""

from collections.abc import Iterator

from docs.generate.settings import as_toml, table_of
from mortgrid.analysis.words import capitalised
from mortgrid.cli.models import method_of, requirements_of
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS

_INTRODUCTION = """# Models

`mortgrid models NAME` prints a model's section of this page. Options are set in
[`[models.NAME]`](config.md#modelsname). Other pages have the models'
[errors](../evidence/skill.md), and show how to add [your own](../guides/own-method.md).

z(x, t) is the value at age x in year t on [the indicator's scale](methods.md#indicators), m is the
death rate, T the jump-off year and h the horizon. Where the data does not meet a model's needs, the
fit is `not_applicable`. A model gives no measure below its first age, so ask for `e65` when you
compare those that start at 55.

| model | what it does |
| --- | --- |"""


def page() -> str:
    """Return the page as Markdown."""
    parts = [_INTRODUCTION]
    parts += [f"| [`{name}`](#{name}) | {kind.__doc__} |" for name, kind in MODELS.items()]
    parts += ["\n## Options of every model\n", table_of(Model.model_fields)]
    described_under: dict[tuple[str, str | None], str] = {}
    for name, kind in MODELS.items():
        parts += _section(name, kind(), described_under)
    return "\n".join(parts)


def _section(
    name: str, model: Model, described_under: dict[tuple[str, str | None], str]
) -> Iterator[str]:
    """Yield a model's section. An option that an earlier model has too is only linked to."""
    yield f"## {name}\n\n{method_of(model)}\n"
    facts = [f"{capitalised(line)}." for line in requirements_of(model)]
    for key, field in Model.model_fields.items():
        if (default := getattr(model, key)) != field.default:
            facts.append(f"By default, `{key}` is {as_toml(default)}.")
    hindsight = type(model).hindsight  # an ensemble's is a property, as it depends on the members
    if isinstance(hindsight, str) and hindsight:
        facts.append(f"Hindsight may flatter it, as {hindsight}.")
    new, inherited = {}, {}
    for key, field in type(model).model_fields.items():
        if key in Model.model_fields:
            continue
        if (first := described_under.setdefault((key, field.description), name)) == name:
            new[key] = field
        else:
            inherited.setdefault(first, []).append(f"`{key}`")
    facts += [
        f"It takes {', '.join(keys)} as [`{of}`](#{of}) does." for of, keys in inherited.items()
    ]
    yield "\n".join(f"> {fact}" for fact in facts) + "\n"
    if new:
        yield table_of(new)
