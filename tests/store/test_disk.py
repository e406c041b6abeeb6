"""Windows' refusals to touch a file that is in use, imitated on any system."""

import os
from collections import Counter
from pathlib import Path

import pytest

import mortgrid
from mortgrid.store import disk, history
from mortgrid.store.addresses import locate
from mortgrid.store.folder import being_made
from mortgrid.store.mortality import save_mortality


@pytest.fixture
def refuse(monkeypatch, tmp_path):
    """Return a function that makes methods of Path fail under `tmp_path`, as on Windows.

    Each call succeeds only after it has been refused so many `times`. The calls are counted.
    """
    monkeypatch.setattr(disk, "IS_WINDOWS", True)
    monkeypatch.setattr(disk, "_PAUSES", [0] * 5)
    calls = Counter()

    def refuse_method(name, times):
        method = getattr(Path, name)

        def refusing(path, *arguments, **keys):
            if path.is_relative_to(tmp_path):
                calls[name, path] += 1
                if calls[name, path] % (times + 1):
                    raise PermissionError(13, "Access is denied")
            return method(path, *arguments, **keys)

        monkeypatch.setattr(Path, name, refusing)
        return calls

    return refuse_method


def test_a_file_in_use_is_replaced_read_and_removed_once_it_is_free(refuse, tmp_path):
    (file := locate(tmp_path / "file")).write(b"old")
    for name in ("replace", "read_bytes", "unlink"):
        refuse(name, times=3)
    file.write(b"new")
    assert file.read() == b"new"
    file.remove()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("is_windows", "attempts"), [(True, 6), (False, 1)])
def test_a_lasting_refusal_is_an_error_that_keeps_the_old_file(
    refuse, tmp_path, monkeypatch, is_windows, attempts
):
    (file := locate(tmp_path / "file")).write(b"old")
    calls = refuse("replace", times=100)
    monkeypatch.setattr(disk, "IS_WINDOWS", is_windows)
    with pytest.raises(PermissionError, match="file cannot be written: Access is denied"):
        file.write(b"new")
    assert calls.total() == attempts
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_cube_in_use_is_replaced_once_it_is_free(refuse, tmp_path, simulated):
    save_mortality(simulated.isel(country=[0]), store := locate(tmp_path / "data.zarr"))
    refuse("rename", times=2)
    save_mortality(other := simulated.isel(country=[1]), store)
    assert mortgrid.open(tmp_path / "data.zarr").mx.equals(other.mx)
    assert [path.name for path in tmp_path.iterdir()] == ["data.zarr"]


def test_a_folder_is_no_file_though_windows_denies_access_to_it(refuse, tmp_path):
    refuse("read_bytes", times=100)
    assert locate(tmp_path).read() is None


def test_latest_moves_on_though_windows_cannot_replace_a_link_to_a_folder(
    refuse, tmp_path, monkeypatch
):
    def replace(path, target):
        if target.is_dir():
            raise PermissionError(13, "Access is denied")
        os.replace(path, target)  # noqa: PTH105

    monkeypatch.setattr(Path, "replace", replace)
    folder = locate(tmp_path)
    for name in ("2026-01-01.zarr", "2026-01-02.zarr"):
        (folder / name / "zarr.json").write(being_made("validation"))
        history.point_to(folder, name)
        assert history.latest(folder).name == name
