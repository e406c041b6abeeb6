import pytest

from mortgrid.engine.tasks import task_seconds


@pytest.mark.parametrize(
    ("total", "workers", "seconds"),
    [
        (1, 2, 0.1),  # the shortest that hides the scheduler
        (60, 2, 1),  # thirty for each worker
        (3600, 2, 2),  # little to do again if a worker is lost
        (100_000, 1000, 10),  # no more than the driver can hand out
        (3000, 1000, 3),  # but one for each worker
    ],
)
def test_tasks_are_as_long_as_the_workers_and_the_driver_need(total, workers, seconds):
    assert task_seconds(total, workers) == pytest.approx(seconds)
