import gc
import os
import sys
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import pytest
from distributed import Client
from hypothesis import settings

import mortgrid
from benchmarks.pages import run_config
from mortgrid.cli.main import main
from tests import tables
from tests.commands import CONFIG, command, need
from tests.un_site import server, site  # noqa: F401  (fixtures)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# Set on import, for every fixture and child process: no test may find a real cloud or cluster.
for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_", "KUBERNETES_"))]:
    del os.environ[name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_ACCESS_KEY_ID="KEY-OF-THE-TESTS",
    AWS_SECRET_ACCESS_KEY="SECRET-OF-THE-TESTS",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    FSSPEC_CONFIG_DIR=os.devnull,
    KUBECONFIG=os.devnull,
    no_proxy=",".join(filter(None, ["127.0.0.1", os.environ.get("no_proxy")])),
)


def pytest_collection_finish():
    """Spare the garbage collector from going through every imported module again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    """No test reaches the UN's site, or the user's cache."""
    monkeypatch.setenv("MORTGRID_WPP_URL", "set by the tests that download")
    monkeypatch.setenv("MORTGRID_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(scope="session")
def shared():
    path = Path(__file__).resolve().parents[2] / "shared"
    need((path / "data" / "hmd").is_dir(), "the real data and published tables in ../shared")
    return path


@pytest.fixture(scope="session")
def hmd(shared):
    return mortgrid.read(shared / "data" / "hmd")


@pytest.fixture(scope="session")
def simulated():
    return mortgrid.read("demo")


@pytest.fixture(scope="session")
def client():
    """Workers in this process, so that they can run the models that tests define."""
    with Client(
        processes=False,
        n_workers=2,
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        set_as_default=False,
    ) as client:
        yield client


@pytest.fixture(scope="session")
def validate():
    """In this process, which is quickest. tests/engine/test_execution.py compares it with Dask."""
    return partial(mortgrid.validate, workers=0)


@pytest.fixture(scope="session")
def cube(simulated, validate):
    data = simulated.assign_coords(region=("country", ["B", "A", "B", "A"]))
    return validate(
        data,
        models=["lee_carter", "linear"],
        indicators=["mx", "e0"],
        jump_off_rates=["fitted", "observed"],
        base_periods=[20, 30],
        jump_off_years=[1955, 2020],
        horizon=4,
        measures=["e0", "edag0", "mx80"],
    )


@pytest.fixture(scope="session")
def sample(simulated):
    return tables.sample(simulated)


@pytest.fixture(scope="session")
def world(shared):
    return mortgrid.read(shared / "data/wpp/wpp2024", ungroup=True)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process: its exit code, standard output and standard error."""
    monkeypatch.setattr(
        "mortgrid.cli.main.gc", type("gc", (), {"set_threshold": id, "freeze": int})
    )
    monkeypatch.setattr("mortgrid.cli.main.stopping_on_signals", nullcontext)
    monkeypatch.setattr("warnings.showwarning", warnings.showwarning)  # to have it put back

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mortgrid", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The store that `CONFIG` gives on a local cluster."""
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "run.toml").write_text(CONFIG)
    done = command("run", "run.toml", "--out", "run.zarr", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "run.zarr"


@pytest.fixture(scope="session")
def hmd_run(shared, tmp_path_factory):
    """The store of configs/hmd.toml."""
    folder = tmp_path_factory.mktemp("hmd_run")
    run_config("hmd", folder)
    return folder / "hmd.zarr"
