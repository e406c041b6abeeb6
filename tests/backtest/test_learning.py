"""Models that learn from other populations."""

import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid import Group, InputError
from mortgrid.backtest.learning import ALONE, LEFT_OUT, Membership
from mortgrid.models.li_lee import LiLee
from mortgrid.status import Status
from tests.commands import assert_same_store

KEYS = {"sexes": "male", "jump_off_years": [1990, 2000], "measures": ["e0", "mx70"]}
WINDOW = {"sex": "male", "years": (1971, 2000), "open_age": 90}


def li_lee(**options):
    return {"li_lee": options}


def without(data, country, year):
    data = data.copy(deep=True)
    for name in data:
        data[name].loc[{"country": country, "year": year}] = np.nan
    return data


@pytest.mark.parametrize(
    ("names", "countries", "sexes"),
    [
        (["region"], ["CAN", "USA"], ["male"]),
        (["subregion", "JPN"], ["CAN", "JPN", "USA"], ["male"]),
        (["Oceania"], ["AUS", "NZL_NP"], ["male"]),
        (["SWE", "DNK"], ["DNK", "SWE"], ["male"]),
        (["sexes"], ["USA"], ["female", "male"]),
        (["sexes", "region"], ["CAN", "USA"], ["female", "male"]),
    ],
)
def test_a_group_is_a_list_a_region_or_both_sexes(hmd, names, countries, sexes):
    members = Membership(Group(names), hmd, "group").members(("USA", "male"))
    assert members == tuple((country, sex) for country in countries for sex in sexes)


def test_aggregates_are_members_only_by_name(simulated):
    data = simulated.assign_coords(is_aggregate=simulated.country == "SIM_CRISIS")
    assert len(Membership(Group(), data, "").members(("SIM_STEADY", "male"))) == 3
    named = Group(["all", "SIM_CRISIS"])
    assert len(Membership(named, data, "").members(("SIM_STEADY", "male"))) == 4


def test_an_unknown_member_is_named(simulated, validate):
    with pytest.raises(InputError, match=r"models\.li_lee\.group: .* did you mean 'SIM_STEADY'"):
        validate(simulated, models=li_lee(group=["SIM_STEDY"]))


def test_the_common_factor_is_lee_millers_for_the_pooled_counts(simulated):
    pooled = simulated[["deaths", "exposure"]].sum("country").expand_dims(country=["ALL"])
    common = mortgrid.fit(pooled.to_dataframe().reset_index(), "lee_miller", **WINDOW)
    # By default, the members that have zeros would share out their deaths before they are pooled.
    fit = mortgrid.fit(simulated, "li_lee", country="SIM_STEADY", zeros="half", **WINDOW)
    np.testing.assert_allclose(fit.common_bx, common.bx, atol=1e-9)
    np.testing.assert_allclose(fit.common_kt, common.kt, atol=1e-6)
    np.testing.assert_allclose(np.polyfit(fit.kt[:-1], fit.kt[1:], 1), [fit.c1, fit.c0])


def test_the_parameters_continue_into_the_forecast(simulated, validate):
    fit = mortgrid.fit(simulated, "li_lee", country="SIM_CRISIS", **WINDOW).sel(age=70, year=2000)
    k = fit.kt
    for _ in range(20):
        k = fit.c0 + fit.c1 * k if abs(fit.c1) < 1 else k
    by_hand = fit.ax + fit.common_bx * (fit.common_kt + 20 * fit.common_slope) + fit.bx * k
    cube = validate(simulated, models="li_lee", jump_off_rates="fitted", open_age=90, **KEYS)
    cell = cube.sel(country="SIM_CRISIS", jump_off_year=2000, horizon=20, measure="mx70")
    assert cell.forecast.item() == pytest.approx(np.exp(by_hand).item(), rel=1e-6)


@pytest.mark.parametrize("models", [li_lee(group="sexes"), "product_ratio"])
def test_the_sexes_do_not_drift_apart(hmd, validate, models):
    keys = {"jump_off_years": [1985, 1985], "horizon": 200, "measures": "mx70"}
    cube = validate(hmd.sel(country="NLD"), models=[models, "lee_carter"], **keys).squeeze()
    ratio = np.log(cube.forecast.sel(sex="male") / cube.forecast.sel(sex="female"))
    coherent, separate = abs(ratio.sel(horizon=200) - ratio.sel(horizon=150)).values
    assert coherent < separate / 10


def test_the_common_factor_is_fitted_once_for_each_window(simulated, validate, monkeypatch):
    calls, learn = [], LiLee.learn
    monkeypatch.setattr(LiLee, "learn", lambda *arguments: calls.append(0) or learn(*arguments))
    monkeypatch.setattr("mortgrid.engine.tasks.task_seconds", lambda *_: 0)  # a task for each block
    cube = validate(simulated, models="li_lee", **KEYS)
    assert (cube.status == Status.ok).sum() == 4 * 11
    assert len(calls) == 11 + 1  # and once for the women, with whom the men's outlook is compared


def test_a_member_with_a_gap_is_left_out_of_the_windows_that_touch_it(simulated, validate):
    keys = {"countries": "SIM_STEADY", "models": "li_lee", **KEYS}
    gap = validate(without(simulated, "SIM_CRISIS", 1965), **keys)
    absent, whole = (
        validate(d, **keys) for d in (simulated.drop_sel(country="SIM_CRISIS"), simulated)
    )
    touched = gap.jump_off_year < 1995
    xr.testing.assert_equal(gap.forecast, absent.forecast.where(touched, whole.forecast))
    assert gap.mortgrid.reasons()[["reason", "fits"]].values.tolist()[0] == [LEFT_OUT, 5]


def test_a_population_with_no_other_member_has_a_reason(simulated, validate):
    pair = without(simulated.sel(country=["SIM_CRISIS", "SIM_STEADY"]), "SIM_CRISIS", 1965)
    cube = validate(pair, countries="SIM_STEADY", models="li_lee", **KEYS).squeeze()
    assert cube.status.values.tolist() == [Status.insufficient_data] * 5 + [Status.ok] * 6
    alone = simulated.sel(country=["SIM_STEADY"], sex=["male"])
    cube = validate(alone, models=["naive", "li_lee", "product_ratio"], **KEYS)
    assert cube.mortgrid.reasons().reason.tolist() == [ALONE] * 2
    with pytest.raises(InputError, match=ALONE):
        validate(alone, models="li_lee")
    with pytest.raises(InputError, match=ALONE):
        mortgrid.fit(alone, "li_lee")


def test_with_rates_alone_the_members_weigh_the_same(simulated):
    rates = simulated[["mx"]].sel(age=slice(0, 90))
    mean = np.exp(np.log(rates.mx.where(rates.mx > 0)).mean("country", skipna=False))
    window = WINDOW | {"ages": (30, 79)}
    common = mortgrid.fit(mean.expand_dims(country=["ALL"]).fillna(0), "lee_miller", **window)
    fit = mortgrid.fit(rates, "li_lee", country="SIM_STEADY", **window)
    np.testing.assert_allclose(fit.common_kt, common.kt, atol=1e-6)


def test_a_revision_of_one_member_reaches_the_stored_forecasts_of_the_others(
    simulated, validate, tmp_path
):
    keys = {"countries": "SIM_STEADY", "models": ["li_lee", "product_ratio"], **KEYS}
    before = validate(simulated, store=tmp_path / "old", **keys).forecast.load()
    revised = simulated.copy(deep=True)
    for name in ("mx", "deaths"):
        revised[name].loc[{"country": "SIM_CRISIS", "year": 1996}] *= 1.1
    after = validate(revised, store=tmp_path / "old", **keys).forecast
    moved = (after != before).any(set(after.dims) - {"model", "jump_off_year"})
    assert moved.values.tolist() == [[False] * 6 + [True] * 5, [False] * 11]
    validate(revised, store=tmp_path / "fresh", **keys)
    assert_same_store(tmp_path / "old", tmp_path / "fresh", but_displaced=True)


@pytest.mark.parametrize("error", [KeyError, RuntimeError, ZeroDivisionError])
def test_an_error_in_a_groups_fit_is_the_status_of_its_windows(
    simulated, validate, monkeypatch, error
):
    learn = LiLee.learn

    def failing(model, members):
        if members.years[0, -1] == 1995:
            raise error("in 1995")
        return learn(model, members)

    monkeypatch.setattr(LiLee, "learn", failing)
    cube = validate(simulated, models=["li_lee", "naive"], **KEYS)
    is_at_fault = (cube.model == "li_lee") & (cube.jump_off_year == 1995)
    assert (cube.status == xr.where(is_at_fault, Status.failed, Status.ok)).all()
    assert f"the group's fit failed: {error.__name__}" in cube.mortgrid.reasons().reason[0]


@pytest.mark.parametrize("with_itself", [False, True])
@pytest.mark.parametrize(
    "names", [["all"], ["region"], ["subregion", "JPN"], ["SWE"], ["sexes"], ["sexes", "region"]]
)
def test_a_stand_in_has_the_same_group(hmd, names, with_itself):
    data = hmd.assign_coords(is_aggregate=hmd.country == "FIN")
    groups = Membership(Group(names, with_itself=with_itself, with_women=with_itself), data, "")
    labels = [(code, sex) for code in data.country.values for sex in ("female", "male", "total")]
    for label in labels:
        assert groups.members(groups.stand_in(label)) == groups.members(label)
    if names == ["all"] and not with_itself:
        assert len({*map(groups.stand_in, labels)}) == 3
