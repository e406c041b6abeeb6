"""The command that regenerates the docs' research tables."""

import importlib

import pytest

from benchmarks.evidence import __main__ as tables

PAGE = "Before\n<!-- mark -->\n{}\n<!-- end -->\nAfter\n<!-- other -->\n1\n<!-- end -->\n"


@pytest.mark.parametrize(
    ("shown", "is_equal"),
    [
        ("| e0 | 1.24 | -0.30 | 2,574 | 80% |", True),
        ("| e0 | **1.23** | -0.31 | 2,590 | 81% |", True),
        ("| e0 | 1.26 | -0.30 | 2,574 | 80% |", False),
        ("| e0 | 1.24 | 0.30 | 2,574 | 80% |", False),
        ("| e1 | 1.24 | -0.30 | 2,574 | 80% |", False),
        ("", False),
    ],
)
def test_only_last_digits_may_differ(shown, is_equal):
    assert tables.nearly_equal("| e0 | 1.24 | -0.30 | 2,574 | 80% |", shown) == is_equal


@pytest.mark.parametrize(("name", "code_if_close"), [("causes", 0), ("world", 1)])
def test_a_check_writes_nothing_and_passes_after_a_rewrite(
    name, code_if_close, tmp_path, monkeypatch
):
    page = tmp_path / "page.md"
    monkeypatch.setattr(
        f"benchmarks.evidence.{name}.doc_tables", lambda _: {page: {"mark": "| 2.00 |"}}
    )
    for shown, code in (("| 2.01 |", code_if_close), ("| 3.00 |", 1)):
        page.write_text(PAGE.format(shown))
        assert tables.main([name, "--check"]) == code
        assert page.read_text() == PAGE.format(shown)
    assert tables.main([name]) == 0
    assert page.read_text() == PAGE.format("| 2.00 |")
    assert tables.main([name, "--check"]) == 0


@pytest.mark.parametrize("name", tables.NAMES)
def test_every_name_is_a_module_with_tables(name):
    assert callable(importlib.import_module(f"benchmarks.evidence.{name}").doc_tables)
