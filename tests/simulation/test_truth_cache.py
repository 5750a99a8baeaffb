"""The disk cache of simulated ground truth."""

import numpy as np
import pytest

import simlab
from simlab.simulation import runner, truth_cache


@pytest.fixture
def simulations(monkeypatch, tmp_path):
    """Use an empty cache, and return a list that grows whenever physics runs."""
    calls, simulate = [], runner.run_physics
    monkeypatch.setenv("SIMLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(
        runner, "run_physics", lambda *arguments: calls.append(1) or simulate(*arguments)
    )
    return calls


def stand(duration=0.5, **options):
    return simlab.record("standing", parameters={"duration": duration}, **options).truth


def test_ground_truth_is_simulated_again_only_if_its_inputs_change_or_its_file_is_damaged(
    simulations, tmp_path, cli
):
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


def test_a_missing_source_package_is_an_error(monkeypatch):
    monkeypatch.setattr(truth_cache, "_SOURCE_PACKAGES", ("simulation", "renamed"))
    with pytest.raises(FileNotFoundError, match="renamed"):
        truth_cache.source_fingerprint.__wrapped__()
