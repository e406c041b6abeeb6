"""`mortgrid ingest`."""

import json
import os
from typing import Any

from mortgrid.analysis.words import describe_changes
from mortgrid.cli.tables import describe_data
from mortgrid.config.schema import ReadConfig
from mortgrid.errors import InputError
from mortgrid.messages import say
from mortgrid.settings import checked
from mortgrid.sources.read import read_sources
from mortgrid.sources.spec import VARIABLES, Source, Ungrouping
from mortgrid.store.addresses import locate
from mortgrid.store.mortality import check_mortality_output, save_mortality


def ingest_sources(
    sources: list[str], out: str, columns: list[str], options: list[str], *, ungroup: Ungrouping
) -> None:
    store = locate(out)
    check_mortality_output(store)
    mapping = checked(ReadConfig, {"columns": _settings("--column", columns)}).columns
    settings = _settings("--option", options)
    data = read_sources([_source(text, settings) for text in sources], None, mapping, ungroup)
    save_mortality(data, store)
    say(f"Wrote {out}: {describe_data(data)}")
    if repairs := describe_changes(json.loads(data.attrs.get("repaired_cells", "{}"))):
        say(f"Repaired: {repairs}.")
    if (data.year_width > 1).any():
        say("Forecasts need single years: add --ungroup, or set ungroup = true under [data].")


def _settings(flag: str, given: list[str]) -> dict[str, Any]:
    """`where.unit=NR` is a key within a table, as in TOML."""
    settings: dict[str, Any] = {}
    for setting in given:
        key, sign, value = setting.partition("=")
        table, dot, inner = key.partition(".")
        held = settings.get(table, {})
        is_new = table not in settings or (dot and isinstance(held, dict) and inner not in held)
        if not (sign and is_new):
            raise InputError(f"{flag}: write each key once, as KEY=VALUE, not {setting!r}")
        settings[table] = {**held, inner: value} if dot else value
    return settings


def _source(text: str, settings: dict[str, Any]) -> Source:
    variable, sign, path = text.partition("=")
    if sign and variable in VARIABLES and not os.path.lexists(text):
        return {**settings, variable: path}
    return {**settings, "table": text} if settings else text
