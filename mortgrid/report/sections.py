"""The parts of a report that show a study's results."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.methods import shortlist
from mortgrid.analysis.regimes import CLASSES
from mortgrid.analysis.words import SEXES, ahead, in_words, measure_name, unit
from mortgrid.report import method_figures, regime_figures, series_figures
from mortgrid.report.canvas import who
from mortgrid.report.parts import Part, Table
from mortgrid.report.study import Study

_MOST_METHODS, _MOST_MEASURES = 25, 5
_SCORES = {"mae": "MAE", "me": "bias", "rmse": "RMSE", "mape": "MAPE %"}


def regimes(study: Study) -> Iterator[Part]:
    ranked = study.by_regime
    cuts = [format(ranked[f"{descriptor}_threshold"].item(), ".3g") for descriptor in CLASSES]
    yield (
        f"A regime describes {study.measure} in the years that were forecast, so it explains "
        f"errors afterwards. Mortality is low or high by the mean level, split at {cuts[0]}. It is "
        f"dynamic if it changed by more than {cuts[1]} a year, and else static. It is "
        f"non-monotonic if that rate differed from the base period's by more than {cuts[2]}."
    )
    others = [m for m in study.cube.measure.values if m != study.measure]
    measures = [study.measure, *sorted(others, key=lambda measure: measure != "edag0")[:1]]
    own = study.cube[["error", "observed", *CLASSES]].sel(study.choices(study.standard))
    yield regime_figures.regimes(own.sel(measure=measures, horizon=study.horizon).compute())
    if not ranked["count"].any():
        return
    if study.has_rivals:
        yield regime_figures.heat_map(ranked, "mae", study.horizon, who(study.cube))
    table = _by_group(study, ranked, ["regime"])
    yield Table(table.assign(regime=table.regime.map(in_words)))


def rankings(study: Study) -> Iterator[Part]:
    ranked = study.overall.isel(method_name=shortlist(study.overall, _MOST_METHODS))
    total, table = study.overall.sizes["method_name"], ranked.to_dataframe()
    yield (
        f"Errors of {measure_name(study.measure)}, {ahead(study.horizon)}, in "
        f"{unit(study.measure)}, on the windows that all methods completed. MAE is the mean "
        "absolute error, and bias is the mean of forecast minus observed. Skill is the share of "
        "Lee-Carter's MAE, or of that of no change, that a method saves."
        + f" Of {total} methods, these are the best, and each model's best."
        * (total > len(table))
    )
    columns = {
        "rank": table["rank"].astype(int),
        **{heading: table[name] for name, heading in _SCORES.items()},
        "skill, Lee-Carter %": 100 * table.skill_lee_carter,
        "skill, no change %": 100 * table.skill_naive,
    }
    if study.has_rivals:
        in_set = study.confidence.in_set.to_series()[table.index]
        columns["ruled out at 95%"] = in_set.map({True: "no", False: "yes"})
    yield Table(pd.DataFrame(columns).dropna(axis=1, how="all").reset_index(names="method"))
    if study.by_horizon is not None:
        details = f"{who(study.cube)}; the same jump-off years at every horizon"
        yield method_figures.horizons(study.by_horizon, "mae", details)
    if study.by_region.sizes["region"] > 1:
        yield "By region, with all of its forecasts pooled:"
        yield Table(_by_group(study, study.by_region, ["region"]))
    if rows := list(islice(_other_measures(study), _MOST_MEASURES)):
        yield f"The other measures, {ahead(study.horizon)}:"
        yield Table(pd.DataFrame(rows))
    if study.spread is not None:
        yield method_figures.spread(study.spread, study.horizon, who(study.cube))
    if study.frontier is not None:
        yield method_figures.frontier([study.frontier], who(study.cube))


def _other_measures(study: Study) -> Iterator[dict[str, object]]:
    for measure in study.cube.measure.values:
        if (
            measure == study.measure
            or not (own := Study(study.given, measure, study.horizon)).field.common
        ):
            continue
        yield {
            "measure": f"{measure_name(measure)} ({unit(measure)})",
            "forecasts": own.best["count"].item(),
            "best method": own.best.method_name.item(),
            "its MAE": own.best.mae.item(),
            "skill, no change %": 100 * own.best.skill_naive.item(),
        }


def countries(study: Study) -> Iterator[Part]:
    yield series_figures.trajectories(study.of_measure[["trajectory"]].compute(), [])
    if not study.field.common:
        return
    table = _by_group(study, study.by_population, ["country", "sex"], keep_all=True)
    advice = study.advice.reindex(list(zip(table.country, table.sex, strict=True)))
    about = study.cube.country.to_dataframe()
    columns = {
        "country": table.country.map(about.get("country_name", about.country)),
        "sex": table.sex.map(SEXES),
        **({"recommended": advice.method_name.to_numpy()} if study.has_rivals else {}),
        "MAE to expect": advice.mae.to_numpy(float),
        "regime now": advice.regime.astype("string").str.replace(" ", ", ").to_numpy(),
        **table.iloc[:, 2:],
        "code": table.country,
        "region": table.country.map(about.region),
    }
    table = pd.DataFrame(columns).dropna(axis=1, how="all")
    yield (
        f"Errors of {study.measure}, {ahead(study.horizon)}, in {unit(study.measure)}. The regime "
        "now is judged from a population's last 30 years. The MAE to expect is the lowest that a "
        "method had from like situations, in any country, and real errors have tended to be "
        "larger. The evidence for it is often thin, and the command mortgrid recommend says how "
        "thin. The other columns are the population's own past."
    )
    yield Table(table.sort_values("country", kind="stable"), is_searchable=True)
    yield from _examples(study)


def _examples(study: Study) -> Iterator[Part]:
    errors = study.by_population.mae.sel(method_name=study.best.method_name.item())
    errors = errors.to_series().dropna().sort_values()
    methods = {own.method_name.item(): study.choices(own) for own in (study.best, study.standard)}
    places = {len(errors) - 1: "the largest error", (len(errors) - 1) // 2: "a typical error"}
    for at, why in sorted(places.items()):
        country, sex = errors.index[at]
        own = study.of_measure[["forecast", "trajectory"]].sel(country=country, sex=sex)
        if len(errors) > 1:
            yield f"The population with {why}:"
        paths = [own.sel(choices).compute() for choices in methods.values()]
        yield series_figures.successive(paths, list(methods))


def _by_group(
    study: Study, ranked: xr.Dataset, dims: list[str], *, keep_all: bool = False
) -> pd.DataFrame:
    """The standard method's errors in each group, and the method that did best there."""
    standard = ranked.sel(method_name=study.standard.method_name.item())
    lead = f"{standard.method_name.item()}: " * study.has_rivals
    columns = {
        "forecasts": ranked["count"].max("method_name"),
        **{f"{lead}{_SCORES[name]}": standard[name] for name in ("mae", "me")},
    }
    if study.has_rivals:
        at = ranked.mae.fillna(np.inf).argmin("method_name")
        columns["best in the past"] = ranked.method_name.isel(method_name=at).where(
            columns["forecasts"] > 0
        )
        columns["its MAE"] = ranked.mae.min("method_name")
    else:
        columns["MAPE %"], columns["skill, no change %"] = standard.mape, 100 * standard.skill_naive
    table = pd.DataFrame({name: own.transpose(*dims).to_series() for name, own in columns.items()})
    return table[keep_all | (table.forecasts > 0)].reset_index()
