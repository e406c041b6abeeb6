"""The images' recipes. No container engine is used."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from mortgrid.config.schema import load_config
from tests.commands import ROOT

DOCKERFILE, DEFINITION = ((ROOT / "deploy" / n).read_text() for n in ("Dockerfile", "mortgrid.def"))
COPIED = [n for line in re.findall(r"^COPY (\w.*) \S+$", DOCKERFILE, re.M) for n in line.split()]


def test_both_images_take_the_same_files_and_extras_that_exist():
    listed = re.findall(r"^    (\S+) /src/\1$", DEFINITION, re.M)
    let_through = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)
    assert sorted(COPIED) == sorted(listed) == sorted(let_through) != []
    known = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for recipe in (DOCKERFILE, DEFINITION):
        assert set(re.search(r'"/src\[(.*)\]"', recipe)[1].split(",")) <= set(known)


def test_the_docker_images_user_is_a_number_that_is_not_root():
    """Kubernetes can check `runAsNonRoot` only against a number."""
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE.rpartition("FROM")[2], re.M)[-1]) > 0


@pytest.mark.parametrize("kind", ["slurm", "kubernetes"])
def test_the_shipped_configs_load(kind):
    assert load_config(ROOT / "deploy" / kind / "world.toml").cluster.kind == kind


@pytest.mark.slow
def test_the_files_that_the_images_copy_are_enough_to_build(tmp_path):
    for name in COPIED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", "dist", "."]
    subprocess.run(build, cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("dist/mortgrid-*.whl"))) == 1
