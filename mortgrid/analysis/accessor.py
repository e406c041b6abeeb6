"""`cube.mortgrid`: the analyses of a validation cube."""

from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from mortgrid.analysis.reasons import reasons
from mortgrid.analysis.regimes import Thresholds
from mortgrid.analysis.robustness import robustness
from mortgrid.analysis.summary import summary
from mortgrid.store.schema import METHOD


class Accessor:
    """Each method works on the whole cube or on any selection from it."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def summary(
        self,
        by: str | Sequence[str] = ("model", "indicator"),
        *,
        common: str | Sequence[str] = METHOD,
        thresholds: Thresholds | None = None,
    ) -> xr.Dataset:
        """Score the errors F - Y: `me`, `mae`, `mse`, `rmse`, `mpe`, `mape` and their `count`.

        A percentage error is 100 (F - Y) / Y (Duerst et al. 2023, section 2.1.4).

        Args:
            by: What to keep apart: any dimension; "region" or "subregion"; the classes of
                "level", "rate_of_change" or "trend_change"; or "regime" for all three at once.
                Measures are always kept apart, and the rest is pooled.
            common: The dimensions across which windows must be complete. By default a window
                counts only if every model, indicator and jump-off rule completed it. Add
                "base_period" to compare those on the same jump-off years; `()` counts all.
            thresholds: Limits of the regime classes, as in `{"e0": {"level": 65}}`. The
                result carries those in force as coordinates.

        Example:
            >>> cube.sel(horizon=20).mortgrid.summary(by=["model", "trend_change"]).mae
        """
        return summary(self._cube, _names(by), _names(common), thresholds or {})

    def robustness(self, target_year: int | None = None) -> xr.DataArray:
        """The sample SD of the changes in the forecast for one year as the jump-off year moves.

        Lower is more robust (Stoeldraijer et al. 2018). Without `target_year`, every year that
        is forecast from three successive jump-off years is given, along a dimension of that name.

        Example:
            >>> cube.sel(measure="e65").mortgrid.robustness(2020).mean("country")
        """
        return robustness(self._cube, target_year)

    def reasons(self) -> pd.DataFrame:
        """Count the fits that are not `ok`, or that were mended, by status, model and reason."""
        return reasons(self._cube)


def _names(names: str | Sequence[str] | None) -> list[str]:
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(names)
    return [] if names is None else [names]
