"""Bohk and Rau: British and Danish women, forecast from 1990 and from 2011."""

import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

import mortgrid
from benchmarks.evidence.papers.comparison import config_of, quoted
from benchmarks.pages import SHARED, markdown

_NAMES = {"GBR_NP": "Britain", "DNK": "Denmark"}
_ALIKE = ("lee_miller", "h0", "h1", "h2")
_CHAINED = {"kind": "bayes_loglog", "intervals": "chained"}
_LATER_REFERENCES = ["SWE", "FRATNP", "ITA", "JPN"]
# What the text of their section 3.2 gives.
_THEIRS = {
    ("Britain: mean", "bayes_loglog"): "0.16",
    ("Britain: mean", "p_spline"): "0.17",
    **{("Britain: mean", model): "0.43 to 0.57" for model in _ALIKE},
    **{("Denmark: mean", model): "0.62 to 0.72" for model in _ALIKE},
    ("Denmark: mean", "h1"): "0.89",
    ("Denmark: largest", "with_sweden"): "0.81",
    ("Denmark: largest", "li_lee"): "1.02",
}
CHOICES = {
    "the defaults": {},
    "`floor` 0.001": {"floor": 0.001},
    "`floor` 0.01": {"floor": 0.01},
    "`floor` 0: negative rates left out": {"floor": 0},
    "`bounds` 0 to 0.05": {"bounds": [0, 0.05]},
    "no `bounds`": {"bounds": [-0.5, 0.5]},
    "`transition_years` 10": {"transition_years": 10},
    "`transition_years` 40": {"transition_years": 40},
    "`smooth`": {"smooth": True},
    '`intervals` "chained"': {"intervals": "chained"},
    "`thinning` 5": {"thinning": 5},
    "`open_age` 100": {"open_age": 100},
    "`bayes_linear`": {"kind": "bayes_linear"},
}


def errors(cube: xr.Dataset) -> pd.DataFrame:
    """By model, the mean and the largest absolute error of e0 over the 21 years."""
    sizes = abs(cube.error.compute()).max(set(cube.error.dims) - {"country", "model", "horizon"})
    return pd.DataFrame(
        {
            f"{name}: {label}": getattr(sizes.sel(country=code), kind)("horizon").to_series()
            for code, name in _NAMES.items()
            for label, kind in {"mean": "mean", "largest": "max"}.items()
        }
    )


def figures() -> pd.DataFrame:
    config = config_of("bohk_rau")
    cube = mortgrid.validate(**config | {"models": config["models"] | {"chained": _CHAINED}})
    rows = [
        {"item": "errors", "part": column, "model": model, "ours": error}
        for (model, column), error in errors(cube).drop("chained").stack().items()
    ]
    later = _from_2011(config)
    return pd.concat([pd.DataFrame(rows), *_from_1990(cube), *later, _run_lengths(config["data"])])


def _from_1990(cube: xr.Dataset) -> Iterator[pd.DataFrame]:
    cube = cube.max("indicator").squeeze()
    ends = cube.forecast_quantile.sel(country="GBR_NP", model="chained", quantile=[0.1, 0.9])
    (low_2000, high_2000), (low_2011, high_2011) = ends.sel(horizon=[10, 21]).values
    intervals = {"Britain in 2000, from": (low_2000, 79), "to": (high_2000, 82)}
    intervals |= {"in 2011, from": (low_2011, 80), "up to": (high_2011, 86)}
    yield quoted("Figure 5", intervals, 1)

    sizes = abs(cube.error)
    in_text = {
        "their model, Britain's mean": (
            sizes.sel(country="GBR_NP", model="bayes_loglog").mean(),
            0.16,
        ),
        "Denmark's largest": (sizes.sel(country="DNK", model="with_sweden").max(), 0.81),
    }
    yield quoted("Figure 6", in_text)

    models = ["chained", "lee_miller", "p_spline", "li_lee", "un_double_logistic"]
    ends = cube.forecast_quantile.sel(model=models, horizon=21)
    widths = ends.sel(quantile=0.975) - ends.sel(quantile=0.025)
    yield quoted("Figure 11", {"narrowest": (widths.min(), 4.6), "widest": (widths.max(), 6.5)}, 1)


def _from_2011(config: dict[str, Any]) -> Iterator[pd.DataFrame]:
    own = {"reference": _LATER_REFERENCES, "transition_years": 38}
    models = {
        name: config["models"][name] for name in ("lee_miller", "p_spline", "un_double_logistic")
    }
    models |= {"alone": _CHAINED, "with_others": _CHAINED | own, "bayes_linear": {}}
    smooth = {"kind": "bayes_loglog", "smooth": True}
    models |= {"smooth": smooth, "smooth_with_others": smooth | own}
    models |= {"higher_floor": _CHAINED | own | {"floor": 0.01}}
    models |= {"li_lee": {"group": ["DNK", *_LATER_REFERENCES]}}
    keys = {key: value for key, value in config.items() if key not in ("jump_off_years", "horizon")}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the noise at 110
        cube = mortgrid.forecast(to=2050, **keys | {"models": models})
    cube = cube[["forecast", "forecast_quantile", "mx"]].max("indicator").squeeze()
    britain, denmark = cube.sel(country="GBR_NP"), cube.sel(country="DNK")

    intervals = {}
    for name, of_model, theirs in (
        ("Britain", britain.sel(model="alone"), (86.39, 95.81)),
        ("Denmark", denmark.sel(model="with_others"), (87.02, 95.06)),
    ):
        ends = of_model.forecast_quantile.sel(year=2050, quantile=[0.1, 0.9]).values
        intervals |= {
            f"{name}, {end}": both for end, *both in zip(("from", "to"), ends, theirs, strict=True)
        }
    yield quoted("Figure 7", intervals, 1)

    gains = denmark.forecast.sel(year=2050) - denmark.forecast.sel(year=2012)
    in_text = {
        f"`{model}`, {name}": (cube.forecast.sel(country=code, model=model, year=year), theirs)
        for model, year, both in (
            ("lee_miller", 2050, (88.05, 86.45)),
            ("p_spline", 2050, (92.18, 88.97)),
            ("un_double_logistic", 2048, (86.54, 85.12)),
        )
        for (code, name), theirs in zip(_NAMES.items(), both, strict=True)
    }
    in_text["Denmark's gain, their model"] = gains.sel(model="with_others"), 8.6
    in_text["with `floor` 0.01"] = gains.sel(model="higher_floor"), 8.6
    in_text["`li_lee`"] = gains.sel(model="li_lee"), 7
    yield quoted("Figure 8", in_text, 1)

    for item, rates in {
        "Figure 9": [britain.mx.sel(model="smooth"), denmark.mx.sel(model="smooth_with_others")],
        "Figure 12": [britain.mx.sel(model="bayes_linear"), denmark.mx.sel(model="bayes_linear")],
    }.items():
        crossings = sum((mx.sel(age=81) < mx.sel(age=80)).sum() for mx in rates)
        yield quoted(item, {"years with a lower rate at 81 than at 80": (crossings, 0)}, 0)


def _run_lengths(data: xr.Dataset) -> pd.DataFrame:
    """Return Raftery and Lewis's dependence factor of sigma, with the paper's thinning."""
    window: dict[str, Any] = {
        "sex": "female",
        "years": (1965, 1990),
        "open_age": 110,
        "zeros": "half",
    }
    factors = {}
    for (code, name), theirs in zip(_NAMES.items(), (0.999, 0.982), strict=True):
        fit = mortgrid.fit(data, "bayes_loglog", country=code, thinning=5, **window)
        factors[f"its dependence factor, {name}"] = (
            fit.dependence_factor.sel(parameter="sigma"),
            theirs,
        )
    return quoted("Table 2", factors, 1)


def details(rows: pd.DataFrame) -> dict[str, str]:
    table = rows.query("item == 'errors'").pivot_table("ours", "model", "part", sort=False)
    table = table.map("{:.2f}".format, "ignore").fillna("not converged")
    for (column, model), figure in _THEIRS.items():
        table.loc[model, column] += f" ({figure})"
    return {"errors": markdown(table.rename(index="`{}`".format)), "choices": sensitivity()}


def sensitivity() -> str:
    data = mortgrid.read(SHARED / "data" / "hmd", countries=[*_NAMES, "SWE"])
    keys = {"sexes": "female", "base_periods": "since1965", "jump_off_years": [1990, 1990]}
    keys |= {"horizon": 21, "measures": "e0", "quantiles": [0.1, 0.9], "countries": [*_NAMES]}
    rows = {}
    for name, choice in CHOICES.items():
        options = {"kind": "bayes_loglog", **choice}
        open_age = options.pop("open_age", 110)
        models = {"alone": options, "both": {**options, "reference": "SWE"}}
        cube = mortgrid.validate(data, models=models, open_age=open_age, zeros="half", **keys)
        found = errors(cube)
        ends = cube.forecast_quantile.sel(country="GBR_NP", model="alone", horizon=21)
        figures = {
            "Britain: mean": f"{found.loc['alone', 'Britain: mean']:.2f}",
            "Denmark: largest": f"{found.loc['both', 'Denmark: largest']:.2f}",
            "Britain: 80% interval in 2011": "{:.1f} to {:.1f}".format(*ends.values.ravel()),
        }
        rows[name] = {key: "not converged" if "nan" in own else own for key, own in figures.items()}
    return markdown(pd.DataFrame(rows).T.rename_axis("choice"))
