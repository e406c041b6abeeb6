import ast
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    "analysis",
    "python",
    "comparing",
    "recommend",
    "forecasts",
    "report",
    "intervals",
    "causes",
    "bayesian",
]
MAY_IMPORT = {
    "lifetable": set(),
    "store": set(),
    "models": {"lifetable"},
    "sources": {"lifetable", "store"},
    "analysis": {"store"},
    "report": {"analysis"},
    "engine": {"lifetable", "store", "models", "sources"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "mortgrid" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mortgrid.")
    }
    assert imported - {
        "errors",
        "messages",
        "settings",
        "signals",
        "text",
        "_version",
    } <= MAY_IMPORT[package] | {package}


@pytest.mark.parametrize("modules", ["mortgrid, xarray", "xarray, mortgrid"])
def test_importing_mortgrid_registers_the_accessor(modules):
    code = f"import {modules}; print(xarray.Dataset().mortgrid.summary.__name__)"
    assert (
        subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
        == "summary\n"
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_the_docs_examples_run(shared, hmd_run, tmp_path, page):
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
    assert blocks
    (tmp_path / "hmd").symlink_to(shared / "data" / "hmd")
    (tmp_path / "causes").symlink_to(shared / "data" / "causes")
    (tmp_path / "run.zarr").symlink_to(hmd_run)
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=tmp_path, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exploring", "own-method"])
def test_the_notebooks_run_and_show_their_figures(name, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / f"docs/notebooks/{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    plots = [cell for cell in cells if ".plot." in cell.source]
    assert plots
    assert all("image/png" in cell.outputs[-1].data for cell in plots)


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, ROOT]
    subprocess.run(build, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    for file in ("py.typed", "report/templates/page.html"):
        assert (tmp_path / "site/mortgrid" / file).exists()
    code = "import mortgrid.cli.main as m; print(m.__file__); m.main()"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    out = subprocess.check_output(
        [sys.executable, "-c", code, "demo"], cwd=tmp_path, env=environment, text=True
    )
    assert out.startswith(str(tmp_path / "site"))
    assert "Mean absolute error of e0" in out
