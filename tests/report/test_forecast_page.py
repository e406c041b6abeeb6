import json
import tarfile

import numpy as np
import pandas as pd
import pytest

import mortgrid
from mortgrid.analysis.assumptions import assumptions
from mortgrid.analysis.forecast_list import list_forecasts
from mortgrid.status import BEYOND_EVIDENCE, Implausible
from tests.released.test_released import ARCHIVES
from tests.report.forecasts import (
    ONE,
    SETTINGS,
    abridged,
    book_of,
    front_of,
    table_of,
    text_in,
    text_of,
    valuation,
    with_remark,
)


@pytest.fixture(scope="module")
def future():
    return valuation().squeeze()


@pytest.fixture(scope="module")
def back_test(simulated, validate):
    keys = {"models": "lee_carter", "measures": ["annuity65_70"], "interest": 0.04}
    return validate(simulated, **SETTINGS | keys, jump_off_years=[1995, 2002], horizon=5)


def test_the_summary_has_the_cubes_figures(future):
    text, main = text_of(future), future.sel(model="lee_carter")
    e65, observed = main.sel(measure="e65", year=2040), main.trajectory.sel(data_year=2020)
    low, high = e65.forecast_quantile.sel(quantile=[0.1, 0.9]).values
    other = future.forecast.sel(model="linear", measure="e65", year=2040)
    assert (
        f"at age 65 was {observed.sel(measure='e65'):.1f} in 2020, and is forecast to be "
        f"{e65.forecast:.1f} years in 2040 (80% interval: {low:.1f} to {high:.1f}). "
        f"The best estimate of linear is {other:.1f}."
    ) in text
    first = main.sel(year=2021)
    assert f"live another {first.forecast.sel(measure='cohort_e65'):.1f} years" in text
    best = first.forecast.sel(measure="annuity65").item()
    stress = first.forecast_quantile.sel(measure="annuity65", quantile=0.995).item()
    assert f"99.5% stress it is {stress:.2f}, which is {stress / best - 1:.1%} more" in text
    assert "The present value of an annuity of 1 a year from age 65, at 2.5% interest" in text
    assert f"65 {1000 * first.qx.sel(age=65).item():.2f}" in text
    assert "The track record is unknown" in text


def test_a_warning_is_said_once_at_the_top_and_an_implausible_figure_is_marked(future):
    cube = with_remark(future.sel(measure="e65"), f"ages were mended; all {BEYOND_EVIDENCE}")
    cube["implausible"] = cube.implausible.copy(data=[0, Implausible.rates_are_jagged])
    text = text_of(cube)
    top = text[: text.index("forecast by lee_carter")]
    assert top.count(BEYOND_EVIDENCE) == top.count("ages were mended") == 1
    assert "1 forecast is implausible, as death rates are jagged" in top
    other = cube.forecast.sel(model="linear", year=2040)
    assert f"linear is {other:.1f}, but that forecast is flagged as implausible." in text
    assert "linear (implausible)" in text


def test_life_expectancies_that_the_config_lacks_are_read_from_the_life_tables(future):
    main = future.sel(model="lee_carter")
    text = text_of(main.sel(measure="annuity65"))
    observed = main.trajectory.sel(measure="e65", data_year=2020)
    e65 = main.forecast.sel(measure="e65", year=2040)
    assert f"was {observed:.1f} in 2020, and is forecast to be {e65:.1f} years in 2040." in text
    assert f"another {main.forecast.sel(measure='cohort_e65', year=2021):.1f} years." in text


def test_the_assumptions_name_the_calm_year_from_which_a_forecast_goes_on(simulated):
    data = simulated.sel(country=["SIM_STEADY"], year=slice(1985, None)).copy(deep=True)
    for name in ("deaths", "mx"):
        data[name].loc[{"year": [2019, 2020]}] *= 1.5
    models = {
        "linear": {},
        "found": {"kind": "linear", "shocks": "auto"},
        "listed": {"kind": "linear", "shocks": [2018, 2019, 2020], "shock_half_life": 2},
        "earlier": {"kind": "linear", "shocks": [2000]},
    }
    with pytest.warns(UserWarning, match="linear, earlier take it for an ordinary year"):
        cube = mortgrid.forecast(data, 2022, models=models, **ONE)
    stated = assumptions(cube, list_forecasts(cube))
    assert "See Shock years" in stated["Jump-off rates"]
    for sentence in [
        "Under linear, no year is left out.",
        "Under listed, 2018, 2019 and 2020 are left out, and the last excess fades",
        "Under earlier, 2000 is left out",
        "Under found, that year is 2018 ",
        "Under listed, that year is 2017 ",
    ]:
        assert sentence in stated["Shock years"]
    assert stated["Shock years"].count("that year is") == 2
    plain = cube.sel(model=["linear"])
    assert assumptions(plain, list_forecasts(plain))["Shock years"].startswith("None are left out")


def test_an_option_that_an_earlier_release_lacked_is_no_difference_unless_it_is_set(
    future, back_test
):
    config = json.loads(back_test.attrs["config"])
    del config["models"]["lee_carter"]["later_trend"]
    earlier = back_test.assign_attrs(config=json.dumps(config))
    assert "with other options" not in text_of(future, earlier)
    with_it = future.assign_attrs(options_set=json.dumps({"lee_carter": ["later_trend"]}))
    assert "later_trend was not set" in text_of(with_it, earlier)


def test_the_track_record_is_the_back_tests_and_says_how_that_differed(future, back_test):
    text = text_of(future.sel(measure=["e65", "annuity65_70"]), back_test)
    five_ahead = back_test.sel(horizon=5).squeeze()
    low, high, stress = (
        five_ahead.forecast_quantile.sel(quantile=level) for level in (0.1, 0.9, 0.995)
    )
    coverage = ((low <= five_ahead.observed) & (five_ahead.observed <= high)).mean().item()
    assert "8 past forecasts of the annuity from age 65 to 70 by lee_carter, 5 years ahead" in text
    assert f"missed by {abs(five_ahead.error).mean():.2g} yearly payments" in text
    assert f"interval held {coverage:.0%} of the outcomes" in text
    assert f"stress was exceeded by {(five_ahead.observed > stress).mean().item():.0%}" in text
    assert "interest was 0.04 and is now 0.025" in text
    assert "from age 65 to 70, at 4% interest, with errors" in text
    assert "no record of period life expectancy at age 65" in text
    assert "The back-test lacks linear" in text


def test_a_back_test_of_other_methods_gives_no_record(future, back_test):
    text = text_of(future.sel(model="linear", measure="annuity65_70"), back_test)
    assert "the back-test has no forecast by these methods" in text
    assert "past forecast" not in text


def test_an_official_projection_stands_beside_ours(simulated):
    official = pd.DataFrame({"year": [2025, 2030], "e65": [20.0, 29.5]})
    table = {"kind": "table", "source": official, "jump_off_year": 2018}
    keys = {"models": {"lee_carter": {}, "office": table}, "measures": ["e65", "annuity65"]}
    cube = mortgrid.forecast(simulated, 2030, **SETTINGS | keys)
    text, ours = text_of(cube), cube.forecast.sel(measure="e65", year=2030).item()
    assert "The projection office has 29.5." in text
    assert f"office, from 2018 2030 29.50 {ours:.2f} {ours - 29.5:.2f} lee_carter no" in text


def test_a_model_of_life_expectancy_alone(simulated):
    cube = mortgrid.forecast(simulated, 2030, models="linear", indicators="e0", **ONE)
    text, book = text_of(cube), book_of(cube)
    assert f"to be {cube.forecast.sel(measure='e0', year=2030).item():.1f} years in 2030" in text
    assert "These methods give no death rates by age" in text
    assert book.sheetnames == ["Assumptions", "Measures", "SIM_STEADY male ex"]
    assert table_of(book["SIM_STEADY male ex"]).age.tolist() == [0]


def test_five_year_age_groups_have_period_tables_only(simulated):
    cube = mortgrid.forecast(abridged(simulated), 2030, **ONE)
    text, book = text_of(cube), book_of(cube)
    assert f"65 is forecast to be {cube.ex.sel(age=65, year=2030).item():.1f} years" in text
    assert "need every single age" in text
    assert "need every single age" in front_of(book)
    np.testing.assert_array_equal(table_of(book["SIM_STEADY male qx"]).age, cube.age)
    assert not any("cohort" in name for name in book.sheetnames)


@pytest.mark.slow
@pytest.mark.parametrize("path", ARCHIVES, ids=lambda path: path.name)
def test_a_released_forecast_has_a_page_and_a_workbook(path, tmp_path):
    with tarfile.open(path) as archive:
        archive.extractall(tmp_path, filter="data")
    cube = mortgrid.open(tmp_path / "forecast.zarr")
    cube.mortgrid.report(tmp_path / "a.html", back_test=tmp_path / "validation.zarr")
    main = cube.sel(model="lee_carter", indicator="mx", jump_off_rates="observed", measure="e0")
    sentence = f"is forecast to be {main.forecast.sel(year=2022).values.item():.1f} years in 2022"
    assert sentence in text_in((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert sentence in front_of(book_of(cube))


def test_names_stay_text_also_in_the_figures(future, tmp_path):
    name = "<script>alert(1)</script> {{ 7*7 }} $\\x$"
    cube = future.sel(measure="e65").assign_coords(country_name=name, model=["<b>", "=1+1"])
    cube.mortgrid.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert f"{name}, men, forecast by <b>." in text_in(page)
    assert "<script>alert" not in page
    assert "<b>" not in page
    assert page.count("data:image/png;base64,iVBOR") == 3


def test_a_page_of_many_populations_lists_those_that_it_does_not_describe():
    codes = [*"ABCDEFG"]
    cube = valuation().sel(model="linear", measure="e65").drop_vars(["mx", "qx", "ex"])
    cube = cube.isel(country=[0] * len(codes))
    text = text_of(cube.assign_coords(country=codes, country_name=("country", codes)))
    assert "This page describes 6 of the 7 populations" in text
    assert f"G, men linear 2020 {cube.forecast.sel(year=2050)[0].item():.2f} no" in text


def test_what_gives_no_page_is_refused(future, tmp_path):
    for cube, keys, message in [
        (future[["qx"]], {}, "needs the variable forecast"),
        (future, {"back_test": future}, "not a validation cube"),
        (future, {"measure": "e65"}, "are for a validation cube"),
    ]:
        with pytest.raises(mortgrid.InputError, match=message):
            cube.mortgrid.report(tmp_path / "a.html", **keys)
    assert not list(tmp_path.iterdir())
