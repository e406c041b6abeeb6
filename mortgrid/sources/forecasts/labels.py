"""The labels of each cell: from its column, its row, or what is said of the whole sheet."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortgrid.errors import InputError
from mortgrid.lifetable.kernel import Flags, Floats, Integers
from mortgrid.sources.forecast_options import BY_AGE, RATES
from mortgrid.sources.forecasts.names import facets_of
from mortgrid.sources.limits import YEARS
from mortgrid.sources.tables.axes import AxisError, periods_of
from mortgrid.sources.tables.data_rows import label_parser
from mortgrid.sources.tables.facets import facet_of
from mortgrid.sources.tables.labels import Span, parse_period
from mortgrid.sources.tables.layout import Layout
from mortgrid.sources.tables.names import Facets
from mortgrid.sources.tables.rows import Labels, Rows

_NONE = Span(-1, -1)
_UN_COLUMNS = ("country_code", "Country code", "LocID", "MidPeriod")


@dataclass(frozen=True)
class CellLabels:
    """Finds the population, variable, time and scale of each cell of a sheet."""

    rows: Rows
    said: Facets
    row: Integers  # of each cell in `rows.values`
    column: Integers
    quantile_facets: Mapping[str, Facets]  # of labels under `measure`, such as e0_lower_80

    def places(self, from_option: str | None, from_context: str | None) -> dict[str, Any]:
        """Return each cell's country code and name. The option renames a table's only country."""
        codes, names = self._of("country"), self._of("country_name")
        is_one = not (np.ptp(codes.codes) or np.ptp(names.codes))
        if is_one and (from_option or not (codes.at(0) or names.at(0))):
            return {"code": from_option or from_context or "", "name": ""}
        return {"code": codes.each(str, object), "name": names.each(str, object)}

    def sexes(self) -> Any:
        parse = label_parser(self.rows, "sex")
        return self._of("sex").each(lambda text: parse(text) or "", object)

    def variables(self) -> dict[str, Any]:
        """Return each cell's variable and ages. Only rates keep their ages: ex at 65 is e65."""
        labels = self._of("variable")
        first, last = _spans(self._of("age"), label_parser(self.rows, "age"))
        advice = 'give the option variable = "mx", "qx", or a measure such as "e0"'
        self._refuse(~labels.each(bool), f"nothing says what the values are; {advice}")
        advice = 'name their column, as in columns = {age = "..."}, or give a measure such as e0'
        is_by_age, is_rate = labels.each(BY_AGE.__contains__), labels.each(RATES.__contains__)
        self._refuse(is_by_age & (first < 0), f"the values have no ages; {advice}")
        variables, is_measure_by_age = labels.each(str, object), is_by_age & ~is_rate
        stems = labels.each(lambda text: text.removesuffix("x"), object)
        variables[is_measure_by_age] = stems[is_measure_by_age] + first[is_measure_by_age].astype(
            str
        ).astype(object)
        return {"variable": variables, "first": first * is_rate, "last": last * is_rate}

    def times(self, jump_off_year: int | None) -> dict[str, Any]:
        """Return each cell's jump-off year, horizon and period.

        Any two of the jump-off year, the year and the horizon give the third.
        """
        year, width = self._periods() if self.layout.has("year") else (None, 1)
        start = (
            self._years("jump_off_year") if "jump_off_year" in self.layout.keys else jump_off_year
        )
        horizon = self._horizons() if "horizon" in self.layout.keys else None
        if jump_off_year and "jump_off_year" in self.layout.keys:
            problem = f"the jump-off year is not {jump_off_year}; choose rows with the option where"
            self._refuse(self._years("jump_off_year") != jump_off_year, problem)
        if start is None and year is not None and horizon is not None:
            start = year - horizon
        if start is None:
            raise InputError(
                f"{self.rows.name} does not say the last year of data behind its forecasts; give "
                'the option jump_off_year, or name its column: columns = {jump_off_year = "..."}'
            )
        if year is not None and horizon is not None:
            problem = "the horizon is not the year less the jump-off year"
            self._refuse(year - start != horizon, problem)
        horizon = horizon if year is None else year - start
        of_periods = {"width": width, "from_mid_year": self._is_the_uns}
        return {"jump_off_year": start, "horizon": horizon, **of_periods}

    def scales(self, from_option: float | None) -> Floats:
        """Return the factor by which each cell is multiplied.

        Only rates are scaled. A title's "thousands" is about something else.
        """
        said = self._of("scale").each(lambda text: min(float(text or 1), 1), float)
        if any(
            self.layout.mostly(column, lambda cell: "%" in cell) for column in self.layout.values
        ):
            said[:] = 1  # cells with a percent sign were divided by 100 when they were read
        return np.where(
            self._of("variable").each(lambda v: v[:2] in RATES), from_option or said, 1.0
        )

    @property
    def layout(self) -> Layout:
        return self.rows.layout

    def _of(self, role: str) -> Labels:
        def read_label(text: str) -> Facets | None:
            return self.quantile_facets.get(text) or facets_of(text)

        facet = facet_of(self.rows, role, lambda: getattr(self.said, role, None), read_label)
        codes = np.broadcast_to(facet.codes, self.rows.values.shape)[self.row, self.column]
        texts, distinct = np.unique(facet.labels, return_inverse=True)
        return Labels(texts.tolist(), distinct.astype(np.int32)[codes])

    @property
    def _is_the_uns(self) -> bool:
        """Whether the table has the UN's columns, so that its periods start on 1 July."""
        return any(name in _UN_COLUMNS for name in self.layout.header)

    def _spans_of(self, role: str) -> Integers:
        labels = self._of(role)
        spans = _spans(labels, lambda text: parse_period(text.removesuffix("-based")))
        self._refuse(spans[0] < 0, f"the {role} {{}} is not like 2008", labels)
        return spans

    def _years(self, role: str) -> Integers:
        first, last = self._spans_of(role)
        self._refuse(last > first, f"the {role} {{}} is not a single year", self._of(role))
        return first

    def _periods(self) -> tuple[Integers, Integers]:
        """Return each cell's first year, and its number of years."""
        first, last = self._spans_of("year")
        is_period = last > first
        spans = (
            [Span(*span) for span in np.unique([first, last], axis=1).T.tolist()]
            if is_period.any()
            else []
        )
        try:
            widths = periods_of(spans, is_exclusive=self._is_the_uns)
        except AxisError as error:
            raise InputError(f"{self.rows.name}: {error.problem}") from None
        by_first = np.ones(YEARS[-1] + 1, int)
        by_first[[span.first for span in widths]] = list(widths.values())
        return first, by_first[first]

    def _horizons(self) -> Integers:
        labels, is_number = self._of("horizon"), re.compile(r"-?\d{1,3}").fullmatch
        self._refuse(~labels.each(is_number), "the horizon {} is not a number of years", labels)
        return labels.each(lambda text: int(text) if is_number(text) else 0, int)

    def _refuse(self, is_wrong: Flags, problem: str, labels: Labels | None = None) -> None:
        if is_wrong.any():
            cell = int(is_wrong.argmax())
            self.rows.refuse(
                self.row[cell], problem.format(repr(labels.at(cell)[:40])) if labels else problem
            )


def _spans(labels: Labels, parse: Callable[[str], object]) -> Integers:
    """Return the first and the last age or year of each cell (2, cell), or -1 if it has none."""
    spans = [span if isinstance(span := parse(text), Span) else _NONE for text in labels.texts]
    return np.array(spans)[labels.codes].T
