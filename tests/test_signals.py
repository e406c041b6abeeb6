import subprocess
import sys

import pytest

PROGRAM = """
import os, signal, time
from mortgrid.signals import signals_deferred, stopping_on_signals
def interrupt():
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.1)
class Finalised:
    def __del__(self):
        interrupt()
def wrapping():
    try:
        interrupt()
    except BaseException:
        raise ImportError
def deferred():
    with signals_deferred():
        interrupt()
        print("first", end=" ")
try:
    with stopping_on_signals():
        {}
        time.sleep(10)
except KeyboardInterrupt:
    interrupt()
    print("stopped")
"""

# SLURM signals every process of a job, and the batch script passes the signal on as well.
TWICE = """
import _thread, itertools, signal, sys
from mortgrid.signals import stopping_on_signals
def land_second_signal_at(moment, moments):
    def watch(frame, event, arg):
        while frame and frame.f_code.co_name != "stop":
            frame = frame.f_back
        if frame and next(moments) == moment:
            sys.setprofile(None)
            _thread.interrupt_main(signal.SIGTERM)
    sys.setprofile(watch)
for moment in itertools.count():
    moments = itertools.count()
    try:
        with stopping_on_signals():
            land_second_signal_at(moment, moments)
            signal.raise_signal(signal.SIGTERM)
            sys.exit("not stopped")
    except KeyboardInterrupt:
        sys.setprofile(None)
    if next(moments) <= moment:
        break
print(moment)
"""
STEPS = ["interrupt()", "exec('interrupt()')", "Finalised()", "wrapping()", "deferred()"]


def run(program):
    line = [sys.executable, "-c", program]
    return subprocess.run(line, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("step", STEPS)
def test_a_signal_stops_once_wherever_it_lands(step):
    done = run(PROGRAM.format(step))
    expected = "first " * (step == "deferred()") + "stopped\n"
    assert (done.returncode, done.stdout, done.stderr) == (0, expected, "")


def test_a_process_that_hangs_while_closing_is_ended():
    hurry = "import mortgrid.signals; mortgrid.signals._SECONDS_TO_CLOSE = 0.5"
    hanging = PROGRAM.format("interrupt()").replace('print("stopped")', "time.sleep(30)")
    done = run(hurry + hanging)
    assert (done.returncode, done.stderr) == (1, "")


def test_a_second_signal_may_land_anywhere_in_the_handling_of_the_first():
    done = run(TWICE)
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) > 5
