"""Redirected output, on a system whose encoding lacks some letters, as that of Windows does."""

import io
import sys

import pytest

NAME = "Łódź"


@pytest.fixture
def redirected(cli, monkeypatch):
    """Return a function that runs a command, and gives the bytes of its output and its errors."""
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)

    def run(*arguments, encoding="cp1252"):
        output = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        errors = io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace", write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", output)
            patch.setattr(sys, "stderr", errors)
            cli(*arguments)
        return output.buffer.getvalue(), errors.buffer.getvalue()

    return run


def test_redirected_csv_is_utf8(redirected, simulated, validate, tmp_path):
    data = simulated.isel(country=[0]).assign_coords(country=[NAME])
    validate(data, store=tmp_path / "run.zarr", jump_off_years=[2000, 2001], horizon=1)
    output, _ = redirected("summary", tmp_path / "run.zarr", "--by", "country", "--csv")
    assert NAME.encode() in output


def test_redirected_messages_are_utf8(redirected, tmp_path):
    assert f"{NAME} does not exist".encode() in redirected("status", tmp_path / NAME)[1]


def test_an_encoding_that_the_user_asks_for_is_kept(redirected, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1250")
    _, errors = redirected("status", tmp_path / NAME, encoding="cp1250")
    assert NAME.encode("cp1250") in errors
