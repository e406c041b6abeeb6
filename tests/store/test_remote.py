"""Stores in S3, served on this machine by moto."""

import pickle
import sys
import uuid

import boto3
import fsspec
import pytest
import xarray as xr

import mortgrid
from mortgrid import InputError
from mortgrid.sources.mirror import mirror
from mortgrid.store.addresses import locate
from mortgrid.store.lock import locked
from mortgrid.store.mortality import save_mortality
from tests.commands import (
    BLOCKS,
    CONFIG,
    MORTGRID,
    assert_same_store,
    background,
    command,
    contents,
    free_port,
    is_listening,
    wait_for,
)
from tests.hmd_files import write_hmd

GRID = {"countries": "SIM_STEADY", "jump_off_years": [2000, 2005], "horizon": 3}


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    port = free_port()
    line = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    log = tmp_path_factory.mktemp("moto") / "log"
    with background(line, log), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        wait_for(lambda: is_listening(port))
        yield boto3.client("s3")
    fsspec.get_filesystem_class("s3").clear_instance_cache()


@pytest.fixture
def bucket(s3):
    s3.create_bucket(Bucket=(name := uuid.uuid4().hex))
    return f"s3://{name}"


def objects(address):
    store = locate(address)
    return {name: (store / name).read() for name in store.files()}


@pytest.mark.slow
def test_a_run_in_s3_is_killed_and_resumed_and_equals_a_local_one(bucket, tmp_path, undisturbed):
    (tmp_path / "run.toml").write_text(CONFIG)
    run = ["run", tmp_path / "run.toml", "--out", f"{bucket}/run.zarr"]
    with background([*MORTGRID, *run], tmp_path / "log"):
        wait_for(lambda: len(locate(f"{bucket}/run.zarr/records/forecasts").names()) > 8)
    status = command("status", f"{bucket}/run.zarr")
    assert f"of {BLOCKS} done" in status.stdout
    assert "unfinished, and not running" in status.stdout
    done = command(*run)
    assert (done.returncode, "Resuming: " in done.stderr) == (0, True), done.stderr
    assert_same_store(objects(f"{bucket}/run.zarr"), undisturbed)
    said = (tmp_path / "log").read_text() + status.stdout + done.stdout + done.stderr
    assert "OF-THE-TESTS" not in said


@pytest.mark.slow
def test_both_cubes_are_written_changed_and_read(bucket, simulated, validate):
    data = simulated.sel(country=["SIM_CRISIS", "SIM_STEADY"], year=slice(1970, None))
    for written in (simulated, data):
        save_mortality(written, locate(f"{bucket}/data.zarr"))
    xr.testing.assert_identical(mortgrid.read(f"{bucket}/data.zarr"), data)
    for models in ("linear", ["lee_carter", "linear"]):
        cube = validate(f"{bucket}/data.zarr", store=f"{bucket}/run.zarr", models=models, **GRID)
    xr.testing.assert_identical(cube.load(), validate(data, models=models, **GRID))
    plain = xr.open_zarr(f"{bucket}/run.zarr", consolidated=False)
    xr.testing.assert_identical(plain.error.variable.load(), cube.error.variable)
    stored = b"".join(objects(bucket).values()) + pickle.dumps(locate(bucket))
    assert b"OF-THE-TESTS" not in stored


@pytest.mark.slow
def test_updates_follow_files_in_a_bucket(bucket, s3, simulated, tmp_path, cli, client):
    def upload(last_year):
        write_hmd(
            tmp_path / "hmd", simulated.sel(country="SIM_STEADY", year=slice(1980, last_year))
        )
        for file in (tmp_path / "hmd").iterdir():
            (locate(bucket) / f"hmd/{file.name}").write(file.read_bytes())

    (tmp_path / "run.toml").write_text(f'[data]\nsource = "{bucket}/hmd"\n')
    update = ["update", tmp_path / "run.toml", "--out", f"{bucket}/results"]
    for last_year, message in ((2015, "Wrote"), (2015, "Nothing has changed"), (2016, "Reusing")):
        upload(last_year)
        code, _, said = cli(*update, "--scheduler", client.scheduler.address)
        assert (code, message in said) == (0, True), said
        assert mortgrid.open(f"{bucket}/results/latest").jump_off_year[-1] == last_year
    results = locate(f"{bucket}/results")
    # Two stores and the pointer, a report of each, the track record, and the state.
    assert len(results.names()) == 8
    assert b"What changed" in (results / "latest.html").read()


@pytest.mark.slow
def test_a_buckets_files_stay_in_the_cache_and_leave_it_when_they_are_gone(bucket, s3, tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    for key in (f"data/{tmp_path}/mine.txt", "data/sub", "data/sub/a.txt", "data/gone.txt"):
        s3.put_object(Bucket=bucket.removeprefix("s3://"), Key=key, Body=b"theirs")
    top = mirror(locate(f"{bucket}//data/"))
    assert (tmp_path / "mine.txt").read_text() == "mine"
    (top / "left by a killed download.txt").touch()
    (locate(bucket) / "data/gone.txt").remove()
    assert set(contents(mirror(locate(f"{bucket}/data")))) == {
        f"{tmp_path}/mine.txt"[1:],
        "sub/a.txt",
    }


def test_a_bucket_is_guarded_like_a_folder(bucket, simulated, validate):
    (locate(bucket) / "thesis/chapter.tex").write(b"mine")
    for name in ("", "thesis", "thesis/chapter.tex"):
        with pytest.raises(InputError, match="nothing was changed"):
            validate(simulated, store=f"{bucket}/{name}")
    with locked(locate(f"{bucket}/run/records/locks"), ""), pytest.raises(OSError, match="in use"):
        validate(simulated, store=f"{bucket}/run")
    with pytest.raises(OSError, match="bucket does not exist"):
        validate(simulated, store=f"{bucket}-absent/run")
    assert objects(bucket) == {"thesis/chapter.tex": b"mine"}


@pytest.mark.slow
def test_any_fsspec_address_serves_if_the_workers_see_it(simulated, validate):
    store = f"memory://{uuid.uuid4().hex}/run.zarr"
    with pytest.raises(OSError, match="a worker cannot reach the store"):
        mortgrid.validate(simulated, store=store, workers=1, **GRID)
    cube = validate(simulated, store=store, **GRID)
    xr.testing.assert_identical(cube.load(), validate(simulated, **GRID))


@pytest.mark.parametrize(
    "address",
    ["s3://key:hush@bucket/a", "s3://key:hu/sh@bucket/a", "s3://bucket/a?signature=hush"],
)
def test_an_address_with_a_secret_is_refused_without_repeating_it(cli, address):
    for line in (
        ["status", address],
        ["demo", "--out", address],
        ["ingest", address, "--out", "x"],
    ):
        code, out, said = cli(*line)
        assert (code, out, "must hold no password" in said) == (2, "", True)
        assert "hu" not in said


@pytest.mark.slow
def test_the_key_in_a_sources_address_is_not_stored(server, simulated, tmp_path, cli, client):
    table = simulated[["deaths", "exposure"]].sel(country="SIM_STEADY", year=slice(1985, None))
    frame = table.reset_coords(drop=True).to_dataframe()
    server.files["/table.csv?key=hush"] = frame.to_csv().encode()
    source = f'{{table = "{server.address}/table.csv?key=hush", country = "SIM"}}'
    (tmp_path / "run.toml").write_text(f"[data]\nsource = {source}\n")
    code, *said = cli("update", "run.toml", "--out", "out", "--scheduler", client.scheduler.address)
    assert code == 0, said
    assert server.address in mortgrid.open("out").config
    assert b"hush" not in b"".join([*contents(tmp_path / "out").values(), *map(str.encode, said)])


def test_an_error_without_a_message_is_named_by_its_kind(monkeypatch):
    def time_out(*args):
        raise TimeoutError

    monkeypatch.setattr("fsspec.implementations.memory.MemoryFileSystem.cat_file", time_out)
    with pytest.raises(OSError, match="cannot be reached: TimeoutError"):
        locate("memory://bucket/file").read()
