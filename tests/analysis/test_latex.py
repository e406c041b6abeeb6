import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

from mortgrid import InputError
from tests.commands import need

NAMES = [r"\input{x} & 100% $_^~#", "[a]*\n<b>|"]


def test_a_table_has_the_dimensions_and_scores_and_says_that_it_is_simulated(cube, tmp_path):
    scores = cube.sel(measure="e0", indicator="mx").mortgrid.summary("model")[["me", "count"]]
    scores.mortgrid.export(tmp_path / "table.tex")
    lines = (tmp_path / "table.tex").read_text().splitlines()
    me, count = (scores[name][0].item() for name in scores)
    assert lines[:4] == [
        "% measure: e0",
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"model & me & count \\",
    ]
    assert lines[5] == rf"lee\_carter & ${me:.2f}$ & ${count}$ \\"
    assert "Simulated" in lines[-2]
    with pytest.raises(InputError, match="up to 2,000 rows"):
        cube.mortgrid.export(tmp_path / "cube.tex")


@pytest.mark.slow
def test_latex_sets_any_name_and_any_number(tmp_path):
    need(pdflatex := shutil.which("pdflatex"), "pdflatex")
    numbers = {"a_b": ("name", [1.5e-7, np.nan]), "c": ("name", [np.inf, -0.001])}
    xr.Dataset(numbers, {"name": NAMES, "note": NAMES[1]}).mortgrid.export(tmp_path / "table.tex")
    assert r"$1.5 \times 10^{-7}$" in (tmp_path / "table.tex").read_text()
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    command = [pdflatex, "-no-shell-escape", "-halt-on-error", "-interaction=batchmode", "paper"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
