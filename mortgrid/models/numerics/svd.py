"""Principal components of many small matrices."""

import numpy as np

from mortgrid.lifetable.kernel import Floats, kernel


def principal_components(values: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Return the best fit of rank `count` to `values` (window, year, age), centred over years.

    The fit is the mean (window, 1, age), loadings (window, component, age) and scores (window,
    year, component). Scores have unit length, and an arbitrary sign that the loadings share.
    """
    windows, years, ages = values.shape
    if count == 1:
        mean, loadings = np.zeros((2, windows, 1, ages))
        scores = np.zeros((windows, years))
        _first_components(np.ascontiguousarray(values), mean[:, 0], loadings[:, 0], scores)
        return mean, loadings, scores[:, :, None]
    mean = values.mean(axis=1, keepdims=True)
    centred = values - mean
    vectors = np.linalg.eigh(centred @ centred.transpose(0, 2, 1)).eigenvectors[:, :, ::-1]
    return mean, vectors[:, :, :count].transpose(0, 2, 1) @ centred, vectors[:, :, :count]


def sum_of_components(scores: Floats, loadings: Floats) -> Floats:
    """Return `scores @ loadings`, but rounded alike however many years the scores have."""
    terms = (scores[..., j, None] * loadings[..., j, None, :] for j in range(scores.shape[-1]))
    return np.asarray(sum(terms))


def usual_scale(loadings: Floats, scores: Floats) -> Floats:
    """Return the scale (window, component) to divide the loadings by, and multiply the scores by.

    The loadings then sum to 1. Where their signs nearly cancel, they have length 1 and the scores
    fall. Forecasts use only the product, so this scaling never touches them.
    """
    total, length = loadings.sum(axis=-1), np.linalg.norm(loadings, axis=-1)
    falling = np.where(scores[:, -1] > scores[:, 0], -1, 1)
    scale = np.where(abs(total) > length / 2, total, falling * length)
    return np.where(scale == 0, 1, scale)


@kernel
def _first_components(values: Floats, means: Floats, loadings: Floats, scores: Floats) -> None:
    """Fill in each window's mean and first component. The results must start as zeros.

    Windows are taken one at a time, so that each stays in the processor's cache.
    """
    windows, years, ages = values.shape
    centred, gram = np.empty((years, ages)), np.empty((years, years))
    for w in range(windows):
        _centre(values[w], means[w], centred)
        np.dot(centred, centred.T, gram)
        _leading_eigenvector(gram, scores[w])
        np.dot(scores[w], centred, loadings[w])


@kernel
def _centre(values: Floats, mean: Floats, centred: Floats) -> None:
    years, ages = values.shape
    for t in range(years):
        for x in range(ages):
            mean[x] += values[t, x]
    for x in range(ages):
        mean[x] /= years
    for t in range(years):
        for x in range(ages):
            centred[t, x] = values[t, x] - mean[x]


@kernel
def _leading_eigenvector(gram: Floats, vector: Floats) -> None:
    """Fill `vector` with the leading eigenvector of `gram`.

    The matrix is squared until it has all but rank one, and power iteration polishes the result.
    This needs no starting vector, so a window's result never depends on its neighbours, and two
    nearly equal eigenvalues cost only a few more steps.
    """
    if _scale_to_unit_trace(gram) == 0:
        return
    square, product = np.empty_like(gram), np.empty_like(vector)
    for _ in range(60):
        np.dot(gram, gram, square)
        gram, square = square, gram
        # The squared eigenvalues sum to 1 only if one of them has the whole trace.
        if _scale_to_unit_trace(gram) > 0.98:
            break
    largest = 0
    for i in range(vector.size):
        if gram[i, i] > gram[largest, largest]:
            largest = i
    vector[largest] = 1
    for _ in range(4):  # each step shrinks the other components 10,000-fold or more
        np.dot(gram, vector, product)
        scale = 1 / np.sqrt(np.dot(product, product))
        for i in range(vector.size):
            vector[i] = product[i] * scale


@kernel
def _scale_to_unit_trace(matrix: Floats) -> float:
    """Divide `matrix` by its trace in place, and return that trace."""
    trace = 0.0
    for i in range(len(matrix)):
        trace += matrix[i, i]
    entries, scale = matrix.reshape(-1), 1 / trace
    for i in range(entries.size):
        entries[i] *= scale
    return trace
