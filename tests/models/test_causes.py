"""The models cause_of_death and smoking."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import mortgrid
from mortgrid.errors import InputError
from mortgrid.lifetable.brass import Brass
from mortgrid.models.causes.fractions import Fractions
from mortgrid.models.causes.names import named
from mortgrid.sources.fractions import read_fractions
from mortgrid.status import Status
from tests.causes import STARTS, with_causes

GRID = {
    "jump_off_years": [1990, 1992],
    "jump_off_rates": ["fitted", "observed", "blend"],
    "measures": ["e0", "e65", "mx7", "mx80"],
}
AGES, YEARS, H = np.arange(101), np.arange(1961, 1991), np.arange(1, 21)
BASE = 1e-4 * np.exp(0.07 * AGES)


@pytest.fixture(scope="module")
def data(simulated):
    return simulated.sel(country=["SIM_CRISIS", "SIM_STEADY"], year=slice(1955, 2005))


def assert_alike(cube, first, second, names=("forecast",)):
    assert (cube.status == Status.ok).all()
    for name in names:
        np.testing.assert_allclose(*(cube[name].sel(model=m) for m in (first, second)), rtol=1e-6)


def test_one_cause_alone_is_the_all_cause_forecast(data, validate):
    models = ["linear", "cause_of_death"]
    cube = validate(with_causes(data, {}), models=models, quantiles=[0.1], **GRID)
    assert_alike(cube, *models, ["forecast", "forecast_quantile"])


def test_all_causes_in_one_group_with_a_target_are_the_model_target(data, validate):
    whole = {"groups": {"all": ["heart", "lung cancer", "new", "rest"]}, "targets": {"all": 0.012}}
    cube = validate(with_causes(data), models={"target": {}, "cause_of_death": whole}, **GRID)
    assert_alike(cube, "target", "cause_of_death")


def exact(trends):
    """Simulated, without noise: each cause is `BASE` times its own function of the year."""
    factors = xr.Dataset({name: ("year", own) for name, own in trends.items()}, {"year": YEARS})
    exposure = xr.DataArray(1e5).expand_dims(country=["SIM"], sex=["male"], age=AGES, year=YEARS)
    deaths = exposure * xr.DataArray(BASE, {"age": AGES}) * factors.to_dataarray("cause")
    by_cause = deaths.rename(age="cause_age")
    return xr.Dataset(
        {"deaths": deaths.sum("cause"), "exposure": exposure, "deaths_by_cause": by_cause}
    )


def growth(validate, data, **options):
    """The forecast at age 60, in units of `BASE`."""
    cube = validate(data, models={"cause_of_death": options}, measures="mx60")
    return cube.forecast.squeeze().values / BASE[60]


def test_each_cause_keeps_its_own_trend_or_goes_to_its_target(validate):
    t = YEARS - 1990
    data = exact({"falling": np.exp(-0.04 * t), "rising": 0.3 * np.exp(0.01 * t), "none": 0 * t})
    expected = np.exp(-0.04 * H) + 0.3 * np.exp(0.01 * H)
    np.testing.assert_allclose(growth(validate, data), expected, rtol=1e-5)
    found = growth(validate, data, targets={"rising": 0.1}, convergence_years=1)
    np.testing.assert_allclose(found, np.exp(-0.04 * H) + 0.3 * 0.9**H, rtol=1e-5)


@pytest.mark.parametrize("most", [1, 2, 5])
def test_an_epidemic_from_nothing_levels_off(validate, most):
    t = YEARS - 1990
    data = exact({"old": np.exp(-0.03 * t), "new": 0.1 * np.exp(0.4 * t) * (t > -8)})
    new = growth(validate, data, most_growth=most) - np.exp(-0.03 * H)
    np.testing.assert_allclose(new[7:], 0.1 * most, rtol=1e-4)


def test_a_cause_with_zeros_has_the_slope_of_a_poisson_regression():
    from statsmodels.api import GLM, families

    counts = np.random.default_rng(0).poisson(2 * np.exp(-0.05 * np.arange(30)))
    counts[-1] += 1
    data = exact({"rare": counts / (1e5 * BASE[60]), "common": 1 + 0.0 * YEARS})
    assert counts.min() == 0 < counts[-1]
    total = data.deaths.sel(age=60).values.ravel()
    glm = GLM(counts, np.vander(np.arange(30), 2), families.Poisson(), exposure=total).fit()
    slope = mortgrid.fit(data, "cause_of_death").slope.sel(cause="rare", age=60)
    assert slope == pytest.approx(glm.params[0] + np.polyfit(YEARS, np.log(total), 1)[0], abs=1e-6)


def test_the_smallest_of_many_causes_are_one_unless_they_have_a_target():
    data = exact({f"c{size}": np.full(30, size / 20) for size in (1, 5, 2, 4, 3, 0)})
    fit = mortgrid.fit(data, "cause_of_death", most_causes=3, targets={"c1": 0.02})
    shares = fit.share.sel(age=50).to_series().to_dict()
    assert shares == pytest.approx({"c1": 1 / 15, "c4": 4 / 15, "c5": 5 / 15, "other": 5 / 15})


BRASS = Brass(BASE, np.ones(101), np.searchsorted(STARTS, AGES, "right"))


@given(st.lists(st.floats(0.05, 5), min_size=STARTS.size, max_size=STARTS.size))
def test_brass_keeps_each_groups_survival(factors):
    hazards = BRASS.abridged(BASE) * factors
    mx = BRASS.expanded(hazards)
    assert (mx > 0).all()
    np.testing.assert_allclose(BRASS.abridged(mx), hazards, rtol=1e-9)


def test_brass_recovers_a_schedule_of_its_own_model():
    standard = np.exp(-BASE.cumsum())
    survivors = 1 / (1 + np.exp(-0.4 + 1.2 * np.log((1 - standard) / standard)))
    mx = -np.diff(np.log(survivors), prepend=0)
    np.testing.assert_allclose(BRASS.expanded(BRASS.abridged(mx))[:95], mx[:95], rtol=1e-9)


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (["2"], ["interm 2", "2"]),
        (["2..10"], ["interm 2", "interm 10", "2"]),
        (["interm 10..19"], ["interm 10", "interm 19"]),
        (["C00..C97"], ["C02", "C34"]),
        (["heart  DISEASE", "c34"], ["C34", "Heart disease"]),
    ],
)
def test_causes_are_named_by_label_number_or_range(wanted, expected):
    causes = ["interm 2", "interm 10", "interm 19", "2", "C02", "C34", "I02", "Heart disease"]
    assert [causes[at] for at in named(wanted, causes)] == expected


def test_icd_codes_span_letters_and_take_in_their_parts():
    causes = ["C33", "C340", "C34.9", "C50", "C81-C96", "C00-D48", "V01", "X60", "Y89", "Y90"]
    assert named(["V01..Y89"], causes) == [6, 7, 8]
    assert named(["C33..C34"], causes) == named(["C33", "c34"], causes) == [0, 1, 2]
    assert named(["C00..C97"], causes) == [0, 1, 2, 3, 4]
    assert named(["C34.9"], causes) == [2]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("cause_of_death", {"groups": {"a": ["hart"]}}, "groups.a: .*heart"),
        ("cause_of_death", {"groups": {"a": "heart", "b": "heart"}}, "heart is in both a and b"),
        ("cause_of_death", {"groups": {"a": "heart"}, "targets": {"heart": 0.1}}, "targets"),
        ("cause_of_death", {"targets": {"heart": 2}}, "targets.heart"),
        ("smoking", {"lung_cancer": "lungs"}, "lung_cancer: .*lung cancer"),
        ("smoking", {"relative_risks": {"male": [2, 3]}}, "one for each of 5"),
        ("smoking", {"smoker_rates": {"male": 1}}, "higher rates"),
        ("smoking", {"group": "sexes"}, "li_lee"),
        ("smoking", {"ages": [55, 89]}, "span 35 to 80"),
        ("smoking", {"fractions": "absent.csv"}, "models.smoking.fractions: .*absent.csv"),
        ("smoking", {"fractions": 0.2}, "fractions: a source is a path"),
    ],
)
def test_a_bad_option_is_named(data, model, options, message):
    with pytest.raises(InputError, match=message):
        mortgrid.validate(with_causes(data), models={model: options})


def test_what_lacks_causes_says_so_and_other_models_are_as_before(data, validate):
    some = with_causes(data)
    is_known = (some.country == "SIM_STEADY") & (some.year > 1961)
    some["deaths_by_cause"] = some.deaths_by_cause.where(is_known)
    cube = validate(some, models=["lee_carter", "cause_of_death", "smoking"], **GRID)
    xr.testing.assert_equal(
        cube.forecast.sel(model=["lee_carter"]), validate(data, **GRID).forecast
    )
    own = cube.status.sel(model=["cause_of_death", "smoking"])
    assert (own.sel(country="SIM_CRISIS") == Status.not_applicable).all()
    assert (own.sel(country="SIM_STEADY") == [Status.insufficient_data, 1, 1]).all()
    reasons = cube.mortgrid.reasons().reason.tolist()
    assert "the model needs deaths by cause, which the population lacks" in reasons
    assert "the base period includes a year without deaths by cause" in reasons


def test_a_revision_of_the_causes_alone_is_noticed(data, validate, tmp_path):
    keys = {"models": "cause_of_death", **GRID}
    before = validate(with_causes(data), store=tmp_path / "run.zarr", **keys).forecast.load()
    revised = with_causes(data, {"heart": lambda x, t: 0.9 * 0.97 ** (t - 1955) + 0 * x})
    after = validate(revised, store=tmp_path / "run.zarr", **keys).forecast
    xr.testing.assert_equal(after, validate(revised, **keys).forecast)
    assert not after.equals(before)


def table(value, years=(1950, 2030)):
    cells = pd.MultiIndex.from_product([["female", "male"], [35, 50, 65, 80], years])
    frame = cells.to_frame(False, ["sex", "age", "year"])
    return frame.assign(age=frame.age.replace(80, "80+"), fraction=value(frame))


@pytest.mark.parametrize("method", ["lee_carter", "li_lee"])
@pytest.mark.slow
def test_fractions_of_zero_give_the_plain_model(data, validate, method):
    zeros = {"method": method, "fractions": table(lambda rows: 0.0)}
    none = {"kind": "smoking", "method": method, "confounding": 1}
    models = {method: {}, "smoking": zeros, "estimated": none}
    cube = validate(with_causes(data), models=models, quantiles=[0.9], **GRID)
    for model in ("smoking", "estimated"):
        assert_alike(cube, method, model, ["forecast", "forecast_quantile"])


def test_the_fraction_is_that_of_the_published_risks():
    """Half way from never-smokers to smokers, with half of an excess risk of 1.8."""
    data = exact({"lung cancer": 1 + 0.0 * YEARS, "rest": 1 + 0.0 * YEARS})
    never = np.array([0, 7.3, 14, 20, 27, 35])[np.searchsorted([35, 60, 65, 70, 75], AGES, "right")]
    data.deaths_by_cause.loc[{"cause": "lung cancer"}] = xr.DataArray(
        never * (1 + 24.97) / 2 * np.where(AGES < 80, 1, 9), {"cause_age": AGES}
    )
    fraction = mortgrid.fit(data, "smoking").fraction.sel(year=1980)
    np.testing.assert_allclose(fraction, np.where(AGES < 35, 0, 0.45 / 1.45), atol=1e-4)


def test_a_wave_of_cohorts_moves_on_to_the_older_ages():
    centres, years = np.arange(42.5, 80, 5), np.arange(1961, 2011)
    odds = 0.6 * np.exp(-(((years[:, None] - centres - 1930) / 25) ** 2))
    truth = Fractions(np.arange(40, 80, 5), years, odds / (1 + odds), centres)
    projected = truth.in_years(years[:30]).by_cohort(20).values
    np.testing.assert_allclose(projected[:, 4:], truth.values[29:, 4:], atol=0.01)
    assert projected[:, 4].argmax() == pytest.approx(2.5, abs=1)  # a peak that was still to come


def test_a_table_of_the_past_gives_away_no_later_year(data, validate):
    years = range(1950, 2006, 5)
    tables = [
        table(lambda r, top=top: np.where(r.year > 1992, top, (r.year - 1940) / 200), years)
        for top in (0.1, 0.6)
    ]
    models = {f"s{at}": {"kind": "smoking", "fractions": own} for at, own in enumerate(tables)}
    cube = validate(data, models=models, **GRID)
    assert_alike(cube, *models)
    assert "conditional_models" not in cube.attrs


def test_a_period_of_fractions_is_used_only_once_it_has_ended(data):
    fits = []
    for top in (0.1, 0.6):
        rows = table(lambda r, top=top: np.where(r.year == 1990, top, 0.2), range(1960, 1995, 5))
        rows["year"] = [f"{year}-{year + 4}" for year in rows.year]
        keys = {"country": "SIM_STEADY", "sex": "male", "years": [1962, 1992]}
        fits.append(mortgrid.fit(data, "smoking", fractions=rows, **keys).fraction)
    xr.testing.assert_equal(*fits)


@pytest.mark.slow
def test_supplied_future_fractions_are_used_and_labelled(cli, data, validate, tmp_path):
    table(lambda rows: np.where(rows.year > 1990, 0.0, 0.2), (1950, 1990, 2000)).to_csv(
        tmp_path / "f.csv"
    )
    options = dict.fromkeys(["fractions", "future_fractions"], str(tmp_path / "f.csv"))
    models, store = {"lee_carter": {}, "smoking": options}, tmp_path / "run.zarr"
    cube = validate(data, models=models, store=store, **GRID | {"jump_off_rates": "observed"})
    plain, own = cube.forecast.sel(jump_off_year=1990, measure="mx80").transpose("model", ...)
    expected = np.broadcast_to(0.8 / (1 - 0.02 * (10 - H).clip(0)), own.shape)
    np.testing.assert_allclose(own / plain, expected, rtol=1e-5)

    label = "conditional on the supplied future fractions"
    cube.mortgrid.report(tmp_path / "report.html", horizon=5)
    assert f"smoking are {label}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert label in cube.mortgrid.reasons().reason.item()
    assert label in cube.mortgrid.recommend("SIM_STEADY", "male", 5).advice
    assert label in cli("summary", store)[2]
    assert label not in cli("summary", store, "--select", "model=lee_carter")[2]


@pytest.mark.parametrize(
    ("value", "message"), [(25.0, "scale = 0.01"), (np.nan, "is missing"), (-0.1, "negative")]
)
def test_a_bad_fraction_is_refused(data, value, message):
    rows = table(lambda rows: np.where(rows.index == 2, value, 0.1))
    with pytest.raises(InputError, match=message):
        mortgrid.validate(data, models={"smoking": {"fractions": rows}})


FRACTIONS = {
    "beside rates": lambda rows: rows.assign(mx=0.01, deaths=100),
    "an underscore": lambda rows: rows.rename(columns={"fraction": "smoking_fraction"}),
    "per cent": lambda rows: rows.assign(fraction=25).rename(columns={"fraction": "saf_%"}),
    "signs too": lambda rows: rows.assign(fraction="25%").rename(columns={"fraction": "SAF (%)"}),
    "named": lambda rows: {
        "table": rows.assign(mx=0.01).rename(columns={"fraction": "anteil"}),
        "columns": {"value": "anteil"},
    },
    "by sex": lambda rows: rows.pivot(
        index=["age", "year"], columns="sex", values="fraction"
    ).add_prefix("saf_"),
}


@pytest.mark.parametrize("layout", FRACTIONS)
def test_the_column_of_fractions_is_the_one_that_is_read(layout):
    pieces, _ = read_fractions(FRACTIONS[layout](table(lambda rows: 0.25)))
    assert [piece.sex for piece in pieces] == ["female", "male"]
    np.testing.assert_allclose([piece.values for piece in pieces], 0.25)


def test_death_rates_are_not_taken_for_fractions():
    with pytest.raises(InputError, match="no column that is recognised as fractions"):
        read_fractions(table(lambda rows: 0.01).rename(columns={"fraction": "mx"}))
