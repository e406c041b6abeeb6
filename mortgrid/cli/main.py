"""The commands. Each imports what it needs, so that `--help` answers at once."""

import gc
import io
import os
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from mortgrid._version import __version__
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, say
from mortgrid.signals import stopping_on_signals

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_INTERRUPTED = 130  # Typer's exit code for Ctrl-C

Workers = Annotated[
    int | None,
    Option(
        min=0, metavar="N", help="Local worker processes; 0 for none. Default: one for each core."
    ),
]
Dashboard = Annotated[bool, Option("--dashboard", help="Serve Dask's dashboard, on loopback.")]
Config = Annotated[Path, Argument(metavar="CONFIG", help="A TOML file.")]
Sources = Annotated[
    list[str] | None,
    Option(metavar="PATH", help="Read this instead of the config's source. May be repeated."),
]
Files = Annotated[
    list[str],
    Argument(
        metavar="SOURCE...",
        help="Files of the HMD, WPP or an office, or your own tables; folders or zips of them; "
        "wpp2024; or a mapping in TOML's braces. To say what a table holds: deaths=FILE, "
        "exposure=, population=, mx=, qx=, lx=.",
    ),
]
Ungroup = Annotated[bool, Option("--ungroup", help="Make single ages and single calendar years.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME", help="Name a table's column, as in age=Alter. Repeatable."),
]
Options = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="For all tables, as in sex=female, where.unit=NR, sheets=Males or years=1981-2018. "
        "Repeatable.",
    ),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
Validation = Annotated[str, Argument(metavar="STORE", help="A validation cube.")]
Measure = Annotated[
    str | None, Option(metavar="M", help="The measure; by default e0, or else the cube's first.")
]
Select = Annotated[
    list[str] | None,
    Option(
        metavar="DIM=A,B...", help="Keep only these labels, as in horizon=5,10..20. Repeatable."
    ),
]
BackTest = Annotated[
    str | None,
    Option(metavar="STORE", help="A validation cube, for the track record on a forecast's page."),
]
WithoutShocks = Annotated[
    bool, Option("--without-shocks", help="Leave out shocked jump-off and target years.")
]


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def mortgrid(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find out which mortality forecast to trust, where, and why."""


@app.command()
def demo(
    out: Annotated[str | None, Option(metavar="STORE", help="Keep the cube here.")] = None,
    workers: Workers = None,
) -> None:
    """Back-test two models on simulated populations, offline.

    The four populations show a steady decline, stagnation, a crisis and a transition. The source
    "demo" gives the same data to a config of your own.

    \b
    Example:
        mortgrid demo --out demo.zarr
    """
    clock = Stopwatch()
    from mortgrid.cli.run import DEMO, on_cluster, run_config

    if out is not None:
        run_config(on_cluster(DEMO, workers, None, False), ["demo"], out, clock)
        return
    with tempfile.TemporaryDirectory(prefix="mortgrid-") as folder:
        run_config(on_cluster(DEMO, workers, None, False), ["demo"], folder, clock, keep=False)
    say("To keep the cube: mortgrid demo --out demo.zarr")


@app.command()
def ingest(
    sources: Files,
    out: Annotated[str, Option(metavar="STORE", help="Where to write the mortality cube.")],
    ungroup: Ungroup = False,
    real_time: Annotated[
        bool, Option("--real-time", help="Ungroup, and make no year from later periods.")
    ] = False,
    column: Columns = None,
    option: Options = None,
) -> None:
    """Read data into a mortality cube, which a config can name.

    This is optional, since `run` reads the same sources. It pays for large data, as a run is then
    planned without loading it.

    \b
    Example:
        mortgrid ingest demo --out data.zarr
    """
    from mortgrid.cli.ingest import ingest_sources

    ingest_sources(
        sources, out, column or [], option or [], ungroup="real_time" if real_time else ungroup
    )


@app.command()
def inspect(
    sources: Files, ungroup: Ungroup = False, column: Columns = None, option: Options = None
) -> None:
    """Show how files would be read, and write nothing.

    It shows the columns, the units, what is left out, a few cells and e0. If the files are refused,
    it prints a mapping of options for you to complete.

    \b
    Example:
        mortgrid inspect demo
    """
    from mortgrid.cli.inspect import inspect_sources

    inspect_sources(sources, column or [], option or [], ungroup=ungroup)


@app.command()
def run(
    config: Config,
    out: Annotated[
        str | None, Option(metavar="STORE", help="Where to write the validation cube.")
    ] = None,
    source: Sources = None,
    truth: Annotated[
        list[str] | None,
        Option(
            metavar="PATH", help="Score on this instead of the config's truth. May be repeated."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check everything, print the size of the job, and stop.")
    ] = False,
) -> None:
    """Back-test the grid of a config, and write the validation cube.

    What the store has already is not computed again, so the same command resumes a run. It ends
    with the errors by model and regime, for the first base period and measure, at the longest
    horizon that can be checked. Then it lists the fits that gave no forecast or were mended.

    With `vintages` in the config, `--out` is a folder, and the run ends with their track record.

    \b
    Example:
        mortgrid run configs/examples/demo.toml --out run.zarr
    """
    clock = Stopwatch()
    if out is None and not dry_run:
        raise InputError("--out is missing; say where to write the cube, as in --out run.zarr")
    from mortgrid.cli.run import configure, plan_only, run_config, run_study

    settings, sources = configure(
        config, source, workers, scheduler, dashboard, truth=truth, or_vintages=True
    )
    if not sources:
        run_study(settings, out, clock, dry_run=dry_run)
    elif dry_run or out is None:
        plan_only(settings, sources, out)
    else:
        run_config(settings, sources, out, clock)


@app.command()
def status(
    store: Annotated[str, Argument(metavar="STORE", help="A cube, or a folder of updates.")],
) -> None:
    """Show a run's progress, and how many fits have each status.

    Fits that are not ok are grouped by their reason. It works while the run is going on.

    \b
    Example:
        mortgrid status run.zarr
    """
    from mortgrid.cli.status import print_status

    print_status(store)


@app.command()
def update(
    config: Config,
    out: Annotated[str, Option(metavar="FOLDER", help="Where the dated stores are kept.")],
    source: Sources = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = False,
    keep_revision: Annotated[
        bool, Option("--keep-revision", help="Do not move from wpp2024 to a later revision.")
    ] = False,
) -> None:
    """Back-test into a new dated store, if anything has changed.

    This is for a schedule. If nothing has changed, it says so on standard error and starts no
    cluster. Otherwise it also writes a report, and prints the track record of earlier forecasts and
    what has moved.

    \b
    Example:
        mortgrid update configs/examples/demo.toml --out results
    """
    clock = Stopwatch()
    from mortgrid.cli.run import configure
    from mortgrid.cli.update import update

    update(
        *configure(config, source, workers, scheduler, dashboard),
        out,
        clock,
        keep_revision=keep_revision,
    )


@app.command()
def diff(
    old: Annotated[str, Argument(metavar="OLD", help="A validation or mortality cube.")],
    new: Annotated[str, Argument(metavar="NEW", help="A later cube of the same kind.")],
    select: Select = None,
    csv: Annotated[bool, Option("--csv", help="Print CSV, with a row for each country.")] = False,
) -> None:
    """Show which data was revised, and how errors and rankings moved.

    Only errors that both cubes have for every method count. A method here is a model on an
    indicator. Sexes, rules, base periods and horizons are pooled unless `--select` narrows them, so
    the best method may differ from the report's.

    \b
    Example:
        mortgrid diff demo.zarr run.zarr --select horizon=10
    """
    from mortgrid.cli.diff import print_changes
    from mortgrid.store.addresses import locate

    print_changes(locate(old), locate(new), select or [], as_csv=csv)


@app.command()
def summary(
    store: Validation,
    by: Annotated[
        str,
        Option(
            metavar="DIM,DIM...",
            help="What to keep apart: any dimension, vintage, region, subregion, target_year, "
            "trend_direction, level, rate_of_change, trend_change, regime, jump_off_shock, "
            "target_shock.",
        ),
    ] = "model,indicator",
    select: Select = None,
    common: Annotated[
        str,
        Option(metavar="DIM,DIM...", help="Count only windows completed across these, or 'none'."),
    ] = "model,indicator,jump_off_rates",
    threshold: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Class limits, as in e0.level=65 or e0.level=60,70. May be repeated.",
        ),
    ] = None,
    weights: Annotated[
        str | None, Option(metavar="population", help="Weigh each error by the population's size.")
    ] = None,
    align: Annotated[
        str | None,
        Option(metavar="DIM", help="Keep each horizon to the same jump_off_year or target_year."),
    ] = None,
    mean_over: Annotated[
        str, Option(metavar="DIM,DIM...", help="Score these apart, then average the scores.")
    ] = "",
    variable: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="error, log_rate_error or schedule_rmse; with a truth, revision or gain_error. "
            "Default: the one whose age or scale another option names, or else error.",
        ),
    ] = None,
    without_shocks: WithoutShocks = False,
    csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Write a .csv, .parquet, .xlsx or .tex file instead."),
    ] = None,
) -> None:
    """Print the scores of a validation cube.

    With quantiles, a second table has their scores. To name `age` or `scale` in `--by` or
    `--select` is to ask for the errors by age or over all ages.

    \b
    Example:
        mortgrid summary run.zarr --by model,trend_direction --select horizon=10
    """
    from mortgrid.cli.summary import comparison, print_summary

    grouping = comparison(
        by, common, align, mean_over, threshold or [], select or [], variable, weights
    )
    print_summary(
        store, select or [], grouping, out, as_csv=csv, without_shocks=without_shocks, part=variable
    )


@app.command()
def recommend(
    store: Validation,
    country: Annotated[str | None, Option(metavar="C", help="The country's code or name.")] = None,
    sex: Annotated[str | None, Option(metavar="S", help="The sex: female, male or total.")] = None,
    horizon: Annotated[int | None, Option(metavar="H", help="Years ahead.")] = None,
    measure: Measure = None,
    prefer: Annotated[
        str, Option(metavar="WHAT", help="What counts: accuracy, robustness or both.")
    ] = "accuracy",
    year: Annotated[
        int | None, Option("--year", metavar="YEAR", help="Advise as of this year, not the last.")
    ] = None,
    select: Select = None,
    csv: Annotated[bool, Option("--csv", help="Print every method, as CSV.")] = False,
) -> None:
    """Say which method did best in situations like a country's.

    A table of the best ten methods follows the advice. `--select` narrows the methods and the
    evidence, and must keep the country itself.

    \b
    Example:
        mortgrid recommend run.zarr --country SIM_STEADY --sex male --horizon 10
    """
    from mortgrid.cli.recommend import print_recommendation

    options = {"measure": measure, "prefer": prefer, "year": year}
    print_recommendation(store, select or [], country, sex, horizon, as_csv=csv, **options)


@app.command()
def report(
    store: Annotated[str, Argument(metavar="STORE", help="A validation or forecast cube.")],
    out: Annotated[str, Option(metavar="FILE.html", help="Where to write it.")],
    measure: Measure = None,
    horizon: Annotated[
        int | None,
        Option(metavar="H", help="Years ahead; by default the most that have enough errors."),
    ] = None,
    select: Select = None,
    since: Annotated[
        str | None, Option(metavar="OLD", help="Also say what changed since this store.")
    ] = None,
    without_shocks: WithoutShocks = False,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="With a truth: gain_error leaves revisions out.")
    ] = None,
    back_test: BackTest = None,
) -> None:
    """Write the report of a back-test or a forecast, as HTML.

    `--back-test` is for a forecast cube, and `--select` for both kinds. The other options are for a
    validation cube.

    \b
    Example:
        mortgrid report run.zarr --out report.html
    """
    clock = Stopwatch()
    from mortgrid.cli.report import ValidationOptions, write

    options = ValidationOptions(measure, horizon, since, without_shocks, variable)
    write(store, out, select or [], options, back_test, clock)


@app.command()
def forecast(
    config: Config,
    to: Annotated[int, Option(metavar="YEAR", help="The last year to forecast.")],
    out: Annotated[str, Option(metavar="STORE", help="Where to write the forecast cube.")],
    csv: Annotated[
        str | None, Option(metavar="FILE.csv", help="Write the life tables here too.")
    ] = None,
    xlsx: Annotated[
        str | None, Option(metavar="FILE.xlsx", help="Write a workbook of tables and measures too.")
    ] = None,
    report: Annotated[
        str | None, Option(metavar="FILE.html", help="Write a page that sums it up too.")
    ] = None,
    back_test: BackTest = None,
    paths: Annotated[
        int | None, Option(min=1, metavar="N", help="Keep this many sample paths in the cube.")
    ] = None,
    source: Sources = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dashboard: Dashboard = False,
) -> None:
    """Forecast life tables from each population's last year.

    It ends with the last year's forecasts. Warnings then name those that are implausible or start
    from a shock, and the quantiles that lie beyond the evidence. A workbook that would be too large
    is refused only at the end, and the other files are kept.

    \b
    Example:
        mortgrid forecast configs/examples/demo.toml --to 2050 --out future.zarr --csv future.csv
    """
    clock = Stopwatch()
    from mortgrid.cli.forecast import HandOver, forecast, with_paths
    from mortgrid.cli.run import configure

    settings, sources = configure(config, source, workers, scheduler, dashboard)
    files = HandOver(csv, xlsx, report, back_test)
    forecast(with_paths(settings, paths), sources, to, out, files, clock)


@app.command()
def models(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Describe this model.")] = None,
) -> None:
    """List the models and their options, or describe one.

    Models that installed packages add come after ours.

    \b
    Example:
        mortgrid models lee_carter
    """
    from mortgrid.cli.models import print_model, print_models

    if name is None:
        print_models()
    else:
        print_model(name)


def _redirect_in_utf8() -> None:
    """Write to files and pipes in UTF-8, unless PYTHONIOENCODING asks for another encoding.

    Python would use the system's encoding, which on Windows lacks most letters of the world.
    """
    if os.environ.get("PYTHONIOENCODING"):
        return
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors=stream.errors)


def main() -> None:
    """Exit with 0 when done, 2 for bad input or config, and 1 for anything else."""
    _redirect_in_utf8()
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    # Imports make half a million objects that live to the end. By default the collector would
    # look through them again and again, and once more at exit: a tenth of a short run.
    gc.set_threshold(100_000)
    # Our matrices are too small for threads, which would only spin while the libraries load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with stopping_on_signals():
            app(prog_name="mortgrid")
    except (SystemExit, KeyboardInterrupt) as stop:
        if getattr(stop, "code", _INTERRUPTED) != _INTERRUPTED:
            raise
        say("Interrupted")
        sys.exit(1)
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except (OSError, MemoryError) as error:
        say(f"Error: {str(error) or 'out of memory'}")
        sys.exit(1)
    finally:
        gc.freeze()
