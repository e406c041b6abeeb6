"""What a report says of one selection: the sentences and tables that follow the controls."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from mortgrid.analysis.bootstrap import ENOUGH_PERIODS, independent_periods
from mortgrid.analysis.methods import STANDARD
from mortgrid.analysis.reading import later_years
from mortgrid.analysis.words import (
    SEXES,
    ahead,
    amount,
    counted,
    hindsight,
    measure_name,
    number,
    percentage,
    span,
    spelt_out,
    unit,
    years_in_words,
)
from mortgrid.errors import some
from mortgrid.report.canvas import plural_of
from mortgrid.report.parts import PageTable
from mortgrid.report.plain_names import plain_names
from mortgrid.report.selections import Selection

FEWEST_IN_A_CLASS = 20
_MOST_METHODS = 25
Content = str | list[str] | PageTable


class Writer:
    """Holds the names and facts of a cube that the texts of all its selections need."""

    def __init__(self, cube: xr.Dataset) -> None:
        self.cube, self.plain_names = cube, plain_names(cube)
        self.countries = cube.get("country_name", cube.country).values
        self.sexes = np.array([SEXES.get(sex, sex) for sex in cube.sex.values])
        self.plural, self.is_simulated = plural_of(cube), "title" in cube.attrs
        self.hindsight = {model: hindsight(cube, model) for model in cube.model.values.tolist()}
        self.later_years = {m: later_years(cube, m) for m in cube.measure.values.tolist()}

    def title(self, measure: str, horizon: int) -> str:
        simulated = " (simulated data)" if self.is_simulated else ""
        return f"Forecasts of {measure_name(measure)}, {ahead(horizon)}{simulated}"


class Texts:
    """The texts of one selection that has errors."""

    def __init__(self, writer: Writer, selection: Selection) -> None:
        self._writer, self._selection, self._scored = writer, selection, selection.scored
        self._measure, self._names = self._scored.measure, self._scored.names
        self._what = f"{measure_name(self._measure)}, {ahead(self._scored.horizon)}"
        self._best = {name: float(row[selection.best]) for name, row in selection.scores.items()}
        self._best_name = self._names[selection.best]
        self._has_rivals = len(self._names) > 1
        self._years = selection.by_year[0]
        self._directions = list(selection.by_direction())

    def contents(self) -> dict[str, Content]:
        """Return each text and table under the name of its place on the page."""
        topics = self._of_best(), self._of_evidence(), self._of_direction(), self._of_countries()
        return {
            "scope": f"{self._where}, {self._whom}; jump-off years {span(self._years.tolist())}",
            "opening": " ".join(self._opening()),
            "findings": [text for topic in topics if (text := " ".join(topic))],
            "ranking-note": self._ranking_note(),
            "ranking": PageTable(self.ranking_columns()),
            "directions-note": self._directions_note(),
            "directions": self._directions_table(),
            "map-note": self._map_note(),
        }

    @cached_property
    def _where(self) -> str:
        names = self._writer.countries[self._selection.is_common.any(axis=(1, 2))]
        return str(names[0]) if names.size == 1 else f"{names.size} {self._writer.plural}"

    @property
    def _whom(self) -> str:
        return " and ".join(self._writer.sexes[self._selection.is_common.any(axis=(0, 2))])

    @cached_property
    def _periods(self) -> float:
        overlap = self._scored.horizon + self._writer.later_years[self._measure]
        return independent_periods(self._years, self._selection.by_year[1].astype(float), overlap)

    def _opening(self) -> Iterator[str]:
        """Say what was found to a reader who knows neither the models nor the terms."""
        models, standard, writer = self._scored.models, self._scored.standard, self._writer
        model, count = models[self._selection.best], len(self._names)
        truth = "simulated data" if writer.is_simulated else "what really happened"
        yield (
            f"This page checks {counted(count, 'way')} of forecasting "
            f"{measure_name(self._measure)} against {truth}, for {self._whom} in {self._where}. "
            "Each forecast was made from the data up to a past year, "
            f"and looked {ahead(self._scored.horizon)}."
        )
        lead = "The most accurate was" if self._has_rivals else "The method was"
        rival = ""
        if models[standard] == STANDARD["model"] and standard != self._selection.best:
            usual = (
                "its usual form"
                if model == models[standard]
                else "the widely used Lee-Carter model"
            )
            rival = f", where {usual} missed by {number(self._selection.scores['mae'][standard])}"
        yield (
            f"{lead} {writer.plain_names[model]}. It missed by "
            f"{amount(self._best['mae'], self._measure)} on average{rival}."
        )
        for sentence in writer.hindsight[model]:
            spelt = sentence.replace("HMD's", "Human Mortality Database's").replace(
                "WPP's", "the UN's"
            )
            yield spelt.replace(f"flatter {model},", "flatter it,", 1)
        if share := self._best["failed_share"]:
            yield (
                f"It gave no forecast in {percentage(share)} of its attempts, and that average "
                "leaves those out."
            )
        if self._has_rivals:
            caution = "may do less well in the future"
            if self._periods < ENOUGH_PERIODS:
                caution = "on so few years that another era could well favour another method"
            yield f"The winner was picked afterwards, and {caution}."

    def _of_best(self) -> Iterator[str]:
        """Say which method was best, by how much it missed, and how often it failed."""
        best, scored, row = self._best, self._scored, self._selection.best
        method = spelt_out({dim: scored.methods[dim].iat[row] for dim in STANDARD})
        if self._has_rivals:
            yield f"Of {len(self._names)} methods, {method} was the most accurate for {self._what}."
        else:
            yield f"One method was scored for {self._what}: {method}."
        yield (
            f"In {counted(self._selection.count, 'forecast')} it missed by "
            f"{amount(best['mae'], self._measure)} on average, and was too "
            f"{'low' if best['me'] < 0 else 'high'} by {number(abs(best['me']))} on balance."
        )
        skills = (
            {self._names[scored.standard]: best["skill_lee_carter"]}
            if scored.standard != row
            else {}
        )
        skills |= (
            {"assuming no change": best["skill_naive"]} if scored.models[row] != "naive" else {}
        )
        parts = [
            f"{abs(skill):.0%} {'below' if skill >= 0 else 'above'} that of {name}"
            for name, skill in skills.items()
            if np.isfinite(skill)
        ]
        if parts:
            yield f"That error is {', and '.join(parts)}."
        if best["failed_share"]:
            yield (
                f"But it failed in {percentage(best['failed_share'])} of the windows that it "
                "attempted, and its error leaves those out."
            )
        yield from self._writer.hindsight[scored.models[row]]

    def _of_evidence(self) -> Iterator[str]:
        """Say how often the best method beat the standard one, and whether the evidence is thin."""
        best, standard = self._selection.best, self._scored.standard
        years = counted(self._years.size, "jump-off year")
        if best != standard:
            mae = self._selection.by_year[2]
            wins = int((mae[best] < mae[standard]).sum())
            yield f"{self._best_name} beat {self._names[standard]} in {wins} of {years}."
        if self._periods < ENOUGH_PERIODS:
            yield (
                f"The evidence is thin. It comes from {years}, whose forecasts overlap, and "
                f"amounts to {self._periods:.1f} independent periods."
            )

    def _of_direction(self) -> Iterator[str]:
        """Give the best method's error where improvement slowed, held and sped up."""
        errors = {
            direction: mae[self._selection.best]
            for direction, count, mae, _ in self._directions
            if count >= FEWEST_IN_A_CLASS
        }
        if len(errors) > 1:
            subjects = ["mortality improvement", "it", "it"]
            *firsts, last = (
                f"{number(error)} where {subject} {label}"
                for subject, (label, error) in zip(subjects, errors.items(), strict=False)
            )
            yield (
                f"By the direction of the trend in the forecast years, {self._best_name} missed "
                f"by {', '.join(firsts)}, and {last}."
            )

    def _of_countries(self) -> Iterator[str]:
        """Name the countries with the largest errors, and count those that the best method won."""
        countries, names = self._selection.countries, self._writer.countries
        if (total := int(countries.is_shared.sum())) < 2:
            return
        yield (
            f"Places are compared on the same {years_in_words(countries.years.tolist())}; other "
            "years may give another order."
        )
        mae = countries.mae[:, countries.is_shared]
        if total > 3:
            rows = np.argsort(-mae[self._selection.best], stable=True)[:3]
            errors = map(number, mae[self._selection.best, rows])
            first, second, third = map("{} ({})".format, names[countries.is_shared][rows], errors)
            hardest = f"The hardest {self._writer.plural} for {self._best_name}"
            yield f"{hardest} were {first}, {second} and {third}."
        if self._has_rivals:
            wins = int((mae[self._selection.best] == mae.min(axis=0)).sum())
            places = f"{total:,} {self._writer.plural}"
            yield f"For {wins or 'none'} of {places}, {self._best_name} was the best method."
        if (others := names[(countries.counts > 0) & ~countries.is_shared]).size:
            yield (
                "These places are left out, as not every method was scored in all those years: "
                f"{some(others)}."
            )

    def _ranking_note(self) -> str:
        note = (
            f"Errors of {self._what}, in {unit(self._measure)}, on the windows that all methods "
            "completed. MAE is the mean absolute error, and bias is the mean of forecast minus "
            "observed. Skill is how much lower a method's MAE is than that of Lee-Carter, or of "
            "assuming no change. Failures are a share of all the windows that a method attempted."
        )
        if len(self._names) > _MOST_METHODS:
            note += f" The table has the best of {len(self._names)} methods, and each model's best."
        return note

    def ranking_columns(self) -> dict[str, np.ndarray]:
        rows = self._selection.shortlist(_MOST_METHODS)
        scores = {name: values[rows] for name, values in self._selection.scores.items()}
        numbers = {
            "rank": scores["rank"],
            "MAE": scores["mae"],
            "bias": scores["me"],
            "RMSE": scores["rmse"],
            "MAPE %": scores["mape"],
            "skill, Lee-Carter %": 100 * scores["skill_lee_carter"],
            "skill, no change %": 100 * scores["skill_naive"],
            "failed %": 100 * scores["failed_share"],
        }
        known = {
            heading: values for heading, values in numbers.items() if np.isfinite(values).any()
        }
        return {"method": np.array(self._names, object)[rows], **known}

    def _directions_note(self) -> str:
        ((threshold,),) = self._scored.regimes.thresholds["trend_change"]
        total = self._selection.count
        lacking = total - sum(count for _, count, _, _ in self._directions)
        if not self._directions:
            return "No forecast has the years that the direction of its trend is judged by."
        return (
            f"Mortality improvement held if the yearly change of {self._measure} stayed within "
            f"{threshold:.3g} of the base period's. Otherwise it slowed, which includes turning "
            "for the worse, or it sped up." + unclassified(lacking, total)
        )

    def _directions_table(self) -> Content:
        if not self._directions:
            return ""
        directions, counts, mae, bias = map(np.array, zip(*self._directions, strict=True))
        standard = self._scored.standard
        lead = f"{self._names[standard]}: " if self._has_rivals else ""
        columns = {"improvement": directions, "forecasts": counts}
        columns |= {f"{lead}MAE": mae[:, standard], f"{lead}bias": bias[:, standard]}
        if self._has_rivals:
            winners = np.array(self._names, object)[mae.argmin(axis=1)]
            columns |= {"best method": winners, "its MAE": mae.min(axis=1)}
        return PageTable(columns)

    def _map_note(self) -> str:
        countries = self._selection.countries
        if not countries.is_shared.any():
            return "No place was scored for every sex in the same years, so none is compared."
        return (
            f"Errors of {self._what}, on the {years_in_words(countries.years.tolist())}. "
            "Hatched places lack some of those years."
        )


def unclassified(count: int, total: int) -> str:
    """Return a sentence to append on the `count` forecasts that are in no class, if any."""
    if count <= 0:
        return ""
    return f" Because a year is missing, {count:,} of the {total:,} forecasts are in none of them."
