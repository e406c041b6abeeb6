"""Start a command, and kill its driver or its workers at a random moment."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from mortgrid.store.addresses import locate
from mortgrid.store.blocks import blocks_in
from mortgrid.store.folder import our_attributes
from tests.commands import CONFIG, MORTGRID, background, records, wait_for

# Some of CONFIG's models in another order, so that their blocks have to move.
OTHER_CONFIG = CONFIG.replace("[grid]", '[grid]\nmodels = ["lc8", "linear", "lc2"]')


def workers_of(driver):
    """Return the driver's workers, which are forked by a child of the driver."""
    with suppress(psutil.NoSuchProcess):
        family = psutil.Process(driver.pid)
        return [worker for child in family.children() for worker in child.children()]
    return []


def group_is_gone(driver):
    for process in psutil.process_iter(["status"]):
        with suppress(OSError):
            if os.getpgid(process.pid) == driver.pid and process.info["status"] != "zombie":
                return False
    return True


def kill_workers(driver, count):
    """Kill so many workers as soon as there are any, and return whether one was killed."""
    victims = wait_for(lambda: workers_of(driver) or driver.poll() is not None, 300)
    has_hit = False
    for worker in [] if victims is True else victims[:count]:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
            has_hit = True
    return has_hit


FAULTS = {
    "SIGKILL of the driver": lambda driver: driver.kill(),
    "SIGTERM of the driver": lambda driver: driver.terminate(),
    "SIGKILL of all": lambda driver: os.killpg(driver.pid, signal.SIGKILL),
    "SIGTERM of all": lambda driver: os.killpg(driver.pid, signal.SIGTERM),
    "Ctrl-C": lambda driver: os.killpg(driver.pid, signal.SIGINT),
    "SIGKILL of a worker": lambda driver: kill_workers(driver, 1),
    "SIGKILL of both workers": lambda driver: kill_workers(driver, 2),
}


def finished(store):
    """Return the fingerprints of the blocks that have a record. Each must be whole."""
    location = locate(store)
    found = blocks_in(location, location.files(), spare=True)
    assert all(slot.chunks(record) for slot, record in found.items())
    return {record.fingerprint for record in found.values()}


class Outcome(NamedTuple):
    has_hit: bool  # False if the command had ended, or had no worker to kill
    exit_code: int
    records: frozenset = frozenset()  # of the blocks that were done when the fault came


def wait_for_moment(moment, driver, store, draw):
    """Wait for "start", "layout", "blocks" or "closing", or until the command has ended."""
    process = psutil.Process(driver.pid)

    def until(condition):
        wait_for(lambda: driver.poll() is not None or condition(), 300)

    def work_for(seconds):
        """Count the driver's processor time, so that a busy machine gives the same moments."""
        goal = sum(process.cpu_times()[:2]) + seconds
        until(lambda: sum(process.cpu_times()[:2]) >= goal)

    if moment == "start":
        work_for(draw.uniform(0.5, 1.5))
    elif moment == "closing":  # the cube is whole; tables, reports and the pointer are to come
        work_for(0.5)  # it may be whole already, and Python must have started
        until(lambda: our_attributes(locate(store())).get("complete"))
        work_for(draw.uniform(0, 2) ** 2)
    else:
        until(lambda: workers_of(driver))
    if moment == "blocks":
        before, more = records(store()).items(), draw.randint(1, 20)
        until(lambda: len(records(store()).items() - before) >= more)
    time.sleep(draw.uniform(0, 0.25))


def strike(arguments, store, fault, moment, draw):
    """Run a command in the working folder, deal it a fault, and check how it ends.

    `store` is a function that returns the path of the store that the command is writing.
    """
    with background([*MORTGRID, *arguments], "log") as driver:
        wait_for_moment(moment, driver, store, draw)
        done = frozenset(records(store()))
        if driver.poll() is not None:
            assert driver.returncode == 0, Path("log").read_text()
            return Outcome(False, 0)
        has_hit = FAULTS[fault](driver) is not False
        code = driver.wait(300)
        wait_for(lambda: group_is_gone(driver), 30)
    log = Path("log").read_text()
    assert "Traceback" not in log, f"{fault} at {moment}:\n{log}"
    expected = 0 if "worker" in fault else -9 if "SIGKILL" in fault else 1
    has_ended = "Wrote" in log or "Nothing has changed" in log
    assert code == expected or has_ended, f"{fault} at {moment}, exit code {code}:\n{log}"
    return Outcome(has_hit and (code != 0 or "worker" in fault), code, done)
