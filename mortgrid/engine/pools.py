"""Plan the work behind calibrated intervals: whose past errors are needed, and in which tasks."""

from collections.abc import Callable

import numpy as np

from mortgrid.engine.estimate import seconds_for
from mortgrid.engine.population import Label
from mortgrid.engine.tasks import Job
from mortgrid.engine.work import Group, Past, Pool
from mortgrid.lifetable.kernel import Flags

_TASK_SECONDS, _SECONDS_TO_READ = 0.5, 0.01


def plan_pool(
    job: Job, number: int, sex: str, is_aggregate: Flags, group_of: Callable[[Label], Group | None]
) -> Pool:
    """Every country of the data lends its errors, so that no interval depends on the grid."""
    model, grid = job.models[number], job.grid_of(number)
    assert model is not None
    rows = np.flatnonzero(~is_aggregate).tolist() or range(len(job.codes))
    members, wanted = (tuple((job.codes[row], sex) for row in own) for own in (rows, job.rows))
    lengths = np.array([last - first + 1 for _, first, last in grid.windows(model)])
    each = _SECONDS_TO_READ + seconds_for(model, grid, lengths)
    labels, size = [*dict.fromkeys(members + wanted)], int(_TASK_SECONDS / each) + 1
    parts = (labels[at : at + size] for at in range(0, len(labels), size))
    past = (Past(number, {own: group_of(own) for own in part}, each * len(part)) for part in parts)
    return Pool(number, members, wanted, tuple(past))
