"""The other side of `benchmarks.speed.peers`. It runs in pystmomo's environment, without mortgrid.

Given a model and a file of one window's deaths and exposures, it prints the time and the deviance.
"""

import json
import sys
import time
import warnings

import numpy as np
import pystmomo


def main() -> None:
    warnings.simplefilter("ignore")
    free, one = pystmomo.NonParametricAgeFun(), pystmomo.ConstantAgeFun()
    models = {
        "lee_carter": pystmomo.lc(),
        "free_loadings": pystmomo.rh(),
        "unit_loading": pystmomo.StMoMo("log", True, (free,), one),
    }
    for line in sys.stdin:
        name, path = json.loads(line)
        with np.load(path) as file:
            deaths, exposure, ages, years = (file[key] for key in sorted(file))
        start = time.perf_counter()
        # By default it leaves thin cohorts out.
        fit = models[name].fit(deaths, exposure, ages, years, wxt=np.ones_like(deaths))
        seconds = time.perf_counter() - start
        print(json.dumps([seconds, float(fit.deviance), bool(fit.converged)]), flush=True)


if __name__ == "__main__":
    main()
