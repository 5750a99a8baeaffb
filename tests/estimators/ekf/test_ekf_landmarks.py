"""Checks that the landmark noise reaches the filter in the units that the tuning states."""

import numpy as np
import pytest

import simlab


def test_one_landmark_observation_leaves_the_position_as_uncertain_as_the_sensor(tmp_path):
    (tmp_path / "a.toml").write_text(
        "[initial]\nposition_m = 1.0\n[landmarks]\nmost_in_view = 1\nposition_noise = 0.05\n"
    )
    options = {"sensors": tmp_path / "a.toml", "truth": "ideal", "parameters": {"distance": 0.3}}
    (score,) = simlab.run("landmark-walking", "invariant-kio-landmarks", runs=1, **options)
    assert np.sqrt(np.diag(score.trace.estimate.covariance[1])[:3]) == pytest.approx(0.05, rel=0.05)
