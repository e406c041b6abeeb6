"""Write a worker job's script with dask-jobqueue, and submit, cancel and list such jobs."""

import getpass
import math
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import dask

from mortgrid.clusters.base import PRELOAD, WORKER_ENVIRONMENT
from mortgrid.config.cluster import ClusterConfig

# On import, dask-jobqueue sets a handler that makes Ctrl-C exit with 0, and outside the main thread
# it fails in the attempt. It has no option against that, so `signal.signal` is disabled meanwhile.
_set_handler, signal.signal = signal.signal, lambda *_: None
try:
    from dask_jobqueue import lsf, pbs, sge, slurm
finally:
    signal.signal = _set_handler

KEY, CERTIFICATE = "key.pem", "certificate.pem"
_SECONDS_TO_ANSWER = 10


class _Queue(NamedTuple):
    job_class: Any
    account_keyword: str
    no_log_directives: list[str]
    list_command: str


_QUEUES = {
    "slurm": _Queue(slurm.SLURMJob, "account", ["-o /dev/null"], "squeue -a -h -o %A"),
    "pbs": _Queue(pbs.PBSJob, "account", ["-o /dev/null", "-j oe"], "qstat"),
    "sge": _Queue(sge.SGEJob, "project", ["-o /dev/null", "-S /bin/bash"], "qstat"),
    "lsf": _Queue(lsf.LSFJob, "project", ["-o /dev/null"], "bjobs"),
}


def make_job(config: ClusterConfig, scheduler: str, folder: Path, name: str) -> Any:
    """Return a job that is ready to submit. Words are quoted, as dask-jobqueue only joins them."""
    queue = _QUEUES[config.kind]
    python = [os.path.expanduser(word) for word in config.python] or [sys.executable]  # noqa: PTH111
    arguments = ["--preload", PRELOAD, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--memory-limit", "0"]  # Dask would pause for good, having nothing to spill
    if config.tls:
        key, certificate = str(folder / KEY), str(folder / CERTIFICATE)
        arguments += ["--protocol", "tls", "--tls-key", key]
        arguments += ["--tls-cert", certificate, "--tls-ca-file", certificate]
    mark_ended = f": > {shlex.quote(str(folder / f'{name}.ended'))}"

    def site_setting(key: str) -> list[str]:
        return list(dask.config.get(f"jobqueue.{config.kind}.{key}", None) or [])

    directives = [*site_setting("job-extra-directives"), *config.directives]
    return queue.job_class(
        scheduler,
        name=name,
        job_name="mortgrid-worker",
        cores=config.cores,
        processes=config.cores,
        memory=config.bytes_for_each_job,
        queue=config.queue,
        interface=config.interface,
        python=shlex.join(python),
        worker_extra_args=[*site_setting("worker-extra-args"), *map(shlex.quote, arguments)],
        job_extra_directives=[*queue.no_log_directives, *directives],
        job_script_prologue=[
            f"exec >> {shlex.quote(str(folder / f'{name}.log'))} 2>&1",
            f"trap {shlex.quote(mark_ended)} EXIT",
            *(f"export {variable}={value}" for variable, value in WORKER_ENVIRONMENT.items()),
            *site_setting("job-script-prologue"),
            *config.prologue,
        ],
        **_queue_options(config),
    )


def _queue_options(config: ClusterConfig) -> dict[str, Any]:
    """Return the job's options whose name or format depends on the kind of queue."""
    options = {_QUEUES[config.kind].account_keyword: config.account, "walltime": config.walltime}
    if config.kind == "slurm":  # dask-jobqueue would round up to whole gigabytes
        options["job_mem"] = f"{math.ceil(config.bytes_for_each_job / 2**20)}M"
    if config.kind == "lsf" and config.walltime:
        hours, minutes, seconds = map(int, config.walltime.split(":"))
        options["walltime"] = str(60 * hours + minutes + (seconds > 0))
    return options


def submit(job: Any) -> str:
    """Submit a job and return its id, or raise RuntimeError with the queue's reason to refuse."""
    with job.job_file() as script:
        if getattr(job, "use_stdin", False):  # LSF reads directives only from standard input
            reply = _run(job.submit_command, input=job.job_script().encode())
        else:
            reply = _run(job.submit_command, script)
    output, errors = (stream.decode(errors="replace") for stream in (reply.stdout, reply.stderr))
    if reply.returncode or not (match := re.search(job.job_id_regexp, output)):
        # A site's filter of submissions may explain itself on either stream.
        raise RuntimeError(" ".join(f"{output} {errors}".split()) or "no reason given")
    return match["job_id"]


def cancel(kind: str, job_id: str) -> None:
    """Cancel a job. It is no error if the job has ended already."""
    _run(_QUEUES[kind].job_class.cancel_command, job_id)


def queued_ids(kind: str) -> set[str] | None:
    """Return the ids of the user's waiting and running jobs, or None if the queue is silent."""
    try:
        command, user = _QUEUES[kind].list_command, getpass.getuser()
        reply = _run(command, "-u", user, timeout=_SECONDS_TO_ANSWER, check=True)
    except (OSError, KeyError, subprocess.SubprocessError):
        return None
    return set(re.findall(r"^\s*(\d+)", reply.stdout.decode(errors="replace"), re.MULTILINE))


def _run(command: str, *arguments: str, **options: Any) -> subprocess.CompletedProcess[bytes]:
    """Run a command out of Ctrl-C's reach, so that no job is queued without its id being read."""
    words = [*shlex.split(command), *arguments]
    return subprocess.run(words, capture_output=True, start_new_session=True, **options)
