"""Job scripts of each queue, run by a stand-in for its commands. tests/deploy has a real SLURM."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from mortgrid.clusters.job_script import make_job, submit
from mortgrid.config.cluster import ClusterConfig
from tests.commands import (
    CONFIG,
    MORTGRID,
    assert_same_store,
    background,
    command,
    records,
    wait_for,
)

# The arguments are one script, or for LSF none, with the script on standard input.
SUBMIT = """#!/bin/bash
cat "${1:--}" > "$QUEUE/$$.sh"
setsid bash "$QUEUE/$$.sh" < /dev/null > /dev/null 2>&1 &
echo "$!" | tee -a "$QUEUE/submitted"
"""
CANCEL = '#!/bin/bash\nkill -KILL -- "-$1"\necho "$1" >> "$QUEUE/cancelled"\n'
HEADERS = {
    "slurm": ["#SBATCH -p short", "#SBATCH -A demo", "#SBATCH --cpus-per-task=2", "--mem=954M"],
    "pbs": ["#PBS -q short", "#PBS -A demo", "select=1:ncpus=2:mem=954MB", "walltime=01:00:00"],
    "sge": ["#$ -q short", "#$ -P demo", "#$ -l h_rt=01:00:00"],
    "lsf": ["#BSUB -q short", '#BSUB -P "demo"', "#BSUB -n 2", "#BSUB -W 60\n"],
}


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """A function that runs with a [cluster] table, in a folder whose name a shell would misread."""
    folder = tmp_path / "it's a $(touch oops) `folder`; 100%"
    folder.mkdir()
    for names, text in (
        (("sbatch", "qsub", "bsub"), SUBMIT),
        (("scancel", "qdel", "bkill"), CANCEL),
    ):
        for name in names:
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o755)
    (folder / "python").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    (folder / "python").chmod(0o755)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("QUEUE", str(tmp_path))

    def run(kind, more="", start=command):
        Path("run.toml").write_text(
            f'{CONFIG}[cluster]\nkind = "{kind}"\nworkers = 2\ncores = 2\nmemory = "1GB"\n'
            f'queue = "short"\naccount = "demo"\nwalltime = "01:00:00"\ninterface = "lo"\n'
            f'python = "{folder}/python"\nwait_seconds = 60\n{more}'
        )
        return start("run", "run.toml", "--out", "run.zarr")

    return run


@pytest.mark.slow
@pytest.mark.parametrize("kind", HEADERS)
def test_each_queues_script_gives_the_same_cube_over_tls(queue, kind, tmp_path, undisturbed):
    done = queue(kind)
    assert done.returncode == 0, done.stderr
    assert_same_store(Path("run.zarr"), undisturbed)
    (script,) = (path.read_text() for path in tmp_path.glob("*.sh"))
    assert [line for line in [*HEADERS[kind], " tls://127.0.0.1:"] if line not in script] == []
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in script
    assert (tmp_path / "cancelled").read_text() == (tmp_path / "submitted").read_text()
    assert sorted(os.listdir()) == ["python", "run.toml", "run.zarr"]  # noqa: PTH208


@pytest.mark.slow
def test_jobs_that_cannot_start_a_worker_end_the_run_with_their_log(queue):
    done = queue("slurm", 'prologue = ["echo no module named python", "exit 3"]')
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "worker jobs end before they connect" in done.stderr
    assert "\n  no module named python" in done.stderr
    assert {path.suffix for path in Path().glob("mortgrid-logs/*/*")} == {".log", ".ended"}


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_driver_that_is_stopped_cancels_its_jobs_and_exits_with_1(queue, tmp_path, number):
    with queue("slurm", start=lambda *line: background([*MORTGRID, *line], "log")) as driver:
        wait_for(lambda: records(Path("run.zarr")))
        os.killpg(driver.pid, number)
        assert driver.wait(30) == 1
    assert (tmp_path / "cancelled").read_text() == (tmp_path / "submitted").read_text()
    assert not list(Path().glob("mortgrid-logs/*/*.pem"))


@pytest.mark.slow
def test_validate_takes_the_table_in_any_thread_and_leaves_ctrl_c_alone(queue):
    code = (
        "import concurrent.futures as c, signal, mortgrid\n"
        "table = {'kind': 'pbs', 'workers': 1, 'interface': 'lo', 'tls': False}\n"
        "before = signal.getsignal(signal.SIGINT)\n"
        "cube = c.ThreadPoolExecutor().submit(mortgrid.validate, 'demo', cluster=table).result()\n"
        "print(cube.complete, signal.getsignal(signal.SIGINT) is before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 True\n"


@pytest.mark.slow
def test_a_job_that_the_queue_refuses_is_bad_config(queue, tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2; exit 1\n")
    done = queue("slurm")
    assert done.returncode == 2
    assert "cluster: sbatch refused a worker job: invalid partition" in done.stderr
    assert sorted(os.listdir()) == ["python", "run.toml"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo 'short: No such queue.' >&2; exit 255", "short: No such queue."),
        ("echo 'Name a project.'; echo 'Aborted.' >&2; exit 255", "Name a project. Aborted."),
        ("echo 'Job not submitted.' >&2", "Job not submitted."),
    ],
)
def test_lsfs_reason_to_refuse_a_job_is_passed_on(queue, tmp_path, script, reason):
    (tmp_path / "bsub").write_text(f"#!/bin/sh\ncat > /dev/null\n{script}\n")
    config = ClusterConfig(kind="lsf", workers=1, interface="lo")
    with pytest.raises(RuntimeError) as refusal:
        submit(make_job(config, "tcp://127.0.0.1:9", tmp_path, "job1"))
    assert str(refusal.value) == reason
