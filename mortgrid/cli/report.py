"""`mortgrid report`."""

from collections.abc import Sequence

from mortgrid.cli.diff import compare
from mortgrid.cli.selection import open_validation, reporting_damage
from mortgrid.messages import Stopwatch, say
from mortgrid.report.page import render
from mortgrid.store.addresses import locate
from mortgrid.store.files import HTML, check_file, put_text

MOST_COUNTRIES = 10  # whose revisions are listed


def write(
    store: str,
    out: str,
    select: Sequence[str],
    measure: str | None,
    horizon: int | None,
    since: str | None,
    clock: Stopwatch,
    *,
    without_shocks: bool,
) -> None:
    check_file(file := locate(out), HTML)
    clock.lap("imports")
    cube = open_validation(store, select, leave_out_shocks=without_shocks)
    changes = None if since is None else compare(locate(since), locate(store), select)
    with reporting_damage(store):
        parts = changes.parts(MOST_COUNTRIES, measure, horizon) if changes else []
        if parts and without_shocks:
            parts = ["This comparison includes the shock years.", *parts]
        put_text(file, render(cube, measure, horizon, parts))
    clock.lap("report")
    say(f"Wrote {out} in {clock}")
