"""Errors summarised by any dimension, region or regime class."""

import warnings
from collections.abc import Sequence
from itertools import permutations

import xarray as xr

from mortgrid.analysis import interval_scores
from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.failures import warn_of_failures
from mortgrid.analysis.grouping import as_asked, check_keys
from mortgrid.analysis.interval_scores import quantiles_in
from mortgrid.analysis.reading import extra_dimensions
from mortgrid.analysis.scores import LONG_NAMES
from mortgrid.analysis.totals import add_up
from mortgrid.analysis.variables import label_scores
from mortgrid.errors import InputError
from mortgrid.store.schema import CHOICES, POPULATION


def summary(given: xr.Dataset, asked: Comparison, *, by_quantile: bool = False) -> xr.Dataset:
    """Quantiles are scored too, if there are any. `by_quantile` keeps the share below each."""
    check_keys("by", asked.by, given)
    check_keys("mean_over", asked.mean_over, given)
    for dim in set(asked.common) - set(choices := [*CHOICES, *extra_dimensions(given)]):
        raise InputError(f"common: {dim} cannot be used here; choose from {', '.join(choices)}")
    quantiles = quantiles_in(given) if asked.variable == "error" else []
    totals = add_up(asked.needs(given, *quantiles), asked)
    _warn_of_unequal_pools(totals.ran, asked.by)
    if totals.failures:
        warn_of_failures(totals.failures.table)
    if quantiles and (comment := totals.scores.quantile_loss.attrs.get("comment")):
        warnings.warn(comment, stacklevel=3)
    scores = totals.scores if by_quantile else totals.scores.drop_dims("quantile", errors="ignore")
    result = as_asked(scores, given, asked.by, LONG_NAMES | interval_scores.LONG_NAMES)
    return label_scores(result, given, asked.variable, asked.by)


def _warn_of_unequal_pools(ran: xr.Variable, keys: Sequence[str]) -> None:
    """Not every model runs on every indicator, so pooling one can bias the other."""
    for kept, pooled in permutations(("model", "indicator")):
        pools = ran.any((*POPULATION, *CHOICES[2:])).transpose(kept, pooled).values
        pools = pools[pools.any(axis=1)]
        if kept in keys and pooled not in keys and (pools != pools[:1]).any():
            warnings.warn(
                f"the {kept}s are pooled over different {pooled}s, so their scores cannot be "
                f"compared; add {pooled} to `by`, or select those that all have",
                stacklevel=4,
            )
