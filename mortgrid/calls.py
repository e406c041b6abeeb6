"""Run a call of `validate` or `forecast`: make a config of its arguments, and compute the cube."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import xarray as xr
from distributed import Client, default_client

from mortgrid.clusters.base import Cluster
from mortgrid.clusters.start import start
from mortgrid.config.measures import with_functions_packed
from mortgrid.config.models import labels_and_variants
from mortgrid.config.schema import (
    Config,
    DataConfig,
    GridConfig,
    VintagesConfig,
    check_study,
)
from mortgrid.engine.execution import Connect
from mortgrid.engine.plan import make_plan
from mortgrid.engine.run import Run
from mortgrid.errors import InputError
from mortgrid.settings import checked
from mortgrid.sources.origins import output_for
from mortgrid.sources.read import read_sources
from mortgrid.sources.spec import Source
from mortgrid.store.location import InMemory, Location
from mortgrid.store.opening import open_cube
from mortgrid.store.run_store import check_run_output
from mortgrid.store.vintages import check_study_output, naming_the_vintage, stores_of_study

# The config holds paths, and these may be objects.
_NOT_FOR_THE_CONFIG = {"countries", "truth", "vintages"}


def run_call(kind: str, arguments: Mapping[str, Any]) -> xr.Dataset:
    """Make a cube of this kind, from the arguments of `validate` or `forecast`."""
    (config, connect), source, store = _configured(arguments), arguments["data"], arguments["store"]
    is_left_open = not config.cluster.model_fields_set  # no client, workers or cluster
    truths = [] if arguments.get("truth") is None else as_sources(arguments["truth"])
    vintages = {}
    if arguments.get("vintages") is not None:
        check_study(source is not None, bool(truths))
        vintages = checked(VintagesConfig, {"vintages": arguments["vintages"]}).vintages
    if source is None and not vintages:
        raise InputError('give the data: a path, a mortality cube, or "demo"')
    inputs = [
        part for each in (*(vintages.values() or [source]), truths) for part in as_sources(each)
    ]
    location = InMemory() if store is None else output_for(inputs, store)
    if vintages:
        check_study_output(location)
    else:
        check_run_output(location, kind)
    truth = None
    if truths:
        from mortgrid.sources.measured import read_truth  # the readers of tables are slow to import

        truth = read_truth(truths, arguments["columns"])

    def run(source: Source, config: Config, location: Location) -> None:
        keys = config.data
        data = read_sources(as_sources(source), None, keys.columns, keys.ungroup, lazily=True)
        with Run.claim(make_plan(data, config, kind, arguments.get("to"), truth), location) as run:
            run.finish(connect, only_if_it_pays=is_left_open)

    if vintages:
        for label, place in stores_of_study(location, vintages).items():
            with naming_the_vintage(label):
                run(vintages[label], config.of_vintage([]), place)
    else:
        run(source, config, location)
    return open_cube(location, use_dask=False).load() if store is None else open_cube(location)


def _configured(arguments: Mapping[str, Any]) -> tuple[Config, Connect]:
    """Return the config that these arguments amount to, and a way to reach its cluster."""
    client, cluster = _client_and_cluster(*map(arguments.get, ("client", "workers", "cluster")))
    models = arguments["models"]
    labels, variants = (None, {}) if models is None else labels_and_variants(models)
    measures = arguments["measures"]
    lists = {
        "models": labels,
        "measures": None if measures is None else with_functions_packed(measures),
    }
    tables: dict[str, Mapping[str, Any]] = {
        "data": {
            key: arguments.get(key) for key in DataConfig.model_fields.keys() - _NOT_FOR_THE_CONFIG
        },
        "grid": {key: arguments.get(key) for key in GridConfig.model_fields} | lists,
        "models": variants,
        "cluster": cluster,
    }
    config = checked(Config, {name: without_none(table) for name, table in tables.items()})
    if client is None:
        return config, partial(start, config.cluster)
    return config, lambda *work: nullcontext(Cluster(client, config.cluster.wait_seconds))


def _client_and_cluster(
    client: Client | None, workers: int | None, cluster: Mapping[str, Any] | None
) -> tuple[Client | None, Mapping[str, Any]]:
    """Return the client to use, if any, and the [cluster] table that these arguments amount to."""
    if cluster is not None:
        if not isinstance(cluster, Mapping) or client is not None or workers is not None:
            raise InputError("cluster: give a dict of the config's keys, and no client or workers")
        return None, cluster
    if workers is not None:
        if client is not None or type(workers) is not int or workers < 0:
            raise InputError("workers: give a whole number from 0 up, and no client")
        return None, {"workers": workers}
    if client is None:
        try:
            client = default_client()
        except ValueError:
            return None, {}
    if not isinstance(client, Client):
        raise InputError(f"client: give a distributed.Client, not {type(client).__name__}")
    if client.status != "running" or client.asynchronous:
        raise InputError("client: it is closed or asynchronous; give another, or give workers")
    return client, {"kind": "scheduler"}


def as_sources(source: Source | Sequence[Source]) -> list[Source]:
    """Return one source, or several, as a list."""
    return list(source) if isinstance(source, list | tuple) else [source]


def without_none(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that were given, so that the others keep their defaults."""
    return {key: value for key, value in arguments.items() if value is not None}
