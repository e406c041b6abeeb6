"""The parts of a report that show a study's results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.regimes import CLASSES
from mortgrid.analysis.words import ahead, in_words
from mortgrid.report import method_figures, regime_figures
from mortgrid.report.canvas import Canvas, who
from mortgrid.report.explorer import Explorer
from mortgrid.report.parts import Chart, Control, Live, PageTable, Part
from mortgrid.report.selection_texts import unclassified
from mortgrid.report.study import Study

_SCORES = {"mae": "MAE", "me": "bias"}


def regimes(study: Study, explorer: Explorer) -> Iterator[Part]:
    """Yield the section on how the errors depend on the mortality regime."""
    yield Live(
        "",
        "A regime describes the measure in the years that were forecast, so it explains errors "
        "only afterwards. Each class has its own mix of countries and periods, so a difference "
        "between two classes need not be caused by what defines them.",
    )
    yield explorer.live("directions-note")
    yield explorer.live("directions")
    descriptors = {name: name.replace("_", " ") for name in reversed(CLASSES)}
    yield Chart("dots", control=Control("descriptor", "Errors against the", descriptors))
    others = [m for m in study.cube.measure.values if m != study.measure]
    measures = [study.measure, *sorted(others, key=lambda measure: measure != "edag0")[:1]]
    errors = study.cube[["error", "observed", *CLASSES]].sel(study.choices(study.standard))
    errors = errors.sel(measure=measures, horizon=study.horizon).compute()
    errors["error"] = errors.error.where(study.field.is_common.reset_coords(drop=True))
    yield regime_figures.regimes(Canvas(), errors.sel(country=study.scored.country.values))
    if (ranked := study.by_regime) is None:
        return
    cuts = [format(ranked[f"{descriptor}_threshold"].item(), ".3g") for descriptor in CLASSES]
    yield (
        f"The eight regimes combine three splits. Mortality is low or high by the mean level of "
        f"{study.measure}, split at {cuts[0]}. It is dynamic if that changed by more than "
        f"{cuts[1]} a year, and else static. It is monotonic if improvement held, so "
        "non-monotonic pools the opposite cases in which it slowed and sped up."
        + _without_class(study, ranked)
    )
    if study.has_rivals:
        yield regime_figures.heat_map(Canvas(), ranked, "mae", study.horizon, study.scope)
    table = errors_by_group(study, ranked, ["regime"])
    yield PageTable(table.assign(regime=table.regime.map(in_words)))


def _without_class(study: Study, ranked: xr.Dataset) -> str:
    """Say how many of the scored forecasts are in none of a ranking's classes."""
    total = study.best["count"].item()
    return unclassified(total - int(ranked["count"].max("method_name").sum()), total)


def rankings(study: Study, explorer: Explorer) -> Iterator[Part]:
    """Yield the section that ranks the methods, with its charts."""
    yield explorer.live("ranking-note")
    yield explorer.live("ranking")
    by_horizon = None
    if study.by_horizon is not None:
        details = f"{who(study.scored)}; the same jump-off years at every horizon"
        by_horizon = method_figures.horizons(Canvas(), study.by_horizon, "mae", details)
    yield Chart("by-horizon", by_horizon)
    yield Chart("by-year")
    if rows := explorer.other_measures:
        yield f"The other measures, {ahead(study.horizon)}:"
        yield PageTable(pd.DataFrame(rows))
    all_years = f"{who(study.cube)}; all jump-off years, also those too recent to be scored"
    if study.spread is not None:
        yield method_figures.spread(Canvas(), study.spread, study.horizon, all_years)
    if study.frontier is not None:
        yield method_figures.frontier(
            Canvas(), [study.frontier], f"{who(study.cube)}; all jump-off years"
        )


def errors_by_group(study: Study, ranked: xr.Dataset, dims: list[str]) -> pd.DataFrame:
    """Tabulate the standard method's errors in each group, and the method that did best there."""
    name = study.standard.method_name.item()
    standard = ranked.reindex(method_name=[name]).isel(method_name=0)
    lead = f"{name}: " if study.has_rivals else ""
    columns = {
        "forecasts": ranked["count"].max("method_name"),
        **{f"{lead}{_SCORES[name]}": standard[name] for name in ("mae", "me")},
    }
    if study.has_rivals:
        best = ranked.mae.fillna(np.inf).argmin("method_name")
        columns["best method"] = ranked.method_name.isel(method_name=best).where(
            columns["forecasts"] > 0
        )
        columns["its MAE"] = ranked.mae.min("method_name")
    else:
        columns["MAPE %"], columns["skill, no change %"] = standard.mape, 100 * standard.skill_naive
    table = pd.DataFrame(
        {name: column.transpose(*dims).to_series() for name, column in columns.items()}
    )
    return table[table.forecasts > 0].reset_index()
