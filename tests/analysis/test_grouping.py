"""The user's coordinates, extra dimensions, weights and scores, against plain xarray."""

import dask
import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from mortgrid import InputError


@pytest.fixture(scope="module")
def e0(cube):
    labels = {"indicator": "mx", "jump_off_rates": "observed", "base_period": "30y"}
    e0 = cube.sel(measure="e0", **labels)
    return e0.assign_coords(
        income=("country", ["low", "high", None, "low"]),
        decade=e0.jump_off_year // 10 * 10,
        family=("model", ["bilinear", "straight"]),
        era=(e0.jump_off_year + e0.horizon > e0.country.copy(data=[1970, 1980, 1990, 2000])),
    )


def assert_close(ours, expected):
    expected = expected.reset_coords(drop=True).astype(float)
    xr.testing.assert_allclose(ours.reset_coords(drop=True), expected.transpose(*ours.dims))


@settings(max_examples=15)
@given(
    st.lists(
        st.sampled_from(["income", "decade", "family", "era", "sex"]),
        min_size=1,
        max_size=3,
        unique=True,
    )
)
def test_any_coordinate_groups_as_in_pandas(e0, by):
    expected = abs(e0.error).astype(float).to_dataframe().dropna(subset="error").groupby(by).error
    ours = e0.mortgrid.summary(by)[["mae", "count"]].to_dataframe(by).query("count > 0")
    assert ours.index.tolist() == expected.mean().index.tolist()
    np.testing.assert_allclose(ours.mae, expected.mean())
    assert ours["count"].tolist() == expected.size().tolist()


def test_the_relatives_of_summary_take_coordinates_too(e0):
    low = e0.isel(country=[0, 3])
    for name, variable in [("ranking", "mae"), ("confidence_set", "p_value"), ("spread", "sd")]:
        grouped = getattr(e0.mortgrid, name)("income")[variable].sel(income="low", drop=True)
        assert_close(*xr.align(grouped, getattr(low.mortgrid, name)()[variable]))
    assert_close(e0.mortgrid.frontier("income").mae.sel(income="low"), low.mortgrid.frontier().mae)
    eighties = e0.sel(jump_off_year=slice(1980, 1989)).mortgrid.spread().sd
    assert_close(e0.mortgrid.spread("decade").sd.sel(decade=1980), eighties)


def test_categories_keep_their_order_and_a_users_own_regime_is_theirs(e0):
    bands = pd.cut(e0.horizon, [0, 1, 4], labels=["short", "long"])
    labelled = e0.assign_coords(band=("horizon", bands), regime=("country", [*"baab"]))
    result = labelled.mortgrid.summary(["band", "regime"])
    assert (result.band.values.tolist(), result.regime.values.tolist()) == (
        ["short", "long"],
        ["a", "b"],
    )
    expected = abs(e0.error.sel(horizon=1).isel(country=[1, 2])).mean()
    assert result.mae.sel(band="short", regime="a") == pytest.approx(expected)


def test_a_coordinate_that_cannot_group_says_why(e0):
    mixed = e0.assign_coords(odd=(("model", "sex"), [[0, 1], [1, 0]]), mae=e0.decade)
    with pytest.raises(InputError, match="odd lies along model and sex"):
        mixed.mortgrid.summary("odd")
    with pytest.raises(InputError, match="mae is the name of a score"):
        mixed.mortgrid.summary("mae")
    with pytest.raises(InputError, match="family cannot be used here"):
        e0.mortgrid.ranking("family")
    with pytest.raises(InputError, match="assign_coords"):
        e0.mortgrid.summary(e0.decade)
    with pytest.raises(InputError, match="did you mean 'income'"):
        e0.mortgrid.summary("incom")


def test_runs_that_were_concatenated_are_kept_apart_or_pooled(e0):
    other = e0.isel(country=[0, 1], jump_off_year=slice(20, None))
    other = other.assign(error=2 * other.error)
    runs = pd.Index(["old", "new"], name="run")
    both = xr.concat([e0, other], runs, join="outer", coords="different", compat="equals")
    apart = both.mortgrid.summary(["run", "model"])
    assert apart.run.values.tolist() == ["old", "new"]
    for label, run in zip(runs, (e0, other), strict=True):
        assert_close(apart.mae.sel(run=label), run.mortgrid.summary("model").mae)
    assert_close(both.mortgrid.summary("model")["count"], apart["count"].sum("run"))
    same = both.mortgrid.summary("run", common=["model", "run"]).mae
    assert same.sel(run="new") == pytest.approx(2 * same.sel(run="old"))
    assert both.mortgrid.ranking(["run", "region"]).mae.sel(run="new").notnull().all()
    assert both.mortgrid.without_shocks().mortgrid.with_regimes().regime.sizes["run"] == 2
    assert_close(
        both.mortgrid.robustness(2000).sel(run="old"),
        e0.mortgrid.robustness(2000).sortby("country"),
    )
    with pytest.raises(InputError, match="one run at a time; select one of old, new"):
        both.mortgrid.plot.horizons()


@pytest.fixture(scope="module")
def with_quantiles(simulated, validate):
    keys = {"models": ["lee_carter", "linear", "naive"], "measures": "e0", "horizon": 3}
    cube = validate(simulated, jump_off_years=[1995, 2010], quantiles=[0.1, 0.5, 0.9], **keys)
    return cube.squeeze()


@pytest.mark.parametrize("is_weighted", [False, True])
def test_scores_equal_those_of_the_package_scores(with_quantiles, is_weighted):
    cube = with_quantiles
    weights = cube.population_size.astype(float).reset_coords(drop=True) if is_weighted else None
    ours = cube.mortgrid.summary(["model", "horizon"], weights=weights)
    keys = {"preserve_dims": ["model", "horizon"], "weights": weights}
    observed = cube.observed.astype(float)
    forecast, quantiles = observed + cube.error, cube.forecast_quantile.astype(float)
    for name, theirs in {"me": "additive_bias", "mae": "mae", "mse": "mse", "rmse": "rmse"}.items():
        assert_close(ours[name], getattr(scores.continuous, theirs)(forecast, observed, **keys))
    low, high = (quantiles.sel(quantile=level, drop=True) for level in (0.1, 0.9))
    parts = scores.continuous.interval_score(low, high, observed, 0.8, **keys)
    for name, theirs in {
        "interval_score": "total",
        "width": "interval_width_penalty",
        "overprediction": "overprediction_penalty",
        "underprediction": "underprediction_penalty",
    }.items():
        assert_close(ours[name].sel(interval=0.8), parts[theirs])
    losses = [
        scores.continuous.quantile_score(quantiles.sel(quantile=p, drop=True), observed, p, **keys)
        for p in (0.1, 0.5, 0.9)
    ]
    assert_close(ours.quantile_loss, 2 * sum(losses) / 3)
    assert (ours["count"] == ours.quantile_count).all()
    assert (ours["count"] == 4 * 2 * 16).all()


def test_population_weights_are_the_exposures_of_the_jump_off_year(e0, simulated):
    sizes = simulated.exposure.sum("age").rename(year="jump_off_year").reset_coords(drop=True)
    sizes = sizes.sel(jump_off_year=e0.jump_off_year.values)
    expected = abs(e0.error).weighted(sizes).mean(set(e0.error.dims) - {"model"})
    for cube in (e0, e0.where(e0.horizon > 0)):
        assert_close(cube.mortgrid.summary("model", weights="population").mae, expected)
    for analysis in (e0.mortgrid.ranking, e0.mortgrid.confidence_set):
        assert analysis(weights="population").mae.values == pytest.approx(np.sort(expected))


def test_weights_are_matched_by_label_and_carry_through_a_mean_over(e0):
    by_code = dict(zip(e0.country.values[::-1], [4, 3, 2, 1], strict=True)) | {"other": 9}
    by_country = e0.mortgrid.summary("country").mae
    for weights in (by_code, pd.Series(by_code), [1, 2, 3, 4], "size"):
        labelled = e0.assign_coords(size=("country", [1, 2, 3, 4]))
        ours = labelled.mortgrid.summary([], mean_over="country", weights=weights).mae
        assert ours == pytest.approx(np.average(by_country, weights=[1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"SIM_STEADY": 1}, "they lack the country SIM_"),
        ([1, 2], "they have 2 along country, and the cube has 4"),
        ([1, 1, np.nan, 1], "some forecasts of SIM_.* have none"),
        ([1, 1, -1, 1], "none may be negative"),
        ([0, 0, 0, 0], "all of them are 0"),
        ([*"abcd"], "must be numbers"),
        (xr.DataArray([1, 2], dims="model"), "the same for every model"),
        (xr.DataArray([1], dims="year"), "the cube has no year"),
        ("populaton", 'give "population"'),
    ],
)
def test_weights_that_cannot_be_right_are_refused(e0, weights, message):
    with pytest.raises(InputError, match=message):
        e0.mortgrid.summary(weights=weights)


def test_rates_alone_have_no_population_weights(simulated, validate):
    cube = validate(simulated[["mx"]], jump_off_years=[2000, 2001], horizon=1)
    with pytest.raises(InputError, match="rates alone"):
        cube.mortgrid.summary(weights="population")
    with pytest.raises(InputError, match="run again if an earlier release made the store"):
        cube.drop_vars("population_size").mortgrid.summary(weights="population")


def test_a_users_score_is_the_mean_of_its_losses_and_ranks_the_methods(e0):
    def too_low(forecast, observed):
        return np.maximum(observed - forecast, 0) ** 3

    expected = (-e0.error.astype(float)).clip(min=0) ** 3
    expected = expected.mean(set(expected.dims) - {"model"})
    assert_close(e0.mortgrid.summary("model", scores=too_low).too_low, expected)
    ranked = e0.mortgrid.ranking(score={"cubed": too_low}, reference="linear")
    assert ranked.cubed.values == pytest.approx(np.sort(expected))
    assert ranked.skill.values == pytest.approx(1 - np.sort(expected) / expected[1].item())
    with pytest.raises(InputError, match="a loss for each forecast"):
        e0.mortgrid.summary(scores=lambda forecast, observed: np.median(forecast))
    with pytest.raises(InputError, match="the score score raised TypeError"):
        e0.mortgrid.summary(scores=lambda error: error)


@pytest.mark.filterwarnings("ignore:only .* errors count")
def test_rankings_by_intervals_take_the_windows_in_which_all_have_them(with_quantiles):
    cube = with_quantiles.copy(deep=True)
    cube.forecast_quantile.loc[{"model": "naive"}] = np.nan
    cube.forecast_quantile.loc[{"model": "linear", "jump_off_year": slice(None, 1999)}] = np.nan
    cube.forecast_quantile.loc[{"model": "linear", "country": cube.country[0]}] = np.nan
    shared = cube.drop_sel(model="naive").isel(country=slice(1, None), jump_off_year=slice(5, None))
    expected = shared.mortgrid.summary("model").sel(interval=0.8)
    for score in ("interval_score", "quantile_loss"):
        ranked = cube.mortgrid.ranking(score=score)
        assert ranked[score].values == pytest.approx(np.sort(expected[score]))
        assert ranked["rank"].values.tolist() == [1, 2]
        difference = cube.mortgrid.compare("lee_carter", "linear", score=score).difference
        assert difference == pytest.approx(-expected[score].diff("model").item())
    with pytest.raises(InputError, match=r"the cube has 0\.8, but not 0\.9"):
        cube.mortgrid.ranking(score="interval_score", interval=0.9)


def test_a_list_of_thresholds_cuts_into_ranges(cube, e0):
    size, change = abs(e0.error), e0.trend_change
    result = e0.mortgrid.summary("level", thresholds={"e0": {"level": [75, 60]}})
    assert result.level.values.tolist() == ["up to 60", "60 to 75", "over 75"]
    assert result.mae[1] == pytest.approx(size.where((e0.level > 60) & (e0.level <= 75)).mean())
    for key, cuts, label, is_in in [
        ("trend_change", [0.1, 0.3], "size over 0.3", abs(change) > 0.3),
        ("trend_change", [-0.1, 0.3], "up to -0.1", change <= -0.1),
        ("trend_direction", [0.1, 0.3], "slowed by 0.1 to 0.3", abs(change + 0.2) < 0.1),
    ]:
        result = e0.mortgrid.summary(key, thresholds={"e0": {"trend_change": cuts}})
        assert result.mae.sel({key: label}) == pytest.approx(size.where(is_in).mean())
        assert result["count"].sum() == size.count()
    mixed = cube.mortgrid.summary("level", thresholds={"e0": {"level": [60, 75]}})["count"]
    assert (mixed.sel(measure="edag0") > 0).values.tolist() == [False] * 3 + [True] * 2


def test_regimes_as_coordinates_group_and_mask_as_summary_does(e0, tmp_path):
    thresholds = {"e0": {"trend_change": 0.2}}
    with_regimes = e0.mortgrid.with_regimes(thresholds)
    for key in ("trend_direction", "regime", "level_class", "target_year", "target_shock"):
        expected = e0.mortgrid.summary(key.removesuffix("_class"), thresholds=thresholds).mae
        expected = expected.to_series().dropna().sort_index()
        grouped = abs(with_regimes.error).groupby(key).mean(...).to_series().dropna()
        assert grouped.to_dict() == pytest.approx(expected.to_dict(), rel=1e-5)
        ours = with_regimes.mortgrid.summary(key).mae.to_series().dropna()
        assert ours.to_dict() == pytest.approx(expected.to_dict())
    masked = with_regimes.where(with_regimes.trend_direction == "held").mortgrid.summary([])
    held = with_regimes.mortgrid.summary("trend_direction").sel(trend_direction="held")
    assert masked.mae == pytest.approx(held.mae)


def test_regimes_of_a_lazy_cube_are_read_only_when_they_are_used(cube):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    stored = cube.sel(measure=["e0"]).chunk(country=2)
    with dask.config.set(scheduler=refuse):
        lazy = stored.mortgrid.with_regimes().sel(horizon=2)
    means = abs(lazy.error).groupby("trend_direction").mean(...)
    assert means.chunks
    assert lazy.error.where(lazy.regime == "low static monotonic").chunks
    expected = stored.sel(horizon=2).mortgrid.summary("trend_direction", common=()).mae
    assert_close(expected.isel(measure=0).sortby("trend_direction"), means.compute())
