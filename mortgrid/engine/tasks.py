"""What a worker does. A task is a few blocks; it carries their keys, never their arrays."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

from threadpoolctl import ThreadpoolController

from mortgrid.engine.config import Preparation
from mortgrid.engine.forecasts import forecast
from mortgrid.engine.grid import Grid
from mortgrid.engine.observations import observe
from mortgrid.engine.population import Axes, Population
from mortgrid.lifetable.kernel import Floats
from mortgrid.models.base import Model
from mortgrid.store.blocks import Block, BlockData, Known, Slot, read_known
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.validation import ValidationStore


@dataclass(frozen=True)
class Task:
    blocks: tuple[Block, ...]
    seconds: float  # estimated

    def drawing_on(self, earlier: Mapping[Block, Slot]) -> "Task":
        blocks = tuple(replace(block, earlier=earlier.get(block)) for block in self.blocks)
        return replace(self, blocks=blocks)


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share."""

    axes: Axes
    preparation: Preparation
    rows: list[int]  # of each validated country in the mortality cube
    sexes: list[str]
    models: list[Model]
    grid: Grid


def run_on_store(
    task: Task, job: Job, data: StoredMortality, store: ValidationStore
) -> list[tuple[Block, BlockData]]:
    """Nothing is left for the driver to write."""
    countries = read_countries(task, job, data)
    for block, arrays in _compute(task, job, countries, lambda b: read_known(b, store.sizes)):
        store.write(block, arrays)
    return []


def run_in_memory(
    task: Task, job: Job, countries: Mapping[int, Mapping[str, Floats]]
) -> list[tuple[Block, BlockData]]:
    """For a run with no store, whose workers may share no disk with the driver."""
    return list(_compute(task, job, countries, lambda block: None))


def read_countries(task: Task, job: Job, data: StoredMortality) -> dict[int, dict[str, Floats]]:
    return {country: data.read(job.rows[country]) for country in {b.index[0] for b in task.blocks}}


def _compute(
    task: Task,
    job: Job,
    countries: Mapping[int, Mapping[str, Floats]],
    known: Callable[[Block], Known | None],
) -> Iterator[tuple[Block, BlockData]]:
    # Workers already fill the cores, and threads only slow matrices this small.
    with _thread_pools().limit(limits=1):
        for (country, sex), blocks in groupby(task.blocks, lambda block: block.index[:2]):
            population = Population.of(
                countries[country], job.axes, job.sexes[sex], job.preparation
            )
            for block in blocks:
                if block.family == "observations":
                    yield block, observe(population, job.grid)
                else:
                    model = job.models[block.index[2]]
                    yield block, forecast(population, model, job.grid, known(block))


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that kernels call must be loaded)

    return ThreadpoolController()
