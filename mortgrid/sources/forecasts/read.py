"""Files and frames that hold forecasts, and the measures that they give for a run."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortgrid.errors import InputError, some, unknown, without_secrets
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.lifetable.measures import Measure
from mortgrid.sources import limits
from mortgrid.sources.files import File
from mortgrid.sources.forecast_options import RATES, ForecastOptions
from mortgrid.sources.forecasts.cells import Part, read_sheet
from mortgrid.sources.forecasts.header import find_layout
from mortgrid.sources.forecasts.matching import cells_of_run, without_repeats
from mortgrid.sources.forecasts.schedules import from_rates
from mortgrid.sources.spec import Source
from mortgrid.sources.tables.data_rows import NoneSelected
from mortgrid.sources.tables.frames import Frame
from mortgrid.sources.tables.names import same_name
from mortgrid.sources.tables.opening import members_of, sheets_of
from mortgrid.sources.tables.sheet import NotATable

_FORECAST = ["country", "sex", "jump_off_year"]


@dataclass(frozen=True)
class ForecastTable:
    name: str  # for messages
    parts: list[Part]
    provenance: list[dict[str, Any]]
    last_age: str | None

    def measured(
        self,
        countries: Mapping[str, str],
        sexes: Sequence[str],
        ages: Integers,
        measures: Sequence[Measure],
        horizon: int,
    ) -> dict[tuple[str, str], dict[int, Floats]]:
        """(horizon, measure) by country's code and sex, and by jump-off year; NaN where not given.

        `countries` gives the name of each code, and `ages` the starts of the run's age groups.
        """
        held = cells_of_run(self.name, self.parts, countries, sexes)
        cells = without_repeats(held[held.horizon <= horizon], self.parts)
        forecasts = cells[_FORECAST].drop_duplicates()
        limits.check_values(self.name, len(forecasts) * horizon * len(measures))
        numbers = cells.groupby(_FORECAST, sort=False).ngroup()
        cells = cells.assign(slot=numbers * horizon + cells.horizon - 1)

        values, problem = np.full((len(forecasts) * horizon, len(measures)), np.nan), ""
        for at, measure in enumerate(measures):
            given = cells[cells.variable == str(measure)]
            values[given.slot, at] = given.value
        needs_table = [measure.column != "mx" for measure in measures]
        rate_cells = cells[cells.variable.isin(RATES)]
        for slots, derived, why in from_rates(rate_cells, ages, measures, self.last_age):
            values[slots] = np.where(np.isnan(values[slots]), derived, values[slots])
            if why and np.isnan(values[slots][:, needs_table]).any():
                problem = f"no life table follows from the rates, as {why}"

        if np.isnan(values).all():
            rates = held[held.variable.isin(RATES)]
            by_age = f", with rates at ages {some(np.unique(rates['first']))}" if len(rates) else ""
            raise InputError(
                f"{self.name} gives {some(held.variable.unique())} for {held.horizon.min()} to "
                f"{held.horizon.max()} years ahead{by_age}, but the run wants {some(measures)} "
                f"up to {horizon} years ahead, with ages {some(ages)}{problem and '; ' + problem}"
            )
        if problem:
            warnings.warn(f"{self.name}: {problem}", stacklevel=1)
        found: dict[tuple[str, str], dict[int, Floats]] = {}
        paths = values.reshape(len(forecasts), horizon, len(measures))
        for (country, sex, year), path in zip(forecasts.itertuples(False), paths, strict=True):
            if not np.isnan(path).all():
                found.setdefault((country, sex), {})[year] = path
        return found


def read_forecasts(sources: Sequence[Source], options: ForecastOptions) -> ForecastTable:
    if not sources:
        raise InputError("no source of forecasts was given")
    parts, provenance = [], []
    for source in sources:
        passed_over: list[InputError] = []
        own: list[Part] = []
        with ExitStack() as archives:
            for member in members_of(source, archives):
                own += (found := list(_parts(member, options, passed_over)))
                if found and isinstance(member, File):
                    about = {"file": member.path.name, "sha256": member.sha256}
                    provenance.append({"format": "forecasts", **about})
        near_misses = [e for e in passed_over if isinstance(e, NotATable) and e.is_near_miss]
        if not own:
            reasons = "\n".join(map(str, (near_misses or passed_over)[:3]))
            raise InputError(reasons or f"{_name(source)} holds no table of forecasts")
        for error in near_misses:
            warnings.warn(f"passed over: {error}", stacklevel=1)
        parts += own

    name = some(map(_name, sources), 3)
    held = [column for part in parts for column in part.layout.header if column]
    for column in (*options.columns.values(), *options.where):
        if not any(same_name(column, own) for own in (*held, "", "sheet")):
            raise InputError(f"{name}: {unknown('column', column, held)}")
    if all(part.cells.empty for part in parts):
        raise InputError(f"{name} has no year after its jump-off year")
    return ForecastTable(name, parts, provenance, options.last_age)


def _name(source: Source) -> str:
    return (
        f"the {type(source).__name__}"
        if isinstance(source, Frame)
        else without_secrets(str(source))
    )


def _parts(
    member: File | Frame, options: ForecastOptions, passed_over: list[InputError]
) -> Iterator[Part]:
    def is_wanted(sheet: str) -> bool:
        if not (is_same := same_name(sheet, options.where.get("sheet", sheet))):
            passed_over.append(NotATable(f"{member}: `where` leaves out the sheet {sheet!r}"))
        return is_same

    try:
        for readings in sheets_of(member, options.encoding, is_wanted):
            try:
                yield read_sheet(*find_layout(readings, options.columns), options)
            except (NotATable, NoneSelected) as error:
                passed_over.append(error)
    except NotATable as error:
        passed_over.append(error)
