"""Test the verdict of an aligned estimate, in the ground truth's world frame and in its own."""

import numpy as np
import pytest
from conftest import sweep

import simlab
from simlab.formats.recording import save_recording
from simlab.formats.trajectories import write_estimate
from simlab.lie import angles, so3
from simlab.testing import assert_consistent

pytestmark = pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
SIGMA = 0.01


def estimate_of(recording, heading_deg=0.0, origin=(0, 0, 0), claimed_sigma=SIGMA):
    """Return an estimate with white errors, in a world that is rotated and shifted."""
    base = recording.truth.base
    noise = np.random.default_rng(0).normal(scale=SIGMA, size=(3, *base.position.shape))
    to_world = angles.about_z(np.radians(heading_deg))
    return simlab.Trajectory(
        (base.position + noise[0]) @ to_world.T + origin,
        to_world @ so3.exp(noise[1]) @ base.rotation,
        (base.velocity + noise[2]) @ to_world.T,
        covariance=np.tile(claimed_sigma**2 * np.eye(9), (len(base.position), 1, 1)),
        convention=simlab.Convention.DECOUPLED_WORLD,
        frame="base",
    )


def score_runs(recording, folder, align, *estimates):
    save_recording(recording, folder / "truth.h5")
    for run, estimate in enumerate(estimates):
        write_estimate(folder / "runs" / f"{run}.csv", 0, recording.truth.time, estimate)
    return simlab.score(folder / "truth.h5", folder / "runs", align=align)


@pytest.mark.parametrize("align", ["yaw", *sweep("first", "se3")])
@pytest.mark.parametrize("world", [{"heading_deg": 30}, {"origin": (0, 0, -0.5)}])
def test_an_estimate_in_its_own_world_has_errors_but_no_verdict(short_walk, tmp_path, align, world):
    runs = estimate_of(short_walk), estimate_of(short_walk, **world)
    result = score_runs(short_walk, tmp_path, align, *runs)
    (score,) = result
    assert score.shown_verdict is None and score.consistency is None
    assert score.runs == 2 and score.ate["position_m"] < 5 * SIGMA
    assert "world frame differs" in str(result)
    with pytest.raises(AssertionError, match="world frame differs"):
        assert_consistent(score)


@pytest.mark.parametrize("claimed_sigma", [SIGMA, SIGMA / 10])
def test_alignment_keeps_the_verdict_of_an_estimate_in_the_same_world(
    short_walk, tmp_path, claimed_sigma
):
    estimate = estimate_of(short_walk, claimed_sigma=claimed_sigma)
    plain, aligned = (score_runs(short_walk, tmp_path, how, estimate)[0] for how in ("none", "yaw"))
    assert aligned.consistency.anees == plain.consistency.anees


def test_a_replayed_estimator_with_its_own_world_has_no_verdict(short_walk):
    class Displaced:
        def __init__(self, setup):
            pass

        def run(self, samples):
            return estimate_of(short_walk, heading_deg=-70, origin=(1, 2, 0))

    displaced, ordinary = simlab.replay(short_walk, [Displaced, "invariant-kio"], align="yaw")
    assert displaced.in_another_world and displaced.shown_verdict is None
    assert not ordinary.in_another_world and ordinary.consistency
