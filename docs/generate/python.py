"""The page on Python, from the docstrings of the public names."""

import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

import docstring_parser

import mortgrid
from mortgrid.accessor import Accessor
from mortgrid.report.plots import Plots

_INTRODUCTION = """# Python

These names are public, and keep working in every later release. The package's modules are private.
The examples run offline, on simulated data.
"""
_FUNCTIONS = ["read", "validate", "forecast", "open", "fit", "life_table", "diff"]
_WIDTH = 88


def public_objects() -> dict[str, Any]:
    """Return every public function and class, by the name under which users reach it."""
    classes = [name for name in mortgrid.__all__ if name[0].isupper()]
    objects = {f"mortgrid.{name}": getattr(mortgrid, name) for name in _FUNCTIONS}
    for prefix, owner in {"Dataset.mortgrid": Accessor, "Dataset.mortgrid.plot": Plots}.items():
        objects |= {prefix: owner} | _methods(prefix, owner)
    return objects | {f"mortgrid.{name}": getattr(mortgrid, name) for name in classes}


def _methods(prefix: str, owner: type) -> dict[str, Any]:
    return {
        f"{prefix}.{name}": method
        for name, method in vars(owner).items()
        if inspect.isfunction(method) and not name.startswith("_")
    }


def page() -> str:
    """Return the page as Markdown."""
    parts = [_INTRODUCTION]
    for name, value in public_objects().items():
        is_method = name.startswith("Dataset") and inspect.isfunction(value)
        parts += _section("###" if is_method else "##", name, value)
        if value is mortgrid.Model:
            for method_name, method in _methods("Model", value).items():
                if method.__doc__ and method.__module__ == value.__module__:
                    parts += _section("###", method_name, method)
    return "\n".join(parts)


def _section(level: str, name: str, value: Any) -> Iterator[str]:
    described = docstring_parser.parse(value.__doc__, docstring_parser.Style.GOOGLE)
    yield f"{level} {name}\n"
    if inspect.isfunction(value):
        yield f"```text\n{_call(name.rpartition('.')[2], value)}\n```\n"
    yield f"{described.description.strip()}\n"
    if described.params:
        heading = "argument" if inspect.isfunction(value) else "attribute"
        rows = [f"| `{p.arg_name}` | {_one_line(p.description)} |" for p in described.params]
        yield "\n".join([f"| {heading} | meaning |", "| --- | --- |", *rows, ""])
    if returns := described.returns:
        # The parser takes what comes before a colon for a type.
        text = ": ".join(filter(None, [returns.type_name, returns.description]))
        yield f"**Returns.** {_one_line(text)}\n"
    for error in described.raises:
        yield f"**Raises `{error.type_name}`.** {_one_line(error.description)}\n"
    for example in described.examples:
        yield f"```pycon\n{example.description}\n```\n"


def _call(name: str, function: Any) -> str:
    """Return a function's signature without its types."""
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    text = str(inspect.Signature(parameters))
    if len(name + text) <= _WIDTH:
        return name + text
    return f"{name}(\n{textwrap.indent(textwrap.fill(text[1:-1], _WIDTH), '    ')}\n)"


def _one_line(text: str) -> str:
    return " ".join(text.split())
