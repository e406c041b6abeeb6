import numpy as np
import pytest
import xarray as xr

import mortgrid
from mortgrid.report.life_table_sheets import name_stems
from mortgrid.status import BEYOND_EVIDENCE, Implausible
from tests.report.forecasts import ONE, book_of, front_of, table_of, valuation, with_remark


@pytest.fixture(scope="module")
def future():
    return valuation().squeeze()


@pytest.fixture(scope="module")
def book():
    return book_of(valuation())


def by_age(book, name):
    return table_of(book[name]).set_index("age").astype(float)


@pytest.mark.parametrize("column", ["qx", "mx", "ex"])
def test_each_method_has_its_tables_as_ages_by_years(book, future, column):
    for model in ("lee_carter", "linear"):
        table = by_age(book, f"SIM_STEA m {model} {column}")
        assert table.index.tolist() == list(range(60, 91))
        assert table.columns.tolist() == list(range(2021, 2051))
        np.testing.assert_allclose(table, future[column].sel(model=model).T, rtol=1e-6)


def test_a_cohort_table_runs_along_the_diagonal_of_observed_and_forecast_years(book, future):
    cohort, linear = by_age(book, "SIM_STEA m linear cohort qx")[1950], future.sel(model="linear")
    assert cohort[80] == pytest.approx(linear.qx.sel(age=80, year=2030).item(), rel=1e-6)
    observed = linear.observed_mx.sel(age=65, data_year=2015).item()
    assert cohort[65] == pytest.approx(observed / (1 + observed / 2), rel=1e-3)
    expected = linear.forecast.sel(measure="cohort_e65", year=2021).item()
    assert by_age(book, "SIM_STEA m linear cohort ex").loc[65, 1956] == pytest.approx(expected)


def test_the_measures_have_their_quantiles_and_stresses(book, future):
    table = table_of(book["Measures"]).query("method == 'lee_carter' and measure == 'annuity65'")
    annuity = future.sel(model="lee_carter", measure="annuity65")
    stress = annuity.forecast_quantile.sel(quantile=0.995)
    np.testing.assert_allclose(table["best estimate"], annuity.forecast, rtol=1e-6)
    np.testing.assert_allclose(table["99.5% quantile"], stress, rtol=1e-6)
    excess = stress / annuity.forecast - 1
    np.testing.assert_allclose(table["99.5% over best estimate"], excess, atol=1e-6)
    assert set(table.meaning) == {
        "the present value of an annuity of 1 a year from age 65, at 2.5% interest"
    }


def test_the_first_sheet_leads_with_the_key_figures(book, future):
    front = front_of(book)
    annuity = future.sel(model="lee_carter", measure="annuity65", year=2021)
    stress = annuity.forecast_quantile.sel(quantile=0.995)
    assert (
        f"{annuity.forecast:.2f} at 2.5% interest. Under the 99.5% stress it is {stress:.2f}"
        in (front)
    )
    parts = ["Simulated data", "Key figures", "Assumptions", "Contents", "Provenance"]
    assert sorted(parts, key=front.index) == parts
    assert future.attrs["fingerprint"] in front
    assert "grid.interest | 0.025" in front
    links = [cell.value for cell in book.worksheets[0]["A"] if cell.hyperlink]
    assert links == book.sheetnames[1:]


@pytest.mark.parametrize("rule", ["observed", "graduated", "fitted", "mean3", "residual3", "blend"])
def test_every_jump_off_rule_is_explained_in_words(rule):
    future = mortgrid.forecast("demo", 2022, jump_off_rates=rule, **ONE)
    assert f"{rule}: the forecast starts from the " in front_of(book_of(future))


def test_a_selection_of_variables_has_only_those_and_says_what_it_lost(future):
    book = book_of(future.sel(model="linear")[["qx"]])
    assert book.sheetnames == ["Assumptions", "SIM_STEADY male qx"]
    assert "Key figures" not in front_of(book)
    assert "without their flags of plausibility" in front_of(book)


def test_a_warning_is_not_repeated_as_a_note_and_a_flag_colours_the_tabs(future):
    cube = with_remark(future.sel(year=[2021, 2030]), f"ages were mended; all {BEYOND_EVIDENCE}")
    cube["implausible"] = cube.implausible.copy(data=[0, Implausible.rates_are_jagged])
    book = book_of(cube)
    assert front_of(book).count(BEYOND_EVIDENCE) == 1
    assert "A note on lee_carter, linear for SIM_STEADY: ages were mended." in front_of(book)
    coloured = [sheet.title for sheet in book if sheet.sheet_properties.tabColor]
    assert coloured == ["Measures", *(name for name in book.sheetnames if "linear" in name)]


@pytest.mark.parametrize("label", ["=1+1", "{=1+1}", "http://127.0.0.1/<script>'[a]:"])
def test_text_stays_text(future, label):
    cube = future.sel(model="linear", year=[2021]).assign_coords(country=label, country_name=label)
    long_table = xr.Dataset({"mae": ("model", [1.5])}, {"model": [label]})
    for book in map(book_of, (cube, long_table)):
        cells = [cell for sheet in book for row in sheet.rows for cell in row]
        assert {cell.data_type for cell in cells} == {"s", "n"}
        assert not any(cell.hyperlink.target for cell in cells if cell.hyperlink)
        assert book.worksheets[1]["A2"].value == label


def test_sheet_names_are_short_and_differ_whatever_their_case():
    labels = [(code, "male", method) for code in ("a/b", "A:B") for method in ("x", "y" * 40)]
    stems = name_stems(labels, ["qx", "cohort qx"])
    assert len({stem.casefold() for stem in stems}) == 4
    assert max(len(f"{stem} cohort qx") for stem in stems) == 31
    assert not set("".join(stems)) & set("/:")


@pytest.mark.parametrize("cohort", [False, True])
def test_observed_life_tables(simulated, cohort):
    keys = {"countries": ["SIM_STEADY"], "sexes": ["male"], "ages": [80, 90], "years": [2000, 2020]}
    tables = mortgrid.life_table(simulated, cohort=cohort, **keys)
    book = book_of(tables)
    assert front_of(book).startswith(f"Observed {'cohort' if cohort else 'period'} life tables")
    table = by_age(book, f"SIM_STEADY male {'cohort ' if cohort else ''}qx")
    np.testing.assert_allclose(table, tables.qx.squeeze().transpose("age", ...), rtol=1e-12)


def test_any_other_result_is_a_long_table(cube):
    part = cube.sel(measure="e0", country="SIM_STEADY", sex="male", horizon=1, indicator="mx")
    scores = part.mortgrid.summary(by=["model"])
    book = book_of(scores)
    table = table_of(book["Table"])
    assert table.model.tolist() == ["lee_carter", "linear"]
    np.testing.assert_allclose(table.mae, scores.mae.squeeze(), rtol=1e-6)
    assert cube.attrs["fingerprint"] in front_of(book)


def test_what_no_workbook_can_hold_is_refused_and_leaves_no_file(future, tmp_path):
    many = future[["qx"]].isel(year=[0], model=[0] * 501).assign_coords(model=range(501))
    for result, message in [
        (future[["forecast_path"]], "holds no sample paths"),
        (many.assign_coords(model=many.model.astype(str)), "more than 500 sheets"),
        (future.assign(status=future.status * 0), "has no forecast"),
    ]:
        with pytest.raises(mortgrid.InputError, match=message):
            result.mortgrid.export(tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())
