import ast
import os
import re
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from mortgrid.models.registry import MODELS
from tests.manual import blocks

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "lifetable": set(),
    "store": set(),
    "models": {"lifetable"},
    "sources": {"lifetable", "store"},
    "analysis": {"lifetable", "store"},
    "report": {"analysis"},
    "backtest": {"lifetable", "models"},
    "config": {"lifetable", "store", "models", "sources"},
    "clusters": {"lifetable", "store", "config"},
    "engine": {"lifetable", "store", "models", "sources", "backtest", "config", "clusters"},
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
        "status",
        "text",
        "_version",
    } <= MAY_IMPORT[package] | {package}


@pytest.mark.parametrize("package", ["backtest", "config", "clusters", "engine"])
def test_no_module_is_more_than_seven_imports_deep_in_its_package(package):
    def depth(module):
        path = ROOT / f"{module.replace('.', '/')}.py"
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if path.exists() else ()
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        names = {n for i in imports for n in (i.module, *(f"{i.module}.{a.name}" for a in i.names))}
        ours = [name for name in names if name.startswith(f"mortgrid.{package}.")]
        return path.exists() + max(map(depth, ours), default=0)

    depth = cache(depth)
    paths = (ROOT / "mortgrid" / package).rglob("*.py")
    assert max(depth(".".join(p.relative_to(ROOT).with_suffix("").parts)) for p in paths) <= 7


@pytest.mark.parametrize("modules", ["mortgrid, xarray", "xarray, mortgrid"])
@pytest.mark.slow
def test_importing_mortgrid_registers_the_accessor(modules):
    code = f"import {modules}; print(xarray.Dataset().mortgrid.summary.__name__)"
    assert (
        subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
        == "summary\n"
    )


def test_the_guides_model_runs_and_is_a_line_without_damping(simulated, validate, monkeypatch):
    guide = ModuleType("guide")
    monkeypatch.setitem(sys.modules, "guide", guide)
    exec(*blocks("CONTRIBUTING.md", "python"), vars(guide))
    monkeypatch.setitem(MODELS, "damped", guide.Damped)
    models = {"linear": {}, "damped": {"damping": 1}}
    cube = validate(simulated, models=models, countries="SIM_STEADY", jump_off_years=[2000, 2001])
    assert (cube.status == 1).all()
    np.testing.assert_allclose(*(cube.forecast.sel(model=name) for name in models), rtol=1e-6)


def executed(name, folder, replaced=()):
    """Run a notebook, with some of its text replaced, and return its cells of code."""
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / f"docs/notebooks/{name}.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    for old, new in replaced:
        assert old in cells[0].source
        cells[0].source = cells[0].source.replace(old, new)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exploring", "own-method", "duerst"])
def test_the_notebooks_run_and_show_their_figures(name, tmp_path):
    plots = [cell for cell in executed(name, tmp_path) if ".plot." in cell.source]
    assert plots
    assert all("image/png" in cell.outputs[-1].data for cell in plots)


@pytest.mark.slow
def test_duersts_notebook_gives_the_papers_table_on_real_data(shared, tmp_path):
    sources = repr((str(shared / "data/hmd"), str(shared / "data/wpp/wpp2019")))
    executed("duerst", tmp_path, [('"demo", "demo"', sources), ("../..", str(ROOT))])
    assert len(list(tmp_path.glob("figure_?.pdf"))) == 6
    row = re.search(r"Northern Europe & female & (.*) \\\\", (tmp_path / "table_1.tex").read_text())
    ours = [float(cell.strip(" $")) for cell in row[1].split("&")]
    assert ours == pytest.approx([-3.0, 3.8, 4.2, 8.6, 3.5, 1.5], abs=0.3)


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
