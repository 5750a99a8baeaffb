"""A tuning's values reach the filter in the units that it states."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.estimators.ekf.slip import sliding_noise, slip_model
from simlab.estimators.tuning import load_tuning


def test_a_sliding_sole_walks_at_the_stated_densities():
    tuning = load_tuning({"slip": {"linear": 0.2, "yaw": 0.5}}, None)
    model = slip_model(SimpleNamespace(tuning=tuning))
    linear, _, angular = (np.reshape(each, (3, 3)) for each in sliding_noise(model, 1.0, 0.01))
    assert_allclose(np.diag(linear), [4e-4, 4e-4, 0])
    assert_allclose(np.diag(angular), [0, 0, 25e-4])


def test_one_sighting_leaves_the_position_as_uncertain_as_the_sensor(tmp_path):
    (tmp_path / "a.toml").write_text(
        "[initial]\nposition_m = 1.0\n[landmarks]\nmost_in_view = 1\nposition_noise = 0.05\n"
    )
    options = {"sensors": tmp_path / "a.toml", "truth": "ideal", "parameters": {"distance": 0.3}}
    (score,) = simlab.run("landmark-walking", "invariant-kio-landmarks", runs=1, **options)
    assert np.sqrt(np.diag(score.trace.estimate.covariance[1])[:3]) == pytest.approx(0.05, rel=0.05)
