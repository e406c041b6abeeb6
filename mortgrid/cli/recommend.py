"""`mortgrid recommend`."""

import textwrap
import warnings
from typing import Any

from mortgrid.analysis.cautions import CautionWarning
from mortgrid.analysis.reading import title_of
from mortgrid.analysis.recommend import recommend
from mortgrid.analysis.words import percentage
from mortgrid.cli.selection import open_validation, reporting_damage
from mortgrid.cli.tables import print_csv, written
from mortgrid.messages import say

_MOST_ROWS, _WIDTH = 10, 96
_HEADINGS = {
    "mae": "MAE",
    "me": "bias",
    "error_low": "10%",
    "error_high": "90%",
    "robustness": "robustness",
    "in_set": "ruled out",
    "forecast": "forecast",
    "failed_share": "failed",
    "implausible": "implausible",
}


def print_recommendation(
    store: str, select: list[str], *population: Any, as_csv: bool, **options: Any
) -> None:
    """Print the advice for one population, and a table of the best methods or a CSV of all."""
    # The advice repeats every caution.
    with reporting_damage(store), warnings.catch_warnings(action="ignore", category=CautionWarning):
        result = recommend(open_validation(store, select), *population, **options)
    paragraphs = [*title_of(result).values(), *result.advice.splitlines()]
    advice = "\n\n".join(textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in paragraphs)
    if as_csv:
        say(advice)
        labels = [
            name for name, coord in result.coords.items() if coord.dims and name != "method_name"
        ]
        table = result.to_dataframe()[[*labels, *result.data_vars]]
        print_csv(table.reset_index(), simulated="title" in result.attrs)
        return
    table = result.to_dataframe().assign(
        in_set=["no" if x else "yes" for x in result.in_set.values],
        failed_share=result.failed_share.to_series().map(percentage, na_action="ignore"),
        implausible=["yes" if flags else "no" for flags in result.implausible.values],
    )
    if not result.implausible.any():
        table = table.drop(columns="implausible")
    table = table[[name for name in _HEADINGS if name in table]].rename(columns=_HEADINGS)
    rest = max(0, len(table) - _MOST_ROWS)
    text = written(table[:_MOST_ROWS].reset_index())
    print(f"{advice}\n\n{text}" + (f"\nand {rest} more, which --csv lists" if rest else ""))
