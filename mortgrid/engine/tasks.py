"""What a worker does with each piece of work."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import Any

from mortgrid.config.schema import Preparation
from mortgrid.engine.calibration import calibrate
from mortgrid.engine.forecasts import Given, as_given, forecast
from mortgrid.engine.grid import Grid
from mortgrid.engine.groups import GroupFits, fit_groups
from mortgrid.engine.observations import observe
from mortgrid.engine.past_errors import past_errors, past_grid
from mortgrid.engine.population import Axes, Label, Population
from mortgrid.engine.threads import one_thread
from mortgrid.engine.work import Group, Index, Past, Pool, Task, Work
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.protocol import GroupModel, Model
from mortgrid.store.blocks import Block, BlockData, Known, read_known
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.validation import ValidationStore

Read = Callable[[str], Mapping[str, Floats]]  # a country's variables, by its code


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share."""

    axes: Axes
    preparation: Preparation
    codes: list[str]  # of the mortality cube's countries
    rows: list[int]  # of each validated country among them
    sexes: list[str]
    models: list[Model | None]  # None for a table of forecasts
    grid: Grid

    def label(self, index: Index) -> Label:
        """Of a block's population."""
        return self.codes[self.rows[index[0]]], self.sexes[index[1]]

    def is_calibrated(self, number: int) -> bool:
        """Of the model at this position."""
        model = self.models[number]
        return bool(model and model.calibrate and self.grid.quantiles)

    def grid_of(self, number: int) -> Grid:
        """All that the model is fitted to."""
        is_calibrated = self.is_calibrated(number)
        return past_grid(self.grid, int(self.axes.years[0])) if is_calibrated else self.grid

    def reader(self, data: StoredMortality) -> Read:
        return lambda code: data.read(self.codes.index(code))

    def population(self, read: Read, label: Label) -> Population:
        return Population.of(read(label[0]), self.axes, label, self.preparation)

    def observations(self, population: Population) -> BlockData:
        return observe(population, self.grid, self.axes.years)

    def forecasts(self, population: Population, model: Model, given: Given) -> BlockData:
        return forecast(population, model, self.grid, given)


def run_on_store(
    work: Work, results: Mapping[Any, Any], job: Job, data: StoredMortality, store: ValidationStore
) -> Any:
    """No block is left for the driver to write."""
    read = job.reader(data)
    if not isinstance(work, Task):
        return _prepare(work, results, job, read)
    for block, arrays in _compute(work, job, cache(read), lambda b: read_known(b, store.sizes)):
        store.write(block, arrays)
    return []


def run_in_memory(
    work: Work, results: Mapping[Any, Any], job: Job, countries: Mapping[str, Mapping[str, Floats]]
) -> Any:
    """For a run with no store, whose workers may share no disk with the driver."""
    if not isinstance(work, Task):
        return _prepare(work, results, job, countries.__getitem__)
    return list(_compute(work, job, countries.__getitem__, lambda block: None))


def countries_of(work: Work, job: Job) -> set[str]:
    """Whose data it reads."""
    if isinstance(work, Task):
        return {job.label(block.index)[0] for block in work.blocks}
    if isinstance(work, Past):
        return {country for country, _ in work.groups}
    return work.countries if isinstance(work, Group) else set()


def _compute(
    task: Task, job: Job, read: Read, known: Callable[[Block], Known | None]
) -> Iterator[tuple[Block, BlockData]]:
    fit_group = cache(lambda group: _fit_group(group, job, read))
    with one_thread():
        for label, blocks in groupby(task.blocks, lambda block: job.label(block.index)):
            population = job.population(read, label)
            for block in blocks:
                own = task.inputs.get(block.index)
                if block.family == "observations":
                    yield block, job.observations(population)
                elif (model := job.models[block.index[2]]) is None:
                    yield block, as_given(population, job.grid, own or {})
                else:
                    group = fit_group(own) if isinstance(own, Group) else own
                    given = Given(group, known(block), task.pools.get(block.index))
                    yield block, job.forecasts(population, model, given)


def _prepare(work: Group | Past | Pool, results: Mapping[Any, Any], job: Job, read: Read) -> Any:
    """From the `results` of the work that it has waited for."""
    with one_thread():
        if isinstance(work, Group):
            return _fit_group(work, job, read)
        if isinstance(work, Pool):
            errors = {label: own for part in work.parts for label, own in results[part].items()}
            return calibrate(errors, work.members, work.wanted, job.grid)
        model, grid = job.models[work.model], job.grid_of(work.model)
        assert model is not None
        return {
            label: past_errors(job.population(read, label), model, grid, results.get(label))
            for label in work.groups
        }


def _fit_group(group: Group, job: Job, read: Read) -> GroupFits:
    model, grid = job.models[group.model], job.grid_of(group.model)
    assert isinstance(model, GroupModel)
    members = [job.population(read, label) for label in group.members]
    return fit_groups(members, model, model.ages_among(grid.ages), grid.windows(model))
