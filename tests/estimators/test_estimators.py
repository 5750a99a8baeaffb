"""Tests of the default estimator's consistency, the example estimator and their shared parts."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, sweep
from numpy.testing import assert_array_equal

import simlab
from simlab.estimators import InvariantKio
from simlab.estimators.builtin_tunings import load_tuning
from simlab.estimators.contact.forces import SchmittTrigger
from simlab.estimators.contact.tuning_keys import ContactThresholds
from simlab.testing import assert_accurate, assert_consistent


def scaled(factor):
    class Scaled(InvariantKio):
        def run(self, samples):
            trajectory = super().run(samples)
            return replace(trajectory, covariance=factor * trajectory.covariance)

    return Scaled


@pytest.mark.parametrize("truth", ["physics", *sweep("ideal")])
@pytest.mark.parametrize("seed", [0, *sweep(1, 2, 3, 4)])
def test_invariant_kio_is_consistent(truth, seed):
    result = simlab.run("walking", "invariant-kio", truth=truth, runs=50, seed=seed, jobs=1)
    assert_consistent(result)
    assert 0.8 < result[0].consistency.anees < 1.25


@pytest.mark.sweep
def test_a_scaled_covariance_changes_the_verdict():
    result = simlab.run("walking", {"half": scaled(0.5), "double": scaled(2.0)}, runs=50, jobs=1)
    assert [score.verdict for score in result] == ["overconfident", "conservative"]
    with pytest.raises(
        AssertionError, match=r"half is overconfident in \w+: ANEES .*allowed 0.63 to 1.48"
    ):
        assert_consistent(result)
    assert_consistent(result["double"], allow_conservative=True)
    assert_accurate(result, tilt_deg=0.2, velocity_mps=0.01, rpe_position_m=0.002)
    with pytest.raises(
        AssertionError, match=r"half is inaccurate: tilt_deg is 0\.1\d+, allowed 0\.01"
    ):
        assert_accurate(result, tilt_deg=0.01)
    with pytest.raises(simlab.InputError, match="Did you mean 'tilt_deg'"):
        assert_accurate(result, tilt=1)


def test_diligent_kio_is_at_least_as_accurate_as_in_the_thesis_on_the_real_walk(real):
    result = real("walking", "diligent-kio", tuning="thesis")
    assert_accurate(result, rotation_deg=2.29, position_m=0.040, velocity_mps=0.130)
    steps = np.diff(result[0].trace.time)
    assert len(steps) == 1187 and steps.min() < 0.001 and steps.max() > 0.025


@pytest.mark.sweep
@pytest.mark.parametrize("distance", [0.1, 1.0])
def test_the_example_estimator_is_accurate_and_consistent(distance):
    result = simlab.run(
        "walking",
        f"{ROOT}/examples/my_filter.py:MyFilter",
        runs=12,
        truth="ideal",
        jobs=1,
        parameters={"distance": distance},
    )
    assert_accurate(result, tilt_deg=0.25, velocity_mps=0.01)
    assert_consistent(result)


def test_schmitt_trigger_has_hysteresis_and_hold_times():
    force = np.array([35, 35, 29, 31, 20, 20, 35, 45, 35, 45, 45, 45, 35.0])
    settings = ContactThresholds(make=0.4, release=0.3, make_hold_s=0.02, release_hold_s=0.01)
    states = SchmittTrigger(settings, weight=100).follow(np.arange(len(force)) / 100, force)
    assert_array_equal(states, [1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1])


def test_a_tuning_file_overrides_the_values_of_its_base(tmp_path, short_walk):
    (tmp_path / "t.toml").write_text("[noise]\nencoder = 0.5\n[options]\ngain = 3")
    tuning = load_tuning(tmp_path / "t.toml", short_walk.sensors)
    assert (tuning.noise.encoder, tuning.noise.gyroscope, tuning.options) == (
        0.5,
        3.16e-4,
        {"gain": 3},
    )
    with pytest.raises(simlab.InputError, match="real log does not have"):
        load_tuning("matched", None)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("invariant-kio", 20), *sweep(("invariant-kio", 200), ("diligent-kio-rie", 200))],
)
def test_a_long_run_stays_positive_definite(name, seconds):
    result = simlab.run("standing", name, truth="ideal", runs=1, parameters={"duration": seconds})
    np.linalg.cholesky(result[0].trace.estimate.covariance)
    assert result[0].verdict != "diverged"
