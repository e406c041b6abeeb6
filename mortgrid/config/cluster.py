"""The config's [cluster] table. It decides where a run is computed, and never what comes out."""

import re
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from mortgrid.settings import Section, one_of, option

JOB_QUEUES = ("slurm", "pbs", "sge", "lsf")
_STARTED = {"workers", "dashboard", "cores", "memory", "tls"}
_QUEUED = {"queue", "account", "walltime", "directives", "prologue", "python", "log_directory"}
_KEYS = {
    "local": {"workers", "dashboard"},
    "scheduler": {"address"},
    **dict.fromkeys(JOB_QUEUES, _STARTED | _QUEUED | {"interface", "host"}),
    "kubernetes": _STARTED - {"dashboard"},
}
_MOST_WORKERS = 10_000
_UNITS = {"MB": 10**6, "GB": 10**9, "TB": 10**12, "MIB": 2**20, "GIB": 2**30, "TIB": 2**40}
_BYTES_FOR_EACH_CORE, _FEWEST_BYTES = 2 * 10**9, 300 * 10**6


def _matching(pattern: str, example: str) -> AfterValidator:
    """Return a check that a text is plain, since a job script's header cannot quote it."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"write {example}, not {text!r}")
        return text

    return AfterValidator(check)


def _range(setting: Any) -> tuple[int, int]:
    span = list(setting) if isinstance(setting, list | tuple) else [setting, setting]
    if span == [0, 0] and type(setting) is not bool:
        return 0, 0
    if len(span) == 2 and all(type(count) is int for count in span):
        fewest, most = span
        if 0 <= fewest <= most and 1 <= most <= _MOST_WORKERS:
            return fewest, most
    raise ValueError(
        f"give a number from 0 to {_MOST_WORKERS:,}, or the fewest and the most as in [2, 20], "
        f"not {setting!r}"
    )


def _bytes(setting: Any) -> int:
    parts = re.fullmatch(r"([0-9]+\.?[0-9]*) ?([MGT]I?)B?", str(setting).upper())
    if not parts:
        raise ValueError(f'write a size with its unit, as in "4GB", not {setting!r}')
    return int(float(parts[1]) * _UNITS[f"{parts[2]}B"])


def _dashboard_address(setting: Any) -> str | None:
    """Return host:port. The host is loopback, unless another is named."""
    if setting is None or isinstance(setting, bool):
        return "127.0.0.1:8787" if setting else None
    if (
        not (parts := re.fullmatch(r"(?:([\w.-]*):)?(\d{1,5})", str(setting)))
        or int(parts[2]) > 65535
    ):
        raise ValueError(
            f'write true, a port, or an address such as "0.0.0.0:8787", not {setting!r}'
        )
    return f"{parts[1] or '127.0.0.1'}:{parts[2]}"


def _listed(setting: Any) -> Any:
    return [setting] if isinstance(setting, str | PurePath) else setting


def _text(setting: Any) -> Any:
    return str(setting) if isinstance(setting, PurePath) else setting


Name = Annotated[str, _matching(r"\w[\w.,:@/+-]*", "a name without blanks or special signs")]
Line = Annotated[str, _matching(r"[^\n\r\0]+", "one line"), BeforeValidator(_text)]
Lines = Annotated[list[Line], BeforeValidator(_listed)]
Walltime = Annotated[
    str, _matching(r"\d+:\d\d:\d\d", 'it as hours, minutes and seconds, such as "01:30:00"')
]


class ClusterConfig(Section):
    kind: Annotated[str, one_of("kind", _KEYS)] = option(
        "local",
        '"local", "scheduler", "slurm", "pbs", "sge", "lsf" or "kubernetes".',
        example='kind = "slurm"\nworkers = 4',
    )
    workers: Annotated[tuple[int, int], BeforeValidator(_range)] | None = option(
        None,
        "A number, or the fewest and the most, up to 10,000. A worker has one core. With 0, the "
        "run stays in the calling process. Locally, the default is one for each core.",
        example="workers = [2, 8]",
    )
    wait_seconds: int = option(
        3600,
        "How long to go without any worker before giving up.",
        example="wait_seconds = 600",
        ge=1,
    )
    address: Line | None = option(
        None,
        "The address of a running scheduler; by default `DASK_SCHEDULER_ADDRESS`.",
        example='kind = "scheduler"\naddress = "tcp://127.0.0.1:8786"',
    )
    dashboard: Annotated[str | None, BeforeValidator(_dashboard_address)] = option(
        None,
        "Serve Dask's dashboard: true for 127.0.0.1:8787, a port, or an address. It has no "
        "password.",
        example="dashboard = true",
    )
    cores: int = option(
        1,
        "The workers in each job or pod.",
        example='kind = "slurm"\nworkers = 4\ncores = 2',
        ge=1,
        le=1024,
    )
    memory: Annotated[int, BeforeValidator(_bytes)] | None = option(
        None,
        "The memory of each job or pod; by default 2 GB for each core.",
        example='kind = "slurm"\nworkers = 4\nmemory = "8GiB"',
    )
    tls: bool = option(
        True,
        "Whether to encrypt and authenticate all traffic, with a key that is made for this run.",
        example='kind = "slurm"\nworkers = 4\ntls = false',
    )
    queue: Name | None = option(
        None,
        "The queue or partition; by default the site's.",
        example='kind = "slurm"\nworkers = 4\nqueue = "short"',
    )
    account: Name | None = option(
        None,
        "The account to charge.",
        example='kind = "slurm"\nworkers = 4\naccount = "demography"',
    )
    walltime: Walltime | None = option(
        None,
        "The time limit of each worker job; by default 30 minutes. A job that runs out is "
        "replaced.",
        example='kind = "slurm"\nworkers = 4\nwalltime = "01:30:00"',
    )
    directives: Lines = option(
        [],
        "More lines for the job script's header. They go in as they are written.",
        example='kind = "slurm"\nworkers = 4\ndirectives = ["--qos=low"]',
    )
    prologue: Lines = option(
        [],
        "Shell commands to run before the worker. They go in as they are written.",
        example='kind = "slurm"\nworkers = 4\nprologue = ["module load python"]',
    )
    python: Lines = option(
        [],
        "The workers' Python, as a path or a list of words; by default the driver's.",
        example='kind = "slurm"\nworkers = 4\npython = "/opt/venv/bin/python"',
    )
    log_directory: Line = option(
        "mortgrid-logs",
        "A folder for the workers' logs, which they must see too.",
        example='kind = "slurm"\nworkers = 4\nlog_directory = "logs"',
    )
    interface: Name | None = option(
        None,
        "The network for the driver and the workers; by default Dask's guess.",
        example='kind = "slurm"\nworkers = 4\ninterface = "ib0"',
    )
    host: Name | None = option(
        None,
        "The driver's address, as the workers reach it.",
        example='kind = "slurm"\nworkers = 4\nhost = "login1"',
    )

    @staticmethod
    def kinds_taking(key: str) -> list[str]:
        """Return the kinds of cluster for which a key may be set."""
        return [kind for kind, keys in _KEYS.items() if key in {"kind", "wait_seconds", *keys}]

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set):
            if self.kind not in (kinds := self.kinds_taking(key)):
                listed = " or ".join(f'"{kind}"' for kind in kinds)
                raise ValueError(f'{key} needs kind = {listed}, not "{self.kind}"')
        if self.kind not in ("local", "scheduler") and self.workers is None:
            raise ValueError("workers is missing; give a number, or a range such as [2, 20]")
        if self.is_in_process and (self.kind != "local" or self.dashboard):
            raise ValueError("workers = 0 runs in this process, with no cluster and no dashboard")
        if self.bytes_for_each_job < self.cores * _FEWEST_BYTES:
            raise ValueError("memory is shared by a job's cores, and each needs 300MB at least")
        return self

    @property
    def is_in_process(self) -> bool:
        """Whether the steps run in the calling process, with no cluster."""
        return self.workers == (0, 0)

    @property
    def bounds(self) -> tuple[int, int]:
        """The fewest and the most workers; for another's scheduler, a guess."""
        from dask.system import CPU_COUNT

        return self.workers or ((CPU_COUNT, CPU_COUNT) if self.kind == "local" else (1, 64))

    @property
    def bytes_for_each_job(self) -> int:
        return self.cores * _BYTES_FOR_EACH_CORE if self.memory is None else self.memory
