"""What a study found, in sentences."""

from collections.abc import Iterator

import numpy as np

from mortgrid.analysis.advice import rivals
from mortgrid.analysis.bootstrap import ENOUGH_PERIODS
from mortgrid.analysis.methods import STANDARD
from mortgrid.analysis.trend_arithmetic import explained_share
from mortgrid.analysis.words import (
    CHOICE_NAMES,
    ahead,
    amount,
    counted,
    hindsight,
    measure_name,
    number,
    percentage,
    spelt_out,
)
from mortgrid.report import intervals, places
from mortgrid.report.study import Study

_FEWEST_IN_A_CLASS = 20
_WHERE = {
    "low": "where mortality was low",
    "high": "where it was high",
    "static": "where mortality changed slowly",
    "dynamic": "where it changed fast",
}


def findings(study: Study) -> list[str]:
    topics = (
        _best,
        _certainty,
        _shocks,
        _direction,
        _regimes,
        _horizon,
        places.finding,
        intervals.finding,
        _spread,
        _rules,
    )
    return [text for topic in topics if (text := " ".join(topic(study)))]


def _best(study: Study) -> Iterator[str]:
    best, standard, measure = study.best, study.standard, study.measure
    what = f"{measure_name(measure)}, {ahead(study.horizon)}"
    if study.has_rivals:
        count = study.overall.sizes["method_name"]
        yield f"Of {count} methods, {spelt_out(best)} was the most accurate for {what}."
    else:
        yield f"One method was scored for {what}: {spelt_out(best)}."
    side = "low" if best.me < 0 else "high"
    yield (
        f"In {counted(best['count'].item(), 'forecast')} it missed by "
        f"{amount(best.mae.item(), measure)} on average, and was too {side} by "
        f"{number(abs(best.me.item()))} on balance."
    )
    skills = {"assuming no change": best.skill_naive.item()} if best.model != "naive" else {}
    if standard.model == STANDARD["model"] and standard.method_name != best.method_name:
        skills = {standard.method_name.item(): best.skill_lee_carter.item(), **skills}
    parts = [
        f"{abs(skill):.0%} {'below' if skill >= 0 else 'above'} that of {name}"
        for name, skill in skills.items()
        if np.isfinite(skill)
    ]
    if parts:
        yield f"That error is {', and '.join(parts)}."
    if (share := best.failed_share.item()) > 0:
        yield (
            f"But it failed in {percentage(share)} of the windows that it attempted, and its "
            "error leaves those out."
        )
    yield from hindsight(study.given, best.model.item())


def _certainty(study: Study) -> Iterator[str]:
    result = study.confidence
    years, periods = result.jump_offs.item(), result.periods.item()
    if study.has_rivals:
        yield rivals(result, years)
    if periods < ENOUGH_PERIODS:
        yield (
            f"The evidence is thin. With {counted(years, 'jump-off year')}, whose forecasts "
            f"overlap, it is worth {periods:.1f} independent periods."
        )


def _shocks(study: Study) -> Iterator[str]:
    """Say how many windows touch a shock year, and what changes without them."""
    count, windows = study.shocked_windows, counted(study.field.common, "scored window")
    if count is None or (not count and "shocks_left_out" in study.given.attrs):
        return
    yield (
        f"Of the {windows}, {f'{count:,}' if count else 'none'} had a jump-off or target year "
        "that looked like a shock, such as a war or a pandemic."
    )
    if not count or study.calm is None:
        return
    name, first = study.best.method_name.item(), study.calm.isel(method_name=0)
    if name not in study.calm.method_name:
        return
    best = study.calm.sel(method_name=name)
    change = f"from {number(study.best.mae.item())} to {amount(best.mae.item(), study.measure)}"
    if best["rank"] > 1:
        yield (
            f"Without them, the error of {name} goes {change}, and {first.method_name.item()} is "
            f"the most accurate instead, with {number(first.mae.item())}."
        )
    else:
        still = ", and it is still the most accurate" if study.has_rivals else ""
        yield f"Without them, the error of {name} goes {change}{still}."


def _horizon(study: Study) -> Iterator[str]:
    if (
        study.by_horizon is not None
        and study.best.method_name.item() in study.by_horizon.method_name
    ):
        own = study.by_horizon.sel(method_name=study.best.method_name.item())
        errors, windows = own.mae, counted(own["count"][-1].item(), "window")
        first, last = (
            f"{number(errors[at].item())} at {ahead(errors.horizon[at].item())}" for at in (0, -1)
        )
        yield (
            f"In the {windows} that can be checked at every horizon, the error of "
            f"{own.method_name.item()} went from {first} to {last}."
        )


def _errors_by_class(study: Study, grouping: str) -> dict[str, float]:
    """Return the best method's MAE in each class that has enough forecasts."""
    if grouping not in study.by_class:
        return {}
    own = study.by_class[grouping].sel(method_name=study.best.method_name.item())
    return dict(own.mae.to_series()[own["count"].values >= _FEWEST_IN_A_CLASS])


def _direction(study: Study) -> Iterator[str]:
    if len(errors := _errors_by_class(study, "trend_direction")) < 2:
        return
    subjects = ["mortality improvement", "it", "it"]
    *firsts, last = (
        f"{number(error)} where {subject} {label}"
        for subject, (label, error) in zip(subjects, errors.items(), strict=False)
    )
    yield (
        f"By the direction of the trend in the forecast years, {study.best.method_name.item()} "
        f"missed by {', '.join(firsts)}, and {last}."
    )
    share = explained_share(study.scored.sel(study.choices(study.standard)))
    if np.isfinite(share):
        yield (
            "Some relation of this kind is plain arithmetic: a forecast that continues the base "
            f"period's trend errs by exactly -{study.horizon} times the trend change. That "
            f"identity alone explains {percentage(share) if share > 0 else 'none'} of the variance "
            f"of the errors of {study.standard.method_name.item()}."
        )


def _regimes(study: Study) -> Iterator[str]:
    name = study.best.method_name.item()
    contrasts = [
        " and ".join(f"{number(error)} {_WHERE[label]}" for label, error in errors.items())
        for grouping in ("level", "rate_of_change")
        if len(errors := _errors_by_class(study, grouping)) > 1
    ]
    if contrasts:
        yield f"By level and rate of change, {name} missed by {'; '.join(contrasts)}."
    if study.by_regime is None or not study.has_rivals:
        return
    own = study.by_regime.sel(method_name=name)
    if (common := own["count"].values >= _FEWEST_IN_A_CLASS).sum() > 1:
        wins = int((own["rank"].values[common] == 1).sum())
        yield (
            f"{'It' if contrasts else name} was the best method in {wins or 'none'} of the "
            f"{common.sum()} regimes that have at least {_FEWEST_IN_A_CLASS} forecasts."
        )


def _spread(study: Study) -> Iterator[str]:
    if (result := study.spread) is not None:
        names = [CHOICE_NAMES[choice] for choice in result.choice.values]
        shares = ", ".join(map("the {} {:.0%}".format, names[1:], result.share.values[1:]))
        yield (
            f"The choice of {names[0]} made forecasts differ most, with "
            f"{result.share.values[0]:.0%} of their variance; then came {shares}."
        )


def _rules(study: Study) -> Iterator[str]:
    if (result := study.frontier) is not None:
        accurate, robust = (result[name].to_series().idxmin() for name in ("mae", "robustness"))
        lead = f"Of the jump-off rules for {result.model.item()}, {accurate} was the most accurate"
        same = "it" if accurate == robust else robust
        yield f"{lead} {ahead(result.horizon.item())}, and {same} gave the steadiest forecasts."
