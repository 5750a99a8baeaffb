"""Test that the error for a missing extra gives one command that installs all of its packages."""

import re
import shlex
import tomllib

import pytest
from conftest import ROOT
from packaging.requirements import Requirement

import simlab
from simlab.support.extras import import_extra

EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


@pytest.mark.parametrize("name", sorted(EXTRAS.keys() - {"dev"}))
def test_the_suggested_install_command_lists_every_package_of_the_extra(name):
    with pytest.raises(simlab.InputError, match=f"extra `{name}`") as caught:
        import_extra("no_such_module", name)
    words = shlex.split(re.search(r"pip install (.*?) \(", str(caught.value))[1])
    # A version is given only where the newest one might not work.
    expected = [each if "<" in each else each.partition(">")[0] for each in EXTRAS[name]]
    assert set(map(Requirement, words)) == set(map(Requirement, expected))
