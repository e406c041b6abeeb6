import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import mortgrid
from mortgrid import InputError

STANDARD = {
    "model": "lee_carter",
    "indicator": "mx",
    "jump_off_rates": "observed",
    "base_period": "30y",
}


def test_the_regime_figure_has_each_error_against_each_descriptor(cube):
    figure = cube.mortgrid.plot.regimes()
    selection = cube.sel(STANDARD).sel(horizon=4, measure="edag0")
    expected = np.column_stack(
        [
            selection.trend_change.values.ravel(),
            (100 * selection.error / selection.observed).values.ravel(),
        ]
    )
    dots = figure.axes[5].collections[0].get_offsets()
    np.testing.assert_allclose(np.sort(dots, 0), np.sort(expected[np.isfinite(expected).all(1)], 0))
    assert figure.axes[5].get_xlabel() == "trend change (years a year)"
    assert "Simulated" in figure.get_suptitle()


def test_the_heat_map_and_the_horizons_show_the_rankings_scores(cube):
    e0 = cube.sel(measure="e0")
    panel = cube.mortgrid.plot.heat_map(horizon=3).axes[0]
    mae = e0.sel(horizon=3).mortgrid.ranking("regime").mae.dropna("regime")
    mae = mae.sel(method_name=[label.get_text() for label in panel.get_yticklabels()])
    np.testing.assert_allclose(panel.images[0].get_array(), (mae / mae.min("method_name")).T)
    assert "ratio to the best" in panel.figure.get_suptitle().splitlines()[0]

    figure = cube.mortgrid.plot.horizons(score="rmse", align="target_year")
    rmse = e0.mortgrid.ranking("horizon", score="rmse", align="target_year").rmse
    best = figure.legends[0].get_texts()[0].get_text()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), rmse.sel(method_name=best))


def test_successive_forecasts_lie_at_their_target_years(cube):
    *paths, observed = cube.mortgrid.plot.forecasts("SIM_CRISIS", "male").axes[0].lines
    selection = cube.sel(STANDARD).sel(country="SIM_CRISIS", sex="male", measure="e0")
    for path in paths:
        year = int(path.get_xdata()[0]) - 1
        np.testing.assert_array_equal(path.get_ydata(), selection.forecast.sel(jump_off_year=year))
    assert 5 < len(paths) <= 25
    assert observed.get_ydata()[-1] == selection.trajectory[-1]


@pytest.mark.parametrize("width", [1, 5])
def test_the_lexis_surface_has_yearly_rates(width):
    years = np.arange(2000, 2040, width)
    mx = xr.DataArray(
        np.outer([0.1, 0.2], 0.98 ** (years - 2000)), {"age": [60, 65], "year": years}
    )
    data = mx.to_dataset(name="mx").assign_coords(country="A", sex="male")
    np.testing.assert_allclose(data.mortgrid.plot.lexis().axes[0].collections[0].get_array(), 2)


@pytest.mark.parametrize("options", [{}, {"trend": "regression"}, {"adjust": "e0"}])
def test_the_forecast_k_is_on_the_scale_of_the_fitted_one(simulated, options):
    data = simulated.sel(country=["SIM_STAGNATION"], sex=["male"], year=slice(1970, 1999))
    fit = mortgrid.fit(data, "lee_carter", **options)
    _, path = fit.mortgrid.plot.parameters(10).axes[2].lines
    models = {"own": {"kind": "lee_carter", **options}}
    future = mortgrid.forecast(data, 2009, models=models, jump_off_rates=["fitted"], workers=0)
    expected = future.mx.sel(year=2009).squeeze()
    np.testing.assert_allclose(np.exp(fit.ax + fit.bx * path.get_ydata()[-1]), expected, 1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", ["frontier", "spread", "trajectories", "horizons"])
def test_any_name_is_drawn_as_text_and_without_pyplot(cube, plot, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    names = [r"$\frac{$", "_日本" + "x" * 200]
    labelled = cube.assign_coords(model=names, country_name=("country", [*names, "c", "d"]))
    assert getattr(labelled.mortgrid.plot, plot)("mx80")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.forecasts(), "country: choose one of"),
        (lambda p: p.regimes("e1"), "unknown measure"),
        (lambda p: p.heat_map(horizon=9), "the cube has 1 to 4"),
        (lambda p: p.trajectories(highlight="X"), "unknown country"),
        (lambda p: p.lexis(), "needs death rates"),
        (lambda p: p.parameters(), "needs a fit"),
        (lambda p: p.heat_map(score="mea"), "unknown score"),
        (lambda p: p.horizons(score="interval_score"), "unknown score"),
        (lambda p: p.errors_by_age(), "by_age = true"),
        (lambda p: p.surface(), "needs a mortality cube"),
        (lambda p: p.spread(color="red"), "did you mean .colors."),
        (lambda p: p.spread(colors=["rde"]), "no colour"),
        (lambda p: p.spread(ax=3), "give matplotlib axes"),
    ],
)
def test_a_bad_request_names_its_cause(cube, call, message):
    with pytest.raises(InputError, match=message):
        call(cube.mortgrid.plot)


def test_the_regime_figure_takes_the_cubes_own_labels(cube):
    figure = cube.mortgrid.plot.regimes(cube.measure[:2])
    assert len(figure.axes) == 3 * 2 + 1  # with the colour bar


@pytest.fixture(scope="module")
def future(simulated):
    data = simulated.sel(country=["SIM_STEADY"], sex=["male"], year=slice(1960, 2000))
    keys = {"models": ["lee_carter", "linear"], "jump_off_rates": "fitted", "workers": 0}
    return mortgrid.forecast(data, 2012, **keys)


def labels_of(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_a_plot_goes_on_the_users_axes_in_the_users_colours(cube):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    mine = "linear e0 fitted 20y"
    assert cube.mortgrid.plot.horizons(ax=left, colors={mine: "gold"}) is figure
    assert left.lines[labels_of(left.get_legend()).index(mine)].get_color() == "gold"
    assert not any([figure.get_suptitle(), figure.legends, right.has_data()])
    (note,) = left.texts
    assert note.get_text().startswith("Simulated")

    cube.mortgrid.plot.trajectories(ax=right, colors=["red", "blue"])
    women, men = figure.axes[2:]
    assert (women.get_title(), men.get_title()) == ("women", "men")
    assert men.get_position().x0 > women.get_position().x0 >= right.get_position().x0
    assert [line.get_color() for line in men.lines[:2]] == ["red", "blue"]
    with pytest.raises(InputError, match="6 panels"):
        cube.mortgrid.plot.regimes(ax=[left, right])


def test_without_its_caption_a_figure_still_says_that_the_data_is_simulated(cube):
    figure = cube.mortgrid.plot.heat_map(caption=False, figsize=(12, 3), cmap="Greens")
    assert figure.get_suptitle() == cube.title
    assert tuple(figure.get_size_inches()) == (12, 3)
    assert figure.axes[0].images[0].get_cmap().name == "Greens"
    assert not cube.drop_attrs().mortgrid.plot.spread(caption=False).get_suptitle()


def test_a_few_regions_are_named_in_the_regime_figure(cube):
    regions = cube.assign_coords(is_aggregate=("country", [True] * 4))
    figure = regions.mortgrid.plot.regimes("e0")
    assert "4 regions" in figure.get_suptitle()
    assert labels_of(figure.legends[0]) == cube.country_name.values.tolist()
    dots = figure.axes[0].collections[0]
    is_square = [
        len(path.vertices) == 5 and np.ptp(abs(path.vertices)) == 0 for path in dots.get_paths()
    ]
    second = cube.sel(STANDARD).sel(horizon=4, measure="e0").isel(country=1)
    levels = second.level.where(second.error.notnull()).to_series().dropna()
    np.testing.assert_allclose(np.sort(dots.get_offsets()[is_square, 0]), np.sort(levels))


def test_gains_go_on_from_the_last_observed_value(future, cube):
    panel = future.mortgrid.plot.gains().axes[0]
    _, observed, _, lee_carter, _ = panel.lines
    e0 = future.sel(measure="e0", model="lee_carter").squeeze()
    path = np.append(e0.trajectory.dropna("data_year"), e0.forecast)
    np.testing.assert_allclose(lee_carter.get_ydata(), np.diff(path)[-12:], atol=1e-5)
    seen = observed.get_ydata()
    np.testing.assert_allclose(seen[np.isfinite(seen)], np.diff(path)[:-12], atol=1e-5)
    from_1990 = cube.mortgrid.plot.gains("SIM_CRISIS", "male", jump_off_year=1990).axes[0]
    assert from_1990.lines[-1].get_xdata().tolist() == [1991, 1992, 1993, 1994]


def test_schedules_and_surfaces_join_observed_and_forecast_rates(future, simulated):
    figure = future.mortgrid.plot.schedules()
    assert labels_of(figure.legends[0]) == ["2000", *(f"{y}, forecast" for y in (2004, 2008, 2012))]
    expected = future.sel(model="lee_carter").squeeze()
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_ydata(), expected.mx[-1])
    drawn = future.mortgrid.plot.surface().axes[0].collections[0].get_array()
    np.testing.assert_array_equal(drawn, np.concatenate([expected.observed_mx, expected.mx]).T)
    (line,) = simulated.mortgrid.plot.schedules("SIM_CRISIS", "male", 1950).axes[0].lines
    observed = simulated.mx.sel(country="SIM_CRISIS", sex="male", year=1950)
    np.testing.assert_array_equal(line.get_ydata(), observed)


def test_the_target_and_the_ratios_of_topals_are_drawn_on_the_log_scale(simulated):
    fit = mortgrid.fit(simulated, "topals", country="SIM_STEADY", sex="male", years=(2000, 2019))
    target, first_ratio = fit.mortgrid.plot.parameters().axes[:2]
    np.testing.assert_allclose(target.lines[0].get_ydata(), np.log(fit.target))
    np.testing.assert_allclose(
        first_ratio.lines[0].get_ydata(), np.log(fit.risk_ratio.sel(knot=20))
    )


def test_errors_by_age_are_those_of_summary(simulated, validate):
    keys = {"countries": "SIM_STEADY", "jump_off_years": [2000, 2003], "horizon": 3, "by_age": True}
    ages = validate(simulated, models=["linear", "lee_carter"], indicators=["lx", "mx"], **keys)
    expected = ages.sel(indicator="mx").mortgrid.summary(["model", "age", "horizon"]).me
    for panel in ages.mortgrid.plot.errors_by_age(score="me").axes[:2]:
        model = panel.get_title().removesuffix(" mx")
        np.testing.assert_allclose(panel.collections[0].get_array(), expected.sel(model=model))
