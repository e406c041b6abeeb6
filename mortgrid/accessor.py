"""`cube.mortgrid`, whose docstrings are the manual's reference. The work is done elsewhere."""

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
    """The analyses, plots and reports of a cube, as `cube.mortgrid`.

    Importing mortgrid adds this accessor to every xarray dataset. Its methods work on a whole cube,
    on a selection, or on one that is masked with `where`. A stored cube is read a few populations
    at a time, in threads or by the workers of the current Dask client, so it need not fit in
    memory.

    Example:
        >>> import mortgrid
        >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
        >>> cube.sel(sex="female", horizon=10).mortgrid.summary(by="model").mae.dims
        ('model', 'measure')
    """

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
        """Score the errors, forecast minus observed, in each group of `by`.

        A forecast that failed has no error, and its window drops out for every method. A warning
        then names the methods and their shares of failures. There is also a warning if fewer than
        half of the errors count, or if pooling favours a model, as not every model runs on every
        indicator.

        Args:
            by: What to keep apart; by default the model and the indicator. It may name any
                dimension, also one that `concat` added; any coordinate, such as "region" or one of
                your own; "target_year"; the regimes "trend_direction", "level", "rate_of_change"
                and "trend_change", or "regime" for the last three at once; and "jump_off_shock" or
                "target_shock". Measures and scales are always kept apart, and the rest is pooled.
            common: The dimensions across which windows must be complete. By default a window counts
                only if every model, indicator and jump-off rule completed it, so that no method
                gains by failing on hard cases. Add "base_period" to compare those on the same
                jump-off years. `()` counts every error.
            align: "jump_off_year" or "target_year", to count only the years that have an error at
                every horizon of the selection. By default all count.
            mean_over: Score these groups apart, and then average the scores, as Duerst et al.
                (2023) do with "country". By default all errors are pooled, so long series count for
                more.
            thresholds: The limits of the regime classes, as in `{"e0": {"level": 65}}`; by default
                the usual ones. A list cuts into ranges. For the two changes it cuts their size,
                unless it has a number of 0 or less. The result has the limits as coordinates.
            variable: What to score. By default it is "error", that of the measures. It is
                "log_rate_error" if `by` or `mean_over` has "age" or ages were selected, and
                "schedule_rmse" if `by` has "scale". Those two have no percentage errors or
                quantiles, and an age is pooled only if every method gives it. With a truth,
                "revision" and "gain_error" are the two parts of the error.
            weights: By default every error weighs the same. "population" weighs it by the
                person-years of the jump-off year. You may also give an array along any of country,
                sex, jump-off year, horizon, measure and age; a mapping by country; or the name of a
                coordinate. Every forecast needs a weight.
            scores: Your own scores, by name; by default none. Each is a function of the arrays
                `(forecast, observed)` that returns a loss for each forecast. The result has the
                mean of those losses.

        Returns:
            The bias `me`, the scores `mae`, `mse` and `rmse`, the percentage errors `mpe` and
            `mape`, and the `count` of errors. With quantiles, each central `interval` has its
            `coverage` and its `interval_score`, which is `width` + `overprediction` +
            `underprediction` (Gneiting and Raftery 2007). These and the `quantile_loss` rest on
            `quantile_count` forecasts.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> scores = e0.mortgrid.summary(by=["model", "trend_direction"])
            >>> scores.mae.sel(model="lee_carter").round(1).to_series().to_dict()
            {'slowed': 1.8, 'held': 0.3, 'sped up': 6.7}
        """
        comparison = self._comparison(
            by, align, mean_over, thresholds, variable, weights, common, scores
        )
        cube = with_error_part(self._cube, variable)
        return with_provenance(summary(cube, comparison), cube)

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
        """Compute the share of the observed values that fell below each forecast quantile.

        Args:
            by: What to keep apart, as in `summary`; by default the model and the indicator.
            common: As in `summary`; by default the model, the indicator and the jump-off rule.
            align: "jump_off_year" or "target_year", to count only the years that have an error at
                every horizon of the selection. By default all count.
            mean_over: Score these groups apart, and then average the scores. By default all errors
                are pooled.
            thresholds: The limits of the regime classes, as in `summary`; by default the usual
                ones.
            weights: As in `summary`. By default every error weighs the same.

        Returns:
            `share_below` along `quantile`, and the `quantile_count` of forecasts. A well-calibrated
            method's shares equal the levels.

        Raises:
            InputError: If the cube has no quantiles, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10, quantiles=[0.1, 0.9])
            >>> shares = cube.sel(measure="e0", horizon=1).mortgrid.calibration(by=()).share_below
            >>> shares.round(1).to_series().to_dict()
            {0.1: 0.1, 0.9: 0.9}
        """
        check_has_quantiles(self._cube)
        comparison = self._comparison(by, align, mean_over, thresholds, "error", weights, common)
        scores = summary(self._cube, comparison, by_quantile=True)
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
        """Rank the methods on the windows that all of them completed.

        A method is a model, an indicator, a jump-off rule and a base period. One that has few
        windows, such as a table of forecasts, narrows them for all, so leave it out to rank the
        others. A warning names the methods that failed, and says if another would come first
        without the shock years.

        Args:
            by: What to keep apart, as in `summary`; by default nothing.
            score: "mae", the default, "rmse", "mse", "mape", "interval_score", "quantile_loss", or
                your own function, as in `summary`. Lower is better. With a score of quantiles, only
                the forecasts that have them take part.
            align: "jump_off_year" or "target_year", to count only the years that have an error at
                every horizon of the selection. By default all count.
            mean_over: Score these groups apart, and then average the scores. By default all errors
                are pooled.
            thresholds: The limits of the regime classes, as in `summary`; by default the usual
                ones.
            variable: What to score, as in `summary`; by default "error".
            weights: As in `summary`. By default every error weighs the same.
            reference: A method, named as in `compare`, against which the result then has a `skill`.
                By default none.
            interval: The level of the interval score; by default 0.8, or the nearest to it.

        Returns:
            Along `method_name`, best first: the scores of `summary`, the `rank`, and the
            `failed_share` of the windows that the method attempted, which does not affect its rank.
            `skill_lee_carter` and `skill_naive` are 1 minus the ratio of its score to theirs, so 0
            is as good and 1 is perfect. Without the model `naive`, the value of the jump-off year
            stands in for it.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> ranked = e0.mortgrid.ranking(reference="naive")
            >>> ranked.skill.round(1).to_series().to_dict()
            {'lee_carter': 0.3, 'naive': 0.0}
        """
        comparison = self._comparison(by, align, mean_over, thresholds, variable, weights)
        cube, comparison, name = scoring_by(
            with_error_part(self._cube, variable), comparison, score, interval
        )
        ranked = ranking(cube, comparison, name, reference=reference, warn_of_shocks=True)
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
        """Test whether one method is better than another, on the windows that both completed.

        A method can win in every year and still be unproven, since forecasts from neighbouring
        years share most of their future. So two tests answer two questions:

        - *Will it win in another era?* Each jump-off year is one observation. The test is Diebold
          and Mariano's (1995), with Bartlett's kernel. Its small-sample correction assumes the
          correlation 1 - k/h between forecasts from k years apart, and one year ahead it is that of
          Harvey, Leybourne and Newbold (1997).
        - *Does it win across populations, in this era?* Each subregion is one observation, as
          neighbours win and lose together; or each country, if there are fewer than five
          subregions. The test is Student's.

        Args:
            a: A method: its `method_name` in a ranking, its model, or some of its choices, as in
                `{"model": "linear", "indicator": "lx"}`. The choices left out are the usual ones.
            b: The other method.
            by: What to keep apart, as in `summary`; by default nothing.
            score: "mae", the default, "rmse", "mse", "mape", "interval_score", "quantile_loss", or
                your own function, as in `summary`. Lower is better. With a score of quantiles, only
                the forecasts that have them take part.
            confidence: The level of the two confidence intervals; by default 0.95.
            thresholds: The limits of the regime classes, as in `summary`; by default the usual
                ones.
            variable: What to score, as in `summary`; by default "error".
            weights: As in `summary`. By default every error weighs the same.
            interval: The level of the interval score; by default 0.8, or the nearest to it.

        Returns:
            The `difference` of the scores, a's minus b's, and the shares `years_won` and
            `populations_won` by a. The first test gives `p_value`, `difference_low` and
            `difference_high`, and the number of independent `periods`. The second gives
            `populations_p_value`, `populations_low` and `populations_high`. If there is one group,
            the attribute `verdict` says all this in sentences.

        Raises:
            InputError: If the cube lacks a method, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> result = e0.mortgrid.compare("lee_carter", "naive")
            >>> round(result.difference.item(), 1), bool(result.p_value < 0.05)
            (-0.9, True)
        """
        comparison = self._comparison(by, None, (), thresholds, variable, weights)
        cube, comparison, name = scoring_by(
            with_error_part(self._cube, variable), comparison, score, interval
        )
        return with_provenance(compare(cube, comparison, a, b, name, confidence), cube)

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
        """Find the methods that cannot be told apart from the best (Hansen, Lunde and Nason 2011).

        The test has 1,000 seeded draws of a circular block bootstrap, with the range statistic, or
        the maximum statistic above 60 methods. Populations share each year's shocks, so their
        errors are pooled, and the jump-off years are resampled. With fewer than six, nothing is
        ruled out. Data from 1950 has fewer than two independent periods of 20 years, so it rules
        out little.

        Args:
            by: What to keep apart, as in `summary`; by default nothing.
            score: "mae", the default, "rmse", "mse", "mape", "interval_score", "quantile_loss", or
                your own function, as in `summary`. Lower is better. With a score of quantiles, only
                the forecasts that have them take part.
            confidence: The level of the set; by default 0.95.
            block: The length of the blocks, for a plain bootstrap. That misses much of the overlap
                between forecasts. So by default the blocks are as long as the horizon, up to a
                third of the series, and the losses are spread out to the variance that the overlap
                implies.
            mean_over: Score these groups apart, and then average the scores. By default all errors
                are pooled.
            thresholds: The limits of the regime classes, as in `summary`; by default the usual
                ones.
            variable: What to score, as in `summary`; by default "error".
            weights: As in `summary`. By default every error weighs the same.
            interval: The level of the interval score; by default 0.8, or the nearest to it.

        Returns:
            Along `method_name`: the score, its `p_value`, `in_set`, and `failed_share` as in
            `ranking`. `jump_offs` counts the years, and `periods` says how many independent ones
            they are worth.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> e0.mortgrid.confidence_set().in_set.to_series().to_dict()
            {'lee_carter': True, 'naive': False}
        """
        comparison = self._comparison(by, None, mean_over, thresholds, variable, weights)
        cube, comparison, name = scoring_by(
            with_error_part(self._cube, variable), comparison, score, interval
        )
        return with_provenance(confidence_set(cube, comparison, name, confidence, block), cube)

    def spread(self, by: Names = ()) -> xr.Dataset:
        """Measure how much each choice of a method makes the forecasts differ.

        This is the question of Stoeldraijer et al. (2013). It uses every value that all methods
        forecast, observed or not. The shares depend on the grid: a model such as `naive` inflates
        that of the models.

        Args:
            by: The populations, years, horizons or coordinates to keep apart; by default nothing.

        Returns:
            Along `choice`: its `share` of the variance, which is a Shapley value, and the mean
            `range` of the forecasts when it alone is varied. `sd` is the standard deviation over
            all methods.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate(
            ...     "demo", models=["lee_carter", "linear"], base_periods=[20, 40], horizon=10
            ... )
            >>> cube.sel(measure="e0", horizon=10).mortgrid.spread().share.idxmax().item()
            'base_period'
        """
        return with_provenance(spread(self._cube, _names(by)), self._cube)

    def robustness(self, target_year: int | None = None) -> xr.DataArray:
        """Measure how much the forecast for one year changes as the jump-off year moves on.

        Args:
            target_year: The year that is forecast. By default the result has every year that is
                forecast from three successive jump-off years, along a dimension of this name.

        Returns:
            The sample standard deviation of the successive changes (Stoeldraijer et al. 2018), for
            each population, method and measure. Lower is more robust.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", jump_off_rates=["observed", "mean5"], horizon=10)
            >>> changes = cube.sel(measure="e0", country="SIM_STEADY").mortgrid.robustness(2020)
            >>> changes.mean("sex").squeeze().idxmin().item()
            'mean5'
        """
        return robustness(self._cube, target_year)

    def frontier(
        self, by: Names = (), *, horizon: int | None = None, target_year: int | None = None
    ) -> xr.Dataset:
        """Set each jump-off rule's accuracy against its robustness (Stoeldraijer et al. 2018).

        Args:
            by: The populations or their coordinates to keep apart; by default nothing.
            horizon: The horizon of the error; by default the first.
            target_year: The year on which robustness is judged; by default the mean over all.

        Returns:
            The `mae`, the mean `robustness`, and `is_efficient`. A rule is efficient if no other
            beats it on both, for the same model, indicator and base period.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", jump_off_rates=["observed", "mean5"], horizon=10)
            >>> rules = cube.sel(measure="e0").mortgrid.frontier(target_year=2020).squeeze()
            >>> rules.is_efficient.to_series().to_dict()
            {'observed': True, 'mean5': True}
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
        """Rank the methods for one population, by their errors in situations like its present one.

        1. The *situation* is the level and the slope of a line through the last 10 years, and that
           slope less the one of the 20 years before.
        2. The *precedents* are windows of the same sex, in any country, whose errors were known by
           `year`. The fifth of them with the nearest situations is kept, and at least 100. Each
           descriptor counts in units of its interquartile range.
        3. The methods that gave this population its latest forecast are ranked on the precedents
           that they share. One that would leave under a quarter of those is left out.
        4. The error to expect is the best method's on those precedents. Its 80% range runs between
           their 10th and 90th percentiles. It also covers the same errors with their median's sign
           turned round, since a bias seldom lasts, and is then stretched by a tenth.

        The advice calls the evidence thin below 50 windows or 3 independent periods. Failures and
        flags do not change the order. A warning says if the best method's forecast is implausible,
        or starts from a shock that its model ignores.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            horizon: The years ahead; by default the selection's only horizon.
            measure: By default e0, or else the cube's first.
            prefer: "accuracy", the default; "robustness"; or "both", which is the mean of the two,
                each as a ratio to the best method's.
            year: The present; by default the population's last year. Nothing later is used.

        Returns:
            Along `method_name`, best first: the `mae` to expect with its range `error_low` to
            `error_high`, the `failed_share`, and the flags `implausible` of the forecast from
            `year`. The attribute `advice` says it in sentences.

        Raises:
            InputError: If the cube lacks the population or the horizon, or no errors were known by
                then.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> advice = cube.mortgrid.recommend("SIM_STEADY", "female", 10)
            >>> advice.method_name.values.tolist()
            ['lee_carter', 'naive']
        """
        return with_provenance(
            recommend(self._cube, country, sex, horizon, measure, prefer, year), self._cube
        )

    def with_regimes(self, thresholds: Thresholds | None = None) -> xr.Dataset:
        """Add the classes of each error as coordinates, for xarray's `groupby` and `where`.

        Unlike `summary`, xarray's own means do not keep to the windows that all methods completed.

        Args:
            thresholds: The limits of the classes, as in `summary`; by default the usual ones. Later
                analyses of the result use them too.

        Returns:
            The cube with `trend_direction`, `regime`, `level_class`, `rate_of_change_class`,
            `trend_change_class`, `jump_off_shock`, `target_shock` and `target_year`. A value with
            no class has NaN. A lazy cube stays lazy.

        Raises:
            InputError: If this is no validation cube, or an argument does not fit it.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> classed = e0.mortgrid.with_regimes()
            >>> abs(classed.error).groupby("trend_direction").mean(...).idxmax().item()
            'sped up'
        """
        return with_regimes(self._cube, thresholds_in_force(self._cube, thresholds))

    def without_shocks(self, *, jump_off: bool = True, target: bool = True) -> xr.Dataset:
        """Leave out the forecasts that start or end in a shock year, such as 1918 or 2020.

        A shock within the base period, or between the jump-off and the target year, is not left
        out. A year that a selection has cut from `data_year` is.

        Args:
            jump_off: Whether to leave out the windows whose jump-off year was shocked, with their
                forecasts; by default True.
            target: Whether to leave out the errors and observed values whose target year was
                shocked; by default True.

        Returns:
            The cube, in which what is left out is NaN, and counts neither as an error nor as a
            failure. A lazy cube stays lazy.

        Raises:
            InputError: If the cube lacks `shocked`, as the stores of mortgrid 0.2 and earlier do.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> calm = e0.mortgrid.without_shocks()
            >>> bool(calm.error.count() < e0.error.count())
            True
        """
        return without_shocks(self._cube, jump_off=jump_off, target=target)

    def reasons(self) -> pd.DataFrame:
        """List why fits gave no forecast, or what was mended in them.

        Returns:
            A pandas table that counts those fits by status, model and reason.

        Raises:
            InputError: If this is no validation or forecast cube.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", indicators=["mx", "e0"], horizon=1)
            >>> cube.mortgrid.reasons().status.tolist()
            ['not_applicable']
        """
        return reasons(self._cube)

    def draws(self) -> xr.Dataset:
        """Select the posterior draws from a Bayesian model's fit.

        Returns:
            The variables over `chain` and `draw`, as ArviZ reads them.

        Raises:
            InputError: If this is not what `mortgrid.fit` gives for a Bayesian model.

        Example:
            >>> import mortgrid
            >>> fit = mortgrid.fit(
            ...     "demo", "bayes_linear", country="SIM_STEADY", sex="male", years=(2000, 2019)
            ... )
            >>> fit.mortgrid.draws().sigma.shape
            (4, 500)
        """
        names = [name for name, values in self._cube.items() if "draw" in values.dims]
        if not names:
            raise InputError("this needs what `mortgrid.fit` gives for a Bayesian model")
        return self._cube[names].transpose("chain", "draw", ..., missing_dims="ignore")

    def export(self, path: str | Path) -> None:
        """Write a result, a cube or a selection to a file, as a long table.

        There is a row for each forecast of a cube, or else for each value of the largest variable.
        Rows with no value are left out. Levels become columns, such as `coverage_80` and
        `forecast_q0.1`. Give a single array its `.to_dataset()` first.

        A workbook begins with a sheet of assumptions and sources, and has forecasts and life tables
        as sheets of ages by years. A .tex file is a `tabular` for the package booktabs. In CSV, a
        label that a spreadsheet would run as a formula gets a `'` in front. Tables from simulated
        data say so.

        Args:
            path: A file that ends in .csv, .parquet, .xlsx or .tex.

        Returns:
            Nothing. The file is written whole, or not at all.

        Raises:
            InputError: If a workbook would have over 500 sheets or 5,000,000 cells, or a .tex file
                over 2,000 rows; or if the cube was made from that file.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> e0 = cube.sel(measure="e0", horizon=10)
            >>> e0.mortgrid.ranking()[["mae"]].mortgrid.export("ranking.csv")
            >>> import pandas
            >>> pandas.read_csv("ranking.csv").model.tolist()
            ['lee_carter', 'naive']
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
        """The figures of this cube, as in `cube.mortgrid.plot.regimes()`."""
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
            measure: What the report of a validation cube opens on; by default e0.
            horizon: The horizon that it opens on; by default the longest that has enough errors.
            variable: With a truth, "gain_error" leaves the revisions out. By default it is the
                whole error.
            back_test: For a forecast cube, a validation cube or its store, from which the page
                gives the methods' track record. By default, the page says that the record is
                unknown.

        Returns:
            Nothing. The file opens offline, in any browser.

        Raises:
            InputError: If an argument is for the other kind of cube, or there is nothing to report.

        Example:
            >>> import mortgrid
            >>> future = mortgrid.forecast("demo", 2050, countries="SIM_STEADY", sexes="female")
            >>> future.mortgrid.report("board.html")
            >>> from pathlib import Path
            >>> "simulated" in Path("board.html").read_text(encoding="utf-8")
            True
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

    def _comparison(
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
