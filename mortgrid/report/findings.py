"""The findings that are worked out only for a report's first selection, in sentences."""

from collections.abc import Iterator

import numpy as np

from mortgrid.analysis.advice import rivals
from mortgrid.analysis.trend_arithmetic import explained_share
from mortgrid.analysis.words import (
    CHOICE_NAMES,
    ahead,
    amount,
    counted,
    number,
    percentage,
)
from mortgrid.report import intervals, places
from mortgrid.report.selection_texts import FEWEST_IN_A_CLASS
from mortgrid.report.study import Study

_WHERE = {
    "low": "where mortality was low",
    "high": "where it was high",
    "static": "where mortality changed slowly",
    "dynamic": "where it changed fast",
}


def findings(study: Study) -> list[str]:
    """Return a paragraph for each topic on which the study has something to say."""
    topics = (
        _certainty,
        _shocks,
        _arithmetic,
        _regimes,
        _horizon,
        places.finding,
        intervals.finding,
        _spread,
        _rules,
    )
    return [text for topic in topics if (text := " ".join(topic(study)))]


def _certainty(study: Study) -> Iterator[str]:
    if study.has_rivals:
        yield rivals(study.confidence, study.confidence.jump_offs.item())


def _shocks(study: Study) -> Iterator[str]:
    """Say how many windows touch a shock year, and what changes without them."""
    count, windows = study.shocked_windows, counted(study.field.common, "scored window")
    if count is None or (not count and "shocks_left_out" in study.user_cube.attrs):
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
    """Say how the best method's error changes from the first horizon to the last."""
    if (
        study.by_horizon is not None
        and study.best.method_name.item() in study.by_horizon.method_name
    ):
        best = study.by_horizon.sel(method_name=study.best.method_name.item())
        errors, windows = best.mae, counted(best["count"][-1].item(), "window")
        first, last = (
            f"{number(errors[end].item())} at {ahead(errors.horizon[end].item())}"
            for end in (0, -1)
        )
        yield (
            f"In the {windows} that can be checked at every horizon, the error of "
            f"{best.method_name.item()} went from {first} to {last}."
        )


def _errors_by_class(study: Study, grouping: str) -> dict[str, float]:
    """Return the best method's MAE in each class that has enough forecasts."""
    if grouping not in study.by_class:
        return {}
    best = study.by_class[grouping].sel(method_name=study.best.method_name.item())
    return dict(best.mae.to_series()[best["count"].values >= FEWEST_IN_A_CLASS])


def _arithmetic(study: Study) -> Iterator[str]:
    """Say how much of the errors' variance follows from the trend change by definition."""
    if len(_errors_by_class(study, "trend_direction")) < 2:
        return
    share = explained_share(study.scored.sel(study.choices(study.standard)))
    if np.isfinite(share):
        yield (
            "The relation between errors and the trend is partly plain arithmetic: a forecast that "
            f"continues the base period's trend errs by exactly -{study.horizon} times the trend "
            f"change. That identity alone explains {percentage(share) if share > 0 else 'none'} of "
            f"the variance of the errors of {study.standard.method_name.item()}."
        )


def _regimes(study: Study) -> Iterator[str]:
    """Say how the best method did in each class of regime."""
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
    best = study.by_regime.sel(method_name=name)
    if (common := best["count"].values >= FEWEST_IN_A_CLASS).sum() > 1:
        wins = int((best["rank"].values[common] == 1).sum())
        yield (
            f"{'It' if contrasts else name} was the best method in {wins or 'none'} of the "
            f"{common.sum()} regimes that have at least {FEWEST_IN_A_CLASS} forecasts."
        )


def _spread(study: Study) -> Iterator[str]:
    """Say which choice made the forecasts differ most."""
    if (result := study.spread) is not None:
        names = [CHOICE_NAMES[choice] for choice in result.choice.values]
        shares = ", ".join(map("the {} {:.0%}".format, names[1:], result.share.values[1:]))
        yield (
            f"The choice of {names[0]} made forecasts differ most, with "
            f"{result.share.values[0]:.0%} of their variance; then came {shares}."
        )


def _rules(study: Study) -> Iterator[str]:
    """Say which jump-off rule was the most accurate, and which the most robust."""
    if (result := study.frontier) is not None:
        accurate, robust = (result[name].to_series().idxmin() for name in ("mae", "robustness"))
        lead = f"Of the jump-off rules for {result.model.item()}, {accurate} was the most accurate"
        same = "it" if accurate == robust else robust
        yield f"{lead} {ahead(result.horizon.item())}, and {same} gave the steadiest forecasts."
