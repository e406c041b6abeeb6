"""What each model costs for one window, beside the estimate by which the planner sizes tasks.

    python -m benchmarks.speed.costs

Each is fitted and projected 20 years ahead, with its default options, on the 30-year windows of
eight HMD populations that end in 1990..2019, on one thread. A sampler has every tenth.
Life tables are not included, nor the models that need causes.
"""

import time

import numpy as np
import pandas as pd

import mortgrid
from benchmarks.pages import SHARED, markdown
from benchmarks.speed.windows import population_of, windows_of
from mortgrid.backtest.learning import learn
from mortgrid.engine.threads import one_thread
from mortgrid.models.boosted import Boosted
from mortgrid.models.ensemble import Ensemble
from mortgrid.models.protocol import Model
from mortgrid.models.registry import MODELS
from mortgrid.models.shared.costs import seconds_to_fit
from mortgrid.models.shared.following import Follower

COUNTRIES, YEARS = ["FRATNP", "HUN", "ISL", "SWE"], range(1990, 2020)
VARIANTS = {
    "lee_carter": [{"components": 3}, {"adjust": "deaths_by_age"}, {"trend": "arima"}],
    "cbd": [{"method": "poisson"}],
    "renshaw_haberman": [
        {"cohort_trend": True},
        {"form": "free_loadings"},
        {"form": "cohort_loading"},
        {"form": "cohort_only"},
    ],
    "product_ratio": [{"ratios": "long_memory"}],
    "hyndman_ullah": [{"robust": True}],
    "p_spline": [{"smoothing": [0.1, 1000]}],
}


def seconds(model: Model, pairs: list[list]) -> float:
    """`pairs` are both sexes of each country, which also serve as the group."""
    indicator, years = (
        model.needs().indicators[0],
        YEARS[:: 10 if seconds_to_fit(model, np.array(30)) > 0.02 else 1],
    )
    start, keys = time.perf_counter(), [(indicator, year - 29, year) for year in years]
    for pair in pairs:
        group = []
        if model.learns_from():
            members, ages = {each.label: each for each in pair}, pair[0].schedules.ages.starts
            group = [*map(learn(model, tuple(members), ages, keys, members.get).of, keys)]
        for population in pair:
            model.forecast(windows_of(population, model, years, group), 20)
    return (time.perf_counter() - start) / (2 * len(pairs) * len(years))


def main() -> None:
    data = mortgrid.read(SHARED / "data" / "hmd", countries=[*COUNTRIES, "DNK"])
    warm, *pairs = [
        [population_of(data, (country, sex)) for sex in ("female", "male")]
        for country in ["DNK", *COUNTRIES]
    ]
    rows = {}
    with one_thread(), np.errstate(all="ignore"):
        for name, kind in MODELS.items():
            if kind().needs().causes or issubclass(kind, Follower | Ensemble | Boosted):
                continue  # these need more inputs
            for options in [{}, *VARIANTS.get(name, [])]:
                model = kind(**options)
                seconds(model, [warm])
                taken, planned = seconds(model, pairs), seconds_to_fit(model, np.array(30))
                title = ", ".join([f"`{name}`", *(f"{k} = {v}" for k, v in options.items())])
                rows[title] = {
                    "measured, ms": f"{float(f'{1e3 * taken:.2g}'):g}",
                    "planned": f"{1e3 * planned:g}",
                }
    print(markdown(pd.DataFrame(rows).T.rename_axis("model")))


if __name__ == "__main__":
    main()
