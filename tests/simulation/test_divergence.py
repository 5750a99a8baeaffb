"""Tests of how simlab reports a simulation that diverges."""

import warnings

import mujoco
import numpy as np
import pytest

import simlab
from simlab.errors import FallError
from simlab.motion import standing_pose
from simlab.records.motion import Motion
from simlab.simulation.divergence import find_divergence
from simlab.simulation.engine import ENGINES
from simlab.simulation.plant import Plant
from simlab.simulation.runner import run_physics

UNSTABLE_COMMANDS = {
    "high gain": lambda count: simlab.Command(np.full(count, 0.3), kp=1e7, torque_limits=1e12),
    "overflow": lambda count: simlab.Command(torques=np.full(count, 1e300), torque_limits=1e305),
}


def simulate(body, engine, command, **options):
    scene = simlab.Scene(
        controller=lambda state: command, duration=0.2, start=standing_pose(body), **options
    )
    return run_physics(body, scene, plant=Plant(body, engine=engine))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "continue_after_fall"),
    [("high gain", True), ("high gain", False), ("overflow", False)],
)
def test_an_unstable_controller_gives_one_error_and_no_other_output(
    engine, name, continue_after_fall, tmp_path, monkeypatch, capfd
):
    body = simlab.load_body("g1-29dof")
    command = UNSTABLE_COMMANDS[name](len(body.joints))
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(), pytest.raises(FallError, match=r"diverged at t = 0\.0"):
        warnings.simplefilter("error")
        simulate(body, engine, command, continue_after_fall=continue_after_fall)
    assert "WARNING" not in "".join(capfd.readouterr())
    assert not list(tmp_path.iterdir())
    assert mujoco.get_mju_user_warning() is None


def test_a_warning_of_mujoco_in_a_successful_simulation_reaches_the_user(icub, monkeypatch):
    def integrate_and_warn(model, data, integrate=mujoco.mj_Euler):
        integrate(model, data)
        mujoco.get_mju_user_warning()("Too many contacts.")

    monkeypatch.setattr(mujoco, "mj_Euler", integrate_and_warn)
    with pytest.warns(simlab.SimlabWarning, match="Too many contacts") as caught:
        simulate(icub, "mujoco", simlab.Command(standing_pose(icub).joints))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("last_speed", "has_overflowed", "fall_time", "expected"),
    [
        (10.0, False, None, None),
        (10.0, True, None, 0.4),
        (np.nan, False, None, 0.4),
        (100.0, False, 0.35, 0.4),
        (100.0, True, 0.1, None),
    ],
)
def test_a_divergence_is_reported_unless_the_body_fell_well_before_it(
    last_speed, has_overflowed, fall_time, expected
):
    time, velocity = np.array([0.0, 0.2, 0.4]), np.zeros((3, 3))
    velocity[-1, 2] = last_speed
    base = Motion(None, None, velocity, None)
    assert find_divergence(time, base, has_overflowed, fall_time) == expected
