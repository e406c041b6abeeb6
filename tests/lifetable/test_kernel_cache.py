import os
import subprocess
import sys

import pytest

MODULE = """
from mortgrid.lifetable.kernel import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "import small; print(small.double({}), len(small.double._compiled.stats.cache_hits))"


@pytest.fixture
def use(tmp_path):
    """Call the kernel in a new process. Give its result, and whether that came from the cache."""
    (tmp_path / "small.py").write_text(MODULE)

    def run(value, before="", **variables):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **variables}
        line = [sys.executable, "-B", "-W", "error", "-c", before + USE.format(value)]
        return subprocess.check_output(line, cwd=tmp_path, env=environment, text=True).split()

    return run


@pytest.mark.slow
def test_each_processor_and_type_has_its_own_file_and_a_damaged_one_is_made_again(use, tmp_path):
    assert use(2) == ["4", "0"]
    (first,) = tmp_path.glob("cache/*/*")
    assert use(2, NUMBA_CPU_NAME="generic") == ["4", "0"]
    assert use(1.5) == ["3.0", "0"]
    assert use(2) == ["4", "1"]
    assert len(list(tmp_path.glob("cache/*/*"))) == 3
    first.write_bytes(first.read_bytes()[:-20])
    assert use(2) == ["4", "0"]


def test_kernels_run_where_nothing_can_be_written(use, tmp_path):
    """A file in each folder's place stops even root."""
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    assert use(2, HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home")) == ["4", "0"]


def test_kernels_run_when_the_disk_is_full(use, tmp_path):
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100)); "
    assert use(2, limit) == ["4", "0"]
    assert not list(tmp_path.glob("cache/*/*"))
