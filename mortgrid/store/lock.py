"""One driver for each store, across machines and on any file system.

A driver writes a claim of its own, and holds the lock if it then finds no other. While it runs,
it keeps rewriting a heartbeat. A claim is void if its process is gone (which only the same machine
can see) or if its heartbeat stands still. The next driver removes it, and whoever wrote under
that claim stops at their next `check`.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import psutil

from mortgrid.messages import say
from mortgrid.store.location import Location

BEAT_SECONDS, SILENCE_SECONDS = 3.0, 30.0
_LONG_AGO = 600  # more than two machines' clocks differ
_TRIES = 8


@dataclass(frozen=True)
class Holder:
    """The process that has claimed a lock."""

    host: str
    pid: int
    machine: str  # identifies the machine or container within which the pid is unique
    started: float  # the process's start in seconds after boot, as pids are reused
    since: float  # when it claimed the lock

    def __str__(self) -> str:
        since = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(self.since))
        return f"process {self.pid} on {self.host}, since {since} UTC"

    def is_alive(self) -> bool | None:
        """Tell whether the process is running, or return None if that cannot be seen here."""
        if self.machine != _machine():
            return None
        try:
            process = psutil.Process(self.pid)
            is_same = abs(_started(process) - self.started) < 1.5
            return is_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return None if _hides_other_users() else False
        except psutil.Error:
            return None


def _started(process: psutil.Process) -> float:
    return float(process.create_time() - psutil.boot_time())


def _machine() -> str:
    """Identify this machine or container. Containers can share a host name but not processes."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"


def _hides_other_users() -> bool:
    return Path("/proc/self").exists() and not Path("/proc/1").exists()


@dataclass(frozen=True)
class Lock:
    """A driver's claim on a store. Workers carry it too, and check it before they write."""

    folder: Location
    token: str
    guarded: str  # what it locks, for messages

    def is_held(self) -> bool:
        # Opening a folder makes NFS ask its server, where a look at one file may be stale.
        return self.token in self.folder.names()

    def check(self) -> None:
        """Raise an error if the claim has been lost."""
        if not self.is_held():
            raise OSError(f"{self.guarded} was removed, or another run has taken it over")

    def holder(self) -> Holder | None:
        """Return the process that wrote the claim, or None if the claim cannot be read."""
        try:
            claim = json.loads((self.folder / self.token).read() or b"")
            return Holder(*(claim[key.name] for key in fields(Holder)))  # later releases add more
        except (ValueError, TypeError, KeyError):
            return None

    def last_beat(self) -> float:
        """Return the time of the last heartbeat, or of the claim if there has been none."""
        try:
            return float((self.folder / f"{self.token}.beat").read() or b"")
        except ValueError:
            return holder.since if (holder := self.holder()) else 0

    def beat(self) -> None:
        (self.folder / f"{self.token}.beat").write(repr(time.time()).encode())

    def remove(self) -> None:
        for name in sorted(name for name in self.folder.names() if name.startswith(self.token)):
            (self.folder / name).remove()


def _claims(folder: Location, guarded: str = "") -> list[Lock]:
    names = sorted(folder.names())
    return [Lock(folder, name, guarded) for name in names if len(name) == 32 and "." not in name]


def running(folder: Location) -> Holder | None:
    """Return the driver that seems to be at work, if any, without waiting or changing anything."""
    for claim in _claims(folder):
        if holder := claim.holder():
            alive = holder.is_alive()
            if alive or (alive is None and time.time() - claim.last_beat() < SILENCE_SECONDS):
                return holder
    return None


@contextmanager
def locked(folder: Location, guarded: str) -> Iterator[Lock]:
    """Hold the lock in `folder` within the context. `guarded` names what it locks."""
    lock, done = Lock(folder, uuid.uuid4().hex, guarded), threading.Event()

    def keep_beating() -> None:
        while not done.wait(BEAT_SECONDS):
            with suppress(OSError):  # an outage that lasts will stop the run itself
                lock.beat()

    heart = threading.Thread(target=keep_beating, name="mortgrid-lock", daemon=True)
    try:
        _acquire(lock)
        heart.start()
        yield lock
    finally:
        done.set()
        if heart.is_alive():
            heart.join()
        with suppress(OSError):  # the next driver finds the claim void
            if lock.is_held():  # also take what killed drivers left beside their claims
                for name in (name for name in folder.names() if "." in name):
                    (folder / name).remove()
            lock.remove()


def _acquire(lock: Lock) -> None:
    me = psutil.Process()
    holder = Holder(socket.gethostname(), os.getpid(), _machine(), _started(me), time.time())
    for _ in range(_TRIES):
        for claim in _claims(lock.folder, lock.guarded):
            _remove_if_void(claim)
        (lock.folder / lock.token).write(json.dumps(asdict(holder)).encode())
        if _claims(lock.folder, lock.guarded) == [lock]:
            return
        lock.remove()  # two came at once, and both step back
        time.sleep(random.SystemRandom().uniform(0, 0.5))
    raise OSError(f"{lock.guarded} cannot be locked, as other runs keep starting on it; try again")


def _remove_if_void(claim: Lock) -> None:
    """Remove a claim whose driver is gone, or raise an error if the driver is at work."""
    holder = claim.holder()
    alive = holder.is_alive() if holder else False
    if holder and (alive or (alive is None and _has_heartbeat(claim, holder))):
        raise OSError(
            f"{claim.guarded} is in use by another run ({holder}); nothing was changed. "
            "Wait for it, or stop it"
        )
    claim.remove()


def _has_heartbeat(claim: Lock, holder: Holder) -> bool:
    """Tell whether a claim's heartbeat changes while we watch.

    Watching for a change means that the other machine's clock need not agree with ours.
    """
    first = claim.last_beat()
    seconds = 2 * BEAT_SECONDS if time.time() - first > _LONG_AGO else SILENCE_SECONDS
    say(f"{claim.guarded} is locked by {holder}; watching up to {seconds:g} s for a sign of life")
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 3)
        beat = claim.last_beat()
        if not claim.is_held():
            return False
        if beat != first:
            return True
    return False
