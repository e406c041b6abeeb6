"""`mortgrid ingest`."""

import json

from mortgrid.analysis.words import describe_changes
from mortgrid.cli.sources import given_sources
from mortgrid.cli.tables import describe_data
from mortgrid.engine.inventory import Inventory
from mortgrid.messages import say
from mortgrid.sources.read import read_sources
from mortgrid.sources.spec import Ungrouping
from mortgrid.store.addresses import locate
from mortgrid.store.mortality import check_mortality_output, save_mortality


def ingest_sources(
    sources: list[str], out: str, columns: list[str], options: list[str], *, ungroup: Ungrouping
) -> None:
    """Read the sources, save them as a mortality cube at `out`, and say what it holds."""
    store = locate(out)
    check_mortality_output(store)
    specs, mapping = given_sources(sources, columns, options)
    data = read_sources(specs, None, mapping, ungroup)
    save_mortality(data, store, Inventory.of(data).to_json())
    say(f"Wrote {out}: {describe_data(data)}")
    if repairs := describe_changes(json.loads(data.attrs.get("repaired_cells", "{}"))):
        say(f"Repaired: {repairs}.")
    if (data.year_width > 1).any():
        say("Forecasts need single years: add --ungroup, or set ungroup = true under [data].")
