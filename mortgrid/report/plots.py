"""`cube.mortgrid.plot`: choose what a figure shows, and draw it."""

from collections.abc import Sequence
from itertools import islice
from numbers import Integral
from typing import Unpack

import numpy as np
import xarray as xr

from mortgrid.analysis.comparison import ERROR_SCORES, Comparison, check_score
from mortgrid.analysis.failures import reason_in
from mortgrid.analysis.focus import main_horizon, variables_for_scores, with_measure
from mortgrid.analysis.frontier import frontier
from mortgrid.analysis.interval_scores import QUANTILES, check_has_quantiles
from mortgrid.analysis.intervals import by_loss, from_one_year
from mortgrid.analysis.methods import (
    STANDARD,
    by_method,
    by_standardness,
    name_of,
    standard_slices,
)
from mortgrid.analysis.ranking import ranking, scored_methods
from mortgrid.analysis.reading import is_forecast, main_measure, position, with_all_dimensions
from mortgrid.analysis.spread import spread
from mortgrid.analysis.summary import summary
from mortgrid.analysis.variables import check_has_variable
from mortgrid.analysis.words import spelt_out
from mortgrid.errors import InputError
from mortgrid.report import (
    age_figures,
    interval_figures,
    method_figures,
    regime_figures,
    series_figures,
)
from mortgrid.report.canvas import COLOURS, Canvas, Figure, Look, who
from mortgrid.settings import as_list

_MOST_PANELS, _MOST_MEASURES, _MOST_SCHEDULES = 9, 4, 12
_ALIGNED = {"jump_off_year": "the same jump-off years", "target_year": "the same target years"}


class Plots:
    """The figures of a cube, as `cube.mortgrid.plot`.

    Each method returns a matplotlib figure that a notebook shows, and that is not registered with
    pyplot. A figure of one method takes Lee-Carter on `mx`, or the nearest to it, so use `sel`
    first to show another. The colours are safe for colour-blind readers. Names in a script such as
    Chinese need a font for it in matplotlib's `font.family`.

    Every plot takes these keywords:

    - `ax`: matplotlib axes to draw on, one for each panel. A single one is divided among them.
    - `figsize`: the width and height of a new figure, in inches.
    - `colors`: a list of colours, or a mapping from the names of lines to theirs.
    - `cmap`: the colour map of a surface, or of the jump-off years.
    - `caption`: whether to write the heading; by default, unless there is an `ax`. That the data is
      simulated is always written.

    Example:
        >>> import mortgrid
        >>> cube = mortgrid.validate("demo", horizon=10)
        >>> figure = cube.mortgrid.plot.horizons(figsize=(6, 4), colors=["navy"])
        >>> figure.savefig("horizons.pdf")
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def _for_scores(self, *more: str) -> xr.Dataset:
        return with_all_dimensions(self._cube, [*variables_for_scores(self._cube), *more])

    def _series(
        self, country: str | None, sex: str | None, measure: str | None, *more: str
    ) -> xr.Dataset:
        """Load one population's observed and forecast values of a measure."""
        names = ["forecast", "trajectory", "status", *more]
        if is_forecast(self._cube):
            names.append("jump_off_year")
        cube = with_all_dimensions(self._cube, names, or_forecast=True)
        return with_measure(_population(cube, country, sex), measure).compute()

    def regimes(
        self, measures: str | Sequence[str] = (), horizon: int | None = None, **look: Unpack[Look]
    ) -> Figure:
        """Draw percentage errors against level, rate of change and trend change.

        This is Figure 2 of Duerst et al. (2023). The outer 0.25% of the dots do not set the axes,
        and are counted.

        Args:
            measures: Up to four, with a column for each; by default e0 and edag0, or else the first
                two.
            horizon: By default the longest that has enough errors.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation cube, or it has nothing to show.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10)
            >>> cube.mortgrid.plot.regimes("e0")
            <Figure ...>
        """
        cube = self._for_scores()
        first, chosen = main_measure(cube), [] if measures is None else as_list(measures)
        usual = sorted(cube.measure.values, key=lambda name: (name != first, name != "edag0"))[:2]
        columns = [position(cube, "measure", measure) for measure in chosen or usual]
        if len(columns) > _MOST_MEASURES:
            raise InputError(f"measures: give at most {_MOST_MEASURES}")
        cube = cube.isel(measure=columns)
        cube = cube.sel(horizon=main_horizon(cube.isel(measure=0), horizon))
        return regime_figures.regimes(Canvas(**look), _standard(cube, "error", 1)[0])

    def heat_map(
        self,
        measure: str | None = None,
        horizon: int | None = None,
        *,
        score: str = "mae",
        **look: Unpack[Look],
    ) -> Figure:
        """Draw the errors of up to 24 methods in each of the eight regimes.

        The colours are the errors' ratios to the best of their regime.

        Args:
            measure: By default e0, or else the cube's first.
            horizon: By default the longest that has enough errors.
            score: "mae", the default, "rmse", "mse" or "mape".
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation cube, or it has nothing to show.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> cube.mortgrid.plot.heat_map(score="rmse")
            <Figure ...>
        """
        check_score(score, ERROR_SCORES)
        cube = with_measure(self._for_scores(), measure)
        horizon = main_horizon(cube, horizon)
        ranked = ranking(cube.sel(horizon=horizon), Comparison(["regime"]), score)
        return regime_figures.heat_map(
            Canvas(**look), scored_methods(ranked), score, horizon, who(cube)
        )

    def horizons(
        self,
        measure: str | None = None,
        *,
        score: str = "mae",
        align: str | None = None,
        **look: Unpack[Look],
    ) -> Figure:
        """Draw each method's error by horizon. Six of the methods are named.

        Args:
            measure: By default e0, or else the cube's first.
            score: "mae", the default, "rmse", "mse" or "mape".
            align: "jump_off_year" or "target_year", as in `summary`. By default all errors count.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation cube, or it has nothing to show.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", models=["lee_carter", "naive"], horizon=10)
            >>> cube.mortgrid.plot.horizons(align="target_year")
            <Figure ...>
        """
        check_score(score, ERROR_SCORES)
        cube = with_measure(self._for_scores(), measure)
        ranked = ranking(cube, Comparison(["horizon"], align=align), score)
        details = who(cube) + (f"; {_ALIGNED[align]} at every horizon" if align else "")
        return method_figures.horizons(Canvas(**look), scored_methods(ranked), score, details)

    def frontier(
        self,
        measure: str | None = None,
        horizon: int | None = None,
        *,
        target_year: int | None = None,
        **look: Unpack[Look],
    ) -> Figure:
        """Draw the jump-off rules' accuracy against their robustness, for up to nine models.

        Args:
            measure: By default e0, or else the cube's first.
            horizon: The horizon of the error; by default the first.
            target_year: The year on which robustness is judged; by default the mean over all.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation cube, or it has nothing to show.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", jump_off_rates=["observed", "mean5"], horizon=10)
            >>> cube.mortgrid.plot.frontier(target_year=2020)
            <Figure ...>
        """
        cube = with_all_dimensions(
            self._cube, ["forecast", "error", "observed", "status", *reason_in(self._cube)]
        )
        cube, fits = with_measure(cube, measure), ("model", "indicator", "base_period")
        results = [
            frontier(cube.sel({dim: method[dim].item() for dim in fits}), [], horizon, target_year)
            for method in _standard(cube[["error", "status"]], "error", _MOST_PANELS)
        ]
        return method_figures.frontier(Canvas(**look), results, who(cube))

    def spread(
        self, measure: str | None = None, horizon: int | None = None, **look: Unpack[Look]
    ) -> Figure:
        """Draw how much each choice of a method makes the forecasts differ.

        Args:
            measure: By default e0, or else the cube's first.
            horizon: By default the longest that has enough errors.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation cube, or it has nothing to show.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", jump_off_rates=["observed", "mean5"], horizon=10)
            >>> cube.mortgrid.plot.spread()
            <Figure ...>
        """
        cube = with_all_dimensions(self._cube, ["forecast", "observed", "status"])
        cube = with_measure(cube, measure)
        horizon = main_horizon(cube, horizon)
        return method_figures.spread(
            Canvas(**look), spread(cube.sel(horizon=horizon), []), horizon, who(cube)
        )

    def trajectories(
        self,
        measure: str | None = None,
        *,
        highlight: str | Sequence[str] = (),
        **look: Unpack[Look],
    ) -> Figure:
        """Draw the observed values of every country.

        More than seven countries are grey, under their regions' medians.

        Args:
            measure: By default e0, or else the cube's first.
            highlight: The countries to draw in colour; by default none in particular.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation or forecast cube.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10)
            >>> cube.mortgrid.plot.trajectories(highlight="SIM_CRISIS")
            <Figure ...>
        """
        cube = with_all_dimensions(self._cube, ["trajectory"], or_forecast=True)
        rows = [position(cube, "country", country) for country in as_list(highlight)]
        return series_figures.trajectories(
            Canvas(**look), with_measure(cube, measure).compute(), rows
        )

    def forecasts(
        self,
        country: str | None = None,
        sex: str | None = None,
        measure: str | None = None,
        **look: Unpack[Look],
    ) -> Figure:
        """Draw one population's successive forecasts against what happened, for up to nine models.

        For a forecast cube, it draws every method's path into the future.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            measure: By default e0, or else the cube's first.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation or forecast cube, or the population is not named.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10)
            >>> cube.mortgrid.plot.forecasts("SIM_CRISIS", "male")
            <Figure ...>
        """
        cube = self._series(country, sex, measure)
        methods = _standard(cube, "forecast", _MOST_PANELS)
        if not is_forecast(cube):
            names = [name_of(method, cube) for method in methods]
            return series_figures.successive(Canvas(**look), methods, names)
        listed = by_method(cube[["forecast"]]).dropna("method_name", how="all")
        listed = listed.isel(method_name=by_standardness(listed))
        # Each model once, before any comes again.
        turns = listed.model.to_series().groupby(listed.model.values).cumcount()
        listed = listed.isel(method_name=np.argsort(turns.to_numpy(), stable=True))
        return series_figures.future_paths(
            Canvas(**look), listed.assign(trajectory=cube.trajectory)
        )

    def fan(
        self,
        country: str | None = None,
        sex: str | None = None,
        measure: str | None = None,
        *,
        jump_off_year: int | None = None,
        **look: Unpack[Look],
    ) -> Figure:
        """Draw one population's forecast with its prediction intervals, for up to nine models.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            measure: By default e0, or else the cube's first.
            jump_off_year: For a validation cube. By default the last whose forecast can be checked
                to its end.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If the cube has no quantiles, or the population is not named.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10, quantiles=[0.1, 0.9])
            >>> cube.mortgrid.plot.fan("SIM_STEADY", "female", jump_off_year=2000)
            <Figure ...>
        """
        check_has_quantiles(self._cube)
        cube = self._series(country, sex, measure, QUANTILES)
        methods = _standard(from_one_year(cube, jump_off_year), QUANTILES, _MOST_PANELS)
        return interval_figures.fans(
            Canvas(**look), methods, [name_of(method, cube) for method in methods]
        )

    def gains(
        self,
        country: str | None = None,
        sex: str | None = None,
        measure: str | None = None,
        *,
        jump_off_year: int | None = None,
        **look: Unpack[Look],
    ) -> Figure:
        """Draw one population's yearly gains, as observed and as up to six models forecast them.

        The first forecast gain is from the observed value, so it shows any jump.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            measure: By default e0, or else the cube's first.
            jump_off_year: For a validation cube. By default the last whose forecast can be checked
                to its end.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no validation or forecast cube, or the population is not named.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10)
            >>> cube.mortgrid.plot.gains("SIM_STEADY", "female")
            <Figure ...>
        """
        cube = self._series(country, sex, measure)
        methods = _standard(from_one_year(cube, jump_off_year), "forecast", len(COLOURS) - 1)
        return series_figures.gains(Canvas(**look), methods, [name_of(m, cube) for m in methods])

    def errors_by_age(self, *, score: str = "mae", **look: Unpack[Look]) -> Figure:
        """Draw the errors of log rates by age and horizon, for up to nine models.

        Args:
            score: "mae", the default, "rmse", or "me" for the bias.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If the run had no `by_age`.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=5, by_age=True)
            >>> cube.mortgrid.plot.errors_by_age(score="me")
            <Figure ...>
        """
        check_score(score, ("mae", "rmse", "me"))
        check_has_variable(self._cube, variable := "log_rate_error")
        cube = with_all_dimensions(self._cube, [variable, *variables_for_scores(self._cube)])
        first_years = cube[[variable, "status"]].isel(horizon=[0])
        methods = _standard(first_years, variable, _MOST_PANELS)
        choices = {dim: [method[dim].item() for method in methods] for dim in STANDARD}
        names = [name_of(method, cube) for method in methods]
        cube = cube.sel({dim: [*dict.fromkeys(labels)] for dim, labels in choices.items()})
        only = xr.DataArray(False, [cube[dim] for dim in STANDARD]).copy()
        shown = {dim: xr.Variable("method_name", labels) for dim, labels in choices.items()}
        only.loc[shown] = True
        comparison = Comparison(
            [*STANDARD, "age", "horizon"], [*STANDARD], only=only, variable=variable
        )
        listed = summary(cube, comparison).sel(shown).assign_coords(method_name=names)
        return age_figures.errors_by_age(Canvas(**look), listed, score, who(cube))

    def schedules(
        self,
        country: str | None = None,
        sex: str | None = None,
        years: int | Sequence[int] = (),
        **look: Unpack[Look],
    ) -> Figure:
        """Draw death rates by age in some years, of a mortality cube or a forecast cube.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            years: Up to 12. By default four of the observed years, or the last observed year and
                three of the forecast.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no mortality or forecast cube, or the population is not named.

        Example:
            >>> import mortgrid
            >>> data = mortgrid.read("demo")
            >>> data.mortgrid.plot.schedules("SIM_STEADY", "male", [1950, 2020])
            <Figure ...>
        """
        rates, details = _death_rates(self._cube, country, sex)
        held = rates.year.values[rates.mx.notnull().any("age").values]
        if not (chosen := as_list(years)):
            start = held[~rates.is_forecast.sel(year=held).values].max(initial=held[0])
            held = held[held >= start] if rates.is_forecast.any() else held
            chosen = np.unique(held[np.linspace(0, held.size - 1, 4).round().astype(int)]).tolist()
        if len(chosen) > _MOST_SCHEDULES:
            raise InputError(f"years: give at most {_MOST_SCHEDULES}, or draw the `surface`")
        rates = rates.sel(year=held)
        rates = rates.isel(year=[*dict.fromkeys(position(rates, "year", year) for year in chosen)])
        return age_figures.schedules(Canvas(**look), rates, details)

    def surface(
        self, country: str | None = None, sex: str | None = None, **look: Unpack[Look]
    ) -> Figure:
        """Draw death rates by age and year, as observed and, for a forecast cube, as forecast.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no mortality or forecast cube, or the population is not named.

        Example:
            >>> import mortgrid
            >>> data = mortgrid.read("demo")
            >>> data.mortgrid.plot.surface("SIM_CRISIS", "male")
            <Figure ...>
        """
        return age_figures.surface(Canvas(**look), *_death_rates(self._cube, country, sex))

    def calibration(
        self, measure: str | None = None, horizon: int | None = None, **look: Unpack[Look]
    ) -> Figure:
        """Draw the share of observed values below each quantile, and coverage by horizon.

        Args:
            measure: By default e0, or else the cube's first.
            horizon: By default the longest that has enough errors.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If the cube has no quantile that can be checked.

        Example:
            >>> import mortgrid
            >>> cube = mortgrid.validate("demo", horizon=10, quantiles=[0.1, 0.9])
            >>> cube.mortgrid.plot.calibration()
            <Figure ...>
        """
        check_has_quantiles(self._cube)
        cube = with_measure(self._for_scores(QUANTILES), measure)
        horizon = main_horizon(cube, horizon)
        if not (listed := by_loss(cube, horizon)).sizes["method_name"]:
            raise InputError("the selection has no quantile that can be checked")
        return interval_figures.calibration(Canvas(**look), listed, horizon, who(cube))

    def lexis(
        self,
        country: str | None = None,
        sex: str | None = None,
        *,
        smooth: int = 5,
        **look: Unpack[Look],
    ) -> Figure:
        """Draw the yearly improvement of death rates by age and year, as a Lexis surface.

        It takes a mortality cube, up to age 99, or a forecast cube.

        Args:
            country: A code or a name; by default the selection's only one.
            sex: By default the selection's only one.
            smooth: The odd number of ages and years over which observed rates are averaged; by
                default 5. With 1 they are raw.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is no mortality or forecast cube, or the population is not named.

        Example:
            >>> import mortgrid
            >>> data = mortgrid.read("demo")
            >>> data.mortgrid.plot.lexis("SIM_CRISIS", "male")
            <Figure ...>
        """
        if not (isinstance(smooth, Integral) and 0 < smooth < 100 and smooth % 2):
            raise InputError(f"smooth: give an odd number from 1 to 99, not {smooth!r}")
        if is_forecast(self._cube):
            cube = with_all_dimensions(self._cube, ["improvement", "status"], or_forecast=True)
            method = _standard(_population(cube, country, sex), "improvement", 1)[0]
            return age_figures.forecast_lexis(Canvas(**look), method)
        if "mx" not in self._cube or not {"age", "year"} <= set(self._cube.dims):
            raise InputError("this needs death rates by age and year, as `mortgrid.read` gives")
        return age_figures.observed_lexis(
            Canvas(**look), _population(self._cube, country, sex), smooth
        )

    def parameters(self, horizon: int = 20, **look: Unpack[Look]) -> Figure:
        """Draw a fit's parameters, up to three components each, and its residuals.

        Of a Bayesian model's draws by age, it draws the median.

        Args:
            horizon: The years for which a k(t) goes on as its forecast; by default 20.
            **look: `ax`, `figsize`, `colors`, `cmap` and `caption`, as for every plot.

        Returns:
            The figure.

        Raises:
            InputError: If this is not what `mortgrid.fit` gives.

        Example:
            >>> import mortgrid
            >>> fit = mortgrid.fit("demo", "lee_carter", country="SIM_STEADY", sex="male")
            >>> fit.mortgrid.plot.parameters()
            <Figure ...>
        """
        if "residuals" not in self._cube:
            raise InputError("this needs a fit, as `mortgrid.fit` gives")
        if not (isinstance(horizon, Integral) and 0 <= horizon <= 200):
            raise InputError(f"horizon: give a whole number from 0 to 200, not {horizon!r}")
        return age_figures.parameters(Canvas(**look), self._cube, horizon)


def _population(cube: xr.Dataset, country: str | None, sex: str | None) -> xr.Dataset:
    positions = {"country": position(cube, "country", country), "sex": position(cube, "sex", sex)}
    return cube.isel(positions, missing_dims="ignore")


def _death_rates(cube: xr.Dataset, country: str | None, sex: str | None) -> tuple[xr.Dataset, str]:
    """Return a population's `mx` (age, year) with the flags `is_forecast`, and whose they are."""
    if is_forecast(cube):
        names = ["mx", "status", "observed_mx"] if "observed_mx" in cube else ["mx", "status"]
        population = _population(with_all_dimensions(cube, names, or_forecast=True), country, sex)
        (method,) = _standard(population, "mx", 1)
        mx = method.mx.dropna("year", how="all").reset_coords(drop=True)
        first, details = mx.year.min().item(), f"{who(method)}; forecast by {spelt_out(method)}"
        if "observed_mx" in method:
            observed = method.observed_mx.reset_coords(drop=True).rename(data_year="year")
            mx = xr.concat([observed.sel(year=observed.year < first), mx], "year")
    elif "mx" in cube and {"age", "year"} <= set(cube.dims):
        population = _population(cube, country, sex)
        mx, first, details = population.mx.compute(), np.inf, who(population)
    else:
        raise InputError(
            "this needs a mortality cube, as `mortgrid.read` gives, or a forecast cube"
        )
    mx = mx.transpose("age", "year").sortby(["age", "year"])
    if not (held := mx.year.values[(mx > 0).any("age").values]).size:
        raise InputError("the population has no death rates")
    mx = mx.sel(year=slice(held[0], held[-1]))
    return xr.Dataset({"mx": mx, "is_forecast": mx.year >= first}, attrs=cube.attrs), details


def _standard(cube: xr.Dataset, name: str, most: int) -> list[xr.Dataset]:
    if not (methods := list(islice(standard_slices(cube, name), most))):
        raise InputError(f"the selection has no {name.replace(QUANTILES, 'intervals')} to show")
    return methods
