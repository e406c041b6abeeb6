import sys

import numpy as np
import pytest
import xarray as xr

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
    own = cube.sel(STANDARD).sel(horizon=4, measure="edag0")
    expected = np.column_stack(
        [own.trend_change.values.ravel(), (100 * own.error / own.observed).values.ravel()]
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
    own = cube.sel(STANDARD).sel(country="SIM_CRISIS", sex="male", measure="e0")
    for path in paths:
        year = int(path.get_xdata()[0]) - 1
        np.testing.assert_array_equal(path.get_ydata(), own.forecast.sel(jump_off_year=year))
    assert 5 < len(paths) <= 25
    assert observed.get_ydata()[-1] == own.trajectory[-1]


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
    own = cube.assign_coords(model=names, country_name=("country", [*names, "c", "d"]))
    assert getattr(own.mortgrid.plot, plot)("mx80")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.forecasts(), "country: choose one of"),
        (lambda p: p.regimes("e1"), "unknown measure"),
        (lambda p: p.heat_map(horizon=9), "the cube has 1 to 4"),
        (lambda p: p.trajectories(highlight="X"), "unknown country"),
        (lambda p: p.lexis(), "needs death rates"),
        (lambda p: p.parameters(), "needs a fit"),
    ],
)
def test_a_bad_request_names_its_cause(cube, call, message):
    with pytest.raises(InputError, match=message):
        call(cube.mortgrid.plot)


def test_the_regime_figure_takes_the_cubes_own_labels(cube):
    figure = cube.mortgrid.plot.regimes(cube.measure[:2])
    assert len(figure.axes) == 3 * 2 + 1  # with the colour bar
