"""`mortgrid run` and `mortgrid demo`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mortgrid.clusters.local import warm_up
from mortgrid.clusters.start import check_installed, start
from mortgrid.config.cluster import ClusterConfig
from mortgrid.config.schema import Config, DataConfig, GridConfig, load_config, sources_of
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, progress, say
from mortgrid.settings import checked
from mortgrid.sources.origins import output_for
from mortgrid.sources.spec import Source
from mortgrid.store.location import Location

if TYPE_CHECKING:
    from mortgrid.engine.plan import Plan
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
    path: Path, source: list[str] | None, workers: int | None, scheduler: str | None
) -> tuple[Config, list[Source]]:
    """The config as the command line amends it, and its sources."""
    config = on_cluster(load_config(path), workers, scheduler)
    check_installed(config.cluster)
    return (reading(config, source), source) if source else (config, sources_of(config, path))


def reading(config: Config, source: Sequence[Source]) -> Config:
    return config.model_copy(update={"data": config.data.model_copy(update={"source": source})})


def on_cluster(config: Config, workers: int | None, scheduler: str | None = None) -> Config:
    if workers and scheduler:
        raise InputError("give --workers or --scheduler, not both")
    if not (workers or scheduler):
        return config
    keys = {"workers": workers} if workers else {"kind": "scheduler", "address": scheduler}
    keys |= config.cluster.model_dump(include={"wait_seconds"}, exclude_unset=True)
    return config.model_copy(update={"cluster": checked(ClusterConfig, keys)})


def read_and_plan(
    config: Config,
    sources: Sequence[Source],
    clock: Stopwatch,
    planner: Callable[..., "Plan"] | None = None,
) -> "Plan":
    from mortgrid.cli.tables import describe_data
    from mortgrid.engine.plan import make_plan
    from mortgrid.sources.read import read_sources

    clock.lap("imports")
    asked = config.data
    data = read_sources(sources, asked.countries, asked.columns, asked.ungroup)
    plan = (planner or make_plan)(data, config)
    say(f"Read {describe_data(plan.data)}")
    clock.lap("read")
    return plan


def plan_only(config: Config, sources: Sequence[Source], out: str | None) -> None:
    from rich.filesize import decimal

    from mortgrid.store.survey import Survey, survey
    from mortgrid.store.validation import check_validation_output

    plan, found = read_and_plan(config, sources, Stopwatch()), Survey()
    if out is not None:
        check_validation_output(store := output_for(sources, out), plan.coords)
        _say_what_is_reused(plan, found := survey(store, plan.seconds), "A run would resume")
    print(f"cells: {plan.cells:,}, of which {plan.forecasts:,} can be forecast")
    print(f"tasks: {len(plan.work(plan.tasks(found))):,}")
    print(f"size on disk: about {decimal(plan.bytes_on_disk)}")


def run_config(
    config: Config, sources: Sequence[Source], out: str, clock: Stopwatch, *, keep: bool = True
) -> None:
    store = output_for(sources, out)
    if config.cluster.kind == "local":
        warm_up()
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
        _say_what_is_reused(plan, run.found, f"Reusing {earlier[0]}" if earlier else "Resuming")
        if run.tasks:
            blocks = sum(len(task.blocks) for task in run.tasks)
            say(f"Computing {blocks:,} blocks in {len(run.work):,} tasks")
        with progress("Validating", run.seconds) as advance:
            run.finish(partial(start, config.cluster), clock.lap, lambda t: advance(t.seconds))


def print_errors(store: Location, clock: Stopwatch) -> None:
    from mortgrid.cli.tables import closing_report
    from mortgrid.store.opening import open_cube

    print(closing_report(open_cube(store, use_dask=False)))
    clock.lap("table")


def _say_what_is_reused(plan: "Plan", found: "Survey", lead: str) -> None:
    whole = sum(find.is_whole for find in found.finds.values())
    if found.finds or found.displaced:
        partly = len(found.finds) - whole
        rest = f", and {partly:,} more keep the fits that still hold" * bool(partly)
        say(f"{lead}: {whole:,} of {len(plan.seconds):,} blocks are up to date{rest}")
    if failures := sum(find.failures for find in found.finds.values()):
        say(f"Trying {failures:,} failed fits again")
    if found.displaced:
        say(f"Replacing {len(found.displaced):,} blocks of other data, settings or models")


@contextmanager
def _saying_what_is_kept() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(_RESUMES)
        raise
    except OSError as error:
        raise OSError(f"{error}\n{_RESUMES}") from None
