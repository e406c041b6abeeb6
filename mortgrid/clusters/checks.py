"""Check that the scheduler and each worker have our versions, and can reach the store."""

import pickle
import socket
import sys
import time
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, cast

from mortgrid._version import __version__
from mortgrid.errors import some

if TYPE_CHECKING:
    from distributed import Client

Reach = Callable[[], None] | None

_ADVICE = "install the same everywhere"


def call(version: str, pickled: bytes, *needed: tuple[Any, float]) -> tuple[Any, float]:
    """Run a pickled function on the results of other calls. Return its result and its seconds.

    Every task runs this, so the scheduler sees only bytes. An error that is no bug is returned and
    passed on rather than raised, so that it reaches the user once, and not every worker's log.
    """
    start, results = time.perf_counter(), [result for result, _ in needed]
    try:
        if version != __version__:
            host = socket.gethostname()
            raise OSError(
                f"a worker on {host} has mortgrid {__version__}, not {version}; {_ADVICE}"
            )
        errors = [result for result in results if isinstance(result, Exception)]
        result = errors[0] if errors else pickle.loads(pickled)(*results)
    except (OSError, MemoryError) as error:
        result = error
    return result, time.perf_counter() - start


def _version_probe() -> Callable[[], str]:
    """Return a nested function, which is sent by value, and so runs where mortgrid is missing."""

    def probe() -> str:
        try:
            import mortgrid
        except ImportError:
            return "no mortgrid"
        return f"mortgrid {mortgrid.__version__}"

    return probe


def check_scheduler(client: "Client") -> None:
    """Compare versions. Python's is first, as functions cannot be sent between its versions."""
    versions: Any = client.get_versions()
    _compare("Python", {"the scheduler": _python(versions["scheduler"])})
    _compare("mortgrid", {"the scheduler": client.run_on_scheduler(_version_probe())})


def check_workers(client: "Client", addresses: list[str], reach: Reach) -> None:
    """Raise an error if a worker has other versions than the driver, or `reach` fails there."""
    broadcast = cast(Any, client.scheduler).broadcast
    replies = client.sync(broadcast, msg={"op": "versions"}, workers=addresses, on_error="ignore")
    _compare(
        "Python",
        {f"the worker {address}": _python(versions) for address, versions in replies.items()},
    )
    replies = _ask(client, replies, _version_probe())
    _compare("mortgrid", {f"the worker {address}": version for address, version in replies.items()})
    replies = _ask(client, replies, call, __version__, pickle.dumps(reach)) if reach else {}
    if faults := {address: fault for address, (fault, _) in replies.items() if fault}:
        raise OSError(
            f"a worker cannot reach the store ({some(faults, 3)}): {next(iter(faults.values()))}. "
            "Put it on a disk or in a bucket that all can write to, at the same address"
        )


def _ask(client: "Client", workers: Collection[str], *question: Any) -> dict[str, Any]:
    """Return each worker's answer. One that has vanished meanwhile is passed over."""
    answers = client.run(*question, workers=[*workers], on_error="return") if workers else {}
    for address, answer in answers.items():
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise OSError(f"the worker {address} cannot run mortgrid: {answer!r}; {_ADVICE}")
    return {
        address: answer for address, answer in answers.items() if not isinstance(answer, OSError)
    }


def _python(versions: Any) -> str:
    return "Python " + ".".join(versions["packages"]["python"].split(".")[:2])


def _compare(what: str, versions: dict[str, str]) -> None:
    """Raise an error if any process has another version of `what` than this one has."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    ours = f"{what} {python if what == 'Python' else __version__}"
    if wrong := [f"{who} has {theirs}" for who, theirs in versions.items() if theirs != ours]:
        raise OSError(f"{some(wrong, 3)}, but this run has {ours}; {_ADVICE}")
