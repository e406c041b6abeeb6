"""Stoeldraijer et al. (2018): the accuracy and the robustness of jump-off rules."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.evidence.papers import published
from benchmarks.evidence.papers.comparison import (
    as_rows,
    config_of,
    mean_misses,
    quoted,
    side_by_side,
)
from benchmarks.pages import markdown

_STATISTICS = {"mafe1": "first year", "mafe5": "fifth year", "sd": "SD"}
_THREE, _CBD = {"kind": "lee_carter", "components": 3}, {"kind": "cbd", "ages": [65, 95]}
# Ways to read the paper: its table of forecasts, its table of fits, and the model.
READINGS: dict[str, tuple[int, int, dict[str, Any]]] = {
    "Table 4: drifts for all three": (4, 5, _THREE),
    "ARIMA for all three": (4, 5, _THREE | {"trend": "arima"}),
    "**a drift, and ARIMA for the other two**": (4, 5, _THREE | {"later_trend": "arima"}),
    "Table 6: least squares on logit q": (6, 7, _CBD),
    "binomial, of those alive at the start": (6, 7, _CBD | {"method": "binomial"}),
    "**binomial, of the person-years**": (6, 7, _CBD | {"method": "binomial", "trials": "central"}),
}


def figures() -> pd.DataFrame:
    config, cbd = config_of("stoeldraijer2018"), config_of("stoeldraijer2018_cbd")
    one, three = ({label: table} for label, table in config["models"].items())
    both = {"sexes": ["female", "male", "total"], "measures": ["e65", "e0"], "models": one}
    forecasts = [
        _forecasts(config | both, "mean"),
        _forecasts(config | {"models": three}, "residual"),
        _forecasts(cbd, "residual"),
    ]
    fits = [
        _fits(config["data"], table, sex, model)
        for table, sex, model in [
            (2, "total", {"kind": "lee_carter"}),
            (5, "total", three["lee_carter_3"]),
            (7, "total", {"kind": "cbd", **cbd["models"]["cbd"]}),
            (9, "male", {"kind": "lee_carter"}),
            (9, "female", {"kind": "lee_carter"}),
            (11, "total", {"kind": "lee_carter"}),
        ]
    ]
    return pd.concat([*forecasts, *fits, _figure_1(config["data"])])


def _forecasts(config: dict[str, Any], average: str) -> pd.DataFrame:
    """Return the accuracy in the first and the fifth year, and the robustness for 2020.

    The paper's averages of recent years are our rules `average` with a number. It says that its
    data ends in 2014, but its fifth year reproduces only if 2015 is scored too.
    """
    cube = mortgrid.validate(**config | {"years": [1960, 2015]}).squeeze(
        ["indicator", "base_period"]
    )
    by = ["model", "country", "sex", "jump_off_rates"]
    to_2014 = cube.sel(jump_off_year=slice(None, 2013))
    statistics = {
        "mafe1": to_2014.sel(horizon=1).mortgrid.summary(by).mae,
        "mafe5": cube.sel(horizon=5).mortgrid.summary(by).mae,
        "sd": cube.mortgrid.robustness(2020),
    }
    ours = pd.concat(as_rows(values, statistic=name) for name, values in statistics.items())
    theirs = published.reference("stoeldraijer2018")
    theirs["jump_off_rates"] = theirs.jump_off_rates.str.replace(
        "mean|residual", average, regex=True
    )
    rows = theirs.merge(ours, validate="one_to_one")
    return rows.assign(item="Table " + rows.table.astype(str), part=rows.statistic.map(_STATISTICS))


def _fits(data: xr.Dataset, table: int, sex: str, model: dict[str, Any]) -> pd.DataFrame:
    """Return the errors in the log rates that are fitted: from age 65, but in Table 11 of all."""
    options = {"sex": sex, "years": (1960, 2014), "open_age": 95, "zeros": "half", **model}
    kind, parts = options.pop("kind"), []
    for country in published.COUNTRIES:
        fit = mortgrid.fit(data, kind, country=country, **options)
        errors = fit[["mae", "mape", "recent_error"]].sel(age=slice(0 if table == 11 else 65, None))
        parts.append(as_rows(errors.mean().to_dataarray("statistic"), country=country))
    rows = published.in_sample_errors(table, sex).merge(pd.concat(parts), validate="one_to_one")
    names = {"mae": "MAE", "mape": "MAPE", "recent_error": "mean error"}
    return rows.assign(item=f"Table {table}", part=rows.statistic.map(names))


def _figure_1(data: xr.Dataset) -> pd.DataFrame:
    e65 = mortgrid.life_table(data, sexes="total", open_age=95).ex.sel(age=65).squeeze()
    in_text = {
        "mean in 1960": (e65.sel(year=1960).mean(), 14.2),
        "in 2014": (e65.sel(year=2014).mean(), 20.3),
        "France in 2014": (e65.sel(year=2014, country="FRATNP"), 21.5),
        "Finland": (e65.sel(year=2014, country="FIN"), 19.8),
    }
    return quoted("Figure 1", in_text, 1)


def _readings() -> Iterator[tuple[str, pd.Series]]:
    configs = {4: config_of("stoeldraijer2018"), 6: config_of("stoeldraijer2018_cbd")}
    for name, (table, of_fits, model) in READINGS.items():
        config = configs[table] | {"models": {"lee_carter_3" if table == 4 else "cbd": model}}
        rows = [_forecasts(config, "residual"), _fits(config["data"], of_fits, "total", model)]
        yield name, mean_misses(pd.concat(rows)).droplevel("item")


def details(rows: pd.DataFrame) -> dict[str, str]:
    main = rows[rows["item"].isin(["Table 1", "Table 3"])]
    readings = pd.DataFrame(dict(_readings())).T.map("{:.3f}".format)
    return {
        "Tables 1 and 3": side_by_side(main, ["jump_off_rates"], ["part"], 2),
        "readings": markdown(readings.rename_axis("reading")),
    }
