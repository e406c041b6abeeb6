"""`cube.mortgrid`: the analyses, plots and report of a cube."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from mortgrid.analysis.assumptions import with_provenance
from mortgrid.analysis.compare import compare
from mortgrid.analysis.comparison import Comparison, Score, named_losses, scoring_by
from mortgrid.analysis.confidence_set import confidence_set
from mortgrid.analysis.error_parts import with_error_part
from mortgrid.analysis.export import SUFFIXES, export
from mortgrid.analysis.frontier import frontier
from mortgrid.analysis.interval_scores import check_has_quantiles
from mortgrid.analysis.latex import latex_table
from mortgrid.analysis.methods import Method
from mortgrid.analysis.ranking import ranking
from mortgrid.analysis.reading import is_forecast
from mortgrid.analysis.reasons import reasons
from mortgrid.analysis.recommend import recommend
from mortgrid.analysis.regime_coordinates import thresholds_in_force, with_regimes
from mortgrid.analysis.regimes import Thresholds
from mortgrid.analysis.robustness import robustness
from mortgrid.analysis.scores import Loss
from mortgrid.analysis.shocks import without_shocks
from mortgrid.analysis.spread import spread
from mortgrid.analysis.summary import summary
from mortgrid.analysis.track_record import check_is_back_test
from mortgrid.analysis.variables import choose_variable
from mortgrid.analysis.weights import Weights
from mortgrid.errors import InputError
from mortgrid.store.addresses import locate
from mortgrid.store.files import HTML, check_file, check_not_source, put_file, put_text
from mortgrid.store.opening import open_cube
from mortgrid.store.schema import METHOD

if TYPE_CHECKING:
    from mortgrid.report.plots import Plots

Names = str | Sequence[str]
XLSX, TEX = ".xlsx", ".tex"
EXPORTS = (*SUFFIXES, XLSX, TEX)


class Accessor:
    """Each method works on the whole cube or on any selection from it."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def summary(
        self,
        by: Names = ("model", "indicator"),
        *,
        common: Names = METHOD,
        align: str | None = None,
        mean_over: Names = (),
        thresholds: Thresholds | None = None,
        variable: str | None = None,
        weights: Weights | None = None,
        scores: Loss | Sequence[Loss] | Mapping[str, Loss] | None = None,
    ) -> xr.Dataset:
        """Score the errors F - Y: `me`, `mae`, `mse`, `rmse`, `mpe`, `mape` and their `count`.

        A percentage error is 100 (F - Y) / Y (Duerst et al. 2023, section 2.1.4).

        With quantiles, each central `interval` has its `coverage`, and its `interval_score`, which
        is `width` + `overprediction` + `underprediction` (Gneiting and Raftery 2007). The
        `quantile_loss` approximates the CRPS. These rest on `quantile_count` forecasts.

        A forecast that failed has no error. If any did, a warning names the methods and the shares.

        Args:
            by: What to keep apart: any dimension, also one that `concat` added; any coordinate,
                such as "region" or one of your own; "target_year"; the
                classes of "trend_direction" (whether mortality improvement slowed, held or sped
                up), "level", "rate_of_change" or "trend_change"; or "regime" for the last three
                at once; "jump_off_shock" or "target_shock", for whether that year was "calm" or
                "shocked". Measures and scales are always kept apart, and the rest is pooled.
            common: The dimensions across which windows must be complete. By default a window
                counts only if every model, indicator and jump-off rule completed it. Add
                "base_period" to compare those on the same jump-off years; `()` counts all.
            align: "jump_off_year" or "target_year", to count only those that have an error at
                every horizon of the selection.
            mean_over: Score these apart and then average the scores, as Duerst et al. do with
                "country" in their Table 1.
            thresholds: Limits of the regime classes, as in `{"e0": {"level": 65}}`. The
                result carries those in force as coordinates. A list cuts into ranges.
            variable: What to score. By default it is "error", the errors of the measures. It is
                "log_rate_error" if `by` or `mean_over` has "age", or if ages were selected, and
                "schedule_rmse" if `by` has "scale". Those two have no percentage errors and no
                quantiles, and take their regimes from the selection's main measure. With a truth,
                "revision" and "gain_error" are the two parts of the error.
            weights: "population", for each population's size in the jump-off year; or an array
                along any of country, sex, jump-off year, horizon and age; or a coordinate's name.
                By default every error weighs the same.
            scores: Your own, by name. Each is a function of arrays `(forecast, observed)` that
                returns the loss of each forecast. The result has the mean of those losses.

        Example:
            >>> cube.mortgrid.summary(by="model", scores={"within_1": lambda f, y: abs(f - y) < 1})
            >>> cube.sel(horizon=20).mortgrid.summary(by=["model", "trend_direction"]).mae
            >>> cube.mortgrid.summary(by=["model", "age", "horizon"]).rmse  # with by_age=True
        """
        asked = self._asked(by, align, mean_over, thresholds, variable, weights, common, scores)
        cube = with_error_part(self._cube, variable)
        return with_provenance(summary(cube, asked), cube)

    def calibration(
        self,
        by: Names = ("model", "indicator"),
        *,
        common: Names = METHOD,
        align: str | None = None,
        mean_over: Names = (),
        thresholds: Thresholds | None = None,
        weights: Weights | None = None,
    ) -> xr.Dataset:
        """Along `quantile`, the `share_below` it of the observed values. See `summary`.

        Example:
            >>> cube.sel(horizon=10).mortgrid.calibration(by="model").share_below
        """
        check_has_quantiles(self._cube)
        asked = self._asked(by, align, mean_over, thresholds, "error", weights, common)
        scores = summary(self._cube, asked, by_quantile=True)
        return with_provenance(scores[["share_below", "quantile_count"]], self._cube)

    def ranking(
        self,
        by: Names = (),
        *,
        score: Score = "mae",
        align: str | None = None,
        mean_over: Names = (),
        thresholds: Thresholds | None = None,
        variable: str | None = None,
        weights: Weights | None = None,
        reference: Method | None = None,
        interval: float | None = None,
    ) -> xr.Dataset:
        """Rank every model, indicator, jump-off rule and base period on the same windows.

        Along `method_name`, best first: the scores of `summary`, and the `rank` by `score`.
        `skill_lee_carter` and `skill_naive` are 1 minus its ratio to theirs, so 0 is as good and 1
        is perfect.

        `failed_share` is the share of the windows that a method attempted in which it failed, and
        a warning names those that did. A method that always failed comes last, with no score.
        There is also a warning if another method would rank first in `without_shocks()`.

        Args:
            score: "mae", "rmse", "mse", "mape", "interval_score", "quantile_loss", or your own
                function, as in `summary`. Lower is better. With a score of quantiles, only the
                forecasts that have them take part.
            reference: A method, as in `compare`, against which the result then has a `skill`.
            interval: The level for the interval score. By default 0.8, or the nearest to it. The
                other arguments are those of `summary`.

        Example:
            >>> cube.sel(measure="e0", horizon=20).mortgrid.ranking(reference="linear").skill
        """
        asked = self._asked(by, align, mean_over, thresholds, variable, weights)
        cube, asked, name = scoring_by(
            with_error_part(self._cube, variable), asked, score, interval
        )
        ranked = ranking(cube, asked, name, reference=reference, warn_of_shocks=True)
        return with_provenance(ranked, cube)

    def compare(
        self,
        a: Method,
        b: Method,
        by: Names = (),
        *,
        score: Score = "mae",
        confidence: float = 0.95,
        thresholds: Thresholds | None = None,
        variable: str | None = None,
        weights: Weights | None = None,
        interval: float | None = None,
    ) -> xr.Dataset:
        """Compare two methods on the windows that both completed, and test the difference.

        Args:
            a: A model, which then stands for its most standard method; or the `method_name` of a
                ranking; or choices, as in `{"model": "linear", "indicator": "lx"}`.
            b: The other method.
            confidence: The level of the two intervals. The other arguments are those of `ranking`.

        Returns:
            The `difference` of the scores, a's minus b's, and the shares `years_won` and
            `populations_won` by a. Two tests answer two questions. Will the winner win in another
            era? That is `p_value`, of a Diebold-Mariano test, with `difference_low` and
            `difference_high`. Does it win across populations in this era? That is
            `populations_p_value`, with `populations_low` and `populations_high`. If there is one
            group, the attribute `verdict` says all this in sentences.

        Example:
            >>> print(cube.sel(measure="e0", horizon=20).mortgrid.compare("auto", "linear").verdict)
        """
        asked = self._asked(by, None, (), thresholds, variable, weights)
        cube, asked, name = scoring_by(
            with_error_part(self._cube, variable), asked, score, interval
        )
        return with_provenance(compare(cube, asked, a, b, name, confidence), cube)

    def confidence_set(
        self,
        by: Names = (),
        *,
        score: Score = "mae",
        confidence: float = 0.95,
        block: int | None = None,
        mean_over: Names = (),
        thresholds: Thresholds | None = None,
        variable: str | None = None,
        weights: Weights | None = None,
        interval: float | None = None,
    ) -> xr.Dataset:
        """The methods that cannot be told apart from the best (Hansen, Lunde and Nason 2011).

        Along `method_name`: the score, its `p_value`, and `in_set`. The jump-off years are
        resampled in blocks: `jump_offs` counts them, and `periods` says how many independent ones
        they are worth. `failed_share` is as in `ranking`.

        Args:
            block: The length of the blocks, for a plain bootstrap. By default it follows the
                horizon, and the test allows for the overlap that blocks cannot capture.
            mean_over: "jump_off_year" gives each year the same weight, as Bergeron-Boucher et al.
                (2019) do. The other arguments are those of `ranking`.

        Example:
            >>> cube.sel(measure="e0", horizon=10).mortgrid.confidence_set(by="sex").in_set
        """
        asked = self._asked(by, None, mean_over, thresholds, variable, weights)
        cube, asked, name = scoring_by(
            with_error_part(self._cube, variable), asked, score, interval
        )
        return with_provenance(confidence_set(cube, asked, name, confidence, block), cube)

    def spread(self, by: Names = ()) -> xr.Dataset:
        """How much forecasts of one value differ by model, indicator, rule and base period.

        Along `choice`: its `share` of the variance, and the mean `range` of the forecasts when it
        alone is varied (Stoeldraijer et al. 2013). `sd` is the spread over all four.

        Example:
            >>> cube.sel(measure="e0").mortgrid.spread(by="horizon").share
        """
        return with_provenance(spread(self._cube, _names(by)), self._cube)

    def robustness(self, target_year: int | None = None) -> xr.DataArray:
        """The sample SD of the changes in the forecast for one year as the jump-off year moves.

        Lower is more robust (Stoeldraijer et al. 2018). Without `target_year`, every year that
        is forecast from three successive jump-off years is given, along a dimension of that name.

        Example:
            >>> cube.sel(measure="e65").mortgrid.robustness(2020).mean("country")
        """
        return robustness(self._cube, target_year)

    def frontier(
        self, by: Names = (), *, horizon: int | None = None, target_year: int | None = None
    ) -> xr.Dataset:
        """Each jump-off rule's `mae` and mean `robustness`, and whether it `is_efficient`.

        A rule is efficient if no other beats it on both, for the same model, indicator and base
        period. The error is at `horizon`, by default the first.

        Example:
            >>> cube.sel(measure="e65", model="lee_carter").mortgrid.frontier(target_year=2020)
        """
        return with_provenance(frontier(self._cube, _names(by), horizon, target_year), self._cube)

    def recommend(
        self,
        country: str | None = None,
        sex: str | None = None,
        horizon: int | None = None,
        *,
        measure: str | None = None,
        prefer: str = "accuracy",
        year: int | None = None,
    ) -> xr.Dataset:
        """The methods that did best in situations like the population's present one, best first.

        The attribute `advice` says it in sentences, with the error to expect and the evidence.
        `failed_share` is the share of the windows known by `year` in which a method failed.
        `implausible` flags each method's forecast from `year`. The advice and a warning say if the
        best one's is flagged, or starts from a shock that its model ignores.

        Args:
            measure: By default e0, or else the cube's first.
            prefer: "accuracy", "robustness" or "both".
            year: The present, by default the population's last year. Nothing later is used.

        Example:
            >>> print(cube.mortgrid.recommend("SWE", "female", 20).advice)
        """
        return with_provenance(
            recommend(self._cube, country, sex, horizon, measure, prefer, year), self._cube
        )

    def with_regimes(self, thresholds: Thresholds | None = None) -> xr.Dataset:
        """Return the cube with the classes of each error as coordinates, for `groupby` and `where`.

        They are `trend_direction`, `regime`, `level_class`, `rate_of_change_class`,
        `trend_change_class`, `jump_off_shock`, `target_shock` and `target_year`. A value with no
        class has NaN. A lazy cube stays lazy.

        Args:
            thresholds: As in `summary`. They become the default for the cube that is returned.

        Example:
            >>> e0 = cube.sel(measure="e0", horizon=20).mortgrid.with_regimes()
            >>> abs(e0.error).groupby("trend_direction").mean(...)
            >>> e0.where(e0.target_year < 2020).mortgrid.ranking()
        """
        return with_regimes(self._cube, thresholds_in_force(self._cube, thresholds))

    def without_shocks(self, *, jump_off: bool = True, target: bool = True) -> xr.Dataset:
        """Return the cube without the years that looked like shocks, such as 1918 and 2020.

        What is left out is NaN, and counts neither as an error nor as a failure in any analysis.
        A cube that is backed by Dask stays lazy: only its variable `shocked` is read.

        Args:
            jump_off: Leave out the windows whose jump-off year was shocked, with their forecasts.
            target: Leave out the errors and observed values whose target year was shocked.

        Raises:
            InputError: If the cube lacks `shocked`, as the stores of earlier releases do.

        Example:
            >>> cube.sel(measure="e0", horizon=20).mortgrid.without_shocks().mortgrid.ranking()
        """
        return without_shocks(self._cube, jump_off=jump_off, target=target)

    def reasons(self) -> pd.DataFrame:
        """Count the fits that are not `ok`, or that were mended, by status, model and reason."""
        return reasons(self._cube)

    def draws(self) -> xr.Dataset:
        """Of a Bayesian model's fit, the variables over `chain` and `draw`, as ArviZ reads them.

        Example:
            >>> arviz.summary(fit.mortgrid.draws())
        """
        names = [name for name, own in self._cube.items() if "draw" in own.dims]
        if not names:
            raise InputError("this needs what `mortgrid.fit` gives for a Bayesian model")
        return self._cube[names].transpose("chain", "draw", ..., missing_dims="ignore")

    def export(self, path: str | Path) -> None:
        """Write a result, a cube or a selection to a .csv, .parquet, .xlsx or .tex file.

        It becomes a long table. In a workbook, a forecast cube and life tables have a sheet of
        ages by years for each population and table, after a sheet of assumptions and provenance.
        A .tex file has one `tabular`, for the package booktabs.

        Raises:
            InputError: If a workbook would have over 500 sheets or 5,000,000 cells, or more rows
                than Excel allows. Select a part first.

        Example:
            >>> cube.mortgrid.ranking(by="region").mortgrid.export("ranking.csv")
            >>> future.sel(country="NLD").mortgrid.export("netherlands.xlsx")
        """
        check_file(file := locate(path), EXPORTS)
        if file.name.lower().endswith(TEX):
            put_text(file, latex_table(self._cube))
            return
        if not file.name.lower().endswith(XLSX):
            export(self._cube, file)
            return
        from mortgrid.report.workbook import workbook

        check_not_source(file, self._cube.attrs)
        content = workbook(self._cube)
        put_file(file, lambda partial: partial.write_bytes(content))

    @property
    def plot(self) -> "Plots":
        """Figures, as in `cube.mortgrid.plot.regimes()`."""
        from mortgrid.report.plots import Plots  # matplotlib is slow to import

        return Plots(self._cube)

    def report(
        self,
        path: str | Path,
        *,
        measure: str | None = None,
        horizon: int | None = None,
        variable: str | None = None,
        back_test: xr.Dataset | str | Path | None = None,
    ) -> None:
        """Write the report of a validation cube, or the page of a forecast, as one HTML file.

        Args:
            path: A file that ends in .html.
            measure: Of a validation cube: what the report is on. By default e0.
            horizon: Of a validation cube. By default the longest that has enough errors.
            variable: Of a validation cube with a truth: "gain_error" leaves the revisions out.
            back_test: Of a forecast cube: a validation cube or its store, from which the page
                gives the methods' track record. Without one, it says that the record is unknown.

        Example:
            >>> cube.sel(sex="female").mortgrid.report("women.html", horizon=10)
            >>> future.mortgrid.report("board.html", back_test="run.zarr")
        """
        check_file(file := locate(path), HTML)
        if not is_forecast(self._cube):
            from mortgrid.report.page import render

            if back_test is not None:
                raise InputError("back_test is for the page of a forecast cube, and this is none")
            put_text(file, render(self._cube, measure, horizon, variable=variable))
            return
        from mortgrid.report.forecast_page import render_forecast

        if (measure, horizon, variable) != (None, None, None):
            raise InputError(
                "measure and horizon are for a validation cube, as is variable; from a forecast "
                "cube, select the measures and years with `sel`"
            )
        if isinstance(back_test, str | Path):
            name, back_test = back_test, open_cube(locate(back_test), use_dask=False)
            check_is_back_test(back_test, name)
        put_text(file, render_forecast(self._cube, back_test))

    def _asked(
        self,
        by: Names,
        align: str | None,
        mean_over: Names,
        thresholds: Thresholds | None,
        variable: str | None,
        weights: Weights | None,
        common: Names = METHOD,
        scores: Loss | Sequence[Loss] | Mapping[str, Loss] | None = None,
    ) -> Comparison:
        by, mean_over = _names(by), _names(mean_over)
        return Comparison(
            by,
            _names(common),
            align,
            mean_over,
            thresholds_in_force(self._cube, thresholds),
            variable=choose_variable(self._cube, [*by, *mean_over], variable),
            weights=weights,
            losses=named_losses(scores),
        )


def _names(names: Names | None) -> list[str]:
    if names is None:
        return []
    is_one = isinstance(names, str | xr.DataArray) or not isinstance(names, Iterable)
    listed: list[Any] = [names] if is_one else list(names)
    if any(isinstance(name, xr.DataArray) for name in listed):
        raise InputError("to group by an array, add it with `assign_coords`, and give its name")
    return listed
