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


def summary(
    user_cube: xr.Dataset, comparison: Comparison, *, by_quantile: bool = False
) -> xr.Dataset:
    """Return the scores of the errors in each group, and those of the quantiles if there are any.

    `by_quantile` keeps the share of observed values below each quantile.
    """
    check_keys("by", comparison.by, user_cube)
    check_keys("mean_over", comparison.mean_over, user_cube)
    for dim in set(comparison.common) - set(choices := [*CHOICES, *extra_dimensions(user_cube)]):
        raise InputError(f"common: {dim} cannot be used here; choose from {', '.join(choices)}")
    quantiles = quantiles_in(user_cube) if comparison.variable == "error" else []
    totals = add_up(comparison.needs(user_cube, *quantiles), comparison)
    _warn_of_unequal_pools(totals.ran, comparison.by)
    if totals.failures:
        warn_of_failures(totals.failures.table)
    if quantiles and (comment := totals.scores.quantile_loss.attrs.get("comment")):
        warnings.warn(comment, stacklevel=3)
    scores = totals.scores if by_quantile else totals.scores.drop_dims("quantile", errors="ignore")
    result = as_asked(scores, user_cube, comparison.by, LONG_NAMES | interval_scores.LONG_NAMES)
    return label_scores(result, user_cube, comparison.variable, comparison.by)


def _warn_of_unequal_pools(ran: xr.Variable, keys: Sequence[str]) -> None:
    """Warn if models are pooled over different indicators, or the reverse, which biases scores."""
    for kept, pooled in permutations(("model", "indicator")):
        pools = ran.any((*POPULATION, *CHOICES[2:])).transpose(kept, pooled).values
        pools = pools[pools.any(axis=1)]
        if kept in keys and pooled not in keys and (pools != pools[:1]).any():
            warnings.warn(
                f"the {kept}s are pooled over different {pooled}s, so their scores cannot be "
                f"compared; add {pooled} to `by`, or select those that all have",
                stacklevel=4,
            )
