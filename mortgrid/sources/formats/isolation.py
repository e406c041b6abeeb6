"""Loading a file in a process of its own, whose memory is limited.

A file of a few kilobytes can ask a library for gigabytes, as a workbook does that has one stray
cell far away, and a damaged one can crash compiled code. Neither may take the user's session down.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

_SECONDS_BETWEEN_CHECKS = 0.005


class LoadFailure(Exception):
    """The library could not load the file."""


class TooMuchMemory(LoadFailure):
    """The file needs more memory than it may have."""


def isolated(
    load: Callable[..., Iterator[Any]], *arguments: Any, most_memory: int
) -> Iterator[Any]:
    """Yield what `load(*arguments)` yields, in a process that may use `most_memory` bytes."""
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | paths,
    ) as process:
        assert process.stdin
        assert process.stdout
        is_done, is_too_large = threading.Event(), threading.Event()
        watching = (process, most_memory, is_done, is_too_large)
        watcher = threading.Thread(target=_watch, args=watching, daemon=True)
        watcher.start()
        try:
            with process.stdin:
                pickle.dump((load, arguments), process.stdin)
            while (item := pickle.load(process.stdout)) is not None:
                if isinstance(item, LoadFailure):
                    raise item
                yield item
        except (EOFError, OSError, pickle.UnpicklingError):
            if is_too_large.is_set():
                raise TooMuchMemory from None
            raise LoadFailure("its reader crashed, or ran out of memory") from None
        finally:
            is_done.set()
            watcher.join()
            process.kill()


def _watch(
    process: "subprocess.Popen[bytes]",
    most_memory: int,
    is_done: threading.Event,
    is_too_large: threading.Event,
) -> None:
    """End the process if it grows too large. Only Linux could be asked to do that itself."""
    import psutil

    with suppress(psutil.Error):
        # On Windows, a virtual environment's Python is a launcher of the real one.
        watched = psutil.Process(process.pid)
        while not is_done.wait(_SECONDS_BETWEEN_CHECKS):
            family = [watched, *(watched.children() if os.name == "nt" else ())]
            if sum(member.memory_info().rss for member in family) > most_memory:
                is_too_large.set()
                for member in reversed(family):
                    member.kill()
                return


def _serve() -> None:
    """Answer the one request on standard input. None ends the answer."""
    from mortgrid.sources.formats import isolation  # as the caller names it, and not as __main__

    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    warnings.simplefilter("ignore")
    last: Exception | None = None
    try:
        load, arguments = pickle.load(sys.stdin.buffer)
        for item in load(*arguments):
            answers.write(pickle.dumps(item))
            answers.flush()
    except MemoryError:
        last = isolation.TooMuchMemory()
    except BaseException as error:  # a panic in Rust is no Exception
        last = isolation.LoadFailure(str(error).partition("\n")[0][:200] or type(error).__name__)
    answers.write(pickle.dumps(last))
    answers.flush()


if __name__ == "__main__":
    _serve()
