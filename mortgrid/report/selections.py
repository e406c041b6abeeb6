"""The scores of each selection that a report's reader can make: measure, horizon, sex and period.

There are some thousand selections, so they are summed with NumPy from errors that are in memory.
Each is on the windows that all of its measure's and horizon's ranked methods completed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.failures import impossible_reasons, outcomes
from mortgrid.analysis.focus import Field
from mortgrid.analysis.grouping import Flags, Positions
from mortgrid.analysis.methods import STANDARD, all_methods, by_standardness, shortlist_of
from mortgrid.analysis.ranking import with_one_trend_change
from mortgrid.analysis.regimes import DIRECTIONS, Regimes
from mortgrid.analysis.same_years import most_in_common
from mortgrid.analysis.scores import Floats

_WINDOW = ("country", "sex", "jump_off_year")
_FIRST_DECADE, _MOST_DECADES = 1950, 8


@dataclass(frozen=True)
class Period:
    """A range of jump-off years."""

    label: str
    first: int
    last: int


def periods_of(years: Positions) -> list[Period]:
    """Return the periods to offer for these jump-off years: all, recent decades, and the rest."""
    first, last = int(years.min()), int(years.max())
    start = first // 10 * 10
    if last >= _FIRST_DECADE:
        start = max(start, _FIRST_DECADE)
    start = max(start, (last // 10 - _MOST_DECADES + 1) * 10)
    periods = [Period("all", first, last)]
    if first < start:
        periods += [Period(f"before {start}", first, start - 1)]
        if last >= start + 10:
            periods.append(Period(f"since {start}", start, last))
    if first // 10 < last // 10:
        periods += [Period(f"{year}s", year, year + 9) for year in range(start, last + 1, 10)]
    return periods


class Scored:
    """The errors of one measure and horizon, summed by sex and jump-off year.

    Attributes:
        methods: Those that are ranked. Arrays have them along their first axis.
        errors: Over (method, country, sex, jump-off year); 0 in a window that is not common.
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self.cube, field = cube, Field.of(cube)
        self.measure, self.horizon = str(cube.measure.item()), int(cube.horizon)
        self.years = cube.jump_off_year.values
        self.rows = np.flatnonzero(field.flags.values)  # among all of the cube's methods
        self.methods: pd.DataFrame = all_methods(cube).iloc[self.rows]
        self.is_common: Flags = field.is_common.transpose(*_WINDOW).values & bool(field.common)
        self.errors = np.where(self.is_common, errors_by_method(cube)[self.rows], 0)
        self.sizes = abs(self.errors)

    @cached_property
    def names(self) -> list[str]:
        return self.methods.index.tolist()

    @cached_property
    def models(self) -> list[str]:
        return self.methods.model.tolist()

    @cached_property
    def standard(self) -> int:
        """The position of Lee-Carter as it is usually run, or of the nearest to that."""
        return by_standardness(self.methods)[0]

    @cached_property
    def sums(self) -> dict[str, Floats]:
        """Sums over the countries, as (method, sex, jump-off year)."""
        observed = self._by_window("observed")
        per_cent = np.divide(100, observed, out=np.zeros(observed.shape), where=observed > 0)
        terms = {"error": self.errors, "size": self.sizes, "square": self.errors**2}
        sums = {name: term.sum(axis=1, dtype=float) for name, term in terms.items()}
        sums["per cent"] = np.einsum("mcsy,csy->msy", self.sizes, per_cent)
        sums["per cent count"] = (self.is_common & (observed > 0)).sum(axis=0)[None]
        sums["count"] = self.is_common.sum(axis=0)[None]
        sums["no change"] = self._no_change().sum(axis=0, dtype=float)[None]
        return sums | self._failures()

    def _by_window(self, name: str) -> Floats:
        return self.cube[name].transpose(*_WINDOW).values

    def _no_change(self) -> Floats:
        """Return the size of each window's error under the model `naive`, or with no model."""
        if "naive" in self.models:
            return self.sizes[by_standardness(self.methods, "naive")[0]]
        change = self._by_window("rate_of_change") * self.horizon
        change = change - self._by_window("revision") if "revision" in self.cube else change
        return np.where(self.is_common, abs(change), 0)

    def _failures(self) -> dict[str, Floats]:
        """Count the failed and the attempted forecasts, in common windows or not."""
        arrays = {str(name): variable.values for name, variable in self.cube.variables.items()}
        arrays["measure"], errors = np.atleast_1d(arrays["measure"]), self.cube.error.values
        failed, _ = outcomes(arrays, errors[..., None, None], impossible_reasons(self.cube))
        can_be_checked = np.isfinite(arrays["observed"])[:, :, None, None, None, None]
        failed = failed[..., 0, 0] & can_be_checked
        counts = {"failed": failed, "attempted": failed | np.isfinite(errors)}
        shape = self.cube.sizes["sex"], -1, self.years.size
        return {
            name: flags.sum(axis=0).reshape(shape).swapaxes(0, 1)[self.rows]
            for name, flags in counts.items()
        }

    @cached_property
    def descriptors(self) -> xr.Dataset:
        """The regime descriptors by window, with the trend change of the standard base period."""
        return with_one_trend_change(self.cube).isel(base_period=0, drop=True)

    @cached_property
    def regimes(self) -> Regimes:
        descriptors = self.descriptors[["trend_change"]].expand_dims("measure")
        return Regimes.of(descriptors, ["trend_direction"], {})

    @cached_property
    def sums_by_direction(self) -> dict[str, Floats]:
        """Sums over the countries, as (method, direction, sex, jump-off year)."""
        variables = self.descriptors[["trend_change"]].expand_dims("measure").variables
        positions = self.regimes.positions(variables, "trend_direction").isel(measure=0)
        is_in = (
            positions.transpose(*_WINDOW).values == np.arange(len(DIRECTIONS))[:, None, None, None]
        )
        is_in &= self.is_common
        terms, weights = {"error": self.errors, "size": self.sizes}, is_in.astype(float)
        sums = {name: np.einsum("mcsy,dcsy->mdsy", term, weights) for name, term in terms.items()}
        return sums | {"count": is_in.sum(axis=1)[None]}


def errors_by_method(cube: xr.Dataset) -> Floats:
    """Return a cube's errors as (method, country, sex, jump-off year), and any horizons last."""
    errors = cube.error.transpose(*STANDARD, *_WINDOW, ...).values
    return errors.reshape(-1, *errors.shape[len(STANDARD) :])


class Selection:
    """The scores of one measure and horizon, for some sexes and one period."""

    def __init__(self, scored: Scored, sexes: Sequence[int], period: Period) -> None:
        self.scored = scored
        in_period = (scored.years >= period.first) & (scored.years <= period.last)
        in_sexes = np.isin(np.arange(scored.is_common.shape[1]), sexes)
        self.cells: Flags = in_sexes[:, None] & in_period  # (sex, jump-off year)
        self.is_common: Flags = scored.is_common & self.cells
        self.count = int(self.is_common.sum())

    def _total(self, sums: Floats) -> Floats:
        return sums[..., self.cells].sum(axis=-1)

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """Each method's scores, under the names that `ranking` gives them."""
        totals = {name: self._total(sums) for name, sums in self.scored.sums.items()}
        mae, standard = totals["size"] / self.count, self.scored.standard
        is_lee_carter = self.scored.models[standard] == STANDARD["model"]
        references = {
            "skill_lee_carter": mae[standard] if is_lee_carter else np.nan,
            "skill_naive": totals["no change"][0] / self.count,
        }
        return {
            "rank": 1 + np.searchsorted(np.sort(mae), mae),
            "mae": mae,
            "me": totals["error"] / self.count,
            "rmse": np.sqrt(totals["square"] / self.count),
            "mape": totals["per cent"] / (totals["per cent count"][0] or np.nan),
            **{name: 1 - mae / (error or np.nan) for name, error in references.items()},
            "failed_share": totals["failed"] / totals["attempted"],
        }

    @cached_property
    def order(self) -> Positions:
        """The methods, best first."""
        return np.argsort(self.scores["mae"], stable=True)

    @property
    def best(self) -> int:
        return int(self.order[0])

    def shortlist(self, most: int) -> list[int]:
        """Return the best method, the standard one, each model's best, and the next; best first."""
        order = self.order.tolist()
        models, standard = [self.scored.models[row] for row in order], self.scored.standard
        return [order[rank] for rank in shortlist_of(models, [order.index(standard)], most)]

    @cached_property
    def by_year(self) -> tuple[Positions, Positions, Floats]:
        """The jump-off years that have errors, their numbers, and each method's MAE in them."""
        counts = self.is_common.sum(axis=(0, 1))
        sizes = (self.scored.sums["size"] * self.cells).sum(axis=1)
        return (
            self.scored.years[counts > 0],
            counts[counts > 0],
            sizes[:, counts > 0] / counts[counts > 0],
        )

    def by_direction(self) -> Iterator[tuple[str, int, Floats, Floats]]:
        """Yield each direction of the trend that occurs, its count, and the MAEs and biases."""
        totals = {name: self._total(sums) for name, sums in self.scored.sums_by_direction.items()}
        for position, direction in enumerate(DIRECTIONS):
            if count := int(totals["count"][0, position]):
                mae, bias = (totals[name][:, position] / count for name in ("size", "error"))
                yield direction, count, mae, bias

    def by_horizon(self, errors: Floats, horizons: Positions) -> tuple[Positions, int, Floats]:
        """Return the horizons up to this one, the windows that have them all, and the MAEs.

        `errors` are those of some methods, as (method, country, sex, jump-off year, horizon).
        """
        sizes = abs(errors[:, self.is_common])
        is_shown = (horizons <= self.scored.horizon) & np.isfinite(sizes).any(axis=1).all(axis=0)
        sizes = sizes[..., is_shown]
        sizes = sizes[:, np.isfinite(sizes).all(axis=(0, 2))]
        count = sizes.shape[1]
        return horizons[is_shown], count, sizes.sum(axis=1, dtype=float) / (count or np.nan)

    @cached_property
    def countries(self) -> "Countries":
        is_shared, years = most_in_common(self.is_common, self.scored.years)
        windows = self.is_common & (years | ~is_shared[:, None])[:, None]
        counts = windows.sum(axis=(1, 2))
        shares = (windows / np.where(counts, counts, np.nan)[:, None, None]).astype(np.float32)
        shown = [self.best, self.scored.standard]
        return Countries(
            is_shared,
            self.scored.years[years],
            counts,
            np.einsum("mcsy,csy->mc", self.scored.sizes, shares),
            np.einsum("mcsy,csy->mc", self.scored.errors[shown], shares),
        )


@dataclass(frozen=True)
class Countries:
    """Each country's scores: on the jump-off years that most share, or else on its own."""

    is_shared: Flags
    years: Positions  # those that are shared
    counts: Positions
    mae: Floats  # (method, country)
    bias: Floats  # of the best method and of the standard one
