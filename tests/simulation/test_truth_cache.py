"""The cache of simulated truth."""

import numpy as np
import pytest

import simlab
from simlab.simulation import runner


@pytest.fixture
def simulations(monkeypatch, tmp_path):
    """An empty cache of truth; the list grows whenever physics really runs."""
    calls, simulate = [], runner.run_physics
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(runner, "run_physics", lambda *given: calls.append(1) or simulate(*given))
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
