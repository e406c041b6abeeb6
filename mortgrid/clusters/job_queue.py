"""Run workers as jobs of SLURM, PBS, SGE or LSF, with the scheduler inside the driver.

dask-jobqueue's clusters neither replace a cancelled job nor notice one that ends before it has
connected, so jobs are tracked here. Each leaves a file as it ends, so the queue is rarely polled.
"""

import math
import re
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from distributed import Security

from mortgrid.clusters.base import Cluster, Demand, key_and_certificate, own_scheduler
from mortgrid.clusters.job_script import CERTIFICATE, KEY, cancel, make_job, queued_ids, submit
from mortgrid.config.cluster import ClusterConfig
from mortgrid.errors import InputError
from mortgrid.messages import say
from mortgrid.signals import signals_deferred
from mortgrid.store.addresses import local_path

_SECONDS_UNTIL_LOST = 30  # within which a job restarts a worker that has died
_SECONDS_BETWEEN_POLLS = 30
_TRANSIENT = re.compile("timed out|unable to contact|cannot connect|temporar|submit.*limit", re.I)
_MAX_FAILURES, _JOBS_AT_ONCE = 3, 10


@contextmanager
def queued_cluster(config: ClusterConfig, tasks: int, seconds: float) -> Iterator[Cluster]:
    """Start a scheduler and submit worker jobs, which are cancelled on exit."""
    security = Security.temporary() if config.tls else None
    with ExitStack() as stack:
        folder = stack.enter_context(_shared_folder(local_path(config.log_directory), security))
        place = {"host": config.host} if config.host else {"interface": config.interface}
        client: Any = stack.enter_context(own_scheduler(config.dashboard, security, **place))
        jobs, demand = _Jobs(config, client.cluster, folder), Demand(config.bounds, tasks)
        stack.callback(jobs.cancel_all)
        jobs.scale(demand(tasks, seconds))
        say(f"Submitted to {config.kind}; the scheduler is {client.scheduler.address}")
        yield Cluster(client, config.wait_seconds, lambda *work: jobs.scale(demand(*work)))


@contextmanager
def _shared_folder(parent: Path, security: Security | None) -> Iterator[Path]:
    """Make a private folder for the run's TLS key and logs. Only a failed run keeps its logs."""
    is_new = not parent.exists()
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent))
    except OSError as error:
        raise InputError(f"cluster.log_directory: {parent}: {error.strerror}") from None
    try:
        if security:
            for name, text in zip((KEY, CERTIFICATE), key_and_certificate(security), strict=True):
                (folder / name).touch(0o600)
                (folder / name).write_text(text)
        yield folder.absolute()
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        for name in (KEY, CERTIFICATE):
            (folder / name).unlink(missing_ok=True)
        for empty in (folder, parent) if is_new else (folder,):
            with suppress(OSError):
                empty.rmdir()


@dataclass
class _Submitted:
    job_id: str
    submit_time: float
    last_seen: float | None = None  # when one of its workers was last connected


class _Jobs:
    """The worker jobs that one run has in a queue."""

    def __init__(self, config: ClusterConfig, cluster: Any, folder: Path) -> None:
        self._config, self._cluster, self._folder = config, cluster, folder
        self._jobs: dict[str, _Submitted] = {}
        self._numbers = count(1)
        self._failures, self._last_failure, self._not_before = 0, 0.0, 0.0
        self._last_poll, self._has_submitted = time.monotonic(), False

    def scale(self, workers: int) -> None:
        """Forget the jobs that have ended, and submit or cancel jobs to have this many workers."""
        with signals_deferred():  # so that no job is submitted and then forgotten
            loads = self._cluster.sync(self._loads)
            self._forget_ended(loads)
            missing = math.ceil(workers / self._config.cores) - len(self._jobs)
            for _ in range(min(missing, _JOBS_AT_ONCE)):
                if time.monotonic() >= self._not_before:
                    self._submit()
            idle = [name for name in self._jobs if not loads.get(name)]
            for name in sorted(idle, key=loads.__contains__)[: max(0, -missing)]:  # queued first
                self._cancel(name)

    async def _loads(self) -> dict[str, int]:
        """Count the tasks of each job that has a worker. This runs in the scheduler's thread."""
        loads: dict[str, int] = defaultdict(int)
        for worker in self._cluster.scheduler.workers.values():
            loads[str(worker.name).partition("-")[0]] += len(worker.processing)
        return dict(loads)

    def _forget_ended(self, connected: Collection[str]) -> None:
        """Drop the jobs that have ended or lost their workers, and count those that failed."""
        ended = {path.stem for path in self._folder.glob("*.ended")} | self._vanished()
        for name, job in list(self._jobs.items()):
            if name in connected:
                if job.last_seen is None:
                    self._failures = 0
                job.last_seen = time.monotonic()
            elif job.last_seen is None:
                if name in ended:
                    self._cancel(name)
                    problem = f"worker jobs end before they connect. {self._log_excerpt(name)}"
                    if job.submit_time > self._last_failure:  # one bad node can end many at once
                        self._fail(problem, may_give_up=not connected)
            elif name in ended or time.monotonic() - job.last_seen > _SECONDS_UNTIL_LOST:
                say(f"Lost the worker job {job.job_id}")
                self._cancel(name)

    def _vanished(self) -> set[str]:
        """Return the jobs that left the queue without a file, as when cancelled while pending."""
        if time.monotonic() - self._last_poll < _SECONDS_BETWEEN_POLLS:
            return set()
        previous_poll, self._last_poll = self._last_poll, time.monotonic()
        pending = {name: job for name, job in self._jobs.items() if job.last_seen is None}
        awaited = [name for name, job in pending.items() if job.submit_time < previous_poll]
        if not awaited or (queued := queued_ids(self._config.kind)) is None:
            return set()
        return {name for name in awaited if pending[name].job_id not in queued}

    def _submit(self) -> None:
        name = f"job{next(self._numbers)}"
        job = make_job(self._config, self._cluster.scheduler_address, self._folder, name)
        if not shutil.which(job.submit_command):
            raise InputError(
                f"cluster: {job.submit_command} is not on this machine's PATH; run mortgrid on a "
                "machine that can submit jobs"
            )
        try:
            self._jobs[name] = _Submitted(submit(job), time.monotonic())
            self._has_submitted = True
        except RuntimeError as reason:
            problem = f"{job.submit_command} refused a worker job: {reason}"
            if not (self._has_submitted or _TRANSIENT.search(str(reason))):
                raise InputError(f"cluster: {problem}") from None
            self._fail(problem, may_give_up=not self._jobs)

    def _fail(self, problem: str, *, may_give_up: bool) -> None:
        """Count a failure and pause submissions, or give up after too many in a row."""
        self._failures, self._last_failure = self._failures + 1, time.monotonic()
        if self._failures >= _MAX_FAILURES and may_give_up:
            raise OSError(problem)
        self._not_before = self._last_failure + min(2**self._failures, 300)
        say(f"Warning: {problem.splitlines()[0]}")

    def _log_excerpt(self, name: str) -> str:
        path = self._folder / f"{name}.log"
        with suppress(OSError):
            return "\n  ".join([f"See {path}", *path.read_text(errors="replace").splitlines()[-5:]])
        return f"They were cancelled, or their nodes cannot write to {self._folder}"

    def _cancel(self, name: str) -> None:
        cancel(self._config.kind, self._jobs.pop(name).job_id)

    def cancel_all(self) -> None:
        for name in list(self._jobs):
            self._cancel(name)
