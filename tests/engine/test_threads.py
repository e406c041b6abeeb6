"""The limit on threads of linear algebra, whose number changes the rounding."""

from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be counted)
from threadpoolctl import threadpool_info

from mortgrid.engine.threads import one_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_it_holds_until_the_last_of_overlapping_tasks_ends_and_no_longer():
    before, first, second = counts(), one_thread(), one_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        meanwhile = counts()
        other.submit(second.__exit__, None, None, None).result()
        assert (meanwhile, counts()) == ({1}, before)
