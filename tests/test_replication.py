"""The papers' tables, from the cubes of the shipped configs."""

from functools import cache

import pytest

from benchmarks import pages, replication, world


@pytest.fixture(scope="module")
def replicate(shared, tmp_path_factory):
    return cache(lambda paper: replication.replicate(paper, tmp_path_factory.mktemp(paper)))


def test_duerst_2023(replicate):
    rows = replicate("duerst2023")
    assert len(rows) == 84
    for (measure, statistic), miss in rows.groupby(["measure", "statistic"]).miss.mean().items():
        assert miss <= {"mpe": 0.35, "mape": 0.25, "rmse": 0.10}[statistic], (measure, statistic)


@pytest.mark.parametrize("statistic", ["mafe1", "sd"])
def test_stoeldraijer_2018(replicate, statistic):
    rows = replicate("stoeldraijer2018").query(
        f"model == 'lee_carter' and statistic == '{statistic}'"
    )
    assert rows.miss.count() == 48
    assert rows.miss.mean() <= 0.015


@pytest.mark.parametrize(("table", "figures", "limit"), [(1, 68, 0.03), (2, 34, 0.09)])
def test_bergeron_boucher_2019(replicate, table, figures, limit):
    misses = replicate("bergeron_boucher2019").query(f"table == {table}").groupby("indicator").miss
    assert misses.count().tolist() == [figures] * 5
    assert (misses.mean() <= limit).all(), misses.mean()


@pytest.mark.parametrize("paper", replication.PAPERS)
def test_the_docs_show_todays_figures(replicate, paper):
    rows = replicate(paper)
    assert rows.ours.notna().all()
    assert replication.tables(paper, rows) in replication.PAGE.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_whole_world_runs_and_the_docs_show_its_figures(shared, tmp_path, client):
    cube = pages.run_config("wpp", tmp_path)
    assert cube.sizes["country"] == 236
    assert (cube.status == 1).all()
    for table in world.tables(cube, client=client).values():
        assert table in world.PAGE.read_text(encoding="utf-8")
