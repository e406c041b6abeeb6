"""`mortgrid run` and `mortgrid demo`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mortgrid.clusters.local import warm_up
from mortgrid.clusters.start import check_installed, start
from mortgrid.config.cluster import ClusterConfig
from mortgrid.config.schema import (
    Config,
    DataConfig,
    GridConfig,
    check_study,
    load_config,
    sources_of,
    truth_of,
)
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, progress, say
from mortgrid.settings import checked
from mortgrid.sources.origins import check_sources_exist, output_for
from mortgrid.sources.spec import Source, relative_to
from mortgrid.store.location import Location

if TYPE_CHECKING:
    from mortgrid.engine.plan import Plan
    from mortgrid.sources.measured import Measured
    from mortgrid.store.survey import Survey

DEMO = Config(
    data=DataConfig(source=["demo"]),
    grid=GridConfig(
        models=["lee_carter", "linear"],
        indicators=["mx", "lx", "dx"],
        jump_off_rates=["fitted", "observed", "mean3"],
        base_periods=["30y", "since1960"],
        measures=["e0", "e65", "edag0"],
    ),
)
_RESUMES = "Finished blocks are kept; the same command resumes."


def configure(
    path: Path,
    source: list[str] | None,
    workers: int | None,
    scheduler: str | None,
    dashboard: bool,
    *,
    truth: list[str] | None = None,
    or_vintages: bool = False,
) -> tuple[Config, list[Source]]:
    """Return the config as the command line amends it, and its sources. A study has none."""
    config = on_cluster(load_config(path), workers, scheduler, dashboard)
    check_installed(config.cluster)
    if truth:
        paths = [relative_to(Path.cwd(), part) for part in truth]
        data = config.data.model_copy(update={"truth": [*map(str, paths)]})
        config = config.model_copy(update={"data": data})
    if or_vintages and config.data.vintages and not source:
        check_study(bool(config.data.source), bool(config.data.truth))
        return config, []
    if source:
        return reading(config, source), source
    sources = sources_of(config, path)
    check_sources_exist(path, sources)
    return config, sources


def reading(config: Config, source: Sequence[Source]) -> Config:
    return config.model_copy(update={"data": config.data.model_copy(update={"source": source})})


def on_cluster(
    config: Config, workers: int | None, scheduler: str | None, dashboard: bool
) -> Config:
    """Return the config with the cluster that the command line asks for."""
    if workers is not None and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    keys = config.cluster.model_dump(exclude_unset=True)
    if scheduler:
        keys = {"kind": "scheduler", "address": scheduler} | _only(keys, "wait_seconds")
    elif workers is not None:
        keys = {"workers": workers} | _only(keys, "wait_seconds", "dashboard" if workers else "")
    elif not dashboard:
        return config
    elif "memory" in keys:
        keys["memory"] = f"{keys['memory'] / 1e6:f}MB"
    if dashboard:
        keys["dashboard"] = keys.get("dashboard") or True
    return config.model_copy(update={"cluster": checked(ClusterConfig, keys, ("cluster",))})


def _only(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: keys[name] for name in names if name in keys}


def read_and_plan(
    config: Config,
    sources: Sequence[Source],
    clock: Stopwatch,
    kind: str = "validation",
    to: int = 0,
    truth: "Measured | None" = None,
) -> "Plan":
    """Read the data, and a back-test's truth unless that is given, and plan the run."""
    from mortgrid.cli.tables import describe_data
    from mortgrid.engine.plan import make_plan
    from mortgrid.sources.read import read_sources

    clock.lap("imports")
    keys = config.data
    data = read_sources(sources, keys.countries, keys.columns, keys.ungroup, lazily=True)
    if kind == "validation":
        truth = truth or _read_truth(config)
    plan = make_plan(data, config, kind, to, truth)
    say(f"Read {describe_data(plan.data)}")
    clock.lap("read")
    return plan


def _read_truth(config: Config) -> "Measured | None":
    if not config.data.truth:
        return None
    from mortgrid.sources.measured import read_truth

    return read_truth(truth_of(config), config.data.columns)


def run_study(config: Config, out: str | None, clock: Stopwatch, *, dry_run: bool) -> None:
    """Run each vintage into its own store in the folder `out`, and print their track record."""
    from mortgrid.analysis.reading import main_measure
    from mortgrid.cli.record import record_text
    from mortgrid.store import vintages
    from mortgrid.store.opening import open_cube

    written = config.data.vintages
    sources = {
        k: [relative_to(config.folder, part) for part in parts] for k, parts in written.items()
    }
    if dry_run or out is None:
        for label, source in written.items():
            print(f"{label}:")
            with vintages.naming_the_vintage(label):
                plan_only(config.of_vintage(source), sources[label], out and f"{out}/{label}.zarr")
        return
    folder = output_for([*chain(*sources.values()), *truth_of(config)], out)
    vintages.check_study_output(folder)
    warm_up(config.cluster)
    truth = _read_truth(config)
    for label, store in vintages.stores_of_study(folder, written).items():
        say(f"The vintage {label}:")
        with vintages.naming_the_vintage(label):
            vintage = config.of_vintage(written[label])
            compute(
                config, read_and_plan(vintage, sources[label], clock, truth=truth), store, clock
            )
    cube = open_cube(folder, use_dask=False)
    print(f"\n{record_text(cube, main_measure(cube))}\n")
    clock.lap("table")
    say(f"Wrote {out} in {clock}")


def plan_only(config: Config, sources: Sequence[Source], out: str | None) -> None:
    from rich.filesize import decimal

    from mortgrid.engine.run import Run
    from mortgrid.store.run_store import check_run_output
    from mortgrid.store.survey import Survey, survey

    plan, stored = read_and_plan(config, sources, Stopwatch()), Survey()
    if out is not None:
        check_run_output(store := output_for(sources, out), plan.kind)
        _say_what_is_reused(plan, stored := survey(store, plan.steps), "A run would resume")
    print(f"cells: {plan.cells:,}, of which {plan.forecasts:,} can be forecast")
    print(f"tasks: {Run(plan, stored).size[0]:,}")
    print(f"size on disk: about {decimal(plan.bytes_on_disk)}")


def run_config(
    config: Config, sources: Sequence[Source], out: str, clock: Stopwatch, *, keep: bool = True
) -> None:
    store = output_for([*sources, *truth_of(config)], out)
    warm_up(config.cluster)
    compute(config, read_and_plan(config, sources, clock), store, clock)
    print_errors(store, clock)
    say(f"{f'Wrote {out}' if keep else 'Done'} in {clock}")


def compute(
    config: Config,
    plan: "Plan",
    store: Location,
    clock: Stopwatch,
    earlier: Sequence[Location] = (),
) -> None:
    from mortgrid.engine.run import Run

    with Run.claim(plan, store, earlier) as run, _saying_what_is_kept():
        _say_what_is_reused(plan, run.survey, f"Reusing {earlier[0]}" if earlier else "Resuming")
        tasks, seconds = run.size
        if run.missing:
            say(f"Computing {len(run.missing):,} blocks in {tasks:,} tasks")
        with progress("Forecasting" if plan.grid.is_real else "Validating", seconds) as advance:
            run.finish(partial(start, config.cluster), clock.lap, advance)


def print_errors(store: Location, clock: Stopwatch) -> None:
    from mortgrid.cli.tables import closing_report
    from mortgrid.store.opening import open_cube

    print(closing_report(open_cube(store, use_dask=False)))
    clock.lap("table")


def _say_what_is_reused(plan: "Plan", stored: "Survey", lead: str) -> None:
    whole = sum(find.is_whole for find in stored.finds.values())
    if stored.finds or stored.displaced:
        scored = sum(find.needs_scoring_only for find in stored.finds.values())
        partly = len(stored.finds) - whole - scored
        rest = f", and {partly:,} more keep the fits that still hold" if partly else ""
        rest += f", and {scored:,} more only need scoring again" if scored else ""
        say(f"{lead}: {whole:,} of {len(plan.steps):,} blocks are up to date{rest}")
    if failures := sum(find.failures for find in stored.finds.values()):
        say(f"Trying {failures:,} failed fits again")
    if stored.displaced:
        say(f"Replacing {len(stored.displaced):,} blocks of other data, settings or models")


@contextmanager
def _saying_what_is_kept() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(_RESUMES)
        raise
    except OSError as error:
        raise OSError(f"{error}\n{_RESUMES}") from None
