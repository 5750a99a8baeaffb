"""A user's own controller."""

import numpy as np
import pytest

import simlab
from simlab.motion import plan, stand


def with_controller(controller):
    @simlab.scenario
    def controlled(body):
        standing = plan(body, stand(body, 3.0))
        return simlab.Scene(
            standing, controller=lambda state: controller(state, standing.joints[0])
        )

    return controlled


def test_a_users_controller_moves_the_body():
    seen = []

    def yaw_the_hips(state, posture):
        seen.append(state)
        return simlab.Command(positions=posture + 0.02 * state.time * np.isin(range(12), [2, 8]))

    truth = simlab.record(with_controller(yaw_the_hips)).truth
    assert truth.joint_positions[-1, 2] - truth.joint_positions[0, 2] > 0.05 and len(seen) == 1501
    assert seen[0].foot_forces[:, 2].sum() == pytest.approx(324.2, rel=0.01)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (lambda state, posture: simlab.Command(torques=0 * posture), "fell at t = 0"),
        (
            lambda state, posture: simlab.Command(torques=[0, 1]),
            "torques are not 12 finite numbers",
        ),
        (lambda state, posture: posture, "must return a simlab.Command"),
        (lambda state, posture: 1 / 0, r"controller raised ZeroDivisionError.*test_controllers.py"),
    ],
)
def test_a_bad_controller_is_named(controller, message):
    with pytest.raises(simlab.SimlabError, match=message):
        simlab.record(with_controller(controller))
