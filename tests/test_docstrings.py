"""help() of everything public explains each parameter, and has an example that runs."""

import doctest
import inspect
import os
import re

import pytest

import covbsm_utils as cb
from covbsm_io.inspection import Inspection


def public_callables():
    found = {name: getattr(cb, name) for name in cb.__all__}
    found |= {f"plots.{name}": getattr(cb.plots, name) for name in cb.plots.__all__}
    found = {name: value for name, value in found.items() if callable(value)}
    classes = {name: value for name, value in found.items() if inspect.isclass(value)}
    for name, kind in (classes | {"Inspection": Inspection}).items():
        if issubclass(kind, Warning):
            del found[name]
        for member in vars(kind):
            if not member.startswith("_") and inspect.isroutine(method := getattr(kind, member)):
                found[f"{name}.{member}"] = method
    return found


PUBLIC = public_callables()


def own_text(name):
    return inspect.getdoc(PUBLIC[name]) or ""


@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "InputError"])
def test_each_parameter_is_explained(name):
    explained = set(re.findall(r"^ {4}\**(\w+): \S", own_text(name), re.MULTILINE))
    parameters = {p for p in inspect.signature(PUBLIC[name]).parameters if not p.startswith("_")}
    assert parameters - {"self"} <= explained


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example(name):
    assert doctest.DocTestParser().get_examples(own_text(name))
    assert "+SKIP" not in own_text(name)


# A method that overrides another shows that one's text, whose example runs once.
EXAMPLES = {name: value.__doc__ for name, value in (PUBLIC | {"cb": cb}).items() if value.__doc__}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covbsm_utils.TargetWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    if "load_dataset(" in EXAMPLES[name] and not os.environ.get("COVBSM_DATA"):
        pytest.skip("COVBSM_DATA does not name a folder with the real data")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0
