"""Run mortgrid as users do, watch it from outside, and compare what it leaves."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MORTGRID = [sys.executable, "-m", "mortgrid"]
# Simulated data, and enough work that something can go wrong in the middle of it.
CONFIG = """
[data]
source = "demo"
[grid]
indicators = ["mx", "dx"]
base_periods = [30, 40]
jump_off_rates = ["fitted", "observed"]
""" + "".join(f'[models.lc{n}]\nkind = "lee_carter"\ncomponents = {n}\n' for n in range(2, 9))
BLOCKS = 4 * 2 * (1 + 8)


def need(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need_mounts():
    probe = ["unshare", "--mount", "mount", "-t", "tmpfs", "tmpfs", ROOT / "docs"]
    can = shutil.which("unshare") and subprocess.run(probe, capture_output=True).returncode == 0
    need(can, "the right to mount a file system")


def command(*arguments, **keys):
    line = [*MORTGRID, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=200, **keys)


@contextmanager
def background(line, log, **keys):
    """A process in a group of its own, none of which outlives the block."""
    with Path(log).open("w") as file:
        process = subprocess.Popen(
            list(map(str, line)),
            stdout=file,
            stderr=file,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as in a terminal
            **keys,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def records(store):
    """The finished blocks, each with the identity of its record's file."""
    found = {}
    for path in store.glob("records/*/c.*[0-9]"):
        with suppress(FileNotFoundError):
            found[f"{path.parent.name}/{path.name}"] = (path.stat().st_ino, path.stat().st_mtime_ns)
    return found


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def flip_bit(file, bit):
    content = bytearray(file.read_bytes())
    content[bit // 8] ^= 1 << bit % 8
    file.write_bytes(content)


def assert_same_store(store, expected, *, but_displaced=False):
    """The same files, to the last byte; perhaps apart from the results that a run displaced."""
    held, wanted = (s if isinstance(s, dict) else contents(s) for s in (store, expected))
    if but_displaced:
        held = {name: file for name, file in held.items() if not name.startswith("records/spare/")}
    assert wanted
    assert sorted(name for name in held | wanted if held.get(name) != wanted.get(name)) == []
