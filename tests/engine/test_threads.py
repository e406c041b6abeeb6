"""The limit on threads of linear algebra, whose number changes the rounding."""

from contextlib import ExitStack

from threadpoolctl import threadpool_info, threadpool_limits

from mortgrid.engine.threads import one_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_it_holds_until_the_last_of_overlapping_tasks_ends_and_no_longer():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be counted)

    with threadpool_limits(2), ExitStack() as first, ExitStack() as second:
        assert counts() == {2}
        first.enter_context(one_thread())
        second.enter_context(one_thread())
        first.close()
        assert counts() == {1}
        second.close()
        assert counts() == {2}
