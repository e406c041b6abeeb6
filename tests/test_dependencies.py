"""What a plain install needs, and what the lock file gives on each system."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.commands import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
LOCK = (ROOT / "requirements.lock").read_text(encoding="utf-8")


def names_in(requirements):
    return {canonicalize_name(Requirement(line).name) for line in requirements}


def test_mortgrid_imports_nothing_that_only_the_tests_install():
    modules = set()
    for path in (ROOT / "mortgrid").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    tops = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names
    providers = packages_distributions()
    imported = {canonicalize_name(name) for top in tops for name in providers.get(top, ())}
    assert "numpy" in imported
    assert imported & names_in(PROJECT["optional-dependencies"]["test"]) <= {"mortgrid"}


@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize(
    ("system", "machine"),
    [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")],
)
def test_the_lock_gives_each_system_one_version_that_mortgrid_accepts(system, machine, python):
    environment = {
        "sys_platform": system,
        "platform_machine": machine,
        "python_version": python,
        "python_full_version": f"{python}.0",
    }

    def applying(lines):
        requirements = map(Requirement, lines)
        return [r for r in requirements if not r.marker or r.marker.evaluate(environment)]

    pins = applying(re.findall(r"^\w.*", LOCK, re.MULTILINE))
    versions = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}
    assert len(versions) == len(pins)
    for needed in applying(PROJECT["dependencies"]):
        assert versions[canonicalize_name(needed.name)] in needed.specifier
    if (system, machine) == ("darwin", "x86_64"):  # later releases have no wheels for it
        assert versions["numba"].startswith("0.62.")
