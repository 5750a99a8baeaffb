"""The pytest plug-in and the cache, as a user's test suite meets them."""

import subprocess
import sys

import numpy as np
import pytest

import simlab
from simlab.simulation import physics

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


def test_a_users_suite(tmp_path):
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "--simlab-runs=3", "--simlab-seed=7"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 failed, 2 passed" in done.stdout, done.stdout
    folders = sorted((tmp_path / "simlab-failures").iterdir())
    assert [each.name.split("-")[0] for each in folders] == ["test_bad", "test_plain"]
    for each in folders:
        assert (each / "nees.png").exists() and str(each / "report.html") in done.stdout


def test_the_plug_in_loads_nothing_heavy():
    probe = "import sys, simlab.pytest_plugin; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0


@pytest.fixture
def simulations(monkeypatch, tmp_path):
    """An empty cache of truth; the list grows whenever physics really runs."""
    calls, simulate = [], physics.simulate
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(physics, "simulate", lambda *given: calls.append(1) or simulate(*given))
    return calls


def stand(duration=0.5, **options):
    return simlab.record("standing", parameters={"duration": duration}, **options).truth


def test_truth_is_cached_by_what_determines_it(simulations, tmp_path, cli):
    first, again = stand(), stand(sensors="perfect")
    assert len(simulations) == 1
    np.testing.assert_array_equal(first.wrench, again.wrench)
    stand(0.6), stand(cache=False)
    assert len(simulations) == 3
    for path in (tmp_path / "truth").iterdir():
        path.write_bytes(path.read_bytes()[:5000])
    np.testing.assert_array_equal(stand().wrench, first.wrench)
    assert len(simulations) == 4


def test_clearing_removes_only_what_simlab_wrote(simulations, tmp_path, cli):
    stand()
    (tmp_path / "truth" / "mine.npz").touch()
    assert cli.json("cache")["truth_bytes"] > 0
    assert cli.json("cache", "--clear")["truth_bytes"] == 0
    assert [path.name for path in (tmp_path / "truth").iterdir()] == ["mine.npz"]
