"""Checks that every entry to compiled code, which checks no index, refuses a wrongly shaped array."""

import copy
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import simlab
from simlab import estimators

READ = {
    "InvariantKio": ["dt", "gyroscope", "accelerometer", "wrench", "contact", "sole_covariance"],
    "Invekf": ["sole_position", "sole_rotation", "encoders_fresh"],
    "Ocekf": ["gyroscope"],
    "DiligentKio": ["sole_covariance", "contact"],
    "InvariantKioLandmarks": ["landmark_identity", "landmark_position", "landmark_world_rotation"],
    "DeadReckoning": ["accelerometer"],
    "LeggedOdometry": ["contact", "sole_position", "sole_rotation"],
    "Swa": ["gyroscope", "dt"],
    "WearableKio": ["suit_rotation", "suit_gyroscope", "wrench"],
}
CASES = [(name, field) for name, fields in READ.items() for field in fields]


@cache
def harness_inputs(name):
    """Return the setup and the samples that the harness hands to a built-in estimator."""
    received = []

    class Recorder:
        needs = getattr(estimators, name).needs

        def __init__(self, setup):
            received.append(setup)

        def run(self, samples):
            received.append(samples[:50])

    sensors = "suit" if name == "WearableKio" else "icub"
    options = {"truth": "ideal", "parameters": {"distance": 0.1}, "sensors": sensors, "runs": 1}
    simlab.run("landmark-walking", Recorder, **options)
    return received


@pytest.mark.parametrize(("name", "field"), CASES)
def test_a_short_or_narrow_array_is_refused_by_name(name, field):
    setup, samples = harness_inputs(name)
    values = getattr(samples, field)
    for wrong in (values[:-1], None, values[:, :1] if values.ndim > 1 else values[:, None]):
        if wrong is None and (name, field) == ("WearableKio", "wrench"):
            continue  # it needs no shoes
        with pytest.raises(simlab.InputError, match=r"samples\.\w+ (has shape|is missing)"):
            getattr(estimators, name)(setup).run(replace(samples, **{field: wrong}))


@pytest.mark.parametrize("wrong", [np.zeros(2), [0.0], 0.0, None])
def test_step_refuses_a_wrong_shape_also_after_a_right_one(wrong):
    setup, samples = harness_inputs("InvariantKio")
    first, second, *_ = samples
    estimator = estimators.InvariantKio(setup)
    estimator.step(first)
    with pytest.raises(simlab.InputError, match=r"samples\.gyroscope"):
        estimator.step(replace(second, gyroscope=wrong))


def test_a_subclass_with_a_short_gyroscope_gets_no_verdict(short_walk):
    class Short(estimators.InvariantKio):
        def run(self, samples):
            return super().run(replace(samples, gyroscope=samples.gyroscope[:-1]))

    with pytest.raises(simlab.InputError, match=r"Short: samples\.gyroscope has shape"):
        simlab.replay(short_walk, Short)


def test_step_accepts_lists_and_shares_no_memory_between_estimates_or_copies():
    setup, samples = harness_inputs("InvariantKioLandmarks")
    whole, rows = estimators.InvariantKioLandmarks(setup).run(samples), list(samples)
    original = estimators.InvariantKioLandmarks(setup)
    early = [original.step(replace(s, gyroscope=s.gyroscope.tolist())) for s in rows[:25]]
    for estimator in (copy.deepcopy(original), pickle.loads(pickle.dumps(original)), original):
        stepped = early + [estimator.step(sample) for sample in rows[25:]]
        assert_array_equal([each.position for each in stepped], whole.position)


def test_step_goes_through_the_run_of_a_subclass():
    class WithoutContact(estimators.Invekf):
        def run(self, samples):
            return super().run(replace(samples, contact=np.zeros_like(samples.contact)))

    setup, samples = harness_inputs("Invekf")
    estimator = WithoutContact(setup)
    assert not any(estimator.step(sample).nis_dimension for sample in samples)
