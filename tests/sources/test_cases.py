"""The imitations of offices' files in ../shared/cases, each with its right result."""

import csv
import io
import json
import shutil
from pathlib import Path

import pytest

import mortgrid
from mortgrid import InputError

CASES = sorted(path.parent.name for path in Path(__file__).parents[3].glob("shared/cases/*/*.json"))
WAYS = {
    "as it is": None,
    "bars, Windows-1252 and CRLF": ("|", "cp1252", "\r\n"),
    "tabs and UTF-16": ("\t", "utf-16", "\r\n"),
    "semicolons, a BOM and CR": (";", "utf-8-sig", "\r"),
    "commas": (",", "utf-8", "\n"),
}


def save_again(path, separator, encoding, line_end):
    text = path.read_text(encoding="utf-8-sig")
    old = max("\t;,", key=text.count)
    rows = (
        csv.reader(io.StringIO(text), delimiter=old)
        if old in text
        else map(str.split, text.splitlines())
    )
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator, lineterminator=line_end).writerows(rows)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES or ["none"])
def test_a_case_has_its_right_result_however_it_is_saved(shared, tmp_path, monkeypatch, case):
    expected = json.loads((shared / "cases" / case / "expected.json").read_text(encoding="utf-8"))
    for name, way in WAYS.items():
        folder = shutil.copytree(
            shared / "cases" / case, tmp_path / name, copy_function=shutil.copyfile
        )
        folder.chmod(0o700)
        texts = [path for path in folder.iterdir() if path.suffix in ("", ".csv", ".txt")]
        if way and not texts:
            continue
        for path in texts if way else ():
            save_again(path, *way)
        monkeypatch.chdir(folder)
        if expected["right"].startswith("refuse"):
            with pytest.raises(InputError, match="is by cohort"):
                mortgrid.read(expected["source"], **expected["arguments"])
            continue
        cube = mortgrid.read(expected["source"], **expected["arguments"]).isel(country=0)
        for cell in expected["cells"]:
            actual = cube[cell["variable"]].sel({key: cell[key] for key in ("sex", "age", "year")})
            assert actual.item() == pytest.approx(cell["value"], rel=expected["tolerance"]), name
