"""Test the pytest plug-in from the point of view of a user's test suite."""

import inspect
import subprocess
import sys

import pytest
from conftest import skip_drawing, sweep

USERS_TESTS = """
import pytest, simlab
from simlab.testing import assert_accurate, assert_consistent

@pytest.mark.simlab_scenarios("standing", "walking")
def test_good(simlab_run, simlab_scenario):
    result = simlab_run(simlab_scenario, "invekf", truth="ideal")
    assert (result[0].runs, result.settings["seed"]) == (3, 7)
    assert result.settings["scenario"] == simlab_scenario

def test_bad(simlab_run):
    assert simlab_run("standing", truth="ideal", runs=1, parameters={"duration": 1})[0].runs == 2

def test_plain():
    result = simlab.run("standing", truth="ideal", runs=1, parameters={"duration": 1})
    assert_accurate(result[0], tilt_deg=1e-9)
"""


@pytest.mark.parametrize("drawn", [False, *sweep(True)])
def test_the_plug_in_runs_a_users_tests_and_saves_a_report_for_each_failure(tmp_path, drawn):
    if not drawn:
        (tmp_path / "conftest.py").write_text(
            f"import pytest\n{inspect.getsource(skip_drawing)}skip_drawing(pytest.MonkeyPatch())"
        )
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "--simlab-runs=3", "--simlab-seed=7"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 failed, 2 passed" in done.stdout, done.stdout
    folders = sorted((tmp_path / "simlab-failures").iterdir())
    assert [each.name.split("-")[0] for each in folders] == ["test_bad", "test_plain"]
    for each in folders:
        assert (each / "nees.png").exists() and str(each / "report.html") in done.stdout


def test_importing_the_plug_in_does_not_import_numpy():
    probe = "import sys, simlab.pytest_plugin; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0


UNRELATED = """
class Awkward(Exception):
    def __getattr__(self, name):
        raise (AttributeError if name.startswith("_") else KeyError)(name)

def test_fails():
    raise Awkward

def test_passes():
    pass
"""
# This script hides what pluggy 1.0 and pytest 6.2 lack while the plug-in loads.
OLD_PYTEST = """
import pytest, sys
new = dict(vars(pytest))
def hookimpl(function=None, hookwrapper=False, optionalhook=False, tryfirst=False, trylast=False):
    return new["hookimpl"](function, hookwrapper, optionalhook, tryfirst, trylast)
pytest.hookimpl = hookimpl
for name in ("StashKey", "Parser", "Config", "Metafunc", "CallInfo", "TestReport"):
    delattr(pytest, name)
import simlab.pytest_plugin
"""


def test_an_unrelated_test_fails_as_it_would_without_the_plug_in(tmp_path):
    (tmp_path / "test_other.py").write_text(UNRELATED)
    command = [sys.executable, "-m", "pytest", "-q", "--tb=no"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 failed, 1 passed" in done.stdout and "INTERNALERROR" not in done.stdout


def test_the_plug_in_loads_under_an_old_pytest():
    subprocess.run([sys.executable, "-c", OLD_PYTEST], check=True)


PARAMETRISED = """
import pytest

@pytest.mark.parametrize(argnames="simlab_scenario", argvalues=["standing"])
def test_keywords(simlab_scenario): pass

@pytest.mark.parametrize("speed, simlab_scenario", [(1, "standing")])
def test_text(simlab_scenario, speed): pass

@pytest.mark.parametrize(("speed", "simlab_scenario"), [(1, "standing")])
def test_tuple(simlab_scenario, speed): pass

@pytest.mark.simlab_scenarios("standing", "walking")
@pytest.mark.parametrize("simlab_scenario_speed", [1])
def test_similar_name(simlab_scenario, simlab_scenario_speed): pass
"""


def test_only_a_parameter_named_simlab_scenario_replaces_the_default_scenarios(tmp_path):
    (tmp_path / "test_user.py").write_text(PARAMETRISED)
    command = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "5 passed" in done.stdout, done.stdout
