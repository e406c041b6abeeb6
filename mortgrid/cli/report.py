"""`mortgrid report`."""

from collections.abc import Sequence
from dataclasses import dataclass

from mortgrid.accessor import Accessor
from mortgrid.analysis.reading import is_forecast
from mortgrid.cli.diff import compare
from mortgrid.cli.selection import open_validation, reporting_damage, selected_forecasts
from mortgrid.errors import InputError
from mortgrid.messages import Stopwatch, say
from mortgrid.report.page import render
from mortgrid.store.addresses import locate
from mortgrid.store.files import HTML, check_file, put_text
from mortgrid.store.opening import open_cube

MOST_COUNTRIES = 10  # whose revisions are listed


@dataclass(frozen=True)
class ValidationOptions:
    """The options that only the report of a validation cube takes."""

    measure: str | None = None
    horizon: int | None = None
    since: str | None = None
    without_shocks: bool = False
    variable: str | None = None


def write(
    store: str,
    out: str,
    select: Sequence[str],
    options: ValidationOptions,
    back_test: str | None,
    clock: Stopwatch,
) -> None:
    """Write the report that suits the store's kind of cube."""
    check_file(locate(out), HTML)
    clock.lap("imports")
    with reporting_damage(store):
        if is_forecast(cube := open_cube(locate(store), use_dask=False)):
            if options != ValidationOptions():
                raise InputError(
                    "--measure, --horizon, --since and --without-shocks are for a validation cube, "
                    "as is --variable; from a forecast cube, select as in --select measure=e65"
                )
            Accessor(selected_forecasts(cube, select)).report(out, back_test=back_test)
        elif back_test is not None:
            raise InputError(
                f"--back-test is for the page of a forecast cube, and {store} is not one"
            )
        else:
            put_text(locate(out), _of_validation(store, select, options))
    clock.lap("report")
    say(f"Wrote {out} in {clock}")


def _of_validation(store: str, select: Sequence[str], options: ValidationOptions) -> str:
    cube = open_validation(store, select, leave_out_shocks=options.without_shocks)
    since, measure, horizon = options.since, options.measure, options.horizon
    changes = None if since is None else compare(locate(since), locate(store), select)
    parts = changes.parts(MOST_COUNTRIES, measure, horizon) if changes else []
    if parts and options.without_shocks:
        parts = ["This comparison includes the shock years.", *parts]
    return render(cube, measure, horizon, parts, variable=options.variable)
