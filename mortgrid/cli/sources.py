"""Sources and their options, as they are written on the command line."""

import os
import re
import tomllib
from typing import Any

from mortgrid.config.schema import ReadConfig
from mortgrid.errors import InputError
from mortgrid.settings import checked, parse_toml
from mortgrid.sources.spec import VARIABLES, Source

_LISTS = ("sheets", "sum_over")
_TOML = re.compile(r"""\w+ *= *[\[{"']|\w+ += """)  # as the advice in a refusal is written


def given_sources(
    texts: list[str], columns: list[str], options: list[str]
) -> tuple[list[Source], dict[str, str]]:
    """Return the sources, each with the `--option`s, and the `--column`s of all tables."""
    mapping = checked(ReadConfig, {"columns": _settings("--column", columns)}).columns
    settings = _settings("--option", options)
    return [_source(text, settings) for text in texts], mapping


def _settings(flag: str, arguments: list[str]) -> dict[str, Any]:
    """Read settings such as sex=male, where.unit=NR or years=1981-2018, or any in TOML."""
    settings: dict[str, Any] = {}
    for setting in arguments:
        key, sign, text = setting.partition("=")
        table, dot, inner = key.strip().partition(".")
        value: Any = {inner: text} if dot else text
        if flag == "--option" and _TOML.match(setting):
            value = _inline(flag, f"{{{setting}}}")
            settings |= {other: entry for other, entry in value.items() if other != table}
            value = value[table]
        elif key in _LISTS:
            value = [text]
        elif key == "years" and re.fullmatch(r"\d{4}([-,:]|\.\.)\d{4}", text):
            value = [int(text[:4]), int(text[-4:])]
        earlier = settings.get(table)
        if (
            isinstance(earlier, dict)
            and isinstance(value, dict)
            and not earlier.keys() & value.keys()
        ):
            value = earlier | value
        elif table in _LISTS and isinstance(earlier, list) and isinstance(value, list):
            value = earlier + value
        elif table in settings or not sign:
            raise InputError(f"{flag}: write each key once, as KEY=VALUE, not {setting!r}")
        settings[table] = value
    return settings


def _inline(what: str, text: str) -> dict[str, Any]:
    try:
        return dict(parse_toml(f"table = {text}")["table"])
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{what}: {text[:200]} is not valid TOML: {error}") from None


def _source(text: str, settings: dict[str, Any]) -> Source:
    """Read one SOURCE argument: a path, VARIABLE=path, or a mapping in TOML."""
    variable, sign, path = text.partition("=")
    if text.startswith("{") and not os.path.lexists(text):
        return settings | _inline("the source", text)
    if sign and variable in VARIABLES and not os.path.lexists(text):
        return {**settings, variable: path}
    return {**settings, "table": text} if settings else text
