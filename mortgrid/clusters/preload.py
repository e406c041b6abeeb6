"""Prepare a worker process. Local workers are forked from a process that imports this once."""

import gc
import importlib
import signal

import numpy as np

from mortgrid.lifetable.kernel import kernel

gc.disable()  # the objects that imports create are never garbage
for module in ("distributed.worker", "mortgrid.engine.worker"):
    importlib.import_module(module)
kernel(lambda: None)()  # the first kernel that a process loads pays for setting up Numba
gc.freeze()
gc.enable()


def dask_setup(worker: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the driver closes its workers
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise it hands
    # each batch's arrays back to the system, and the next batch pays for fresh pages.
    np.empty(30 * 2**20, np.uint8)
