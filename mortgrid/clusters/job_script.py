"""One worker job in the dialect of each queue, through dask-jobqueue."""

import getpass
import math
import os
import re
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import dask

from mortgrid.clusters.base import PRELOAD, WORKER_ENVIRONMENT
from mortgrid.config.cluster import ClusterConfig

# On import, dask-jobqueue makes Ctrl-C exit with 0, and outside the main thread it fails trying.
with patch("signal.signal"):
    from dask_jobqueue import lsf, pbs, sge, slurm

KEY, CERTIFICATE = "key.pem", "certificate.pem"
_SECONDS_TO_ANSWER = 10


class _Queue(NamedTuple):
    job_class: Any
    account: str  # its word for one
    no_log: list[str]  # the directives that discard its own log
    listing: list[str]


_QUEUES = {
    "slurm": _Queue(
        slurm.SLURMJob, "account", ["-o /dev/null"], ["squeue", "-a", "-h", "-o", "%A"]
    ),
    "pbs": _Queue(pbs.PBSJob, "account", ["-o /dev/null", "-j oe"], ["qstat"]),
    "sge": _Queue(sge.SGEJob, "project", ["-o /dev/null", "-S /bin/bash"], ["qstat"]),
    "lsf": _Queue(lsf.LSFJob, "project", ["-o /dev/null"], ["bjobs"]),
}


def make_job(config: ClusterConfig, scheduler: str, folder: Path, name: str) -> Any:
    """dask-jobqueue joins words with blanks, so each is quoted here."""
    queue = _QUEUES[config.kind]
    python = [os.path.expanduser(word) for word in config.python] or [sys.executable]  # noqa: PTH111
    arguments = ["--preload", PRELOAD, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--memory-limit", "0"]  # Dask would pause for good, having nothing to spill
    if config.tls:
        key, certificate = str(folder / KEY), str(folder / CERTIFICATE)
        arguments += ["--protocol", "tls", "--tls-key", key]
        arguments += ["--tls-cert", certificate, "--tls-ca-file", certificate]
    mark = f": > {shlex.quote(str(folder / f'{name}.ended'))}"

    def of_the_site(key: str) -> list[str]:
        return list(dask.config.get(f"jobqueue.{config.kind}.{key}", None) or [])

    job = queue.job_class(
        scheduler,
        name=name,
        job_name="mortgrid-worker",
        cores=config.cores,
        processes=config.cores,
        memory=config.bytes_for_each_job,
        queue=config.queue,
        interface=config.interface,
        python=shlex.join(python),
        worker_extra_args=[*of_the_site("worker-extra-args"), *map(shlex.quote, arguments)],
        job_extra_directives=[
            *queue.no_log,
            *of_the_site("job-extra-directives"),
            *config.directives,
        ],
        job_script_prologue=[
            f"exec >> {shlex.quote(str(folder / f'{name}.log'))} 2>&1",
            f"trap {shlex.quote(mark)} EXIT",
            *(f"export {variable}={value}" for variable, value in WORKER_ENVIRONMENT.items()),
            *of_the_site("job-script-prologue"),
            *config.prologue,
        ],
        **_own_keys(config),
    )
    # Else Ctrl-C could kill the command after the queue has the job, and before we know its number.
    job._call = partial(job._call, start_new_session=True)
    return job


def _own_keys(config: ClusterConfig) -> dict[str, Any]:
    """What each queue names or writes in a way of its own."""
    keys = {_QUEUES[config.kind].account: config.account, "walltime": config.walltime}
    if config.kind == "slurm":  # dask-jobqueue would round up to whole gigabytes
        keys["job_mem"] = f"{math.ceil(config.bytes_for_each_job / 2**20)}M"
    if config.kind == "lsf" and config.walltime:
        hours, minutes, seconds = map(int, config.walltime.split(":"))
        keys["walltime"] = str(60 * hours + minutes + (seconds > 0))
    return keys


def queued_ids(kind: str) -> set[str] | None:
    """The user's jobs that are waiting or running; None if the queue does not answer."""
    try:
        line = [*_QUEUES[kind].listing, "-u", getpass.getuser()]
        listed = subprocess.run(line, capture_output=True, timeout=_SECONDS_TO_ANSWER, check=True)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*(\d+)", listed.stdout.decode(errors="replace"), re.MULTILINE))
