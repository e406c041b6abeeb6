"""What a report says of prediction intervals."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.interval_scores import (
    QUANTILES,
    main_interval,
    most_given_interval,
    per_cent,
)
from mortgrid.analysis.intervals import from_one_year
from mortgrid.analysis.methods import most_standard, shortlist
from mortgrid.analysis.summary import summary
from mortgrid.analysis.words import ahead, amount, counted, in_words, measure_name, span, unit
from mortgrid.report import interval_figures
from mortgrid.report.canvas import Canvas, who
from mortgrid.report.parts import PageTable, Part
from mortgrid.report.study import Study

_MOST_METHODS = 25
_PARTS = {
    "width": "width",
    "overprediction": "too high",
    "underprediction": "too low",
    "interval_score": "interval score",
}


def finding(study: Study) -> Iterator[str]:
    """Say which method had the best intervals, and how often they held."""
    if study.quantiles is None:
        return
    listed = study.quantiles.sel(horizon=study.horizon)
    best = listed.isel(method_name=0)
    if listed.quantile_loss.count() > 1:
        yield f"By quantile loss, {best.method_name.item()} had the best intervals."
    if "interval" in listed.dims and best.coverage.count():
        level = most_given_interval(listed.coverage.where(best.coverage.notnull()))
        of_interval, shares = best.sel(interval=level), listed.coverage.sel(interval=level)
        yield (
            f"The {per_cent(level)}% intervals of {best.method_name.item()} held "
            f"{of_interval.coverage.item():.0%} of the observed values, and were "
            f"{amount(of_interval.width.item(), study.measure)} wide on average."
        )
        if shares.count() > 1:
            lowest, highest = shares.min().item(), shares.max().item()
            yield f"Across the methods, they held from {lowest:.0%} to {highest:.0%}."


def section(study: Study) -> Iterator[Part]:
    """Yield the tables and figures of the section on prediction intervals."""
    if study.quantiles is None:
        if QUANTILES in study.cube:
            yield f"No method that was scored has intervals for {study.measure}."
        return
    listed = study.quantiles.sel(horizon=study.horizon)
    lacking = study.overall.sizes["method_name"] - listed.sizes["method_name"]
    of_intervals = (
        "Coverage is the share of observed values that an interval held. The interval score adds "
        "to its width a penalty for being too high and one for being too low."
        if "interval" in listed.dims
        else "No two levels mirror each other, as 0.1 and 0.9 do, so there is no interval to score."
    )
    yield (
        f"Quantiles of {measure_name(study.measure)}, {ahead(study.horizon)}, in "
        f"{unit(study.measure)}. Quantile loss judges all of them at once, and lower is better. "
        + of_intervals
        + (f" {counted(lacking, 'method')} gave no intervals." if lacking else "")
    )
    if comment := listed.quantile_loss.attrs.get("comment"):
        yield f"{comment} The tables of a single method use all of its levels."
    yield PageTable(
        _table(listed.isel(method_name=shortlist(listed, _MOST_METHODS)), "method_name")
    )
    yield interval_figures.calibration(Canvas(), study.quantiles, study.horizon, who(study.scored))

    best = listed.isel(method_name=0)
    of_best = study.of_measure.sel({**study.choices(best), "horizon": study.horizon})
    if len(table := _table(summary(of_best, Comparison(["trend_direction"])), "trend_direction")):
        yield f"All the forecasts of {best.method_name.item()}, by the direction of the trend:"
        yield PageTable(table.rename(columns={"trend_direction": "improvement"}))
    if len(table := _table(summary(of_best, Comparison(["regime"])), "regime")):
        yield f"All the forecasts of {best.method_name.item()}, by regime:"
        yield PageTable(table.assign(regime=table.regime.map(in_words)))
    if not study.shared["country"]:
        return
    scores = summary(of_best.sel(study.shared), Comparison(["country", "sex"]))
    if not len(losses := scores.quantile_loss.to_series().dropna()):
        return
    country, sex = losses.sort_values().index[(len(losses) - 1) // 2]
    population = study.of_measure[["forecast", QUANTILES, "trajectory"]]
    population = from_one_year(population.sel(country=country, sex=sex).compute(), None)
    shown = [listed.isel(method_name=index) for index in dict.fromkeys([0, most_standard(listed)])]
    if len(losses) > 1:
        years = span(study.shared["jump_off_year"])
        yield f"The population with a typical quantile loss (judged on the jump-off years {years}):"
    yield interval_figures.fans(
        Canvas(),
        [population.sel(study.choices(method)) for method in shown],
        [method.method_name.item() for method in shown],
    )


def _table(scores: xr.Dataset, dim: str) -> pd.DataFrame:
    columns = {"forecasts": scores.quantile_count, "quantile loss": scores.quantile_loss}
    if "interval" in scores.dims:
        main = most_given_interval(scores.coverage)
        for level in sorted({main, main_interval(scores.interval), scores.interval.max().item()}):
            columns[f"{per_cent(level)}%: coverage %"] = 100 * scores.coverage.sel(interval=level)
        for name, heading in _PARTS.items():
            columns[f"{per_cent(main)}%: {heading}"] = scores[name].sel(interval=main)
    table = pd.DataFrame({name: column.to_series() for name, column in columns.items()})
    table = table[table.forecasts > 0].dropna(axis=1, how="all")
    return table.reset_index(names=dim.removesuffix("_name"))
