import io
import json
import os
import re
import shutil
from datetime import UTC, datetime
from types import SimpleNamespace

import pandas as pd
import pytest

import mortgrid
from benchmarks import un_files
from mortgrid.backtest import model_steps
from mortgrid.store import history
from mortgrid.store.addresses import locate
from mortgrid.store.lock import locked
from tests.commands import ROOT, assert_same_store, command, contents, flip_bit, records
from tests.hmd_files import write_hmd
from tests.un_site import CATALOGUE, DEATHS, STANDARD, zipped

CONFIG = '[data]\nsource = "hmd"\n[grid]\nmodels = ["lee_carter", "linear"]\nhorizon = 5\n'


@pytest.fixture
def publish(tmp_path, simulated, monkeypatch):
    """Write a country's files as they stand in some year."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(CONFIG)

    def write(code, last_year):
        data = simulated.sel(country=code, year=slice(1975, last_year))
        write_hmd(tmp_path / "hmd", data, prefix=f"{code[4:7]}.", name=code)

    for code in ("SIM_CRISIS", "SIM_STEADY"):
        write(code, 2010)
    return write


@pytest.fixture
def update(cli, monkeypatch):
    """Reports take seconds, so they are blank unless asked for."""

    def run(*more, code=0, out="out", report=False):
        with monkeypatch.context() as patch:
            if not report:
                for module in ("cli.report", "report.page"):  # the importer first, to keep its own
                    patch.setattr(f"mortgrid.{module}.render", lambda *_, **__: "<html>")
            result = cli("update", "run.toml", "--out", out, "--workers", 0, *more)
        assert result[0] == code, result
        return result[1] + result[2]

    return run


def fail():
    raise OSError("the disk has gone")


def stores(tmp_path):
    return sorted(tmp_path.glob("out/*.zarr"))


@pytest.mark.slow
def test_each_change_gives_a_dated_store_and_nothing_else_does(publish, update, tmp_path, cli):
    update()
    (first,), before = stores(tmp_path), contents(tmp_path / "out/latest")
    assert abs(datetime.now(UTC).date() - datetime.fromisoformat(first.stem).date()).days <= 1
    publish("SIM_STEADY", 2010)
    said = update()
    assert ("Nothing has changed" in said, "Read" in said) == (True, False)
    (tmp_path / "hmd/notes.md").write_text("mine")
    assert "the files differ, but their data does not" in update()
    assert "Read" not in update()

    publish("SIM_STEADY", 2011)
    said = update()
    assert "of 2 countries, 1 unchanged, 1 with other years" in said
    assert (tmp_path / "out/latest").resolve() == stores(tmp_path)[1]
    assert_same_store(first, before)
    cli("run", "run.toml", "--out", "fresh", "--workers", 0)
    assert_same_store(tmp_path / "out/latest", tmp_path / "fresh")

    (tmp_path / "run.toml").write_text(CONFIG.replace(', "linear"', ""))
    assert "8 of 8 blocks are up to date" in update()
    assert (len(stores(tmp_path)), mortgrid.open("out").sizes["model"]) == (3, 1)


@pytest.mark.slow
def test_each_store_has_a_report_of_what_changed_which_is_no_data(publish, update, tmp_path):
    update(out="hmd/out")
    assert "Read" not in update(out="hmd/out")
    publish("SIM_STEADY", 2011)
    update(out="hmd/out", report=True)
    first, second, latest = (file.read_text() for file in sorted(tmp_path.glob("hmd/out/*.html")))
    assert first != second == latest
    assert re.search("What changed</h2>.*of 2 countries, 1 unchanged, 1 with other", latest, re.S)


@pytest.mark.slow
def test_the_pointer_moves_only_on_success_and_the_next_update_resumes(
    publish, update, tmp_path, monkeypatch, cli
):
    update()
    first, forecast = mortgrid.open("out/latest"), model_steps.forecast_population
    publish("SIM_STEADY", 2011)
    with monkeypatch.context() as patch:
        patch.setattr(
            model_steps,
            "forecast_population",
            lambda *a, **k: forecast(*a, **k) if a[0].population.years[-1] < 2011 else fail(),
        )
        assert "the same command resumes" in update(code=1)
    assert (tmp_path / "out/latest").resolve() == stores(tmp_path)[0]
    assert re.findall(r"zarr: (\w+)", cli("status", "out")[1]) == ["complete", "unfinished"]

    (tmp_path / "hmd/STE.Deaths_1x1.txt").write_text("<html>Log in</html>")
    update(code=2)
    publish("SIM_STEADY", 2011)
    update()
    assert len(stores(tmp_path)) == 2
    assert (tmp_path / "out/latest").resolve() == stores(tmp_path)[1]
    assert first.load().jump_off_year[-1] == 2010  # a lazy cube stays with its own store


@pytest.mark.slow
def test_a_death_just_after_the_pointer_moved_never_overwrites_that_store(
    publish, update, tmp_path, monkeypatch
):
    point_to = history.point_to
    with monkeypatch.context() as patch:
        patch.setattr(history, "point_to", lambda *a: (point_to(*a), fail()))
        update(code=1)
    before = contents(stores(tmp_path)[0])
    publish("SIM_STEADY", 2011)
    update()
    assert len(stores(tmp_path)) == 2
    assert_same_store(stores(tmp_path)[0], before)


def test_a_first_update_that_dies_before_its_report_is_finished_by_the_next(
    publish, update, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("mortgrid.cli.update._report", lambda *_: fail())
        update(code=1)
    assert "12 of 12 blocks are up to date" in update()
    (store,) = stores(tmp_path)
    assert (tmp_path / "out/latest").resolve() == store
    assert {file.stem for file in tmp_path.glob("out/*.html")} == {store.stem, "latest"}


def test_a_folder_that_is_busy_or_not_for_updates_is_left_alone(publish, update, tmp_path, cli):
    with locked(locate("out/.locks"), ""):
        assert "in use by another run" in update(code=1)
    (tmp_path / "out/latest").write_text("my notes")
    assert "is not mortgrid's pointer" in update(code=2)
    shutil.rmtree("out")
    cli("ingest", "hmd", "--out", "out")
    assert "is a store" in update(code=2)


@pytest.mark.slow
def test_a_result_is_safe_from_run_and_replaced_if_it_is_damaged_or_deleted(
    publish, update, tmp_path, cli
):
    update()
    whole = contents(tmp_path / "out/latest")
    code, _, said = cli("run", "run.toml", "--out", "out/latest")
    assert (code, "is a result of `update`" in said) == (2, True)
    (tmp_path / "out/latest/error/c.0.0.0.0.0.0.0.0.0").unlink()
    assert "11 of 12 blocks are up to date" in update()
    assert_same_store(tmp_path / "out/latest", whole)
    publish("SIM_STEADY", 2011)
    update()
    shutil.rmtree(stores(tmp_path)[-1])
    assert "has no latest store" in cli("summary", "out")[2]
    assert f"Reusing out/{stores(tmp_path)[1].name}" in update()


@pytest.mark.parametrize(
    "file", ["error/c.0.0.0.0.0.0.0.0.0", "horizon/c.0", "mortality/mx/c.1.0.0.0", "zarr.json"]
)
@pytest.mark.slow
def test_a_flipped_bit_is_found_and_mended(publish, update, tmp_path, cli, file):
    update()
    (first,), whole = stores(tmp_path), contents(tmp_path / "out/latest")
    flip_bit(first / file, 8 * len(whole[file]) - 3)
    assert "`mortgrid update` with its config" in "".join(cli("status", "out")[1:])
    assert "is damaged" in update()
    for store in (first, tmp_path / "out/latest"):
        assert_same_store(store, whole)
    assert "Nothing has changed" in update()


@pytest.mark.slow
def test_undoing_a_mistaken_edit_computes_nothing(publish, update, tmp_path):
    update()
    (tmp_path / "run.toml").write_text(CONFIG.replace("horizon = 5", "horizon = 2"))
    update()
    (tmp_path / "run.toml").write_text(CONFIG)
    assert "12 of 12 blocks are up to date" in update()


@pytest.mark.slow
def test_a_users_failed_fits_are_tried_again_and_make_a_store_only_if_they_succeed(
    publish, update, tmp_path, monkeypatch
):
    def fragile(window, horizon):
        if os.environ.get("OUTAGE") == window.country:
            raise ConnectionError
        return window.values[[-1] * horizon]

    point = SimpleNamespace(load=lambda: fragile)
    monkeypatch.setattr("mortgrid.config.models.installed", lambda: {"fragile": point})
    (tmp_path / "run.toml").write_text(CONFIG.replace("linear", "fragile"))
    monkeypatch.setenv("OUTAGE", "STE")
    update()
    assert "its 14 failed fits have failed again" in update()
    assert len(stores(tmp_path)) == 1
    monkeypatch.delenv("OUTAGE")
    assert "Trying 14 failed fits again" in update()
    assert (mortgrid.open("out").status == 1).all()
    assert "Read" not in update()


@pytest.mark.slow
def test_the_uns_corrections_and_next_revision_are_noticed(site, update, tmp_path):
    def offer(revision, locations, last_year):
        catalogue = json.loads(site.files[CATALOGUE])
        years = range(last_year - 3, last_year + 1)
        for path in un_files.write_pair(tmp_path / "site", locations, years):
            name = path.name.replace(f"{years[0]}-", "1950-").replace("WPP2024", f"WPP{revision}")
            site.files[f"{STANDARD}CSV_FILES/{name}"] = path.read_bytes()
            catalogue = [catalogue, {"Path": f"{STANDARD.removeprefix('/wpp')}CSV_FILES/{name}"}]
        site.files[CATALOGUE] = json.dumps(catalogue).encode()

    (tmp_path / "run.toml").write_text('[data]\nsource = "wpp2024"\n[grid]\nbase_periods = [2]\n')
    with_corrections = site.files[CATALOGUE]
    site.files[CATALOGUE] = with_corrections.replace(b"_update.zip", b".pdf")
    update()
    said = update()
    assert ("Nothing has changed" in said, "Downloading" in said) == (True, False)

    site.files[CATALOGUE] = with_corrections
    assert re.search(
        r"2 countries, (1 revised, 1 unchanged|1 unchanged, 1 revised).*TGO", update(), re.S
    )
    site.files[f"{STANDARD}WPP2024_CSV_files_update.zip"] = zipped({"readme.txt": "withdrawn"})
    assert "Wrote" in update()

    site.faults[DEATHS] = [503] * 4
    assert "answers 503" in update(code=1)

    site.files[CATALOGUE] = json.dumps(
        [json.loads(with_corrections), {"Path": "WPP2026_x.pdf"}]
    ).encode()
    assert re.search("lists files of WPP 2026, but not.*Nothing has changed", update(), re.S)
    offer(2026, [392, 768], 2025)
    assert "Nothing has changed" in update("--keep-revision")
    assert "from wpp2024 to wpp2026" in update()
    cube = mortgrid.open("out")
    assert (cube.wpp_revision, cube.jump_off_year[-1]) == (2026, 2025)
    assert json.loads(cube.config)["data"]["source"] == ["wpp2026"]
    assert "Nothing has changed" in update()


@pytest.mark.slow
def test_the_real_revisions_of_wpp_and_then_of_one_country(
    shared, tmp_path, update, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    config = tmp_path / "run.toml"
    text = (ROOT / "configs/wpp.toml").read_text().replace('"lee_carter"', '"lee_carter", "linear"')
    config.write_text(re.sub(r'source = ".*"', 'source = "wpp"', text))

    for revision, data in (
        (2019, "from WPP 2019"),
        (2022, "of 237 countries, 200 revised, 36 added, 1 removed"),
        (2024, "of 236 countries, 236 revised"),
    ):
        shutil.rmtree(tmp_path / "wpp", ignore_errors=True)
        shutil.copytree(
            shared / f"data/wpp/wpp{revision}", tmp_path / "wpp", copy_function=shutil.copyfile
        )
        (tmp_path / "wpp").chmod(0o755)
        assert data in update()
    assert "Nothing has changed" in update()
    record = pd.read_csv(max(tmp_path.glob("out/*.record.csv")), index_col=["vintage", "model"])
    japan = record.query("country == 'JPN' and sex == 'male' and measure == 'e0'")
    japan = japan[japan.horizon.isin([3, 4])].sort_index()
    assert {("wpp2019", "published"), ("wpp2022", "linear")} <= set(japan.index)
    projected, estimated = (
        pd.read_csv(shared / f"data/wpp/{name}.txt", sep="\t", index_col="country_code").loc[392]
        for name in ("wpp2019/e0Mproj", "wpp2024/e0M")
    )
    error = projected["2020-2025"] - estimated[["2022", "2023"]].mean()  # the period's middle
    assert japan.error["wpp2019", "published"].mean() == pytest.approx(error, abs=0.02)

    rates = tmp_path / "wpp/mxF5.txt"
    lines = rates.read_bytes().split(b"\n")
    row = next(row for row, line in enumerate(lines) if b"Togo" in line)
    cells = lines[row].split(b"\t")
    lines[row] = b"\t".join([*cells[:3], b"0.15", *cells[4:]])  # infants, 1950-1955
    rates.write_bytes(b"\n".join(lines))
    assert "1,410 of 1,416 blocks are up to date" in update()
    *_, old, new = stores(tmp_path)
    togo = mortgrid.open(new).country.values.tolist().index("TGO")
    rewritten = dict(records(new).items() - records(old).items())
    assert (len(rewritten), {int(name.split(".")[1]) for name in rewritten}) == (6, {togo})
    assert cli("run", config, "--out", tmp_path / "fresh")[0] == 0
    assert_same_store(new, tmp_path / "fresh")

    table = pd.read_csv(io.StringIO(command("diff", old, new, "--csv").stdout), index_col="country")
    assert table.index[table.change != "unchanged"].tolist() == ["TGO"]
    assert table.index[table.e0_mae_old.fillna(0) != table.e0_mae_new.fillna(0)].tolist() == ["TGO"]
