"""A recommendation in sentences, one paragraph to a line."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mortgrid.analysis.bootstrap import ENOUGH_PERIODS, FEWEST_YEARS
from mortgrid.analysis.cautions import TO_LEAVE_OUT, describe_flags
from mortgrid.analysis.evidence import KnownFailures, Precedents
from mortgrid.analysis.failures import describe_failures
from mortgrid.analysis.methods import STANDARD, most_standard
from mortgrid.analysis.situations import EARLIER_YEARS, RECENT_YEARS
from mortgrid.analysis.words import (
    SEXES,
    ahead,
    amount,
    counted,
    measure_name,
    number,
    percentage,
    spelt_out,
)
from mortgrid.errors import some

_ENOUGH_WINDOWS = 50
_BEST_FOR = {
    "accuracy": "the most accurate",
    "robustness": "the most robust",
    "both": "the best for accuracy and robustness together",
}


def advice(
    result: xr.Dataset,
    precedents: Precedents,
    failed: KnownFailures,
    left_out: list[str],
    smoothed: bool,
    cautions: list[str],
) -> Iterator[str]:
    """Yield the paragraphs of advice. `result` has its best method first.

    The `cautions` about that method come directly after the paragraph that names it.
    """
    measure, best = str(result.measure.item()), result.isel(method_name=0)
    yield _situation(result, measure)
    if (methods := result.sizes["method_name"]) == 1:
        yield f"There is only one method to choose from: {spelt_out(best)}."
    else:
        is_unknown = np.isnan(precedents.present).all()
        where = "In all situations" if is_unknown else "In similar past situations"
        yield (
            f"{where}, {_BEST_FOR[result.prefer]} of {methods} methods "
            f"was {spelt_out(best)}. {rivals(result, np.unique(precedents.years).size)}"
        )
    yield from cautions
    if sentences := list(_failures(best.method_name.item(), failed)):
        yield " ".join(sentences)
    yield _error(result, measure)
    yield " ".join(_evidence(result, precedents, left_out, smoothed))


def of_implausible_forecast(result: xr.Dataset) -> str:
    """Say why the best method's forecast is implausible, and which method to take instead."""
    best, flags = result.isel(method_name=0), result.implausible.values
    text = (
        f"Take care: the forecast of {best.method_name.item()} from {result.year.item()} is "
        f"implausible, as {describe_flags(int(flags[0]))}."
    )
    if (unflagged := np.flatnonzero(flags == 0)).size:
        other = result.isel(method_name=unflagged[0])
        return (
            f"{text} The best method that is not flagged is {spelt_out(other)}. Expect that one to "
            f"miss by about {amount(other.mae.item(), str(result.measure.item()))}."
        )
    return f"{text} Every other method is flagged too." if flags.size > 1 else text


def of_shock(result: xr.Dataset) -> str:
    """Say that the present year looks like a shock, which the best method's model ignores."""
    return (
        f"The year {result.year.item()} looks like a shock for this population, and "
        f"{result.model.values[0]} takes it for an ordinary year. " + TO_LEAVE_OUT
    )


def _situation(result: xr.Dataset, measure: str) -> str:
    """Describe the population's present level of mortality and its trend."""
    name = result.get("country_name", result.country).item()
    who = f"{name}, {SEXES.get(result.sex.item(), result.sex.item())}, in {result.year.item()}"
    level, rate, change = (result.attrs[k] for k in ("level", "rate_of_change", "trend_change"))
    if np.isnan(rate):
        return f"{who}: too few years are known to judge the regime."
    before = ""
    if np.isfinite(change):
        before = f", compared with {number(rate - change)} in the {EARLIER_YEARS} years before"
    level_class, rate_class, *_ = result.regime.split()
    trend = result.trend_direction
    direction = f", and its improvement has {trend}" if trend else ""
    return (
        f"{who}: mortality is {level_class} and {rate_class}{direction}. "
        f"On the recent trend line, {measure_name(measure)} is {amount(level, measure)}. "
        f"It changed by {number(rate)} a year in the last {RECENT_YEARS} years{before}."
    )


def _failures(advised: str, failed: KnownFailures) -> Iterator[str]:
    """Say which methods failed, beginning with the advised one."""
    if advised in failed.past.index:
        row = failed.past.loc[[advised]].iloc[0]
        yield (
            f"Take care: this method failed in {percentage(row.share)} of the windows that it "
            f"attempted ({row.failed:,} of {row.attempted:,}), and its scores leave those out."
        )
    if len(others := failed.past.drop(advised, errors="ignore")):
        yield describe_failures(others)
    if names := sorted(failed.in_last_year, key=lambda name: name != advised):
        yield f"For this very population, {some(names, 10)} failed from {failed.last_year}."


def rivals(result: xr.Dataset, years: int) -> str:
    """Say which rivals of the first method the confidence set rules out.

    `years` is the number of jump-off years on which the set is based.
    """
    alike = result.method_name.values[1:][result.in_set.values[1:]]
    if years < FEWEST_YEARS:
        return "There are too few jump-off years to tell the methods apart."
    if not (worse := result.sizes["method_name"] - 1 - alike.size):
        return "The methods cannot be told apart: none is ruled out at 95% confidence."
    if alike.size:
        return (
            f"At 95% confidence, {counted(worse, 'method')} can be ruled out. "
            f"The best cannot be told apart from {some(alike, 3)}."
        )
    return "Every other method is ruled out at 95% confidence."


def _error(result: xr.Dataset, measure: str) -> str:
    """Say how large an error to expect of the best method, and what it forecasts."""
    best, standard = result.isel(method_name=0), result.isel(method_name=most_standard(result))
    text = (
        f"Expect it to miss by about {amount(best.mae.item(), measure)}, "
        f"{ahead(result.horizon.item())}. That was its mean absolute error in those situations, "
        "and later errors have tended to be up to 50% larger. Allowing for that, there is an 80% "
        "chance that its error (forecast minus observed) will lie between "
        f"{number(best.error_low.item())} and {number(best.error_high.item())}."
    )
    if standard.model == STANDARD["model"] and standard.method_name != best.method_name:
        miss = number(standard.mae.item())
        text += f" In the same windows, {standard.method_name.item()} missed by {miss}."
    if np.isfinite(value := best.forecast.item()):
        year = (result.year + result.horizon).item()
        text += f" The chosen method's forecast for {year} is {amount(value, measure)}."
    return text


def _evidence(
    result: xr.Dataset, precedents: Precedents, left_out: list[str], smoothed: bool
) -> Iterator[str]:
    """Say how much evidence the advice is based on, and where that evidence is weak."""
    countries = counted(result.attrs["countries"], "country", "countries")
    yield (
        f"This advice is based on {counted(result.windows, 'window')} of {countries}, with "
        f"jump-off years from {precedents.years.min()} to {precedents.years.max()}. The windows "
        f"overlap in time, so they amount to {result.periods:.1f} independent periods."
    )
    if result.periods < ENOUGH_PERIODS or result.windows < _ENOUGH_WINDOWS:
        yield "The evidence is thin: another period could well favour another method."
    beyond = (precedents.present > np.fmax.reduce(precedents.descriptors)) | (
        precedents.present < np.fmin.reduce(precedents.descriptors)
    )
    if names := np.array(["level", "rate of change", "trend change"])[beyond].tolist():
        yield (
            f"The present {' or '.join(names)} is outside the range of those windows, so they "
            "are a poor guide."
        )
    if np.isnan(result.forecast).all():
        yield f"The cube has no forecast of this population from {precedents.year}, by any method."
    if left_out:
        yield f"These methods have too few of the windows to be compared: {some(left_out, 3)}."
    if smoothed:
        yield "Some of the data was interpolated from longer periods, which makes errors too small."
