"""The interactive part of a report: its controls, and the data behind each selection.

Every number and sentence is worked out here. The page's script only shows them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortgrid.analysis.focus import variables_for_scores
from mortgrid.analysis.grouping import Positions
from mortgrid.analysis.methods import STANDARD
from mortgrid.analysis.regimes import CLASSES
from mortgrid.analysis.scores import Floats
from mortgrid.analysis.words import SEXES, ahead, amount, counted, is_rate, measure_name, span, unit
from mortgrid.report import world_map
from mortgrid.report.parts import Control, CountryPanel, Live, PageTable, Part
from mortgrid.report.selection_texts import Content, Texts, Writer
from mortgrid.report.selections import Period, Scored, Selection, errors_by_method, periods_of
from mortgrid.report.study import Study

_MOST_MEASURES, _LINES = 6, 6
_ROUND_HORIZONS = (1, 2, 3, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100)
# These limits keep the page under 15 MB, and the memory and the time that it takes in bounds.
_MOST_SELECTIONS, _MOST_COUNTRY_ROWS, _MOST_ERRORS = 2000, 200_000, 80_000_000
_MOST_DOTS, _MOST_FORECAST_VALUES, _MOST_JUMP_OFFS = 100_000, 700_000, 25
_NOTHING = "No forecast of this selection can be checked against an observed year."


@dataclass(frozen=True)
class Offer:
    """What the controls offer. The first measure, sexes and period are shown at the start."""

    measures: list[str]
    horizons: list[int]
    sexes: dict[str, list[int]]
    periods: list[Period]

    @classmethod
    def of(cls, study: Study) -> "Offer":
        """Offer all that fits. A large cube has only round horizons, and then fewer measures."""
        cube = study.cube
        others = [measure for measure in cube.measure.values.tolist() if measure != study.measure]
        horizons, sexes = sorted(cube.horizon.values.tolist()), cube.sex.values.tolist()
        by_sex = {SEXES.get(sex, sex): [row] for row, sex in enumerate(sexes)}
        by_sex = {"all": [*range(len(sexes))]} | by_sex if len(sexes) > 1 else by_sex
        is_checked = cube.observed.notnull().any(set(cube.observed.dims) - {"jump_off_year"})
        periods = periods_of(cube.jump_off_year.values[is_checked.values])
        offer = cls([study.measure, *others][:_MOST_MEASURES], horizons, by_sex, periods)

        def thinned(kept: Sequence[int]) -> list[int]:
            return [horizon for horizon in horizons if horizon in (*kept, study.horizon)]

        for fewer in [
            {"horizons": thinned(_ROUND_HORIZONS)},
            {"horizons": thinned((1, 10, 20, 50))},
            {"measures": offer.measures[:2]},
            {"horizons": [study.horizon]},
            {"measures": [study.measure]},
            {"periods": periods[:1]},
        ]:
            offer = offer if offer._fits(cube) else replace(offer, **fewer)  # type: ignore[arg-type]
        return offer

    def whole(self, scored: Scored) -> Selection:
        """Return the selection of all sexes and all years."""
        return Selection(scored, next(iter(self.sexes.values())), self.periods[0])

    def _fits(self, cube: xr.Dataset) -> bool:
        selections = len(self.measures) * len(self.horizons) * len(self.sexes) * len(self.periods)
        errors = cube.error.size // (cube.sizes["measure"] * cube.sizes["horizon"])
        return (
            selections <= _MOST_SELECTIONS
            and selections * cube.sizes["country"] <= _MOST_COUNTRY_ROWS
            and errors * len(self.horizons) <= _MOST_ERRORS
        )


class Explorer:
    """Builds the parts that the controls change, as first shown, and the data for the script."""

    def __init__(self, study: Study) -> None:
        self._study, self._offer, self._writer = study, Offer.of(study), Writer(study.cube)
        self._map = world_map.world_map(study.cube)
        self.first = self._offer.whole(Scored(study.errors))
        self.title = self._writer.title(study.measure, study.horizon)

    @cached_property
    def _contents(self) -> dict[str, Content]:
        """The first selection's contents. Its ranking alone has the confidence set."""
        texts = Texts(self._writer, self.first)
        columns = texts.ranking_columns()
        if self._study.has_rivals:
            in_set = self._study.confidence.in_set.sel(method_name=columns["method"]).values
            columns["ruled out at 95%"] = np.where(in_set, "no", "yes")
        return texts.contents() | {"ranking": PageTable(columns)}

    def live(self, name: str) -> Live:
        return Live(name, self._contents[name])

    @property
    def controls(self) -> list[Control]:
        offer, horizon = self._offer, self._study.horizon
        return [
            Control("measure", "Measure", {m: measure_name(m) for m in offer.measures}),
            Control(
                "horizon", "Years ahead", {str(h): str(h) for h in offer.horizons}, str(horizon)
            ),
            Control("sex", "Sex", {label: label for label in offer.sexes}),
            Control("period", "Forecasts made in", {p.label: p.label for p in offer.periods}),
        ]

    def places(self) -> Iterator[Part]:
        """Give the map, if the populations are places, and the panel of one country."""
        if self._map:
            yield self.live("map-note")
            yield replace(self._map, **self._colours(self.first)["error"])
        names = self._writer.countries.astype(str)
        options = {str(row): str(names[row]) for row in np.argsort(names, stable=True)}
        has_errors = self.first.countries.counts > 0
        chosen = next(row for row in options if has_errors[int(row)])
        yield CountryPanel(Control("country", "Country", options, chosen))

    def data(self) -> dict[str, Any]:
        """Return all that the script shows."""
        study, offer = self._study, self._offer
        measures = self._measures
        views = measures[study.measure]["horizons"][study.horizon]["views"]
        views[next(iter(offer.sexes))][offer.periods[0].label]["contents"] = _as_json(
            self._contents
        )
        return {
            "countries": self._writer.countries.astype(str).tolist(),
            "sexes": self._writer.sexes.tolist(),
            "sexesOf": offer.sexes,
            "periods": {period.label: [period.first, period.last] for period in offer.periods},
            "advice": self._advice(),
            "measures": measures,
            "nothing": _NOTHING,
        }

    @cached_property
    def _measures(self) -> dict[str, dict[str, Any]]:
        return {measure: self._of_measure(measure) for measure in self._offer.measures}

    @property
    def other_measures(self) -> list[dict[str, object]]:
        """A row on the best method of each further measure, at the first horizon shown."""
        _, *others = self._measures.values()
        return [row for data in others if (row := data["horizons"][self._study.horizon]["best"])]

    def _of_measure(self, measure: str) -> dict[str, Any]:
        """Return the script's data for one measure: a view for each horizon, sex and period."""
        offer, of_measure = self._offer, self._study.cube.sel(measure=measure)
        cube = of_measure[variables_for_scores(of_measure)].sel(horizon=offer.horizons).compute()
        errors, by_horizon, drawn = errors_by_method(cube), {}, None
        for horizon in offer.horizons:
            scored = Scored(cube.sel(horizon=horizon))
            views: dict[str, dict[str, Any]] = {label: {} for label in offer.sexes}
            for (label, sexes), period in product(offer.sexes.items(), offer.periods):
                if (selection := Selection(scored, sexes, period)).count:
                    views[label][period.label] = self._view(selection, errors)
            # A country's chart has the best and the standard method of the first horizon shown.
            if (whole := offer.whole(scored)).count and (
                drawn is None or horizon <= self._study.horizon
            ):
                drawn = scored.methods.iloc[[*dict.fromkeys([whole.best, scored.standard])]]
            by_horizon[horizon] = {
                "title": self._writer.title(measure, horizon),
                "methods": scored.names,
                "best": _of_best(whole) if whole.count else None,
                "views": views,
                "dots": self._dots(scored),
            }
        return {
            "name": measure_name(measure),
            "unit": unit(measure),
            "isRate": is_rate(measure),
            "horizons": by_horizon,
            "series": None if drawn is None else self._series(of_measure, drawn),
        }

    def _view(self, selection: Selection, errors: Floats) -> dict[str, Any]:
        """Return the texts, lines and map colours of one selection."""
        scored, countries = selection.scored, selection.countries
        lines, pair = selection.shortlist(_LINES), [selection.best, scored.standard]
        years, _, by_year = selection.by_year
        horizons, windows, by_horizon = selection.by_horizon(
            errors[scored.rows[lines]], np.array(self._offer.horizons)
        )
        return {
            "contents": _as_json(Texts(self._writer, selection).contents()),
            "count": selection.count,
            "lines": lines,
            "byYear": {"x": years.tolist(), "y": _rounded(by_year[lines])},
            "byHorizon": {
                "x": horizons.tolist(),
                "y": _rounded(by_horizon),
                "windows": counted(windows, "window"),
            },
            "colours": self._colours(selection) if self._map else {},
            "countries": {
                "years": span(countries.years.tolist()) if countries.years.size else "",
                "isShared": countries.is_shared.astype(int).tolist(),
                "counts": countries.counts.tolist(),
                "pair": pair,
                "mae": _rounded(countries.mae[pair]),
                "bias": _rounded(countries.bias),
                "best": countries.mae.argmin(axis=0).tolist(),
                "bestMae": _rounded(countries.mae.min(axis=0)),
            },
        }

    def _colours(self, selection: Selection) -> dict[str, dict[str, Any]]:
        scored = selection.scored
        error = f"Mean absolute error of {scored.names[selection.best]} ({unit(scored.measure)})"
        kinds = {
            "error": (error, *world_map.error_colours(selection)),
            "model": (
                "The model that did best, picked afterwards",
                *world_map.model_colours(selection),
            ),
        }
        return {
            kind: dict(zip(("title", "classes", "labels"), parts, strict=True))
            for kind, parts in kinds.items()
        }

    def _dots(self, scored: Scored) -> dict[str, Any] | None:
        """Return the standard method's forecasts in random order, or a sample of them."""
        if not (windows := np.flatnonzero(scored.is_common)).size:
            return None
        most = _MOST_DOTS // (len(self._offer.measures) * len(self._offer.horizons))
        windows = np.random.default_rng(0).permutation(windows)[: min(most, 5000)]
        countries, sexes, years = np.unravel_index(windows, scored.is_common.shape)
        return {
            "method": scored.standard,
            "country": countries.tolist(),
            "sex": sexes.tolist(),
            "year": scored.years[years].tolist(),
            "error": _rounded(scored.errors[scored.standard].flat[windows]),
            **{
                name: _rounded(scored.descriptors[name].values.flat[windows], 3) for name in CLASSES
            },
        }

    def _series(self, cube: xr.Dataset, methods: pd.DataFrame) -> dict[str, Any] | None:
        """Return what each population did, and these methods' forecasts from some of its years."""
        populations = cube.sizes["country"] * cube.sizes["sex"] * len(self._offer.measures)
        room = _MOST_FORECAST_VALUES // populations - cube.sizes["data_year"]
        if (most := min(_MOST_JUMP_OFFS, room // (len(methods) * cube.sizes["horizon"]))) < 1:
            return None
        cube = cube.sortby(["jump_off_year", "horizon"])
        forecasts = np.array(
            [
                cube.forecast.sel(method[[*STANDARD]].to_dict()).values
                for _, method in methods.iterrows()
            ]
        )
        has_forecast, paths = np.isfinite(forecasts).any(axis=(0, 2, 4)), []
        for country, flags in enumerate(has_forecast):
            rows = _spread_out(np.flatnonzero(flags), cube.jump_off_year.values, most)
            values = _rounded(forecasts[:, country][:, :, rows], 4)
            paths.append({"years": cube.jump_off_year.values[rows].tolist(), "values": values})
        return {
            "methods": methods.index.tolist(),
            "horizons": cube.horizon.values.tolist(),
            "years": cube.data_year.values.tolist(),
            "observed": _rounded(cube.trajectory.values, 4),
            "forecasts": paths,
        }

    def _advice(self) -> list[list[str]]:
        """Return for each country a sentence for each sex, or "" where there is no advice."""
        study, texts = self._study, {}
        what = f"{measure_name(study.measure)}, {ahead(study.horizon)}"
        rows: Any = study.advice.to_dict("index")
        for (country, sex), row in rows.items():
            text = (
                f"Advice for {SEXES.get(sex, sex)}, on {what}: in past situations like the "
                f"present one, {row['method_name']} did best. Expect it to miss by about "
                f"{amount(row['mae'], study.measure)}, or more."
            )
            if row["is_implausible"]:
                text += " Take care: its forecast from the last year is implausible."
            hindsight = self._writer.hindsight[row["model"]]
            texts[country, sex] = " ".join([text, *hindsight])
        sexes = study.cube.sex.values
        return [[texts.get((code, sex), "") for sex in sexes] for code in study.cube.country.values]


def _of_best(selection: Selection) -> dict[str, object]:
    measure = selection.scored.measure
    scores = {name: values[selection.best] for name, values in selection.scores.items()}
    return {
        "measure": f"{measure_name(measure)} ({unit(measure)})",
        "forecasts": selection.count,
        "best method": selection.scored.names[selection.best],
        "its MAE": float(scores["mae"]),
        "skill, no change %": _rounded(100 * scores["skill_naive"]),
        "its failed %": float(100 * scores["failed_share"]),
    }


def _spread_out(rows: Positions, years: Positions, most: int) -> Positions:
    """Return at most `most` of the `rows`, spaced by a round number of years."""
    for step in (5, 10, 20, 50):
        if 0 < (thinned := rows[years[rows] % step == years[rows[-1:]] % step]).size <= most:
            return rows if rows.size <= min(most, 5) else thinned
    return rows[-most:]


def _as_json(contents: dict[str, Content]) -> dict[str, Any]:
    return {
        name: {"columns": [*content.columns.items()], "rows": content.rows}
        if isinstance(content, PageTable)
        else content
        for name, content in contents.items()
    }


def _rounded(values: Floats, digits: int = 2) -> Any:
    """Return lists with two decimals, or with so many digits if that is more. NaN is None."""
    values = np.asarray(values, float)
    with np.errstate(all="ignore"):
        scale = 10 ** np.fmin(np.fmax(2, digits - 1 - np.floor(np.log10(abs(values)))), 15)
        return np.where(
            np.isfinite(values), np.round(values * scale) / scale, np.array(None)
        ).tolist()
