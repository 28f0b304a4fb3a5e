"""Every public name explains itself, with examples that run."""

import doctest
import inspect
import re
from importlib.metadata import version

import numpy as np
import pytest
import yaml

import commtopo
from support import ROOT

REFERENCE = (ROOT / "docs/reference/python.rst").read_text("utf-8")


def documented(name):
    """Yield a public object, and the members of it that the reference shows."""
    yield (public := getattr(commtopo, name))
    listed = re.search(rf":: (?:commtopo.)?{name}\b.*\n(?: +:members: (.*))?", REFERENCE)[1] or ""
    yield from (inspect.getattr_static(public, member) for member in re.findall(r"\w+", listed))


@pytest.mark.parametrize("name", commtopo.__all__)
def test_each_parameter_is_described(name):
    for each in documented(name):
        text = inspect.getdoc(each)
        assert text, each
        if "\n" in text and (inspect.isfunction(each) or "Parameters" in text):
            entries = ", ".join(re.findall(r"^(\w[\w, ]*) : ", text, re.M)).split(", ")
            assert set(inspect.signature(each).parameters) - {"self"} <= set(entries), each


@pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
@pytest.mark.parametrize("name", commtopo.__all__)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, text = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), ""
    for each in documented(name):
        text += f"{inspect.getdoc(each)}\n\n"
    names = {"commtopo": commtopo, "np": np}
    failed, tried = runner.run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    assert (failed, tried > 0) == (0, True)


def test_one_version_stands_everywhere():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"]
    newest = re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[1]
    assert commtopo.__version__ == version("commtopo") == cited == newest
