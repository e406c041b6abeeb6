"""The report's controls: each number of each selection against `summary`, and in a browser."""

import re
import shutil
import warnings

import numpy as np
import pytest

import mortgrid
from benchmarks.pages import run_config
from benchmarks.speed.browser import chromium
from mortgrid.analysis.same_years import same_years
from mortgrid.analysis.words import SEXES, number, span
from mortgrid.report.explorer import Explorer, Offer
from mortgrid.report.selections import periods_of
from mortgrid.report.study import Study
from mortgrid.report.world_map import world_map
from mortgrid.status import Status
from mortgrid.store.schema import CHOICES
from tests.commands import need

MARKUP = '<img src=x onerror="document.title=1"><a href="x">b</a>{{ 7*7 }}'
RANKING = {
    "MAE": ("mae", 1),
    "bias": ("me", 1),
    "RMSE": ("rmse", 1),
    "MAPE %": ("mape", 1),
    "skill, Lee-Carter %": ("skill_lee_carter", 100),
    "skill, no change %": ("skill_naive", 100),
    "failed %": ("failed_share", 100),
}


def selected(cube, measure, horizon, sex, years):
    sexes = [label for label in cube.sex.values if sex in ("all", SEXES[label])]
    labels = {"measure": measure, "horizon": int(horizon), "jump_off_year": slice(*years)}
    return cube.sel(sex=sexes, **labels).compute()


def assert_shown(shown, expected):
    """Check that a number on the page is the expected one, to its last digit."""
    text = str(shown).replace(",", "")
    last_digit = 10.0 ** -len(text.partition(".")[2]) if "e" not in text else abs(float(text)) / 10
    assert abs(float(text) - float(expected)) <= min(last_digit, 0.01) * 0.501 + 1e-6 * abs(
        float(text)
    )


def scores_of(selection, *by):
    """Return `summary` of each method that has errors, along `method_name`."""
    with warnings.catch_warnings(action="ignore"):
        ranked = selection.mortgrid.ranking(by)
        scores = selection.mortgrid.summary([*by, *CHOICES], common=CHOICES)
    return (
        ranked.assign(scores.sel({dim: ranked[dim].variable for dim in CHOICES}).data_vars)
        if "trend_direction" not in by
        else ranked
    )


def check_tables(selection, ranking, directions):
    """Check the two tables, each given as a list of rows by heading."""
    expected = scores_of(selection)
    assert ranking[0]["method"] == expected.method_name[0]
    for row in ranking:
        method = expected.sel(method_name=row["method"])
        for heading, (name, factor) in RANKING.items():
            assert_shown(row[heading], factor * method[name])
    by_direction = scores_of(selection, "trend_direction")
    for row in directions:
        scores = by_direction.sel(trend_direction=row["improvement"])
        assert int(row["forecasts"].replace(",", "")) == scores["count"].max()
        for heading in (heading for heading in row if ": " in heading):
            name, score = heading.split(": ")
            assert_shown(row[heading], scores[RANKING[score][0]].sel(method_name=name))
        if "its MAE" in row:
            assert_shown(row["its MAE"], scores.mae.sel(method_name=row["best method"]))
            assert_shown(row["its MAE"], scores.mae.min())
    assert len(directions) == by_direction["count"].any("method_name").sum()
    return expected


def shared_years(selection, method):
    errors = selection.error.sel({dim: method[dim].item() for dim in CHOICES})
    return same_years(errors.notnull())


def as_rows(table):
    return [dict(zip(dict(table["columns"]), row, strict=True)) for row in table["rows"]]


@pytest.fixture(scope="module")
def flawed(cube):
    """Some fits failed, and one country's series is short."""
    cube = cube.sel(measure=["e0", "edag0"], jump_off_rates=["observed"], horizon=[1, 4])
    cube = cube.sel(jump_off_year=slice(1990, 2009)).copy(deep=True)
    failed = {"model": "linear", "sex": "male", "jump_off_year": [1992, 2003]}
    short = {"country": cube.country[0], "jump_off_year": slice(None, 2006)}
    for where, status in [(failed, Status.failed), (short, Status.insufficient_data)]:
        cube.error.loc[where], cube.status.loc[where] = np.nan, status
    return cube


@pytest.fixture(scope="module")
def data(flawed):
    return Explorer(Study(flawed, None, None)).data()


@pytest.mark.parametrize(
    ("measure", "horizon", "sex", "period"),
    [("e0", 4, "all", "all"), ("edag0", 1, "men", "1990s"), ("e0", 4, "women", "2000s")],
)
@pytest.mark.filterwarnings("ignore:These methods failed")
def test_every_number_of_a_selection_is_that_of_summary(
    flawed, data, measure, horizon, sex, period
):
    scored = data["measures"][measure]["horizons"][horizon]
    view, names = scored["views"][sex][period], scored["methods"]
    selection = selected(flawed, measure, horizon, sex, data["periods"][period])
    tables = (as_rows(view["contents"][name]) for name in ("ranking", "directions"))
    best = check_tables(selection, *tables).isel(method_name=0)
    assert f"missed by {number(best.mae.item())} years" in view["contents"]["opening"]

    by_year = scores_of(selection, "jump_off_year").mae.sel(jump_off_year=view["byYear"]["x"])
    for method, line in zip(view["lines"], view["byYear"]["y"], strict=True):
        np.testing.assert_allclose(line, by_year.sel(method_name=names[method]), atol=0.0051)
    assert_shown(view["byHorizon"]["y"][0][-1], best.mae)

    countries, shared = view["countries"], shared_years(selection, best)
    assert countries["years"] == span(shared["jump_off_year"])
    for row in np.flatnonzero(countries["counts"]):
        years = shared["jump_off_year"] if countries["isShared"][row] else slice(None)
        scores = scores_of(selection.isel(country=[row]).sel(jump_off_year=years))
        assert countries["counts"][row] == scores["count"][0]
        assert names[countries["best"][row]] == scores.method_name[0]
        assert_shown(countries["bestMae"][row], scores.mae[0])
        for position, method in enumerate(countries["pair"]):
            assert_shown(countries["mae"][position][row], scores.mae.sel(method_name=names[method]))
            assert_shown(countries["bias"][position][row], scores.me.sel(method_name=names[method]))


def test_dots_and_lines_are_the_cubes_values(flawed, data):
    of_e0 = data["measures"]["e0"]
    standard = flawed.sel(measure="e0", model="lee_carter", indicator="mx", base_period="30y")
    standard, dots = standard.squeeze(), of_e0["horizons"][4]["dots"]
    for row in range(5):
        dot = standard.isel(country=dots["country"][row], sex=dots["sex"][row])
        dot = dot.sel(jump_off_year=dots["year"][row], horizon=4)
        for name in ("error", "level", "trend_change"):
            assert_shown(dots[name][row], dot[name])
    series = of_e0["series"]
    method, made = series["methods"].index("lee_carter mx 30y"), series["forecasts"][2]
    expected = standard.forecast[2].sel(jump_off_year=made["years"])
    np.testing.assert_allclose(made["values"][method], expected, atol=0.0051)


def test_the_opening_names_no_model_by_its_code(data):
    opening = data["measures"]["e0"]["horizons"][4]["views"]["all"]["all"]["contents"]["opening"]
    assert "against simulated data" in opening
    assert not re.search(r"lee_carter|linear|\bmx\b|30y|MAE|jump-off", opening)


def test_periods_are_decades_with_the_early_years_together():
    labels = [period.label for period in periods_of(np.arange(1780, 1975))]
    assert labels == ["all", "before 1950", "since 1950", "1950s", "1960s", "1970s"]
    assert [period.label for period in periods_of(np.arange(1991, 1999))] == ["all"]


def test_a_large_cube_offers_fewer_selections_but_always_the_first(flawed, monkeypatch):
    monkeypatch.setattr("mortgrid.report.explorer._MOST_SELECTIONS", 1)
    offer = Offer.of(Study(flawed, "edag0", 4))
    assert (offer.measures, offer.horizons, len(offer.periods)) == (["edag0"], [4], 1)


def test_the_map_has_countries_as_outlines_and_their_parts_as_dots(flawed):
    assert world_map(flawed) is None
    codes = ["GBR_SCO", "GBR_NP", "AUS", "900"]
    real = flawed.drop_vars("is_simulated").assign_coords(country=codes)
    paths = {codes[row]: path for row, _, path in world_map(real).places}
    assert {code: "a" in path for code, path in paths.items()} == {
        "GBR_NP": False,
        "AUS": False,
        "GBR_SCO": True,
    }
    britain, australia = (np.array(paths[c][1:].split()[:2], float) for c in ("GBR_NP", "AUS"))
    assert (australia > britain).all()  # to the right, and further down


@pytest.fixture(scope="module")
def browser():
    need(shutil.which("chromium"), "Chromium")
    with chromium() as browser:
        yield browser


def opened(browser, file, width, *, scripts=True):
    """The page once it is drawn, and a list that gathers its faults and its further requests."""
    viewport = {"width": width, "height": 800}
    page = browser.new_context(
        viewport=viewport, offline=True, java_script_enabled=scripts
    ).new_page()
    events = []
    for event in ("request", "pageerror", "console"):
        page.on(event, lambda source: events.append(getattr(source, "url", source)))
    page.goto(file.as_uri())
    if scripts:
        page.wait_for_selector("body[data-shown]")
    assert events.pop(0) == file.as_uri()
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate("Array.from(document.images, i => i.naturalWidth > 500)").count(False) == 0
    assert page.locator("img").count() >= 5
    assert file.stat().st_size < 15e6
    return page, events


def rows_of(page, selector):
    cells = "rows => rows.map(row => Array.from(row.cells, cell => cell.textContent.trim()))"
    headings, *rows = page.eval_on_selector_all(f"{selector} tr:not([hidden])", cells)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def check_page(page, selection):
    tables = (rows_of(page, f"[data-live={name}]") for name in ("ranking", "directions"))
    best = check_tables(selection, *tables).isel(method_name=0)
    assert f"missed by {number(best.mae.item())} years" in page.inner_text(".opening")
    assert f"In {best['count'].item():,} forecasts" in page.inner_text("#findings")
    return best


@pytest.fixture(scope="module", params=["hmd", "wpp"])
def real(request, shared, tmp_path_factory):
    """A real cube, and the file of its report."""
    folder = tmp_path_factory.mktemp("report")
    is_hmd = request.param == "hmd"
    cube = (
        mortgrid.open(request.getfixturevalue("hmd_run")) if is_hmd else run_config("wpp", folder)
    )
    cube.mortgrid.report(folder / "report.html")
    return cube, folder / "report.html"


@pytest.mark.slow
def test_the_page_follows_its_controls(real, browser):
    cube, file = real
    page, events = opened(browser, file, 1280)
    for measure, horizon, sex, period, years in [
        ("edag0", "10", "men", "1980s", (1980, 1989)),
        ("e0", "5", "women", "all", (None, None)),
    ]:
        for name, value in {
            "measure": measure,
            "horizon": horizon,
            "sex": sex,
            "period": period,
        }.items():
            page.select_option(f"#{name}", value)
        page.wait_for_selector(
            f"body[data-shown='measure={measure}&horizon={horizon}&sex={sex}&period={period}']"
        )
        best = check_page(page, selection := selected(cube, measure, horizon, sex, years))
        line = page.eval_on_selector("#by-year .plot", "plot => plot.data[0]")
        by_year = scores_of(selection, "jump_off_year").mae.sel(method_name=best.method_name.item())
        np.testing.assert_allclose(line["y"], by_year.sel(jump_off_year=line["x"]), atol=0.0051)
    assert page.locator("#countries").is_hidden()  # which is of the first selection

    australia = page.locator(f"#map [data-country='{cube.indexes['country'].get_loc('AUS')}']")
    page.select_option("#country", label="Sweden")
    australia.click()
    text = page.inner_text("#country-scores")
    first, last = re.search(r"Australia is scored on .* share, (\d+) to (\d+)", text).groups()
    scores = scores_of(selection.sel(country=["AUS"], jump_off_year=slice(int(first), int(last))))
    row = rows_of(page, "#country-scores")[0]
    assert_shown(row["MAE"], scores.mae.sel(method_name=best.method_name.item()))
    assert australia.text_content().endswith(f"MAE {row['MAE']}")
    assert "Advice for women" in text

    page.locator("#dots").scroll_into_view_if_needed()
    page.locator("#dots .point").first.hover(force=True)
    name = page.locator("#dots .hovertext tspan").first.text_content().removesuffix(", women")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_selector(f"#country-scores:has-text({name!r})")
    assert name in cube.country_name.values

    page.focus("#measure")
    for key in ("Tab", "Tab", "ArrowDown"):
        page.keyboard.press(key)
    page.wait_for_selector("body[data-shown*='sex=men']")
    page.click("text=Go back to it")
    page.wait_for_selector("#countries")
    assert not events


@pytest.mark.slow
def test_the_page_reads_without_scripts_and_its_tables_sort_on_a_phone(real, browser):
    cube, file = real
    page, events = opened(browser, file, 360, scripts=False)
    check_page(page, selected(cube, "e0", 20, "all", (None, None)))
    assert page.locator("#map svg").is_visible()
    assert not page.locator("select:visible").count()

    page, more_events = opened(browser, file, 360)
    assert page.locator("#countries tbody tr").count() == 2 * cube.sizes["country"]
    for is_reversed in (False, True):
        page.click("#countries th:has-text('bias')")
        rows = rows_of(page, ":nth-match(#countries table, 1)")
        values = [float(text) for row in rows for name, text in row.items() if "bias" in name]
        assert values == sorted(values, reverse=is_reversed)
    page.fill("input", "SWEDEN men")
    assert [row["code"] for row in rows_of(page, "#countries")] == ["SWE"]
    assert not events + more_events


@pytest.mark.slow
def test_names_from_users_files_stay_text(cube, browser, tmp_path):
    names = [MARKUP, "</script>" + "x" * 500, "c", "d"]
    labels = dict.fromkeys(("country_name", "region"), ("country", names))
    cube = cube.sel(indicator="mx", jump_off_rates="observed", base_period="30y")
    labels |= {"model": names[:2], "country": ["SWE", "DNK", "NOR", "FIN"]}
    file = tmp_path / "report.html"
    cube.drop_vars("is_simulated").assign_coords(labels).sel(horizon=[3, 4]).mortgrid.report(file)
    page, events = opened(browser, file, 360)
    assert MARKUP in [row["country"] for row in rows_of(page, "#countries")]
    page.select_option("#sex", "men")
    page.wait_for_selector("body[data-shown*='sex=men']")
    page.select_option("#country", "0")
    assert MARKUP in page.inner_text("#country-scores")
    line = page.locator("#by-year li").all_text_contents().index(MARKUP)
    point = [{"curveNumber": line, "pointNumber": 0}]
    page.eval_on_selector("#by-year .plot", "(plot, point) => Plotly.Fx.hover(plot, point)", point)
    assert page.text_content("#by-year .hovertext").startswith("<img src=x onerror")
    assert not page.locator("main a, main img[src=x]").count()
    assert page.title().endswith("(simulated data)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not events
