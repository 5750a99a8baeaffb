"""Every estimate of a run is checked, and a failure names its time and its field."""

from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.estimators import InvariantKio
from simlab.harness import runner

FAILURE_TIME = 1.0


def changing_estimator(changes, start=FAILURE_TIME):
    """Return a filter class whose estimates get other values in some fields from a time on."""

    class Changing(InvariantKio):
        def step(self, sample):
            estimate = super().step(sample)
            return replace(estimate, **changes) if sample.time > start - 0.005 else estimate

    return Changing


WRONG_SHAPES = [
    ({"position": 0.0}, "its position has shape (), not (3,)"),
    ({"position": np.zeros((1, 3))}, "its position has shape (1, 3), not (3,)"),
    ({"velocity": [0.0]}, "its velocity has shape (1,), not (3,)"),
    ({"velocity": [0.0, [0.0, 0.0]]}, "its velocity has elements of different lengths"),
    ({"rotation": [1.0, 0.0, 0.0]}, "its rotation has shape (3,), not (3, 3)"),
    ({"velocity": [[0.0], [0.0], [0.0]]}, "its velocity has shape (3, 1), not (3,)"),
    ({"rotation": np.ones(3)}, "its rotation has shape (3,), not (3, 3)"),
    ({"covariance": np.eye(15)}, "its covariance has shape (15, 15), not (9, 9)"),
    ({"contact": True}, "its contact has shape (), not (2,)"),
    ({"slipping": np.ones(2, bool)}, "its slipping has shape (2,), not ()"),
    ({"nis": np.ones((1, 1))}, "its nis has shape (1, 1), not ()"),
    ({"position": None}, "its position is missing"),
]
CHANGES_AFTER_THE_FIRST_STEP = [
    ({"frame": "base"}, "its frame changed from 'imu' to 'base'"),
    ({"frame": "misspelt"}, "its frame changed from 'imu' to 'misspelt'"),
    ({"convention": "decoupled-body"}, "its convention changed from 'right-invariant' to 'decoup"),
    ({"convention": None}, "its convention changed from 'right-invariant' to 'None'"),
    ({"covariance": None, "convention": None}, "its covariance is missing, although its first"),
    ({"contact": None}, "its contact is missing, although its first estimate had one"),
]


@pytest.mark.parametrize(
    ("changes", "reason", "time"),
    [
        *((*case, 0.0) for case in WRONG_SHAPES),
        *((*case, FAILURE_TIME) for case in WRONG_SHAPES + CHANGES_AFTER_THE_FIRST_STEP),
    ],
)
def test_an_invalid_estimate_is_reported_with_its_time_and_field(short_walk, changes, reason, time):
    (score,) = simlab.replay(short_walk, changing_estimator(changes, time))
    (divergence,) = score.divergences
    assert score.verdict == "diverged"
    assert divergence.time == pytest.approx(time)
    assert reason in divergence.reason


@pytest.mark.parametrize("changes", [{"frame": "base"}, {"convention": "decoupled-body"}])
def test_a_later_batch_must_keep_the_frame_and_the_convention(short_walk, changes, monkeypatch):
    class Changing(InvariantKio):
        def run(self, samples):
            trajectory = super().run(samples)
            return replace(trajectory, **changes) if samples.time[0] > 0 else trajectory

    monkeypatch.setattr(runner, "BATCH_SIZE", 100)
    (divergence,) = simlab.replay(short_walk, Changing)[0].divergences
    assert divergence.time == pytest.approx(1.0)
    assert f"its {next(iter(changes))} changed" in divergence.reason


def test_lists_and_the_name_of_the_convention_are_accepted_at_any_step(short_walk):
    class WithLists(InvariantKio):
        def step(self, sample):
            estimate = super().step(sample)
            if sample.time < FAILURE_TIME:
                return estimate
            return replace(
                estimate,
                position=estimate.position.tolist(),
                rotation=estimate.rotation.tolist(),
                convention=str(estimate.convention),
                slipping=bool(estimate.slipping),
                nis=float(estimate.nis),
            )

    with_lists, original = simlab.replay(short_walk, [WithLists, InvariantKio])
    assert with_lists.ate == pytest.approx(original.ate)
    assert with_lists.verdict == original.verdict


def test_an_earlier_nan_is_reported_instead_of_a_later_wrong_shape(short_walk):
    class NanFirst(changing_estimator({"position": 0.0})):
        def step(self, sample):
            estimate = super().step(sample)
            return (
                replace(estimate, velocity=np.full(3, np.nan)) if sample.time > 0.495 else estimate
            )

    (divergence,) = simlab.replay(short_walk, NanFirst)[0].divergences
    assert divergence.time == pytest.approx(0.5)
    assert "its velocity is NaN" in divergence.reason


def test_a_missing_nis_dimension_is_refused_with_its_time(short_walk):
    with pytest.raises(simlab.InputError, match=r"needs `nis_dimension`.* at t = 1\.00 s"):
        simlab.replay(short_walk, changing_estimator({"nis_dimension": None}))


def test_a_covariance_without_a_convention_is_refused_with_advice(short_walk):
    class Attitude:
        provides = ("rotation",)

        def __init__(self, setup):
            pass

        def step(self, sample):
            return simlab.Estimate(rotation=np.eye(3), covariance=np.eye(3))

    with pytest.raises(simlab.InputError, match=r"needs a `convention`.*in `covariances`"):
        simlab.replay(short_walk, Attitude)
