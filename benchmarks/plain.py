"""One forecast in plain NumPy, straight from the definitions and sharing no code with mortgrid.

It is the benchmark's baseline, and what the tests hold the engine against. Arrays are
(year, age), with single ages from 0.
"""

import numpy as np


def infant_years_lived(m0: np.ndarray, sex: str) -> np.ndarray:
    if sex == "total":
        return (infant_years_lived(m0, "female") + infant_years_lived(m0, "male")) / 2
    if sex == "female":
        middle = np.where(m0 < 0.06891, 0.04667 + 3.88089 * m0, 0.31411)
        return np.where(m0 < 0.01724, 0.14903 - 2.05527 * m0, middle)
    middle = np.where(m0 < 0.08307, 0.02832 + 3.26021 * m0, 0.29915)
    return np.where(m0 < 0.023, 0.14929 - 1.99545 * m0, middle)


def probabilities(mx: np.ndarray, sex: str) -> tuple[np.ndarray, np.ndarray]:
    """q(x) and a(x), with the open group taken as one year wide."""
    ax = np.full_like(mx, 0.5)
    ax[:, 0] = infant_years_lived(mx[:, 0], sex)
    return np.minimum(mx / (1 + (1 - ax) * mx), 1 - 1e-12), ax


def rates(qx: np.ndarray, sex: str) -> np.ndarray:
    mx = qx / (1 - qx / 2)
    for _ in range(3):
        mx[:, 0] = qx[:, 0] / (1 - (1 - infant_years_lived(mx[:, 0], sex)) * qx[:, 0])
    return mx


def survivors(qx: np.ndarray) -> np.ndarray:
    """l(x), with one more column than `qx`."""
    return np.hstack([np.ones((len(qx), 1)), np.cumprod(1 - qx, axis=1)])


def measures(mx: np.ndarray, sex: str) -> np.ndarray:
    """(year, measure): e0, e65 and edag0."""
    qx, ax = probabilities(mx, sex)
    qx[:, -1] = 1
    lx = survivors(qx)[:, :-1]
    dx = lx * qx
    person_years = lx - (1 - ax) * dx
    person_years[:, -1] = lx[:, -1] / mx[:, -1]
    ex = np.cumsum(person_years[:, ::-1], axis=1)[:, ::-1] / lx
    lost = ex[:, :-1] + ax[:, :-1] * np.diff(ex)
    edag = (dx[:, :-1] * lost).sum(axis=1) + dx[:, -1] * ex[:, -1]
    return np.stack([ex[:, 0], ex[:, 65], edag], axis=1)


def transform(mx: np.ndarray, indicator: str, sex: str) -> np.ndarray:
    if indicator == "mx":
        return np.log(mx)
    qx, _ = probabilities(mx, sex)
    if indicator == "qx":
        return np.log(qx / (1 - qx))
    lx = survivors(qx)
    if indicator == "lx":
        return np.log(np.hstack([(1 - lx[:, 1:-1]) / lx[:, 1:-1], mx[:, -1:]]))
    qx[:, -1] = 1
    log_dx = np.log(lx[:, :-1] * qx)
    return np.hstack([log_dx - log_dx.mean(axis=1, keepdims=True), np.log(mx[:, -1:])])


def invert(z: np.ndarray, indicator: str, sex: str) -> np.ndarray:
    """Without the floor that mortgrid puts under the rates from l(x) and d(x)."""
    if indicator == "mx":
        return np.exp(z)
    if indicator == "qx":
        return rates(1 / (1 + np.exp(-z)), sex)
    if indicator == "lx":
        lx = np.hstack([np.ones((len(z), 1)), 1 / (1 + np.exp(z[:, :-1]))])
    else:
        lx = np.cumsum(np.exp(z[:, -2::-1]), axis=1)[:, ::-1]
    return np.hstack([rates(1 - lx[:, 1:] / lx[:, :-1], sex), np.exp(z[:, -1:])])


def lee_carter_forecast(
    z: np.ndarray, indicator: str, sex: str, rule: str, horizon: int
) -> np.ndarray:
    """One SVD and `horizon` life tables, for the rule fitted, observed or meanN."""
    a = z.mean(axis=0)
    u, s, vt = np.linalg.svd(z - a, full_matrices=False)
    k, b = s[0] * u[:, 0], vt[0]
    step = b * (k[-1] - k[0]) / (len(k) - 1)
    if rule == "fitted":
        start = a + b * k[-1]
    else:
        n = 1 if rule == "observed" else int(rule.removeprefix("mean"))
        start = z[-n:].mean(axis=0) + (n - 1) / 2 * step
    path = start + np.arange(1, horizon + 1)[:, None] * step
    return measures(invert(path, indicator, sex), sex)
