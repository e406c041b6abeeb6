"""What a worker does. A task is a few blocks; it carries their keys, never their arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
from mortgrid.store.mortality import StoredMortality
from mortgrid.store.validation import Block, BlockData, ValidationStore


@dataclass(frozen=True)
class Task:
    blocks: tuple[Block, ...]
    seconds: float  # estimated


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share."""

    axes: Axes
    preparation: Preparation
    rows: list[int]  # of each validated country in the mortality cube
    sexes: list[str]
    models: list[Model]
    grid: Grid


def run_on_store(task: Task, job: Job, data: StoredMortality, store: ValidationStore) -> None:
    store.check_reachable()
    for block, arrays in _compute(task, job, read_countries(task, job, data)):
        store.write(block, arrays)


def run_in_memory(
    task: Task, job: Job, countries: Mapping[int, Mapping[str, Floats]]
) -> list[tuple[Block, BlockData]]:
    """For a run with no store, whose workers may share no disk with the driver."""
    return list(_compute(task, job, countries))


def read_countries(task: Task, job: Job, data: StoredMortality) -> dict[int, dict[str, Floats]]:
    return {country: data.read(job.rows[country]) for country in {b.index[0] for b in task.blocks}}


def _compute(
    task: Task, job: Job, countries: Mapping[int, Mapping[str, Floats]]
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
                    yield block, forecast(population, job.models[block.index[2]], job.grid)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that kernels call must be loaded)

    return ThreadpoolController()
