"""One model, bound to one population and to all else that it needs in order to forecast it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortgrid.backtest.anchoring import ModelCall, log_rates_of
from mortgrid.backtest.bridging import Bridging
from mortgrid.backtest.grid import Grid, ages_to_fit
from mortgrid.backtest.histories import TimeSeries
from mortgrid.backtest.learning import LEFT_OUT, Lessons
from mortgrid.backtest.population import Population
from mortgrid.backtest.situation import situations
from mortgrid.backtest.step import ReadPopulation
from mortgrid.backtest.weights import Weights
from mortgrid.backtest.windows import Windows
from mortgrid.lifetable.kernel import Floats, Integers
from mortgrid.models.ensemble import MemberForecasts, indicator_of
from mortgrid.models.intervals.random_numbers import RandomNumbers
from mortgrid.models.intervals.uncertainty import Drawn, ErrorSource
from mortgrid.models.own.packing import ENDS_THE_RUN
from mortgrid.models.protocol import Forecast, Label, Model
from mortgrid.models.shared.base_period import BasePeriod
from mortgrid.models.shared.following import Reference
from mortgrid.models.shared.jump_off import JumpOffRule
from mortgrid.status import REFERENCE_SHOCKED, Status

# A member's stored forecasts. For a window's first, last and jump-off year, they are the jump-off
# rules and the log rates (rule, step, age).
KeptRates = dict[tuple[int, int, int], tuple[list[JumpOffRule], NDArray[np.float32]]]
LONGEST_LAG = 10  # the years by which a reference's data may end before its follower's
_EMPTY_AGES = "some ages had nobody in them, so their rates are from a smooth curve"
_FROM_CALM = "the jump-off year is a shock, so the forecast goes on from the last calm year"


class Forecaster:
    """Cuts a population's windows, and calls the model on them."""

    def __init__(
        self,
        population: Population,
        model: Model,
        lessons: Lessons | None = None,
        reference: "Forecaster | None" = None,
        members: "Members | None" = None,
    ) -> None:
        self.population, self.model = population, model
        self.lessons, self.reference, self.members = lessons, reference, members
        self.kept: KeptRates | None = None  # if it is a member, its forecasts are kept here
        self.bridging = Bridging(population, model.shocks)
        self._series: dict[str, TimeSeries] = {}
        self._windows: dict[tuple[BasePeriod, bytes], Windows] = {}  # the same for all indicators

    @property
    def random_numbers(self) -> RandomNumbers:
        """The numbers of the population's sample paths, with its group's and its reference's."""
        members = sorted(self.lessons.members) if self.lessons else ()
        group = "group", *(name for member in members for name in member)
        reference = self.reference.random_numbers if self.reference else None
        return RandomNumbers(self.population.label, group, reference)

    def series(self, indicator: str) -> TimeSeries:
        """Return the population's time series on an indicator's scale, at the model's ages."""
        if indicator not in self._series:
            ages = ages_to_fit(self.model, self.population.schedules.ages.starts)
            self._series[indicator] = TimeSeries(self.bridging, indicator, ages)
        return self._series[indicator]

    def why_not_applicable(self, grid: Grid, indicator: str) -> str:
        """Say why the model can give nothing on this indicator in any year, or return ""."""
        population, reference = self.population, self.reference
        why_not = grid.why_not_applicable(self.model, indicator, population.first_age)
        why_not = why_not or self.bridging.bridged.lack(self.model)
        if self.lessons:
            why_not = why_not or self.lessons.lack(population.label)
        if self.members:
            why_not = why_not or self.members.lack(grid)
        if why_not or not reference:
            return why_not
        if why_not := reference.why_not_applicable(replace(grid, is_real=True), indicator):
            return reference._about(why_not)
        first_age = reference.series(indicator).ages.starts[0]
        is_too_old = first_age > self.series(indicator).ages.starts[0]
        return reference._about(f"it starts at age {first_age}; set `ages`") if is_too_old else ""

    def windows(self, indicator: str, period: BasePeriod, jump_off_years: Integers) -> Windows:
        """Return the windows, with any obstacles in the model's group, reference or members."""
        if (key := (period, jump_off_years.tobytes())) not in self._windows:
            self._windows[key] = Windows.of(self.bridging, self.model, period, jump_off_years)
        if not (self.lessons or self.reference or self.members):
            return self._windows[key]
        windows = replace(self._windows[key], obstacles=self._windows[key].obstacles.copy())
        rows = np.flatnonzero(windows.obstacles == "")
        if self.members:
            windows.obstacles[rows] = self.members.obstacles(period, windows.last[rows])
            return windows
        for row in rows.tolist():
            if self.lessons:
                obstacle = self.lessons.obstacle(self.population.label, windows.key(indicator, row))
            elif self.reference:
                theirs = self.reference._latest_window(indicator, period, int(windows.last[row]))
                obstacle = theirs.obstacles[0] and self.reference._about(theirs.obstacles[0])
            windows.obstacles[row] = obstacle
        return windows

    def forecast(self, grid: Grid, indicator: str, windows: Windows, rows: Integers) -> ModelCall:
        """Call the model once, on rows whose windows have one length and one delay.

        The delay is the number of years from a window's last year to its jump-off year.
        """
        series, jump_off_years = self.series(indicator), windows.jump_off_years[rows]
        first, last = windows.first[rows], windows.last[rows]
        years = last[:, None] + np.arange(first[0] - last[0], 1)
        delay = int(jump_off_years[0] - last[0])
        keys = [windows.key(indicator, row) for row in rows] if self.lessons else []
        longer = grid.projecting(grid.years_projected + delay)
        learned: Sequence[Any] = [*map(self.lessons.of, keys)] if self.lessons else ()
        if self.reference:
            series = series.known_in(int(last[0]))
            follow = self.reference._as_reference
            learned = [follow(longer, series, windows.period, window) for window in years]
        elif self.members:
            known = situations(self.bridging.calm_years_alone(), last)
            ages, period = series.ages.starts, windows.period
            learned = [self.members.forecasts(longer, period, int(last[0]), known[0], ages)]
        history = series.history(years, learned)
        forecast = self.model.forecast(history, longer.horizon)
        call = ModelCall.of(series, history, forecast, longer, self.model.taper_age)

        notes: dict[str, Any] = {}
        if self.lessons:
            notes[LEFT_OUT] = [*map(self.lessons.is_partial, keys)]
        if self.reference:
            notes[REFERENCE_SHOCKED] = [*map(self.reference._ignores_a_shock, last.tolist())]
        elif (empty := self.population.years_with_empty_ages).size:
            notes[_EMPTY_AGES] = np.isin(
                years, np.setdiff1d(empty, series.population.left_out)
            ).any(axis=1)
        if self.model.shocks and not self.reference:
            call = call.with_fewer_years(history.left_out.sum(axis=1))
        if delay:
            notes[_FROM_CALM] = True
            call = call.delayed(delay)
            if half_life := self.model.shock_half_life:
                call = call.with_excess(series.graduated(jump_off_years, actual=True), half_life)
        if notes:
            call = replace(call, forecast=replace(call.forecast, notes=notes | {**forecast.notes}))
        if self.kept is not None and indicator == indicator_of(self.model):
            log_rates = log_rates_of(call, series).astype(np.float32)
            for row in np.flatnonzero(np.broadcast_to(forecast.converged, rows.shape)).tolist():
                self.kept[windows.span(rows[row])] = grid.rules, log_rates[row]
        return call

    def kept_rates(self, grid: Grid, windows: Windows, row: int) -> Floats | None:
        """Return a window's kept log rates (rule, step, age), or None unless they cover `grid`."""
        rules, log_rates = (self.kept or {}).get(windows.span(row), ([], None))
        if log_rates is None or log_rates.shape[1] <= grid.horizon or {*grid.rules} - {*rules}:
            return None
        return log_rates[[*map(rules.index, grid.rules)], : grid.horizon + 1].astype(float)

    def from_last_year(self, grid: Grid, indicator: str, period: BasePeriod) -> ModelCall | Status:
        """Forecast from the population's last year, or return the status that prevents it."""
        if self.why_not_applicable(replace(grid, is_real=True), indicator):
            return Status.not_applicable
        windows = self.windows(indicator, period, np.array([self.population.last_year]))
        if windows.obstacles[0]:
            return Status.insufficient_data
        try:
            with np.errstate(all="ignore"):
                call = self.forecast(grid, indicator, windows, np.array([0]))
            return call if np.all(call.forecast.converged) else Status.not_converged
        except ENDS_THE_RUN:
            raise
        except (Exception, SystemExit):
            return Status.failed

    def _ignores_a_shock(self, year: int) -> bool:
        """Tell whether the model would start from a shock to forecast the years after `year`."""
        population, last = self.population, self.bridging.last_calm_years(np.array(year))
        return bool(last in population.years[population.shocks.at_the_time])

    def _about(self, problem: str) -> str:
        """Say that a problem lies with this population, which is another's reference."""
        return f"the reference, {self.population.label[0]}: {problem}"

    def _latest_window(self, indicator: str, period: BasePeriod, year: int) -> Windows:
        """Return the window from which to forecast the years after `year`.

        If the data ends sooner, the years in between are a delay, as those of a shock are.
        """
        data_years = self.population.years[self.bridging.is_shock | self.population.complete]
        latest = data_years[data_years <= year].max(initial=year - LONGEST_LAG - 1)
        windows = self.windows(indicator, period, np.array([max(latest, year - LONGEST_LAG)]))
        return replace(windows, jump_off_years=np.array([year]))

    def _as_reference(
        self, grid: Grid, follower: TimeSeries, period: BasePeriod, years: Integers
    ) -> Reference:
        """Forecast this population from the last of a follower's `years`, on its ages."""
        indicator, ages = follower.indicator, follower.ages.starts
        windows = self._latest_window(indicator, period, int(years[-1]))
        call = self.forecast(grid, indicator, windows, np.array([0]))
        if not np.all(call.forecast.converged):
            raise ValueError(self._about("its fit did not converge"))
        rows = np.searchsorted(self.series(indicator).population.schedules.ages.starts, ages)
        series = TimeSeries(self.bridging, indicator, ages).known_in(int(years[-1]))
        shifts = [np.broadcast_to(shift, call.path.shape) for shift in call.shifts]
        at_start = call.start_shifts or [shift[:, :1] for shift in shifts]
        has_intervals = (grid.quantiles or grid.paths) and not self.model.calibrate
        return Reference(
            series.history(years[None]),
            ages < follower.population.extended_from,
            np.concatenate([call.start, call.path], axis=1)[0][:, rows],
            {
                rule: np.concatenate(both, axis=1)[0][:, rows]
                for rule, *both in zip(grid.rules, at_start, shifts, strict=True)
            },
            {r: _sources(call.forecast, r, rows) if has_intervals else [] for r in grid.rules},
        )


@dataclass(frozen=True)
class Members:
    """The members of an ensemble for one population, and any weights that were learned."""

    forecasters: dict[str, Forecaster]
    weights: Weights | None

    def lack(self, grid: Grid) -> str:
        """Say why some member can give nothing in any year, or return ""."""
        for name, member in self.forecasters.items():
            grid = replace(grid, is_real=True)
            if why_not := member.why_not_applicable(grid, indicator_of(member.model)):
                return f"the member {name}: {why_not}"
        return ""

    def obstacles(self, period: BasePeriod, years: Integers) -> NDArray[np.object_]:
        """Say for each jump-off year why some member cannot forecast from it, or ""."""
        obstacles = np.full(years.size, "", object)
        for name, member in self.forecasters.items() if years.size else ():
            theirs = member.windows(indicator_of(member.model), period, years).obstacles
            is_first = (obstacles == "") & (theirs != "")
            obstacles[is_first] = f"the member {name}: " + theirs[is_first]
        return obstacles

    def forecasts(
        self, grid: Grid, period: BasePeriod, year: int, situation: int, ages: Integers
    ) -> MemberForecasts:
        """Return the members' forecasts from one year. Those that were not kept are made now."""
        grid = replace(grid, rules=grid.rules or [JumpOffRule.parse("fitted")])
        shape = len(self.forecasters), len(grid.rules), grid.horizon + 1, ages.size
        log_rates = np.full(shape, np.nan)
        for values, (name, member) in zip(log_rates, self.forecasters.items(), strict=True):
            indicator = indicator_of(member.model)
            windows = member.windows(indicator, period, np.array([year]))
            if member.kept_rates(grid, windows, 0) is None:
                try:
                    member.forecast(grid, indicator, windows, np.array([0]))
                except ENDS_THE_RUN:
                    raise
                except Exception as error:
                    raise ValueError(f"the member {name} failed: {error}") from error
            if (kept := member.kept_rates(grid, windows, 0)) is None:
                raise ValueError(f"the fit of the member {name} did not converge")
            theirs = member.series(indicator).population.schedules.ages.starts
            if np.isnan(kept[:, 0]).any():
                raise ValueError(f"the member {name} gives no rates")
            values[..., ages >= theirs[0]] = kept[..., np.isin(theirs, ages)]
        weights = None
        if self.weights:
            weights = self.weights.of(period, year, situation, grid.rules, grid.horizon)
        return MemberForecasts(grid.rules, log_rates, weights)


def _sources(forecast: Forecast, rule: JumpOffRule, rows: Integers) -> list[ErrorSource]:
    """Return a forecast's sources of uncertainty at the ages with the indices `rows`.

    Ages above the model's last move with that one.
    """
    rows = np.minimum(rows, forecast.values.shape[2] - 1)
    if forecast.draws is None:
        try:
            return [source.at_ages(rows) for source in forecast.uncertainty(rule)]
        except ValueError:  # too few years for a variance; the point forecast stands
            return []
    return [Drawn.among((forecast.draws[0] - forecast.values[0, 1:])[..., rows])]


@dataclass(frozen=True)
class Recipe:
    """How a worker makes a `Forecaster` from the results of the steps that it needs."""

    label: Label
    model: Model
    n_lessons: int
    reference: "Recipe | None" = None
    members: Mapping[str, "Recipe"] = field(default_factory=dict)
    has_weights: bool = False
    has_kept_rates: bool = False  # whether a step has fitted it as a member

    @property
    def reads(self) -> tuple[Label, ...]:
        """The populations whose data is needed: its own, its reference's and its members'."""
        others = [*filter(None, [self.reference]), *self.members.values()]
        return tuple(
            dict.fromkeys([self.label, *(label for other in others for label in other.reads)])
        )

    def make(self, read: ReadPopulation, results: Iterator[Any]) -> Forecaster:
        """Make the forecaster from the `results` of the steps that it needs.

        They come in this order: its lessons, what its reference and its members need, its weights,
        and its kept rates.
        """
        lessons = Lessons.joined([next(results) for _ in range(self.n_lessons)])
        reference = self.reference.make(read, results) if self.reference else None
        forecasters = {name: member.make(read, results) for name, member in self.members.items()}
        weights = next(results) if self.has_weights else None
        members = Members(forecasters, weights) if forecasters else None
        forecaster = Forecaster(read(self.label), self.model, lessons, reference, members)
        if self.has_kept_rates:
            forecaster.kept = dict(next(results)[0])
        return forecaster
