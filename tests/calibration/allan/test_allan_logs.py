"""Test `simlab allan` on logs with gaps, bursts or a warm-up."""

import numpy as np
import pytest
from conftest import sweep
from numpy.testing import assert_allclose
from tabled import quietly, said

import simlab
from simlab.bodies.loader import build_imu_only_body
from simlab.records.measurements import ImuStream, Measurements


def analysed(time, rate, drift=0.0):
    """Analyse a log with noise on the gyroscope only, since a constant signal needs no fit."""
    noise = np.random.default_rng(0).normal(scale=2e-4 * np.sqrt(rate), size=(len(time), 3))
    imu = ImuStream(time, np.tile([0, 0, 9.75], (len(time), 1)), noise + drift)
    return quietly(simlab.allan, simlab.Recording(build_imu_only_body(), Measurements(imu)))


def test_a_gap_late_in_a_log_does_not_change_the_estimated_rate():
    time = np.arange(1_100_000) / 400
    result = analysed(time + 8000 * (time > 2600), 400)
    assert result.rate_hz == pytest.approx(400) and "has a gap of 8e+03 s" in said(result)
    assert_allclose(result.term("gyroscope", "noise_density"), 2e-4, rtol=0.02)


def test_samples_that_arrive_in_bursts_are_not_reported_as_gaps():
    rows = np.arange(3000)
    result = analysed(rows // 7 * 0.07 + rows % 7 * 1e-5, 100)
    assert result.rate_hz == pytest.approx(100, rel=1e-3) and not result.warnings


@pytest.mark.parametrize(
    "warm_up",
    [*sweep(lambda t: 4e-7 * t), lambda t: 3e-3 * (1 - np.exp(-t / 1800))],
    ids=["ramp", "decay"],
)
def test_warm_up_drift_is_not_mistaken_for_a_random_walk(warm_up):
    time = np.arange(3 * 3600 * 20) / 20
    walk = np.cumsum(np.random.default_rng(1).normal(scale=4e-6 / 20**0.5, size=(len(time), 3)), 0)
    result = analysed(time, 20, walk + warm_up(time)[:, None])
    assert "as in a warm-up" in said(result) and all(result.term("gyroscope", "rate_ramp"))
    walks = [each for each in result.term("gyroscope", "random_walk") if each]
    assert_allclose(walks, 4e-6, rtol=0.5)


def test_the_confidence_band_has_95_percent_coverage_at_the_first_cluster_size():
    samples = np.random.default_rng(0).normal(size=(10_000, 100))
    bands = np.array([simlab.allan_deviation(each, 1).band for each in samples])[..., 0]
    assert np.mean((bands[:, 0] < 1) & (bands[:, 1] > 1)) == pytest.approx(0.95, abs=0.01)
