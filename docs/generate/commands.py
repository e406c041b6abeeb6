"""The page on the commands, from their help."""

import inspect
from collections.abc import Iterator
from typing import Any

import typer

from mortgrid.cli.main import app

_INTRODUCTION = """# Commands

`mortgrid COMMAND --help` prints a command's section of this page. The examples run offline in a
clone, in this order. A store is a path or an [fsspec address](cubes.md#object-stores).

Results go to standard output, and messages and progress to standard error. Output that is
redirected is in UTF-8, unless `PYTHONIOENCODING` names another encoding.

| exit code | meaning |
| --- | --- |
| 0 | Done. Single fits may still have failed, and the run then lists them |
| 2 | Bad input or config |
| 1 | Anything else, such as Ctrl-C, a store that is in use, or a server that cannot be reached |
"""


def page() -> str:
    """Return the page as Markdown."""
    commands = typer.main.get_command(app).commands
    sections = (part for name, command in commands.items() for part in _section(name, command))
    return "\n".join([_INTRODUCTION, *sections])


def _section(name: str, command: Any) -> Iterator[str]:
    about, example = inspect.cleandoc(command.help).split("\b\nExample:")
    yield f"## {name}\n\n{about}```sh\n{example.strip()}\n```\n"
    rows = ["| argument | meaning |", "| --- | --- |"]
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        written = [parameter.opts[0] if is_option else None, parameter.metavar]
        meaning = parameter.help
        if is_option and parameter.required:
            meaning += " Required."
        elif parameter.default:
            meaning += f" Default: `{parameter.default}`."
        rows.append(f"| `{' '.join(filter(None, written))}` | {meaning} |")
    yield "\n".join([*rows, ""])
