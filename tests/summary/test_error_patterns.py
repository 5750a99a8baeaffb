"""Test the diagnosis of error patterns in an estimator that gives no covariance."""

import re
from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.estimators import InvariantKio
from simlab.summary.diagnosis import diagnose


@pytest.fixture(scope="module")
def diagnosed():
    walk = simlab.record("brisk-walking", body="g1", parameters={"distance": 3.0})

    def of(change, covariance=False):
        class Changed(InvariantKio):
            def run(self, samples):
                found = change(super().run(samples), samples)
                bare = simlab.Trajectory(found.position, found.rotation, found.velocity)
                return found if covariance else bare

        (score,) = simlab.replay(walk, Changed)
        return diagnose(score), score

    return of


def late(found, _):
    rows = np.maximum(np.arange(len(found.position)) - 6, 0)
    return replace(
        found, **{k: getattr(found, k)[rows] for k in ("position", "rotation", "velocity")}
    )


def test_a_wrong_velocity_sign_is_diagnosed(diagnosed):
    text, score = diagnosed(lambda found, _: replace(found, velocity=-found.velocity))
    assert (
        "has its largest error in velocity along world x" in text and "has the wrong sign" in text
    )
    assert score.to_dict()["worst_axis"]["cause"] == "sign"


@pytest.mark.parametrize("covariance", [False, True])
def test_a_time_lag_is_diagnosed_and_not_mistaken_for_a_bias(diagnosed, covariance):
    text, _ = diagnosed(late, covariance)
    assert int(re.search(r"lags ground truth by (\d+) ms", text)[1]) == pytest.approx(60, abs=5)
    assert "is a bias" not in text


def test_a_scale_error_is_diagnosed_and_not_mistaken_for_drift(diagnosed):
    text, _ = diagnosed(lambda found, _: replace(found, position=found.position * [1.2, 1, 1]))
    assert float(re.search(r"is (\S+) times the true", text)[1]) == pytest.approx(1.2, abs=0.02)
    assert "drifts" not in text


@pytest.mark.parametrize("axis", [0, 2])
def test_drift_is_diagnosed_and_not_mistaken_for_a_scale_error(diagnosed, axis):
    def drifts(found, samples):
        return replace(
            found, position=found.position + np.outer(samples.time, np.eye(3)[axis] / 20)
        )

    text, _ = diagnosed(drifts)
    assert float(re.search(r"drifts, by (\S+) mm each second", text)[1]) == pytest.approx(50, abs=5)
    assert "scale" not in text


def test_a_height_offset_is_diagnosed(diagnosed):
    text, _ = diagnosed(lambda found, _: replace(found, position=found.position - [0, 0, 0.2]))
    assert re.search(r"Its height has an offset: it is too low by 0\.(2|19)", text)


def test_the_diagnosis_names_the_contact_phase_with_the_largest_error(diagnosed):
    def flat(found, samples):
        height = found.position[:, 2] * ~samples.contact.all(axis=1)
        return replace(found, position=np.column_stack([found.position[:, :2], height]))

    text, _ = diagnosed(flat)
    assert "has its largest error in height" in text and "worst in double support: " in text


def test_no_fault_is_diagnosed_in_a_correct_filter(diagnosed):
    text, _ = diagnosed(lambda found, _: found)
    assert "has its largest error in" in text and not re.search("lags|leads|sign|scale", text)
    assert not re.search("has its largest error", diagnosed(lambda found, _: found, True)[0] or "")


@pytest.mark.parametrize("cause", ["sign", "body_axes"])
def test_body_frame_velocity_is_distinguished_from_a_wrong_sign_on_a_backward_facing_base(
    short_walk, cause
):
    class Changed(InvariantKio):
        def run(self, samples):
            base = short_walk.truth.at(samples.time).base
            own = np.einsum("tji,tj->ti", base.rotation, base.velocity)
            velocity = -base.velocity if cause == "sign" else own
            return simlab.Trajectory(base.position, base.rotation, velocity, frame="base")

    assert simlab.replay(short_walk, Changed)[0].patterns[0].cause == cause
