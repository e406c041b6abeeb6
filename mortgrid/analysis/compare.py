"""One method against another: by how much it won, how often, and whether that may be chance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis import significance
from mortgrid.analysis.bootstrap import ENOUGH_PERIODS, independent_periods
from mortgrid.analysis.comparison import Comparison
from mortgrid.analysis.confidence_set import check_confidence, longest_horizon
from mortgrid.analysis.failures import warn_of_failures
from mortgrid.analysis.grouping import Divides, as_asked, check_keys
from mortgrid.analysis.methods import Method, all_methods, by_method, find_method
from mortgrid.analysis.ranking import of_one_interval, with_one_trend_change
from mortgrid.analysis.reading import later_years, with_runs_as_countries
from mortgrid.analysis.scores import LONG_NAMES as SCORE_NAMES
from mortgrid.analysis.scores import WEIGHT
from mortgrid.analysis.totals import Totals, add_up
from mortgrid.analysis.variables import label_scores
from mortgrid.analysis.words import counted, hindsight, number, percentage
from mortgrid.errors import InputError
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES, POPULATION

_YEAR = "jump_off_year"
# The positions of the two methods, once the cube is cut down to their choices.
_TWO = [0, -1]
_ANOTHER_ERA, _THIS_ERA = "in another era", "across populations in this era"
_LONG_NAMES = {
    "score_a": "the first method's score",
    "score_b": "the second method's score",
    "difference": "the first method's score minus the second's; below 0 if the first won",
    "difference_low": f"lower limit of the difference {_ANOTHER_ERA}",
    "difference_high": f"upper limit of the difference {_ANOTHER_ERA}",
    "p_value": f"p-value of equal accuracy {_ANOTHER_ERA} (Diebold-Mariano)",
    "populations_low": f"lower limit of the difference {_THIS_ERA}",
    "populations_high": f"upper limit of the difference {_THIS_ERA}",
    "populations_p_value": f"p-value of equal accuracy {_THIS_ERA}",
    "years_won": "share of the jump-off years in which the first method had the lower score",
    "populations_won": "share of the populations in which the first method had the lower score",
    "jump_offs": "number of jump-off years",
    "periods": "number of independent periods that they are worth",
    "populations": "number of populations",
    "count": "number of errors of each method",
}


def compare(
    user_cube: xr.Dataset,
    comparison: Comparison,
    a: Method,
    b: Method,
    score: str,
    confidence: float,
) -> xr.Dataset:
    """Compare the methods `a` and `b` on the windows that both completed."""
    divide, but = (Divides.POPULATIONS, Divides.POINTS), (_YEAR, "target_year")
    check_keys("by", comparison.by, user_cube, divide=divide, but=but)
    check_confidence(confidence)
    pair, only, names = _two_methods(user_cube, a, b)
    loss = "mse" if score == "rmse" else score  # only means can be tested

    def differences(*keys: str) -> tuple[xr.Dataset, Totals]:
        apart = replace(
            comparison, by=[*dict.fromkeys([*comparison.by, *keys]), *CHOICES], common=CHOICES
        )
        totals = add_up(with_one_trend_change(apart.needs(pair)), replace(apart, only=only))
        listed = by_method(of_one_interval(totals.scores, loss).assign({WEIGHT: totals.weights}))
        first, second = (listed.isel(method_name=row).reset_coords(drop=True) for row in _TWO)
        weight = first[WEIGHT].where((first["count"] > 0) & (second["count"] > 0), 0)
        variables = {"a": first[loss], "b": second[loss], "count": first["count"]}
        return xr.Dataset(variables).where(weight > 0, 0).assign(weight=weight), totals

    by_year, totals = differences(_YEAR)
    by_population, of_populations = differences(*POPULATION)
    by_population = by_population.assign_coords(neighbours=_neighbours(of_populations.scores))
    if totals.failures:
        table = totals.failures.table
        warn_of_failures(table[table.index.isin(all_methods(pair).index[_TWO])])
    if not by_year.weight.any():
        raise InputError(f"no window has an error of both {names[0]} and {names[1]}")

    longest = 0 if "horizon" in comparison.by else longest_horizon(pair, comparison.variable)
    groups = by_year.weight.isel({_YEAR: 0}, drop=True)
    values = {name: np.full(groups.shape, np.nan) for name in _LONG_NAMES}
    for position in np.ndindex(groups.shape):
        group = {dim: [row] for dim, row in zip(map(str, groups.dims), position, strict=True)}
        years, populations = by_year.isel(group), by_population.isel(group)
        horizon = longest or years.horizon.item()
        if comparison.variable == "error":  # cohorts share the years that they go on to live, too
            horizon += later_years(user_cube, years.measure.item())
        statistics = _of_one_group(years, populations, horizon, confidence, is_root=score == "rmse")
        for name, value in statistics.items():
            values[name][position] = value

    result = xr.Dataset({name: (groups.dims, array) for name, array in values.items()})
    for name in ("jump_offs", "populations", "count"):
        result[name] = result[name].fillna(0).astype(int)
    kept = {n: c for n, c in totals.scores.coords.items() if set(c.dims) <= set(groups.dims)}
    attrs = {"a": names[0], "b": names[1], "score": score, "confidence": confidence}
    result = result.assign_coords(kept).assign_attrs(totals.scores.attrs | attrs)
    result = as_asked(result, user_cube, comparison.by, _LONG_NAMES)
    result = label_scores(result, user_cube, comparison.variable, comparison.by)
    if result.difference.size == 1:
        flattered = hindsight(user_cube, pair.model.values)
        has_errors = by_population.weight.any(set(by_population.dims) - {"country"}).values
        subregions = by_population.neighbours.values[has_errors]
        are_pooled = significance.ENOUGH_SUBREGIONS <= len(set(subregions)) < subregions.size
        result.attrs["verdict"] = " ".join([*_verdict(result.squeeze(), are_pooled), *flattered])
    return result


def _two_methods(
    user_cube: xr.Dataset, a: Method, b: Method
) -> tuple[xr.Dataset, xr.DataArray, list[str]]:
    """Return the cube with only the two methods' choices, flags for the two, and their names."""
    status = with_runs_as_countries(user_cube, ["status"]).status
    has_run = (status == Status.ok).any([*POPULATION, _YEAR]).compute()
    methods = all_methods(user_cube)
    fits = {dim: xr.Variable("method", methods[dim].to_numpy()) for dim in has_run.dims}
    usable = methods[has_run.sel(fits).values].reset_index()
    names = [find_method("a", a, usable), find_method("b", b, usable)]
    if names[0] == names[1]:
        raise InputError(f"a and b are the same method, {names[0]}")
    chosen = methods.loc[names]
    pair = user_cube.sel({dim: chosen[dim].unique() for dim in CHOICES if dim in user_cube.dims})
    coords = [(dim, np.atleast_1d(pair[dim].values)) for dim in CHOICES]
    only = xr.DataArray(np.zeros([labels.size for _, labels in coords], bool), coords)
    only.values.flat[_TWO] = True
    return pair, only, names


def _neighbours(scores: xr.Dataset) -> xr.Variable:
    """Number each country's subregion. A country whose subregion is unknown has one of its own."""
    codes = scores.country.values
    has_subregions = "subregion" in scores.coords and scores.subregion.dims == ("country",)
    subregions = scores.subregion.values if has_subregions else codes
    return xr.Variable(
        "country", pd.factorize(np.where(subregions == "unknown", codes, subregions))[0].clip(0)
    )


def _of_one_group(
    years: xr.Dataset, populations: xr.Dataset, horizon: int, confidence: float, *, is_root: bool
) -> dict[str, float]:
    """Return the variables of the result, from the two scores by year and by population."""
    has_errors = years.weight.values.ravel() > 0
    if not has_errors.any():
        return {}
    a, b, weights = (years[name].values.ravel()[has_errors] for name in ("a", "b", "weight"))
    labels = years[_YEAR].values[has_errors]
    score_a, score_b = (np.average(scores, weights=weights) for scores in (a, b))
    scale = 1.0
    if is_root:  # the difference of two roots is that of the squares, divided by the roots' sum
        score_a, score_b = np.sqrt([score_a, score_b])
        scale = 1 / (score_a + score_b or 1)
    over_years = significance.over_years(scale * (a - b), weights, labels, horizon, confidence)

    # The sexes of a country share its history, so they count as one.
    totals = (scale * (populations.a - populations.b) * populations.weight).sum("sex").values
    of_countries = populations.weight.sum("sex").values.ravel()
    subregions = populations.neighbours.values
    totals, of_countries, subregions = (
        values[of_countries > 0] for values in (totals.ravel(), of_countries, subregions)
    )
    over_countries = significance.over_countries(
        totals / of_countries, of_countries, subregions, confidence
    )
    is_won = (populations.a < populations.b).values[populations.weight.values > 0]
    difference = score_a - score_b
    return {
        "score_a": score_a,
        "score_b": score_b,
        "difference": difference,
        "difference_low": difference - over_years.margin,
        "difference_high": difference + over_years.margin,
        "p_value": over_years.p_value,
        "populations_low": difference - over_countries.margin,
        "populations_high": difference + over_countries.margin,
        "populations_p_value": over_countries.p_value,
        "years_won": np.mean(a < b),
        "populations_won": is_won.mean(),
        "jump_offs": labels.size,
        "periods": independent_periods(labels, weights, horizon),
        "populations": is_won.size,
        "count": years["count"].sum().item(),
    }


def _verdict(result: xr.Dataset, are_pooled: bool) -> Iterator[str]:
    """Say in sentences what the comparison of one group shows.

    `are_pooled` tells whether the test counted the countries of a subregion as one.
    """
    values = {str(name): variable.item() for name, variable in result.items()}
    a, b, level = result.attrs["a"], result.attrs["b"], result.attrs["confidence"]
    name = SCORE_NAMES.get(result.attrs["score"], result.attrs["score"].replace("_", " "))
    years = counted(values["jump_offs"], "jump-off year")
    yield (
        f"The {name} of {a} was {number(values['score_a'])}, and that of {b} "
        f"{number(values['score_b'])}. {a} won in {percentage(values['years_won'])} of {years}, "
        f"and in {percentage(values['populations_won'])} of "
        f"{counted(values['populations'], 'population')}."
    )
    winner = a if values["difference"] < 0 else b
    for question, prefix, p_value, units in [
        (f"Does {winner} win {_THIS_ERA}?", "populations", "populations_p_value", "countries"),
        (f"Will it win {_ANOTHER_ERA}?", "difference", "p_value", "jump-off years"),
    ]:
        if np.isnan(p := values[p_value]):
            yield f"{question} A test needs at least {significance.FEWEST} {units}."
            continue
        low, high = (number(values[f"{prefix}_{end}"]) for end in ("low", "high"))
        answer = "The evidence says so" if p < 1 - level else "The evidence is inconclusive"
        written = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        yield (
            f"{question} {answer}: the {100 * level:g}% confidence interval of the difference is "
            f"{low} to {high} ({written})."
        )
    if not np.isnan(values["populations_p_value"]) and not are_pooled:
        yield (
            "The first answer takes the countries to be independent. Neighbours are not, so it "
            "may be too confident."
        )
    if values["periods"] < ENOUGH_PERIODS:
        yield (
            "The forecasts overlap in time, so they amount to only "
            f"{values['periods']:.1f} independent periods."
        )
