import numpy as np


def is_had(model, grid):
    return False


def flags(f, w, grid, results=None):
    return np.zeros((len(grid.indicators), len(grid.rules), len(grid.base_periods)), np.uint8)
