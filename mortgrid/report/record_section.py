"""What the page of a forecast says of its methods' track record."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from mortgrid.analysis.forecast_list import ListedForecast, describe_measure
from mortgrid.analysis.interval_scores import main_interval, per_cent
from mortgrid.analysis.track_record import TrackRecord
from mortgrid.analysis.words import (
    ahead,
    amount,
    capitalised,
    counted,
    measure_name,
    parsed,
    percentage,
    unit,
)
from mortgrid.errors import some
from mortgrid.report.forecast_study import ForecastStudy
from mortgrid.report.forecast_summary import LEAST_STRESS
from mortgrid.report.parts import Folded, PageTable, Part

UNKNOWN = (
    "The track record is unknown: no back-test was given, so this page cannot say how wrong these "
    "methods have been, or whether their intervals have held."
)
_NOTHING = (
    "The track record is unknown: the back-test has no forecast by these methods, of these "
    "measures, that can be checked."
)
_USUAL_HORIZONS = (1, 5, 10, 20, 30, 50)
_SHORTFALL = 0.1  # intervals whose coverage falls short by more than this are called too narrow
_FEW = 30  # the record of fewer forecasts than this may be luck, as they overlap


def headline(study: ForecastStudy) -> str:
    """Sum up the record of the first population's main method, for the summary."""
    if (record := study.record) is None:
        return UNKNOWN
    for measure in sorted(study.projections, key=lambda measure: measure != "e65"):
        main = study.projections[measure][0][0].labels
        if (scores := record.scores(main, measure, pooled=True)) is not None:
            return _sentences(scores, main.method, measure, _everywhere(record))
    return _NOTHING if not _checked_measures(study, record) else "See the track record below."


def section(study: ForecastStudy) -> Iterator[Part]:
    """Yield the section on the methods' track record, or say why there is none."""
    if (record := study.record) is None:
        yield UNKNOWN
        yield (
            "To add it, back-test the same config with mortgrid run, and give its store as "
            "--back-test (back_test in Python)."
        )
        return
    if not (measures := _checked_measures(study, record)):
        yield _NOTHING
        return
    yield (
        "In a back-test each method forecast from earlier years, knowing nothing of what followed. "
        "The error is how far it missed on average. The bias is the mean of forecast minus "
        "outcome, so a negative one means that forecasts were too low. The methods are compared "
        "on the same populations and years. Forecasts from successive years overlap, so they are "
        "less evidence than their number suggests."
    )
    for measure in measures:
        yield from _of_measure(study, record, measure)
    yield list(_limits(study, record, measures))


def _checked_measures(study: ForecastStudy, record: TrackRecord) -> list[str]:
    return [
        measure
        for measure, populations in study.projections.items()
        if any(
            record.scores(projection.labels, measure, pooled=True) is not None
            for shown in populations
            for projection in shown
        )
    ]


def _everywhere(record: TrackRecord) -> str:
    return f"the back-test's {counted(record.n_populations, 'population')}"


def _of_measure(study: ForecastStudy, record: TrackRecord, measure: str) -> Iterator[Part]:
    """Yield the record of one measure, in each population and over all of them."""
    populations = study.projections[measure]
    shown = [projection.labels for projections in populations for projection in projections]
    mains = [projections[0].labels for projections in populations]
    main_methods = {main.method for main in mains}
    scopes: list[tuple[ListedForecast, bool]] = [(forecast, False) for forecast in shown]
    is_alone = record.n_populations == 1 and record.by_population is not None
    if not is_alone or all(record.scores(f, measure, pooled=False) is None for f in shown):
        scopes += [(forecast, True) for forecast in {f.method: f for f in shown}.values()]
    sentences, rows = [], []
    for forecast, pooled in scopes:
        scores = record.scores(forecast, measure, pooled=pooled)
        where = _everywhere(record) if pooled else forecast.population
        if scores is None:
            if forecast in mains and not pooled:
                sentences.append(
                    f"The back-test has no such record of {forecast.method} in {where}."
                )
            continue
        if forecast in mains or (pooled and forecast.method in main_methods):
            sentences.append(_sentences(scores, forecast.method, measure, where))
        labels = {"population": "all" if pooled else where, "method": forecast.method}
        rows += [labels | row for row in _rows(scores)]
    assert record.pooled is not None
    name = describe_measure(record.pooled, measure)
    yield f"{capitalised(name)}, with errors in {unit(measure)}:"
    yield sentences
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    is_main = table.method.isin(main_methods)
    if is_main.any():
        yield PageTable(table[is_main].dropna(axis=1, how="all"))
    if not is_main.all():
        yield Folded(
            f"The same for {some(table.method.unique(), 6)}, side by side", _by_horizon(table)
        )


def _by_horizon(table: pd.DataFrame) -> PageTable:
    places = table.groupby("population", sort=False).ngroup()
    order = table.assign(place=places).sort_values(["place", "years ahead"], kind="stable").index
    return PageTable(table.loc[order])


def _rows(scores: xr.Dataset) -> Iterator[dict[str, Any]]:
    horizons = scores.horizon.values.tolist()
    for horizon in horizons:
        if horizon not in (*_USUAL_HORIZONS, horizons[-1]):
            continue
        of_horizon = scores.sel(horizon=horizon)
        row = {"years ahead": horizon, "forecasts": int(of_horizon["count"])}
        row |= {"error": of_horizon.mae.item(), "bias": of_horizon.me.item()}
        if "interval" in of_horizon.dims:
            for level in sorted(
                {main_interval(of_horizon.interval), of_horizon.interval.max().item()}
            ):
                coverage = of_horizon.coverage.sel(interval=level).item()
                row[f"% within the {per_cent(level)}% interval"] = 100 * coverage
        if (
            "quantile" in of_horizon.dims
            and (level := of_horizon["quantile"].max().item()) >= LEAST_STRESS
        ):
            above = 1 - of_horizon.share_below.sel(quantile=level).item()
            row[f"% above the {per_cent(level)}% quantile"] = 100 * above
        yield row


def _sentences(scores: xr.Dataset, method: str, measure: str, where: str) -> str:
    """Describe the longest horizon that has enough forecasts, or else the longest."""
    enough = scores.isel(horizon=scores["count"].values >= min(_FEW, int(scores["count"].max())))
    usual = enough.isel(horizon=enough.horizon.isin([*_USUAL_HORIZONS, scores.horizon[-1]]).values)
    of_horizon = (usual if usual.sizes["horizon"] else enough).isel(horizon=-1)
    count, mae, bias = int(of_horizon["count"]), of_horizon.mae.item(), of_horizon.me.item()
    text = (
        f"In {where}, {counted(count, 'past forecast')} of {measure_name(measure)} by {method}, "
        f"{ahead(int(of_horizon.horizon))}, missed by {amount(mae, measure)} on average. On "
        f"balance the method was {amount(abs(bias), measure)} too {'low' if bias < 0 else 'high'}."
    )
    if "interval" in of_horizon.dims:
        level = main_interval(of_horizon.interval)
        if not math.isnan(coverage := of_horizon.coverage.sel(interval=level).item()):
            is_narrow = coverage < level - _SHORTFALL
            verdict = ", so its intervals have been too narrow" if is_narrow else ""
            text += (
                f" Its {per_cent(level)}% interval held {coverage:.0%} of the outcomes{verdict}."
            )
    if parsed(measure).kind == "annuity" and "quantile" in of_horizon.dims:
        level = of_horizon["quantile"].max().item()
        above = 1 - of_horizon.share_below.sel(quantile=level).item()
        if level >= LEAST_STRESS and not math.isnan(above):
            text += f" Its {per_cent(level)}% stress was exceeded by {percentage(above)} of them."
    return f"{text} So few forecasts prove little." if count < _FEW else text


def _limits(study: ForecastStudy, record: TrackRecord, measures: list[str]) -> Iterator[str]:
    """Say what the back-test cannot tell about this forecast."""
    assert record.pooled is not None
    if lacking := [measure_name(m) for m in study.projections if m not in measures]:
        yield f"The back-test has no record of {some(lacking, 12)}, so that is unknown."
    methods = dict.fromkeys(forecast.method for shown in study.shown for forecast in shown)
    if absent := [method for method in methods if method not in record.methods]:
        yield f"The back-test lacks {some(absent, 12)}, whose track record is unknown."
    if "quantile" not in record.pooled.dims:
        yield "The back-test has no quantiles, so whether intervals have held is unknown."
    counts = record.pooled["count"]
    longest = int(counts.horizon[counts.any(set(counts.dims) - {"horizon"})].max())
    farthest = int(study.cube.year[-1]) - min(s[0].jump_off_year or 0 for s in study.shown)
    if farthest > longest:
        yield f"The record reaches {ahead(longest)}, and this forecast {ahead(farthest)}."
    if any(parsed(measure).is_cohort and not parsed(measure).end for measure in measures):
        yield (
            "The record of a whole-life measure is of cohorts that have died out, so it leaves out "
            "recent decades. A temporary measure, such as annuity65_85, can be checked sooner."
        )
    yield from record.remarks
    yield "These errors cannot show a turn in mortality unlike any in the data."
