import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from mortgrid import InputError
from mortgrid.analysis.situations import situations

WHO = ("SIM_STEADY", "male")


@given(st.floats(-1, 1), st.floats(-1, 1), st.sets(st.integers(0, 28), max_size=4))
def test_a_situation_is_the_level_and_slopes_of_a_broken_line(before, since, gaps):
    values = 70 + np.concatenate([before * np.arange(-20, 0), since * np.arange(10)])
    values[list(gaps)] = np.nan
    expected = [70 + 9 * since, since, since - before]
    np.testing.assert_allclose(situations(values)[-1], expected, atol=1e-9)


@pytest.mark.parametrize("prefer", ["accuracy", "robustness", "both"])
def test_nothing_after_the_present_year_is_used(cube, prefer):
    year, random = 1995, np.random.default_rng(0)
    is_later = {
        "error": cube.jump_off_year + cube.horizon > year,
        "forecast": cube.jump_off_year > year,
        "trajectory": cube.data_year > year,
    }
    changed = cube.drop_vars(set(cube.data_vars) - set(is_later))
    for name, later in is_later.items():
        noise = np.where(random.random(cube[name].shape) < 0.5, np.nan, 9).astype("f4")
        changed[name] = cube[name].where(~later, cube[name].copy(data=noise))
    expected, result = (
        c.mortgrid.recommend(*WHO, 4, prefer=prefer, year=year) for c in (cube, changed)
    )
    xr.testing.assert_identical(result, expected)
    later = changed.assign(trajectory=cube.trajectory).mortgrid.recommend(*WHO, 4, year=year + 5)
    assert not later.mae.equals(cube.mortgrid.recommend(*WHO, 4, year=year + 5).mae)


def test_it_takes_the_method_that_did_best_in_similar_situations(cube):
    """Here one model is exact where life expectancy is high, and the other where it is low."""
    altered = cube.sel(indicator="mx", jump_off_rates="observed", base_period="20y", measure="e0")
    altered = altered.isel(country=[0, 1, 2, 3] * 2).assign_coords(country=list("ABCDEFGH"))
    is_high = altered.country < "E"
    altered["trajectory"] = (
        altered.trajectory * 0 + 0.2 * (altered.data_year - 2000) + xr.where(is_high, 85, 45)
    )
    altered["error"] = altered.error * 0 + xr.where(is_high == (altered.model == "linear"), 0.5, -2)
    for country, best, level in (("A", "linear", "low"), ("H", "lee_carter", "high")):
        result = altered.mortgrid.recommend(country, "male", 1)
        assert (result.model[0], result.mae.values.tolist()) == (best, [0.5, 2])
        assert result.regime == f"{level} static monotonic"
        assert "Every other method is ruled out" in result.advice
        assert "miss by about 0.50 years" in result.advice


def test_it_says_when_the_evidence_is_thin_or_the_methods_are_alike(cube):
    assert "thin" not in cube.mortgrid.recommend(*WHO, 1).advice
    few = cube.sel(jump_off_year=slice(2000, 2003)).mortgrid.recommend(*WHO, 4).advice
    assert "evidence is thin" in few
    assert "too few jump-off years to tell" in few
    alike = cube.assign(error=cube.error * 0 + 1).mortgrid.recommend(*WHO, 1).advice
    assert "The methods cannot be told apart" in alike


def test_all_windows_count_if_the_present_situation_is_unknown(cube):
    is_known = (cube.country != WHO[0]) | (cube.data_year > 2017)
    result = cube.assign(trajectory=cube.trajectory.where(is_known)).mortgrid.recommend(*WHO, 1)
    assert result.attrs["countries"] == cube.country.size
    assert "In all situations" in result.advice


def test_it_says_when_there_is_no_forecast(cube):
    early = cube.sel(jump_off_year=slice(2000)).mortgrid.recommend(*WHO, 1, year=2010)
    assert "no forecast of this population from 2010" in early.advice
    with pytest.raises(InputError, match="no method gives edag0; the measures are e0"):
        cube.sel(indicator="e0").mortgrid.recommend(*WHO, 1, measure="edag0")


def test_robustness_and_accuracy_can_choose_differently(cube):
    results = {
        p: cube.mortgrid.recommend(*WHO, 1, prefer=p) for p in ("accuracy", "robustness", "both")
    }
    assert results["accuracy"].mae.argmin("method_name") == 0
    assert results["robustness"].robustness.argmin("method_name") == 0
    assert results["accuracy"].method_name[0] != results["robustness"].method_name[0]
    both = results["both"]
    expected = (both.mae / both.mae.min() + both.robustness / both.robustness.min()) / 2
    np.testing.assert_allclose(both.loss, expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"country": "SIM_STEDY"}, "did you mean 'SIM_STEADY'"),
        ({"sex": None}, "sex: choose one of female, male"),
        ({"horizon": 5}, "the cube has 1 to 4"),
        ({"measure": "e65"}, "unknown measure"),
        ({"prefer": "speed"}, "unknown preference"),
        ({"year": 2100}, "has no e0 in 2100"),
        ({"year": 1957}, "there is no evidence"),
    ],
)
def test_a_bad_request_names_its_cause(cube, keys, message):
    with pytest.raises(InputError, match=message):
        cube.mortgrid.recommend(**{"country": WHO[0], "sex": WHO[1], "horizon": 4, **keys})


@pytest.mark.slow
def test_the_command_prints_the_advice_or_a_table(undisturbed, cli):
    line = ["recommend", undisturbed, "--country", WHO[0], "--sex", WHO[1], "--horizon", 10]
    code, printed, _ = cli(*line)
    assert (code, printed[:9].lower(), "Expect it to miss" in printed) == (0, "simulated", True)
    table = pd.read_csv(io.StringIO(cli(*line, "--csv", "--select", "indicator=dx")[1]))
    assert (len(table), set(table.indicator), set(table.data)) == (32, {"dx"}, {"simulated"})
    assert table.mae.is_monotonic_increasing
