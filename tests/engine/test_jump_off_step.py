import pytest
import xarray as xr

MODELS = {
    "auto": {"kind": "auto"},
    "calm": {"kind": "lee_carter", "shocks": "auto"},
    "group": {"kind": "li_lee"},
    "mix": {"kind": "ensemble", "members": ["linear", "naive"], "weights": "stacked"},
}
KEYS = {"countries": "SIM_CRISIS", "sexes": "male", "horizon": 2, "measures": "e0"}


@pytest.mark.parametrize(
    "model", [pytest.param("auto", marks=pytest.mark.slow), "calm", "group", "mix"]
)
def test_thinned_years_have_the_results_of_the_full_run(simulated, validate, model):
    keys = KEYS | {"models": {model: MODELS[model]}, "jump_off_years": [2001, 2012]}
    keys |= {"quantiles": [0.1, 0.9]}
    data = simulated.sel(year=slice(1960, None))
    thinned = validate(data, jump_off_step=5, **keys)
    assert thinned.jump_off_year.values.tolist() == [2001, 2006, 2011]
    full = validate(data, **keys).sel(jump_off_year=thinned.jump_off_year)
    xr.testing.assert_allclose(thinned, full, rtol=1e-6)


def test_a_store_goes_from_thinned_years_to_all_and_back(simulated, validate, tmp_path):
    keys = KEYS | {"jump_off_years": [1990, 2010]}
    full = validate(simulated, **keys)
    for step in (10, 1, 4):
        stored = validate(simulated, jump_off_step=step, store=tmp_path, **keys).load()
        xr.testing.assert_equal(stored, full.isel(jump_off_year=slice(None, None, step)))
    assert stored.mortgrid.recommend(horizon=2).mae.item() > 0
