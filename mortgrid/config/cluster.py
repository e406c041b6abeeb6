"""The config's [cluster] table. It decides where a run is computed, and never what comes out."""

import re
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mortgrid.settings import Section, one_of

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
    """What goes into a job script's header cannot be quoted, so it must be plain."""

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


class ClusterConfig(Section):
    kind: Annotated[str, one_of("kind", _KEYS)] = "local"
    workers: Annotated[tuple[int, int], BeforeValidator(_range)] | None = None
    wait_seconds: int = Field(default=3600, ge=1)
    address: Line | None = None
    dashboard: Annotated[str | None, BeforeValidator(_dashboard_address)] = None
    cores: int = Field(default=1, ge=1, le=1024)
    memory: Annotated[int, BeforeValidator(_bytes)] | None = None
    tls: bool = True
    queue: Name | None = None
    account: Name | None = None
    walltime: (
        Annotated[
            str, _matching(r"\d+:\d\d:\d\d", 'it as hours, minutes and seconds, such as "01:30:00"')
        ]
        | None
    ) = None
    directives: Lines = Field(default_factory=list)
    prologue: Lines = Field(default_factory=list)
    python: Lines = Field(default_factory=list)
    log_directory: Line = "mortgrid-logs"
    interface: Name | None = None
    host: Name | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for key in sorted(self.model_fields_set - _KEYS[self.kind] - {"kind", "wait_seconds"}):
            kinds = " or ".join(f'"{kind}"' for kind, keys in _KEYS.items() if key in keys)
            raise ValueError(f'{key} needs kind = {kinds}, not "{self.kind}"')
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
