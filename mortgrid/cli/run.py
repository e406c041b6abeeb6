"""`mortgrid run` and `mortgrid demo`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from mortgrid.engine.cluster import local_client, scheduler_client, warm_up
from mortgrid.engine.config import Config, DataConfig, GridConfig
from mortgrid.messages import Stopwatch, progress, say
from mortgrid.sources.spec import Source
from mortgrid.store.folder import local_path

if TYPE_CHECKING:
    from distributed import Client

    from mortgrid.engine.plan import Plan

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


def _plan(config: Config, sources: Sequence[Source]) -> "Plan":
    from mortgrid.cli.tables import describe_data
    from mortgrid.engine.plan import make_plan
    from mortgrid.sources.read import read_sources

    asked = config.data
    plan = make_plan(read_sources(sources, asked.countries, asked.columns, asked.ungroup), config)
    say(f"Read {describe_data(plan.data)}")
    return plan


def plan_only(config: Config, sources: Sequence[Source], out: str | None) -> None:
    from rich.filesize import decimal

    from mortgrid.store.validation import is_resumable

    plan = _plan(config, sources)
    if out is not None:
        is_resumable(local_path(out), plan.coords)  # refuses what a real run would
    print(f"cells: {plan.cells:,}, of which {plan.forecasts:,} can be forecast")
    print(f"tasks: {len(plan.tasks(plan.seconds)):,}")
    print(f"size on disk: about {decimal(plan.bytes_on_disk)}")


def run_config(
    config: Config,
    sources: Sequence[Source],
    out: str,
    clock: Stopwatch,
    *,
    workers: int | None,
    scheduler: str | None = None,
    keep: bool = True,
) -> None:
    if scheduler is None:
        warm_up()
    from distributed import KilledWorker

    from mortgrid.cli.tables import closing_report
    from mortgrid.engine.run import Run

    path = local_path(out)
    clock.lap("imports")
    plan = _plan(config, sources)
    remote = None if scheduler is None else scheduler_client(scheduler)
    clock.lap("read")
    run = Run.start(plan, path)
    pending = sum(len(task.blocks) for task in run.tasks)
    if run.store.origin == "replaced":
        say(f"Replacing the run in {out}, which had another grid")
    elif run.store.origin == "resumed":
        say(f"Resuming: {len(plan.seconds) - pending} of {len(plan.seconds)} blocks are up to date")
    clock.lap("store")

    @contextmanager
    def connect(most: int) -> Iterator["Client"]:
        with remote or local_client(workers, most) as client:
            sizes = f"tasks: {most}, workers: {len(client.nthreads())}"
            say(f"Running {plan.forecasts:,} forecasts ({sizes})")
            clock.lap("cluster")
            yield client
            clock.lap("forecasts")

    try:
        with progress("Validating", sum(task.seconds for task in run.tasks)) as advance:
            cube = run.finish(connect, lambda task: advance(task.seconds))
    except (KeyboardInterrupt, KilledWorker) as error:
        cause = "Workers keep dying" if isinstance(error, KilledWorker) else "Interrupted"
        say(f"{cause}. Finished blocks are kept; the same command resumes.")
        raise typer.Exit(1) from None
    clock.lap("shutdown")
    print(closing_report(cube))
    clock.lap("table")
    say(f"{f'Wrote {out}' if keep else 'Done'} in {clock}")
