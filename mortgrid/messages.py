"""Messages and progress, all on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mortgrid.errors import without_secrets

_SECONDS_BETWEEN_LINES = 30


def say(message: str) -> None:
    print(without_secrets(message), file=sys.stderr, flush=True)


class Stopwatch:
    """The time that each stage of a command takes."""

    def __init__(self) -> None:
        self._last = time.perf_counter()
        self._stages: dict[str, float] = {}

    def lap(self, stage: str) -> None:
        now = time.perf_counter()
        self._stages[stage] = self._stages.get(stage, 0) + now - self._last
        self._last = now

    def __str__(self) -> str:
        stages = ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in self._stages.items())
        return f"{sum(self._stages.values()):.1f} s ({stages})"


@contextmanager
def progress(doing: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Give a function that reports work done: on a bar, or in plain lines with no terminal."""
    if not total:
        yield lambda amount: None
        return
    if not sys.stderr.isatty():
        yield _Lines(doing, total).advance
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = (doing, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), "left")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda amount: bar.advance(task, amount)


class _Lines:
    """Print a line for each fifth of the work, and more when the work is slow."""

    def __init__(self, doing: str, total: float) -> None:
        self._doing, self._total, self._done, self._shown = doing, total, 0.0, 0
        self._started = self._last_line = time.monotonic()

    def advance(self, amount: float) -> None:
        self._done += amount
        now, percent = time.monotonic(), int(100 * self._done / self._total + 1e-6)
        if percent // 20 > self._shown // 20 or now - self._last_line > _SECONDS_BETWEEN_LINES:
            left = round((now - self._started) * max(self._total / self._done - 1, 0))
            clock = f"{left // 3600}:{left // 60 % 60:02}:{left % 60:02}"
            say(f"{self._doing}: {percent}%, {clock} left")
            self._shown, self._last_line = percent, now
