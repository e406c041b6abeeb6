"""Sample paths: their distribution, how they join up, what they share, and how they are stored."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.stats import spearmanr

import mortgrid
from mortgrid import InputError
from mortgrid.models.registry import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::mortgrid.analysis.cautions.CautionWarning")
LEVELS = [0.025, 0.1, 0.5, 0.9, 0.975]
ONE = {"countries": "SIM_STEADY", "sexes": "male"}
# These need causes of death or a reference, or have no intervals.
NOT_ALONE = {"cause_of_death", "smoking", "relational", "target"}
# These take most of this data's errors for each year's own noise.
NOISY = {"linear", "p_spline", "hyndman_ullah", "product_ratio"}
SLOW = {"bayes_linear", "bayes_loglog", "un_double_logistic", "renshaw_haberman", "p_spline"}


@pytest.fixture(scope="module")
def forecast(simulated):
    return partial(mortgrid.forecast, simulated, years=[1960, 2015], workers=0)


def shares_below(cube):
    return (cube.forecast_path < cube.forecast_quantile).mean("path")


def test_lee_carters_paths_give_its_closed_form_quantiles_and_correlations(forecast):
    keys = {"measures": ["e0", "mx80"], "quantiles": LEVELS, "paths": 8000, **ONE}
    cube = forecast(2045, models="lee_carter", **keys).squeeze()
    levels = cube["quantile"]
    assert (abs(shares_below(cube) - levels) < 4 * np.sqrt(levels * (1 - levels) / 8000)).all()
    # A random walk whose drift is the mean of 29 steps.
    h = np.arange(1, 31)
    covariance = np.minimum.outer(h, h) + np.outer(h, h) / 29
    expected = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    log_rates = np.log(cube.mx_path)
    np.testing.assert_allclose(np.corrcoef(log_rates.sel(age=80)), expected, atol=0.04)
    assert np.corrcoef(log_rates.sel(year=2030, age=[40, 80]))[0, 1] > 0.9999


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in (*SLOW, "boosted")))
        for name in MODELS
        if name not in NOT_ALONE
    ],
)
@pytest.mark.slow
def test_every_models_paths_have_its_quantiles_and_join_up(forecast, model):
    is_e0 = model == "un_double_logistic"
    keys = {"indicators": "e0" if is_e0 else "mx", "measures": "e0" if is_e0 else "e65", **ONE}
    cube = forecast(2025, models=model, quantiles=LEVELS, paths=1000, **keys).squeeze()
    assert abs(shares_below(cube) - cube["quantile"]).max() < 0.07
    if model not in NOISY:
        assert spearmanr(*cube.forecast_path.sel(year=[2024, 2025])).statistic > 0.7


@pytest.mark.parametrize("indicator", ["mx", "qx", "lx", "dx"])
def test_measures_and_cohort_quantiles_are_read_along_the_paths(forecast, indicator):
    keys = {"measures": ["q70", "annuity65_85"], "quantiles": LEVELS, "paths": 1000, **ONE}
    cube = forecast(2036, models="lee_carter", indicators=indicator, **keys).squeeze()
    q = cube.mx_path / (1 + cube.mx_path / 2)
    np.testing.assert_allclose(cube.forecast_path.sel(measure="q70"), q.sel(age=70), rtol=1e-5)
    survivals = [(1 - q.sel(age=65 + k, year=2017 + k)) / 1.03 for k in range(19)]
    annuities = 1 + np.cumprod(survivals, axis=0).sum(axis=0)
    annuity = cube.sel(measure="annuity65_85", year=2017)
    np.testing.assert_allclose(annuity.forecast_path, annuities, rtol=1e-5)
    expected = np.quantile(annuities, LEVELS, method="hazen")
    np.testing.assert_allclose(annuity.forecast_quantile, expected, rtol=1e-5)


@pytest.mark.parametrize("model", ["lee_carter", "apc", "auto"])
@pytest.mark.slow
def test_a_path_depends_on_neither_their_number_nor_the_rest_of_the_grid(forecast, model):
    few = forecast(2020, models=model, paths=7, **ONE).mx_path
    keys = {"models": ["naive", model], "countries": ["SIM_CRISIS", "SIM_STEADY"], "sexes": "male"}
    many = forecast(2024, paths=1200, **keys).mx_path
    np.testing.assert_allclose(many.sel({dim: few[dim] for dim in few.dims}), few, rtol=1e-5)
    assert np.unique(many.sel(model=model, age=70, year=2024)).size > 2390


@pytest.mark.parametrize(
    ("model", "of_sexes", "of_countries"),
    [
        ({"lee_carter": {}}, (-0.1, 0.1), (-0.1, 0.1)),
        ({"li_lee": {"group": "sexes"}}, (0.7, 1), (-0.1, 0.1)),
        ({"li_lee": {"group": "all"}}, (-0.1, 0.1), (0.3, 1)),
        ({"product_ratio": {}}, (0.7, 1), (-0.1, 0.1)),
        ({"auto": {}}, (0.65, 0.85), (0.3, 0.5)),
    ],
)
@pytest.mark.slow
def test_populations_share_the_shocks_of_what_models_them_together(
    forecast, model, of_sexes, of_countries
):
    keys = {"countries": ["SIM_CRISIS", "SIM_STEADY"], "measures": "e65", "paths": 1000}
    e65 = forecast(2025, models=model, **keys).forecast_path.sel(year=2025).squeeze()
    assert of_sexes[0] < spearmanr(*e65.sel(country="SIM_STEADY")).statistic <= of_sexes[1]
    assert of_countries[0] < spearmanr(*e65.sel(sex="male")).statistic <= of_countries[1]


def test_a_users_draws_are_its_paths(forecast):
    def drifting(window, horizon):
        drifts = np.linspace(-0.03, 0.01, 5)[:, None, None]
        return window.values[-1] + drifts * np.arange(1, horizon + 1)[:, None]

    cube = forecast(2018, models=drifting, paths=7, **ONE).squeeze()
    changes = np.log(cube.mx_path).sel(age=50).diff("year")
    expected = np.linspace(-0.03, 0.01, 5)[[0, 1, 2, 3, 4, 0, 1]]
    np.testing.assert_allclose(changes, [expected] * 2, atol=1e-5)
    assert "paths repeat" in cube.mortgrid.reasons().reason.item()


def test_a_model_without_intervals_has_no_paths_and_says_so(forecast):
    def unchanged(window, horizon):
        return window.values[[-1] * horizon]

    cube = forecast(2018, models=unchanged, paths=3, **ONE)
    assert cube.forecast.notnull().all()
    assert cube.forecast_path.isnull().all()
    assert cube.mx_path.isnull().all()
    assert "no sample paths" in cube.mortgrid.reasons().reason.item()


def test_noise_at_many_ages_does_not_shorten_the_median_path(hmd):
    keys = {"countries": "ISL", "sexes": "male", "years": [1980, 2019], "measures": "e65"}
    cube = mortgrid.forecast(hmd, 2030, models="naive", paths=1000, workers=0, **keys).squeeze()
    spread = cube.forecast_path.std("path")
    assert (abs(cube.forecast_path.median("path") - cube.forecast) < 0.3 * spread).all()


@pytest.mark.slow
def test_a_store_follows_the_number_of_paths_and_plain_xarray_reads_it(forecast, tmp_path):
    keys = {"models": "lee_carter", "measures": "annuity65_85", "ages": [60, 90], **ONE}
    for paths in (1500, 10, None, 2100):
        stored = forecast(2018, paths=paths, store=tmp_path / "paths.zarr", **keys)
        xr.testing.assert_equal(stored, in_memory := forecast(2018, paths=paths, **keys))
    plain = xr.open_zarr(tmp_path / "paths.zarr", consolidated=False)
    np.testing.assert_array_equal(plain.mx_path, in_memory.mx_path)
    for picked in ([2050, 3, 4, 1000], slice(990, 1010), slice(None, None, -700), 1000):
        lazy = mortgrid.open(tmp_path / "paths.zarr").mx_path
        xr.testing.assert_equal(lazy.isel(path=picked), in_memory.mx_path.isel(path=picked))


def test_workers_draw_the_paths_of_one_process(simulated, forecast, client, tmp_path):
    keys = {"models": "li_lee", "paths": 1001, "ages": [60, 90], **ONE}
    on_workers = forecast(2017, workers=None, client=client, store=tmp_path / "paths.zarr", **keys)
    xr.testing.assert_equal(on_workers, forecast(2017, **keys))


@pytest.mark.parametrize("paths", [0, 100_001, 2.5, "many"])
def test_a_bad_number_of_paths_is_refused(forecast, paths):
    with pytest.raises(InputError, match="paths"):
        forecast(2018, paths=paths)
