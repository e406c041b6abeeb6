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


@pytest.mark.parametrize(
    "step", ["interrupt()", "exec('interrupt()')", "Finalised()", "wrapping()", "deferred()"]
)
def test_a_signal_stops_once_wherever_it_lands(step):
    line = [sys.executable, "-c", PROGRAM.format(step)]
    done = subprocess.run(line, capture_output=True, text=True)
    expected = "first " * (step == "deferred()") + "stopped\n"
    assert (done.returncode, done.stdout, done.stderr) == (0, expected, "")
