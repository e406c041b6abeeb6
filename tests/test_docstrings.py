"""Every public name has a full docstring, whose example gives what it shows."""

import doctest
import inspect
import pydoc

import docstring_parser
import pytest
import xarray as xr

from docs.generate.python import public_objects

PUBLIC = public_objects()
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_argument_with_its_default_its_result_and_its_errors(name):
    described = docstring_parser.parse(PUBLIC[name].__doc__, docstring_parser.Style.GOOGLE)
    parameters = [
        p for p in inspect.signature(PUBLIC[name]).parameters.values() if p.name != "self"
    ]
    assert [p.arg_name.lstrip("*") for p in described.params] == [p.name for p in parameters]
    for parameter, description in zip(parameters, described.params, strict=True):
        if parameter.default is not parameter.empty:
            assert "default" in description.description, parameter.name
    assert described.returns
    assert described.raises


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_on_its_own(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("owner", [xr.Dataset, xr.Dataset()], ids=["class", "dataset"])
def test_help_describes_the_accessors_methods(owner):
    text = pydoc.render_doc(owner.mortgrid, renderer=pydoc.plaintext)
    assert "confidence_set(self" in text
    assert "Rank the methods on the windows that all of them completed" in text
