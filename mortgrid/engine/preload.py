"""Imported once by the process from which local workers are forked, and by nothing else."""

import gc

import distributed.nanny  # noqa: F401
from numba.core.registry import cpu_target

import mortgrid.engine.tasks  # noqa: F401

cpu_target.target_context.refresh()  # most of the cost of loading the first cached kernel
gc.freeze()
