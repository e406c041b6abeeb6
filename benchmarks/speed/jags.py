"""Run a model in JAGS, through its command line."""

import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

# Each beta is its mean plus a scaled standard normal. That is the paper's model, in a form in which
# JAGS mixes far better than in the paper's own.
_SHARED = """
for (x in 1:ages) {
    for (t in 1:years) { rho[t, x] ~ dnorm(trend[t, x], precision) }
    for (j in 1:2) { u[j, x] ~ dnorm(0, 1) }
}
sigma ~ dunif(0, 1)
precision <- pow(sigma, -2)
"""
LINEAR = (
    """
for (x in 1:ages) {
    for (t in 1:years) { trend[t, x] <- beta1[x] + beta2[x] * t }
    beta1[x] <- mu1 + omega1 * u[1, x]
    beta2[x] <- mu2 + omega2 * (correlation * u[1, x] + sqrt(1 - correlation^2) * u[2, x])
}
mu1 ~ dunif(-0.1, 0.1)
mu2 ~ dunif(-0.1, 0.1)
omega1 ~ dunif(0, 1)
omega2 ~ dunif(0, 1)
correlation ~ dunif(-1, 1)
"""
    + _SHARED
)
LOGLOG = (
    """
for (x in 1:ages) {
    for (t in 1:years) { trend[t, x] <- exp(beta1[x] + beta2[x] * log(t)) }
    beta1[x] <- theta[1, x] + sigma1 * u[1, x]
    beta2[x] <- theta[2, x] + sigma2 * u[2, x]
}
sigma1 ~ dunif(0, 1)
sigma2 ~ dunif(0, 1)
"""
    + _SHARED
)
# `allowed` is all ones: the first four parameters add up to between 30 and 86.
DOUBLE_LOGISTIC = """
for (j in 1:6) {
    world[j] ~ dnorm(prior_mean[j], pow(prior_sd[j], -2)) T(0, upper[j])
    precision[j] ~ dgamma(2, tau[j]^2)
    spread[j] <- pow(precision[j], -0.5)
    for (c in 1:count) { p[c, j] ~ dnorm(world[j], precision[j]) T(0, upper[j]) }
}
allowed[count + 1] ~ dinterval(sum(world[1:4]), c(30, 86))
omega ~ dunif(0, 10)
for (c in 1:count) {
    allowed[c] ~ dinterval(sum(p[c, 1:4]), c(30, 86))
    for (t in 1:(periods + 1)) {
        rising[c, t] <- ilogit(log(81) * (level[c, t] - p[c, 1] - p[c, 2] / 2) / p[c, 2])
        falling[c, t] <- ilogit(log(81) * (level[c, t] - sum(p[c, 1:3]) - p[c, 4] / 2) / p[c, 4])
        g[c, t] <- p[c, 5] * rising[c, t] + (p[c, 6] - p[c, 5]) * falling[c, t]
    }
    for (t in 1:periods) { gain[c, t] ~ dnorm(g[c, t], pow(omega, -2)) }
    next_gain[c] <- g[c, periods + 1]
}
"""


def run(
    model: str,
    data: Mapping[str, object],
    names: Sequence[str],
    draws: int,
    *,
    thinning: int = 1,
    first: Mapping[str, object] | None = None,
) -> tuple[dict[str, np.ndarray], float]:
    """Draws (chain, draw, ...) of four chains, and the seconds beyond those of compiling.

    The warm-up is a fifth as long as the run.
    """
    setup = ['model in "model"', 'data in "data"']
    setup += ["compile, nchains(4)", *(f'parameters in "first{c}", chain({c})' for c in "1234")]
    setup += ["initialize"]
    sampling = [f"update {draws * thinning // 5}"]
    sampling += [f"monitor {name}, thin({thinning})" for name in names]
    sampling += [f"update {draws * thinning}"]
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        (folder / "model").write_text(f"model {{{model}}}")
        (folder / "data").write_text(_dump(data))
        for chain in "1234":
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"first{chain}").write_text(seed + _dump(first or {}))
        seconds = -_timed(setup, folder) + _timed([*setup, *sampling, "coda *"], folder)
        labels = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None)[0]
        chains = [np.loadtxt(folder / f"CODAchain{c}.txt", usecols=1) for c in "1234"]
    values = np.reshape(chains, (4, len(labels), draws)).mT
    stems = labels.str.replace(r"\[.*", "", regex=True)
    return {name: values[..., stems == name].squeeze() for name in names}, seconds


def _timed(script: Sequence[str], folder: Path) -> float:
    (folder / "script").write_text("\n".join([*script, "exit\n"]))
    start = time.perf_counter()
    done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
    return time.perf_counter() - start


def _dump(values: Mapping[str, object]) -> str:
    """As R writes its objects, with the first axis the fastest."""
    lines = []
    for name, own in values.items():
        array = np.asarray(own, float)
        text = f"c({', '.join(map(repr, array.ravel('F').tolist()))})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c{array.shape})"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)
