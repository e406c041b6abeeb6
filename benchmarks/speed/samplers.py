"""Bohk and Rau's models in our samplers and in JAGS: the same posteriors, and at what speed.

    python -m benchmarks.speed.samplers

needs the program jags, and rewrites the table in speed.md. Both run on one core, and both
times include the warm-up but not compiling. Effective sample sizes and errors are ArviZ's.
"""

import time
import warnings

import numpy as np
import pandas as pd

import mortgrid
from benchmarks.pages import EVIDENCE, SHARED, markdown, rewrite
from benchmarks.speed import jags
from mortgrid.engine.threads import one_thread
from mortgrid.models.registry import MODELS

with warnings.catch_warnings(action="ignore", category=FutureWarning):
    import arviz

PAGE = EVIDENCE / "speed.md"
Draws = dict[str, np.ndarray]


def improvement(country: str, ages: tuple[int, int] = (0, 100)) -> np.ndarray:
    """(year, age), of women in the paper's base period."""
    data = mortgrid.read(SHARED / "data" / "hmd", countries=country)
    fit = mortgrid.fit(data, "naive", sex="female", years=(1965, 1990), ages=ages)
    return -np.diff((fit.fitted + fit.residuals).transpose("year", "age").values, axis=0)


def ours(kind: str, rho: np.ndarray) -> tuple[Draws, float]:
    model = MODELS[kind]()
    with one_thread():
        model.sample(rho, 1, np.random.default_rng(0))
        start = time.perf_counter()
        draws = model.sample(rho, 1, np.random.default_rng(1))
    return draws, time.perf_counter() - start


def theirs(kind: str, rho: np.ndarray, names: list[str], thinning: int) -> tuple[Draws, float]:
    data = {"rho": rho, "years": len(rho), "ages": rho.shape[1]}
    if kind == "bayes_linear":
        first = {"omega1": 0.01, "omega2": 0.001, "correlation": 0}
        return jags.run(jags.LINEAR, data, names, 2000, first=first, thinning=thinning)
    data["theta"] = MODELS[kind]().theta(rho)
    return jags.run(jags.LOGLOG, data, names, 2000, thinning=thinning)


def _flat(result) -> np.ndarray:
    return np.concatenate([np.ravel(result[name]) for name in sorted(result)])


def effective_sizes(draws: Draws) -> np.ndarray:
    return _flat(arviz.ess(draws))


def differences(first: Draws, second: Draws) -> np.ndarray:
    """Of each parameter's 10%, 50% and 90% quantiles, in Monte Carlo standard errors."""
    found = []
    for level in (0.1, 0.5, 0.9):
        values, errors = [], []
        for draws in (first, second):
            values.append(_flat({n: np.quantile(v, level, axis=(0, 1)) for n, v in draws.items()}))
            errors.append(_flat(arviz.mcse(draws, method="quantile", prob=level)))
        found.append((values[0] - values[1]) / np.hypot(*errors))
    return np.concatenate(found)


def compare(kind: str, rho: np.ndarray, thinning: int) -> dict[str, str]:
    draws, seconds = ours(kind, rho)
    others, their_seconds = theirs(kind, rho, [*draws], thinning)
    z, sizes = differences(draws, others), [effective_sizes(own) for own in (draws, others)]
    ratios = [f(sizes[0]) / seconds / (f(sizes[1]) / their_seconds) for f in (np.min, np.median)]
    return {
        "seconds": f"{seconds:.2g} ({their_seconds:.0f})",
        "lowest ESS": f"{sizes[0].min():,.0f} ({sizes[1].min():,.0f})",
        "ESS a second, times JAGS's: lowest": f"{ratios[0]:,.0f}",
        "median": f"{ratios[1]:,.0f}",
        "differences: RMS": f"{np.sqrt(np.mean(z**2)):.2f}",
        "largest": f"{abs(z).max():.1f}",
    }


def main() -> None:
    rows = {
        (f"`{kind}`", country): compare(kind, improvement(country), thinning)
        for kind, thinning in {"bayes_linear": 2, "bayes_loglog": 2}.items()
        for country in ("GBR_NP", "DNK")
    }
    table = markdown(pd.DataFrame(rows).T.rename_axis(["model", "women of"]))
    print(table)
    rewrite(PAGE, {"jags": table})


if __name__ == "__main__":
    main()
