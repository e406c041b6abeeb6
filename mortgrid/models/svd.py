"""The leading singular vectors of many small matrices."""

import numpy as np

from mortgrid.lifetable.kernel import Floats, kernel


def leading_vectors(matrices: Floats, count: int) -> Floats:
    """Left singular vectors (matrix, row, count) of unit length and arbitrary sign."""
    if count > 1:
        gram = matrices @ matrices.transpose(0, 2, 1)
        return np.asarray(np.linalg.eigh(gram).eigenvectors[:, :, : -count - 1 : -1])
    return _first_vectors(np.ascontiguousarray(matrices))[:, :, None]


@kernel
def _first_vectors(matrices: Floats) -> Floats:
    """Square the Gram matrix until it has all but rank one; then polish by power iteration.

    This needs no starting vector, so a window's result never depends on its neighbours, and
    two nearly equal singular values cost only a few more steps.
    """
    count, n, _ = matrices.shape
    vectors = np.zeros((count, n))
    gram, square, product = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    for at in range(count):
        np.dot(matrices[at], matrices[at].T, gram)
        if _scale_to_unit_trace(gram) == 0:
            continue
        for _ in range(60):
            np.dot(gram, gram, square)
            gram, square = square, gram
            # The squared eigenvalues sum to 1 only if one of them has the whole trace.
            if _scale_to_unit_trace(gram) > 0.98:
                break
        largest = 0
        for i in range(n):
            if gram[i, i] > gram[largest, largest]:
                largest = i
        vector = vectors[at]
        vector[largest] = 1
        for _ in range(4):  # each step shrinks the other components 10,000-fold or more
            np.dot(gram, vector, product)
            length = np.sqrt(np.dot(product, product))
            for i in range(n):
                vector[i] = product[i] / length
    return vectors


@kernel
def _scale_to_unit_trace(matrix: Floats) -> float:
    """Return the trace that `matrix` had."""
    trace = 0.0
    for i in range(len(matrix)):
        trace += matrix[i, i]
    entries, scale = matrix.reshape(-1), 1 / trace
    for i in range(entries.size):
        entries[i] *= scale
    return trace
