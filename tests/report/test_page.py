import html
import re

import numpy as np
import pytest

from mortgrid.analysis.words import number
from mortgrid.report.page import render
from mortgrid.status import Status


@pytest.fixture
def text_of(monkeypatch):
    """Without the images and the other selections, which take most of the time."""
    monkeypatch.setattr("mortgrid.report.template.png", lambda _: b"")
    monkeypatch.setattr("mortgrid.report.explorer.Explorer._view", lambda *_: {})
    return lambda *cube, **keys: html.unescape(re.sub("<[^>]*>", " ", render(*cube, **keys)))


def test_the_findings_come_first_and_are_the_cubes(cube, text_of):
    text = text_of(cube, "edag0", 3)
    best = cube.sel(measure="edag0", horizon=3).mortgrid.ranking().isel(method_name=0)
    assert f"Of 8 methods, {best.model.item()} (mx, {best.jump_off_rates.item()} jump-off" in text
    assert f"In {best['count'].item():,} forecasts it missed by {best.mae:.2f} years" in text
    advised = cube.mortgrid.recommend("SIM_CRISIS", "male", 3, measure="edag0").isel(method_name=0)
    assert re.search(rf"men +{advised.method_name.item()} +{advised.mae:.2f}", text)
    e0 = cube.sel(measure="e0", horizon=3).mortgrid.ranking().isel(method_name=0)
    assert re.search(
        rf"birth \(years\) +{e0['count']:,d} +{e0.method_name.item()} +{number(e0.mae.item())}",
        text,
    )
    parts = ["Simulated", "Of 8", "A regime describes", "Skill is", "Search", "Made ", "hindsight"]
    assert sorted(parts, key=text.index) == parts


@pytest.mark.slow
def test_a_method_with_few_windows_does_not_narrow_the_others(cube, text_of):
    altered = cube.sel(indicator="mx", jump_off_rates="observed", base_period="30y", measure="e0")
    count = int(altered.error.sel(model="lee_carter", horizon=4).count())
    altered["error"] = altered.error.where(
        (altered.model != "linear") | (altered.jump_off_year == 2000)
    )
    text = text_of(altered)
    assert "too few of the windows: linear" in text
    assert f"In {count} forecasts" in text


@pytest.mark.slow
def test_a_cube_with_nothing_to_score_or_one_window_still_has_a_report(cube, text_of):
    assert "nothing to rank" in text_of(cube.sel(jump_off_year=[2020]))
    one = cube.sel(country="SIM_STEADY", sex="male", jump_off_year=2000, horizon=2, measure="mx80")
    assert "In 1 forecast it missed" in text_of(one)


@pytest.mark.slow
def test_a_mask_gives_the_report_of_the_same_selection(cube, text_of):
    selection = cube.sel(measure=["e0"], horizon=[4], base_period=["30y"])
    masked, selected = selection.where(selection.region == "A"), selection.isel(country=[1, 3])
    assert text_of(masked).split("Caveats")[:2] == text_of(selected).split("Caveats")[:2]


@pytest.fixture
def two_methods(cube):
    labels = {"indicator": "mx", "jump_off_rates": "observed", "base_period": "30y"}
    return cube.sel({**labels, "measure": "e0", "horizon": 4}).copy(deep=True)


@pytest.mark.slow
def test_a_winner_that_fails_is_said_to_and_a_method_that_always_fails_is_named(cube, text_of):
    selection = cube.sel(indicator="mx", jump_off_rates="observed", measure="e0", horizon=4)
    selection = selection.sel(jump_off_year=slice(1990, 2010)).copy(deep=True)
    selection.error.loc[{"model": "linear", "base_period": "30y"}] = 0.01
    for where in ({"base_period": "30y", "country": selection.country[:2]}, {"base_period": "20y"}):
        selection.error.loc[{"model": "linear", **where}] = np.nan
        selection.status.loc[{"model": "linear", **where}] = Status.failed
    text = text_of(selection)
    assert text.index("linear 20y (100%); linear 30y (50%)") < text.index("Of 3 methods, linear")
    assert "But it failed in 50% of the windows" in text
    assert re.search(r"linear 30y +1 +0.01 .* 50.00 +no", text)
    assert re.search(r"linear 20y +168 +168 +100.00", text)


@pytest.mark.slow
def test_countries_are_compared_on_the_same_years(two_methods, text_of):
    """The country with the longest series is the easiest in the years that all have."""
    altered = two_methods.sel(model="linear").isel(country=[0, 1, 2, 3, 3])
    altered = altered.assign_coords(
        dict.fromkeys(["country", "country_name"], ("country", [*"ABCDE"]))
    )
    year, first = altered.jump_off_year, altered.country.copy(data=[1960, 1990, 1990, 1995, 1965])
    last = altered.country.copy(data=[2010, 2010, 2008, 2010, 1968])
    size = altered.country.copy(data=[1.0, 2, 3, 4, 9]) + 50 * (year < 1990)
    altered["error"] = (altered.error * 0 + size).where((year >= first) & (year <= last))
    text = text_of(altered)
    assert "5 countries, women and men; jump-off years 1960 to 2010" in text
    assert "the same jump-off years 1995 to 2008" in text
    assert "were D (4.00), C (3.00) and B (2.00)" in text
    assert "scored in all those years: E." in text
    assert re.search(r"A +women .* 14 +1.00 +1.00", text)
    assert re.search(r"E +women .* 4 +59.00 +59.00", text)


@pytest.mark.slow
def test_a_class_counts_windows_that_lack_another_descriptor(two_methods, text_of):
    altered = two_methods.sel(model="lee_carter")
    altered["level"] = altered.level.where(altered.jump_off_year > 1990)
    text, size = text_of(altered), abs(altered.error)
    dynamic = size.where(abs(altered.rate_of_change) > 0.3).mean()
    assert f"{dynamic:.2f} where it changed fast" in text
    assert f"{size.where(altered.trend_change > 0.1).mean():.2f} where it sped up" in text
    share = 1 - (altered.error + 4 * altered.trend_change).var() / altered.error.var()
    assert f"explains {share:.0%} of the variance" in text


@pytest.mark.slow
def test_the_command_refuses_to_replace_what_is_no_report(undisturbed, cli, tmp_path):
    (tmp_path / "folder.html/a").mkdir(parents=True)
    for out in (tmp_path / "run.toml", tmp_path / "folder.html", undisturbed / "a.html"):
        assert cli("report", undisturbed, "--out", out)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["folder.html"]
