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
        by_option = {option: getattr(self, option) for option in _SUFFIXES}
        return {option: file for option, file in by_option.items() if file is not None}


def with_paths(config: Config, paths: int | None) -> Config:
    """Return the config with the number of sample paths that the command line asks for."""
    if paths is None:
        return config
    checked(GridConfig, {"paths": paths}, ("grid",))
    return config.model_copy(update={"grid": config.grid.model_copy(update={"paths": paths})})


def forecast(
    config: Config,
    sources: Sequence[Source],
    to: int,
    out: str,
    hand_over: HandOver,
    clock: Stopwatch,
) -> None:
    """Run the forecast, print its closing table, and write the files that are asked for."""
    for option, suffixes in _SUFFIXES.items():
        if out.lower().endswith(suffixes):
            raise InputError(
                f"--out is for the cube; for this file too, give --out x.zarr --{option} {out}"
            )
    check_run_output(store := output_for(sources, out), "forecast")
    for option, file in hand_over.files.items():
        check_file(locate(file), _SUFFIXES[option], outside=store)
    back_test = _open_back_test(hand_over)
    warm_up(config.cluster)
    plan = read_and_plan(config, sources, clock, "forecast", to)
    for file in hand_over.files.values():
        check_not_source(locate(file), plan.attrs)
    compute(config, plan, store, clock)

    cube = open_cube(store, use_dask=False)
    title = title_of(cube).values()
    warnings = [
        textwrap.fill(f"Warning: {text}", _WIDTH, break_on_hyphens=False) for text in cautions(cube)
    ]
    paragraphs = [*title, *closing_tables(cube), *warnings, "\n".join(skipped_lines(cube))]
    print("\n" + "\n\n".join(paragraphs) + "\n")
    _write_files(cube, out, hand_over, back_test, clock)
    *others, last = [out, *hand_over.files.values()]
    names = f"{', '.join(others)} and {last}" if others else last
    say(f"Wrote {names} in {clock}")


def _open_back_test(hand_over: HandOver) -> xr.Dataset | None:
    if hand_over.back_test is None:
        return None
    if hand_over.report is None:
        raise InputError("--back-test is for the page; give --report FILE.html too")
    cube = open_cube(locate(hand_over.back_test), use_dask=False)
    check_is_back_test(cube, hand_over.back_test)
    return cube


def _write_files(
    cube: xr.Dataset, out: str, hand_over: HandOver, back_test: xr.Dataset | None, clock: Stopwatch
) -> None:
    if hand_over.csv is not None:
        tables = cube[["jump_off_year", *BY_AGE, *quantiles_in(cube)]]
        spare = set(tables.coords) - {*tables.dims, "country_name"}
        export(tables.drop_vars(spare), locate(hand_over.csv))
        clock.lap("csv")
    try:
        if hand_over.report is not None:
            Accessor(cube).report(hand_over.report, back_test=back_test)
            clock.lap("report")
        if hand_over.xlsx is not None:  # last, as it is the one that can be too large
            Accessor(cube).export(hand_over.xlsx)
            clock.lap("xlsx")
    except InputError as error:
        raise InputError(f"{error}\nThe cube {out} is written, and can be opened.") from None
