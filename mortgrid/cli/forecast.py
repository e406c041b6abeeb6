"""`mortgrid forecast`."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from mortgrid.accessor import XLSX, Accessor
from mortgrid.analysis.cautions import cautions
from mortgrid.analysis.export import export
from mortgrid.analysis.interval_scores import quantiles_in
from mortgrid.analysis.reading import title_of
from mortgrid.analysis.track_record import check_is_back_test
from mortgrid.cli.forecast_table import closing_tables
from mortgrid.cli.run import compute, read_and_plan
from mortgrid.cli.tables import skipped_lines
from mortgrid.clusters.local import warm_up
from mortgrid.config.schema import Config, GridConfig
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, say
from mortgrid.settings import checked
from mortgrid.sources.origins import output_for
from mortgrid.sources.spec import Source
from mortgrid.store.addresses import locate
from mortgrid.store.files import HTML, check_file, check_not_source
from mortgrid.store.opening import open_cube
from mortgrid.store.run_store import check_run_output
from mortgrid.store.schema import BY_AGE

_WIDTH = 96
_SUFFIXES = {"csv": (".csv",), "xlsx": (XLSX,), "report": HTML}


@dataclass(frozen=True)
class HandOver:
    """The files to write besides the cube, and the back-test that the page takes."""

    csv: str | None
    xlsx: str | None
    report: str | None
    back_test: str | None

    @property
    def files(self) -> dict[str, str]:
        """The files that are asked for, by the name of their option."""
        given = {option: getattr(self, option) for option in _SUFFIXES}
        return {option: file for option, file in given.items() if file is not None}


def with_paths(config: Config, paths: int | None) -> Config:
    """Return the config with the number of sample paths that the command line asks for."""
    if paths is None:
        return config
    checked(GridConfig, {"paths": paths}, ("grid",))
    return config.model_copy(update={"grid": config.grid.model_copy(update={"paths": paths})})


def forecast(
    config: Config, sources: Sequence[Source], to: int, out: str, asked: HandOver, clock: Stopwatch
) -> None:
    """Run the forecast, print its closing table, and write the files that are asked for."""
    for option, suffixes in _SUFFIXES.items():
        if out.lower().endswith(suffixes):
            raise InputError(
                f"--out is for the cube; for this file too, give --out x.zarr --{option} {out}"
            )
    check_run_output(store := output_for(sources, out), "forecast")
    for option, file in asked.files.items():
        check_file(locate(file), _SUFFIXES[option], outside=store)
    back_test = _open_back_test(asked)
    warm_up(config.cluster)
    plan = read_and_plan(config, sources, clock, "forecast", to)
    for file in asked.files.values():
        check_not_source(locate(file), plan.attrs)
    compute(config, plan, store, clock)

    cube = open_cube(store, use_dask=False)
    title = title_of(cube).values()
    warnings = [
        textwrap.fill(f"Warning: {text}", _WIDTH, break_on_hyphens=False) for text in cautions(cube)
    ]
    paragraphs = [*title, *closing_tables(cube), *warnings, "\n".join(skipped_lines(cube))]
    print("\n" + "\n\n".join(paragraphs) + "\n")
    _write_files(cube, out, asked, back_test, clock)
    *others, last = [out, *asked.files.values()]
    say(f"Wrote {', '.join(others)}{' and ' * bool(others)}{last} in {clock}")


def _open_back_test(asked: HandOver) -> xr.Dataset | None:
    if asked.back_test is None:
        return None
    if asked.report is None:
        raise InputError("--back-test is for the page; give --report FILE.html too")
    cube = open_cube(locate(asked.back_test), use_dask=False)
    check_is_back_test(cube, asked.back_test)
    return cube


def _write_files(
    cube: xr.Dataset, out: str, asked: HandOver, back_test: xr.Dataset | None, clock: Stopwatch
) -> None:
    if asked.csv is not None:
        tables = cube[["jump_off_year", *BY_AGE, *quantiles_in(cube)]]
        spare = set(tables.coords) - {*tables.dims, "country_name"}
        export(tables.drop_vars(spare), locate(asked.csv))
        clock.lap("csv")
    try:
        if asked.report is not None:
            Accessor(cube).report(asked.report, back_test=back_test)
            clock.lap("report")
        if asked.xlsx is not None:  # last, as it is the one that can be too large
            Accessor(cube).export(asked.xlsx)
            clock.lap("xlsx")
    except InputError as error:
        raise InputError(f"{error}\nThe cube {out} is written, and can be opened.") from None
