"""The balance controller on short walks. benchmarks/gaits.py has longer ones with more pushes."""

from dataclasses import replace

import numpy as np
import pytest
import truth_checks as checks

import simlab
from simlab.motion import Push, Terrain
from simlab.simulation import runner


def scene_of(name, body, **parameters):
    script = simlab.load_scenario(name)
    return script.scene(body, script.parameters(parameters)[0], 0)


def test_brisk_walk_is_fast_and_rolls_over_heels_and_toes():
    options = {"body": "g1", "sensors": "perfect", "parameters": {"distance": 1.9}}
    recording = simlab.record("brisk-walking", **options)
    checks.check_truth(recording, impacts=True)
    truth = recording.truth
    assert 0.6 < 2 * np.max(truth.base.position[50:, 0] - truth.base.position[:-50, 0]) < 0.8
    loaded = truth.wrench[..., 2] > 0.2 * recording.body.weight
    pitch = -np.degrees(np.arcsin(truth.feet.rotation[..., 2, 0][loaded]))
    assert (
        pitch.min() < -10 and pitch.max() > 15 and np.abs(truth.slip_velocity[loaded]).mean() < 1e-3
    )


@pytest.mark.sweep
def test_step_adjustment_survives_a_push_that_topples_position_control():
    body = simlab.load_body("g1")
    pushes = [Push(1.9, 0.1, (0.0, -2.2 * body.mass, 0.0))]
    with pytest.raises(simlab.ScenarioError, match="fell"):
        runner.run_physics(body, replace(scene_of("walking", body, distance=0.3), pushes=pushes))
    brisk = scene_of("brisk-walking", body, distance=1.9)
    assert (
        runner.run_physics(body, replace(brisk, pushes=pushes)).feet.position[:, 1, 1].min() < -0.15
    )


@pytest.mark.sweep
def test_brisk_walk_does_not_fall_on_soft_ground():
    body = simlab.load_body("g1")
    brisk = scene_of("brisk-walking", body, distance=1.9)
    soft = runner.run_physics(body, replace(brisk, terrain=Terrain(sink_mm=5)))
    assert soft.feet.position[..., 2].min() < -0.004 and soft.base.position[-1, 0] > 1.8


@pytest.mark.sweep
def test_h1_walks_with_default_options_and_is_judged_consistent(h1):
    (score,) = simlab.run("walking", body=h1, jobs=1)
    assert score.shown_verdict == "consistent"
    assert np.ptp(score.trace.truth.base.position[:, 0]) == pytest.approx(1.0, abs=0.03)
