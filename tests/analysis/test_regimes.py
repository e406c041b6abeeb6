import numpy as np
import pytest
import xarray as xr

from mortgrid.analysis.regimes import DIRECTIONS, Regimes
from mortgrid.analysis.same_years import same_years
from mortgrid.analysis.trend_arithmetic import explained_share, remainder

STANDARD = {"model": "lee_carter", "indicator": "mx", "jump_off_rates": "observed"}


@pytest.fixture(scope="module")
def e0(cube):
    return cube.sel(measure="e0", horizon=4, base_period="30y")


def test_the_direction_is_that_of_mortality_improvement():
    measures = ["e0", "e65", "edag0", "mx80"]
    changes = xr.Variable(("window", "measure"), np.tile([[-2], [-1], [1], [2], [np.nan]], 4))
    thresholds = {measure: {"trend_change": 1} for measure in measures}
    regimes = Regimes.of(xr.Dataset(coords={"measure": measures}), ["trend_direction"], thresholds)
    positions = regimes.positions({"trend_change": changes}, "trend_direction")
    names = np.array([*DIRECTIONS, "none"])[
        positions.transpose("measure", "window").values
    ].tolist()
    assert names[:2] == [["slowed", "held", "held", "sped up", "none"]] * 2
    assert names[2:] == [["sped up", "held", "held", "slowed", "none"]] * 2


def test_every_analysis_takes_the_direction_with_the_trend_changes_threshold(e0):
    selection, thresholds = e0.sel(STANDARD), {"e0": {"trend_change": 0.2}}
    change, size = selection.trend_change, abs(selection.error)
    classes = change < -0.2, abs(change) <= 0.2, change > 0.2
    expected = [size.where(is_in).mean() for is_in in classes]
    for analysis in (
        selection.mortgrid.summary,
        selection.mortgrid.ranking,
        selection.mortgrid.confidence_set,
    ):
        result = analysis("trend_direction", thresholds=thresholds)
        np.testing.assert_allclose(result.mae.squeeze(), expected, rtol=1e-5)
    averaged = selection.mortgrid.summary([], mean_over="trend_direction", thresholds=thresholds)
    assert averaged.mae == pytest.approx(np.mean(expected), rel=1e-5)


def test_the_error_of_a_continued_trend_is_all_arithmetic(e0):
    altered = e0.sel(STANDARD).sel(jump_off_year=slice(1970, 2010))
    years = altered.jump_off_year
    last, first = (altered.trajectory.sel(data_year=year).variable for year in (years, years - 29))
    altered["error"] = -altered.observed + last + 4 * (last - first) / 29
    np.testing.assert_allclose(remainder(altered), 0, atol=1e-4)
    assert explained_share(altered) == pytest.approx(1)
    assert explained_share(altered.assign(error=2 * altered.error)) == pytest.approx(0.75, rel=1e-4)


def test_advice_says_which_way_the_trend_turned(e0):
    for gain, direction in ((0.0, "slowed"), (0.2, "held"), (0.4, "sped up")):
        since = e0.data_year - 2001
        line = 80 + since * xr.where(since > 0, gain, 0.2)
        altered = e0.assign(trajectory=e0.trajectory * 0 + line)
        result = altered.mortgrid.recommend("SIM_STEADY", "male", year=2010)
        assert result.trend_direction == direction
        assert f"its improvement has {direction}." in result.advice


@pytest.mark.parametrize(
    ("spans", "countries", "years"),
    [
        ([(0, 59), (30, 59), (35, 55)], "ABC", (35, 55)),
        ([(0, 59), (30, 59), (35, 59), (57, 59)], "ABC", (35, 59)),  # one is too short
        ([(0, 31), (30, 59), (32, 59)], "BC", (32, 59)),  # one barely overlaps
        ([(3, 3), (3, 4)], "AB", (3, 3)),
    ],
)
def test_countries_that_barely_overlap_do_not_narrow_the_years(spans, countries, years):
    year = np.arange(60)
    flags = [[(year >= first) & (year <= last)] for first, last in spans]
    labels = {"country": [*"ABCD"[: len(spans)]], "sex": ["male"], "jump_off_year": year}
    assert same_years(xr.DataArray(flags, labels, list(labels))) == {
        "country": [*countries],
        "jump_off_year": [*range(years[0], years[1] + 1)],
    }
