"""Follow a cluster's workers: check new ones, ask for more or fewer, and give up without any."""

import time

from mortgrid.clusters.base import Cluster
from mortgrid.clusters.checks import Reach, check_scheduler, check_workers
from mortgrid.messages import say

LOST = "the connection to the Dask scheduler was lost"
_SECONDS_BETWEEN_LOOKS, _QUIET_SECONDS = 0.5, 5


class Watch:
    """Watches over a run of so many estimated `seconds`. Workers must be able to call `reach`."""

    def __init__(self, cluster: Cluster, reach: Reach, seconds: float) -> None:
        self._cluster, self._reach = cluster, reach
        self._workers: dict[str, int] = {}
        self._left, self._estimated, self._taken = seconds, 1.0, 1.0
        self._next_look, self._last_seen, self._has_said = 0.0, time.monotonic(), False
        self.pause = 0.01  # short at first, while the workers arrive
        check_scheduler(cluster.client)

    def count(self, estimated: float, taken: float) -> None:
        """Record that work is done, and how many seconds it really took."""
        self._left -= estimated
        self._estimated += estimated
        self._taken += taken

    def threads(self, tasks: int) -> int:
        """Return the number of workers' threads. Now and then, adapt it to the `tasks` left."""
        if time.monotonic() >= self._next_look:
            self._cluster.adapt(tasks, self._left * self._taken / self._estimated)
            self.look()
            self.pause = min(1.3 * self.pause, _SECONDS_BETWEEN_LOOKS)
            self._next_look = time.monotonic() + self.pause
        return sum(self._workers.values())

    def look(self) -> None:
        """Raise an error if the scheduler is lost, a new worker is unfit, or none has come."""
        client = self._cluster.client
        try:
            workers = client.nthreads() if client.status == "running" else None
        except (OSError, AttributeError):  # the client drops its scheduler as it reconnects
            workers = None
        if workers is None:
            raise OSError(LOST)
        if new := sorted(workers.keys() - self._workers.keys()):
            check_workers(client, new, self._reach)
        self._workers = workers
        if workers:
            self._last_seen, self._has_said = time.monotonic(), False
        waited, most = time.monotonic() - self._last_seen, self._cluster.wait_seconds
        if waited > most:
            raise OSError(f"no worker has come for {most:g} s (cluster.wait_seconds)")
        if waited > _QUIET_SECONDS and not self._has_said:
            say(f"Waiting for a worker, for up to {most:g} s")
            self._has_said = True
