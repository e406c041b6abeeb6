"""Workers as jobs of SLURM, PBS, SGE or LSF, with the scheduler inside the driver.

dask-jobqueue writes, submits and cancels the jobs. Which to submit is decided here, since its
clusters neither replace a cancelled job nor notice one that ends before it has connected. Each
job leaves a mark in a shared folder as it ends, so no queue has to be polled.
"""

import math
import re
import shlex
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import dask
from dask_jobqueue import lsf, pbs, sge, slurm
from distributed import Security

from mortgrid.engine.clusters.base import (
    PRELOAD,
    WORKER_ENVIRONMENT,
    Cluster,
    Demand,
    key_and_certificate,
    own_scheduler,
)
from mortgrid.engine.clusters.settings import ClusterConfig
from mortgrid.errors import InputError
from mortgrid.messages import say

# The class of job, its name for an account, and the directives that discard the queue's own log.
_QUEUES: dict[str, tuple[Any, str, list[str]]] = {
    "slurm": (slurm.SLURMJob, "account", ["-o /dev/null"]),
    "pbs": (pbs.PBSJob, "account", ["-o /dev/null", "-j oe"]),
    "sge": (sge.SGEJob, "project", ["-o /dev/null", "-S /bin/bash"]),
    "lsf": (lsf.LSFJob, "project", ["-o /dev/null"]),
}
_KEY, _CERTIFICATE = "key.pem", "certificate.pem"
_SECONDS_UNTIL_LOST = 30  # within which a job restarts a worker that has died
_FAILURES, _JOBS_AT_ONCE = 3, 10


@contextmanager
def queued_cluster(config: ClusterConfig, tasks: int, seconds: float) -> Iterator[Cluster]:
    assert config.workers
    security = Security.temporary() if config.tls else None
    with ExitStack() as stack:
        folder = stack.enter_context(_shared_folder(Path(config.log_directory), security))
        place = {"host": config.host} if config.host else {"interface": config.interface}
        client: Any = stack.enter_context(own_scheduler(security, **place))
        jobs, demand = _Jobs(config, client.cluster, folder), Demand(config.workers, tasks)
        stack.callback(jobs.cancel_all)
        jobs.scale(demand(tasks, seconds))
        say(f"Submitted to {config.kind}; the scheduler is {client.scheduler.address}")
        yield Cluster(client, config.wait_seconds, lambda *left: jobs.scale(demand(*left)))


@contextmanager
def _shared_folder(parent: Path, security: Security | None) -> Iterator[Path]:
    """For this run's key and logs, and for its user alone. Logs stay only after a failure."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent))
    except OSError as error:
        raise InputError(f"cluster.log_directory: {parent}: {error.strerror}") from None
    try:
        if security:
            for name, text in zip((_KEY, _CERTIFICATE), key_and_certificate(security), strict=True):
                (folder / name).touch(0o600)
                (folder / name).write_text(text)
        yield folder.absolute()
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        for name in (_KEY, _CERTIFICATE):
            (folder / name).unlink(missing_ok=True)
        for empty in (folder, parent):
            with suppress(OSError):
                empty.rmdir()


def make_job(config: ClusterConfig, scheduler: str, folder: Path, name: str) -> Any:
    """dask-jobqueue joins words with blanks, so each is quoted here."""
    job_class, account_key, no_log = _QUEUES[config.kind]
    arguments = ["--preload", PRELOAD, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--memory-limit", "0"]  # Dask would pause for good, having nothing to spill
    if config.tls:
        key, certificate = str(folder / _KEY), str(folder / _CERTIFICATE)
        arguments += ["--protocol", "tls", "--tls-key", key]
        arguments += ["--tls-cert", certificate, "--tls-ca-file", certificate]
    mark = f": > {shlex.quote(str(folder / f'{name}.ended'))}"

    def of_the_site(key: str) -> list[str]:
        return list(dask.config.get(f"jobqueue.{config.kind}.{key}", None) or [])

    return job_class(
        scheduler,
        name=name,
        job_name="mortgrid-worker",
        cores=config.cores,
        processes=config.cores,
        memory=config.bytes_for_each_job,
        queue=config.queue,
        walltime=_for_lsf(config.walltime) if config.kind == "lsf" else config.walltime,
        interface=config.interface,
        python=shlex.join(config.python or [sys.executable]),
        worker_extra_args=[*of_the_site("worker-extra-args"), *map(shlex.quote, arguments)],
        job_extra_directives=[*no_log, *of_the_site("job-extra-directives"), *config.directives],
        job_script_prologue=[
            f"exec >> {shlex.quote(str(folder / f'{name}.log'))} 2>&1",
            f"trap {shlex.quote(mark)} EXIT",
            *(f"export {variable}={value}" for variable, value in WORKER_ENVIRONMENT.items()),
            *of_the_site("job-script-prologue"),
            *config.prologue,
        ],
        **{account_key: config.account},
    )


def _for_lsf(walltime: str | None) -> str | None:
    """LSF takes no seconds."""
    return walltime and walltime.rpartition(":")[0]


@dataclass
class _Submitted:
    job: Any
    last_seen: float | None = None  # with a worker connected


class _Jobs:
    def __init__(self, config: ClusterConfig, cluster: Any, folder: Path) -> None:
        self._config, self._cluster, self._folder = config, cluster, folder
        self._jobs: dict[str, _Submitted] = {}
        self._numbers = count(1)
        self._failures, self._not_before, self._has_submitted = 0, 0.0, False

    def scale(self, workers: int) -> None:
        """Forget the jobs that have ended, and then submit or cancel as many as it takes."""
        loads = self._cluster.sync(self._loads)
        ended = {path.stem for path in self._folder.glob("*.ended")}
        for name, submitted in list(self._jobs.items()):
            if name in loads:
                self._failures *= submitted.last_seen is not None
                submitted.last_seen = time.monotonic()
            elif submitted.last_seen is None:
                if name in ended:
                    self._cancel(name)
                    self._fail(f"worker jobs end before they connect. {self._log(name)}", loads)
            elif name in ended or time.monotonic() - submitted.last_seen > _SECONDS_UNTIL_LOST:
                say(f"Lost the worker job {submitted.job.job_id}")
                self._cancel(name)

        missing = math.ceil(workers / self._config.cores) - len(self._jobs)
        for _ in range(min(missing, _JOBS_AT_ONCE)):
            if time.monotonic() >= self._not_before:
                self._submit(loads)
        idle = [name for name in self._jobs if not loads.get(name)]
        for name in sorted(idle, key=loads.__contains__)[: max(0, -missing)]:  # queued ones first
            self._cancel(name)

    async def _loads(self) -> dict[str, int]:
        """The tasks of each job that has a worker. This runs in the scheduler's own thread."""
        loads: dict[str, int] = defaultdict(int)
        for worker in self._cluster.scheduler.workers.values():
            loads[str(worker.name).partition("-")[0]] += len(worker.processing)
        return dict(loads)

    def _submit(self, connected: dict[str, int]) -> None:
        name = f"job{next(self._numbers)}"
        job = make_job(self._config, self._cluster.scheduler_address, self._folder, name)
        if not shutil.which(job.submit_command):
            raise InputError(f"cluster: {job.submit_command} is not on this machine's PATH")
        try:
            self._cluster.sync(job.start)
        except (RuntimeError, ValueError) as error:
            answer = " ".join(re.split("stderr:|output is:", str(error))[-1].split())
            problem = f"{job.submit_command} refused a worker job: {answer or 'no reason given'}"
            if not self._has_submitted:
                raise InputError(f"cluster: {problem}") from None
            self._fail(problem, self._jobs or connected)
        else:
            self._jobs[name], self._has_submitted = _Submitted(job), True

    def _fail(self, problem: str, others: object) -> None:
        """One bad node or a full queue need not end a run that has `others` to count on."""
        self._failures += 1
        if self._failures >= _FAILURES and not others:
            raise OSError(problem)
        self._not_before = time.monotonic() + min(2 ** (self._failures - 1), 300)
        say(f"Warning: {problem.splitlines()[0]}")

    def _log(self, name: str) -> str:
        path = self._folder / f"{name}.log"
        with suppress(OSError):
            return "\n  ".join([f"See {path}", *path.read_text(errors="replace").splitlines()[-5:]])
        return f"{path} is missing"

    def _cancel(self, name: str) -> None:
        self._cluster.sync(self._jobs.pop(name).job.close)

    def cancel_all(self) -> None:
        for name in list(self._jobs):
            self._cancel(name)
