"""Imported once by the process from which local workers are forked, and by nothing else."""

import gc
import importlib

gc.disable()  # what imports make is never garbage
for module in ("distributed.nanny", "mortgrid.engine.tasks"):
    importlib.import_module(module)
# Most of the cost of loading a process's first cached kernel.
importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.set_threshold(100_000)
gc.enable()
