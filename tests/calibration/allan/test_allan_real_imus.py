"""Test `simlab allan` on what real IMUs produce: filters, repeated readings, vibration and drift."""

import numpy as np
import pytest
import yaml
from conftest import sweep
from numpy.testing import assert_allclose
from resting_logs import (
    DENSITY,
    FILTERS,
    WALK,
    analyse_gyroscope,
    butterworth,
    noise,
    random_log,
    repeated,
    simulated_curve_difference,
)
from tabled import quietly, said

import simlab
from simlab.bodies.loader import build_imu_only_body
from simlab.records.measurements import ImuStream, Measurements
from simlab.sensors.profile_loader import load_sensors


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def first_axis(result):
    return result.fits["gyroscope"][0]


def identified(fit):
    return {name for name, size in fit.terms.items() if size}


@pytest.mark.parametrize(("cutoff", "rate"), [(5, 200), (42, 1000)])
def test_a_low_pass_filter_changes_neither_the_density_nor_the_other_terms(rng, cutoff, rate):
    # This random walk dominates from τ = 3.5 s, so ten minutes suffice to tell it from other terms.
    values = noise(rng, rate, 600, butterworth(2, cutoff, rate), walk=5 * WALK)
    result = analyse_gyroscope(values, rate)
    fit = first_axis(result)
    assert fit.terms["noise_density"] == pytest.approx(DENSITY, rel=0.04)
    assert fit.bandwidth_hz == pytest.approx(cutoff, rel=0.1)
    assert identified(fit) == {"noise_density", "random_walk"} and not result.warnings
    # The spectrum is flat at the squared density, and it is 3 dB lower at the cut-off.
    frequency, density = fit.spectrum
    flat = (frequency > 0.5) & (frequency < cutoff / 3)
    assert density[flat].mean() == pytest.approx(DENSITY**2, rel=0.1)
    assert fit.model_spectrum(np.array([cutoff]))[0] == pytest.approx(DENSITY**2 / 2, rel=0.15)


@pytest.mark.sweep
def test_kalibrs_file_and_the_profile_get_the_density_and_bandwidth_of_a_filtered_imu(
    rng, tmp_path
):
    values = noise(rng, 200, 900, butterworth(2, 20, 200), channels=6)
    imu = ImuStream(np.arange(len(values)) / 200, 10 * values[:, :3] + [0, 0, 9.8], values[:, 3:])
    log = simlab.Recording(build_imu_only_body(), Measurements(imu))
    simlab.allan(log, tmp_path / "imu.toml", kalibr=tmp_path / "imu.yaml")
    written = yaml.safe_load((tmp_path / "imu.yaml").read_text())
    assert written["gyroscope_noise_density"] == pytest.approx(DENSITY, rel=0.03)
    assert written["accelerometer_noise_density"] == pytest.approx(10 * DENSITY, rel=0.03)
    assert load_sensors(tmp_path / "imu.toml").imu.bandwidth_hz == pytest.approx(20, rel=0.1)


def test_a_low_cut_off_is_found_under_noise_that_is_added_after_the_filter(rng):
    values = noise(rng, 1000, 300, butterworth(4, 3, 1000))
    fit = first_axis(
        analyse_gyroscope(values + noise(rng, 1000, 300, density=0.03 * DENSITY, walk=0), 1000)
    )
    assert fit.terms["noise_density"] == pytest.approx(DENSITY, rel=0.08)
    assert fit.low_pass.stopband_gain == pytest.approx(0.03, rel=0.15)


def test_a_fast_bias_does_not_put_a_filter_on_the_simulated_signal(rng):
    white = noise(rng, 100, 100, walk=0, channels=6)
    values = white + 1.5 * noise(rng, 100, 100, butterworth(1, 2, 100), walk=0, channels=6)
    imu = ImuStream(np.arange(len(values)) / 100, values[:, :3], values[:, 3:])
    result = quietly(simlab.allan, simlab.Recording(build_imu_only_body(), Measurements(imu)))
    assert "filter_cutoff_hz" in result.profile() and "bandwidth_hz" not in result.profile()


@pytest.mark.parametrize(("sensor_rate", "step"), [(62.5, 0), (250, 0), (62.5, 1e-3)])
def test_repeated_readings_give_the_sensors_own_rate_and_density(rng, sensor_rate, step):
    values = noise(rng, sensor_rate, 300, channels=3)
    values = np.rint(values / step) * step if step else values
    result = analyse_gyroscope(repeated(values, sensor_rate, 400), 400)
    assert result.rate_hz == pytest.approx(400) and not result.warnings
    assert result.sensors["gyroscope"].sample_rate_hz == pytest.approx(sensor_rate, rel=0.01)
    assert_allclose(result.term("gyroscope", "noise_density"), DENSITY, rtol=0.04)
    assert not any(result.term("gyroscope", "markov_bias"))


@pytest.mark.parametrize("fault", ["a pause", "lost measurements", "dropped rows", "coarse steps"])
def test_a_slower_sensor_is_recognised_in_an_imperfect_log(rng, fault):
    values = noise(rng, 100, 300, channels=3)
    expected_density, is_delivered = DENSITY, np.ones(len(values), bool)
    if fault == "a pause":
        is_delivered[5000:5300] = False
    elif fault == "lost measurements":
        is_delivered[1:] = rng.random(len(values) - 1) > 0.25
    elif fault == "coarse steps":
        step = 2 * DENSITY * 100**0.5
        values = np.rint((values + rng.uniform(0, step, 3)) / step) * step
        expected_density = np.hypot(DENSITY, step / 12**0.5 / 100**0.5)
    rows = repeated(values[np.maximum.accumulate(is_delivered * np.arange(len(values)))], 100, 400)
    is_kept = rng.random(len(rows)) > (0.15 if fault == "dropped rows" else 0)
    time = np.arange(len(rows))[is_kept] / 400
    imu = ImuStream(time, np.tile([0, 0, 9.75], (len(time), 1)), rows[is_kept])
    result = quietly(simlab.allan, simlab.Recording(build_imu_only_body(), Measurements(imu)))
    assert result.sensors["gyroscope"].sample_rate_hz == pytest.approx(100, rel=0.02)
    assert_allclose(result.term("gyroscope", "noise_density"), expected_density, rtol=0.04)
    assert ("taken for lost measurements" in said(result)) == (fault == "lost measurements")


def test_coarse_readings_that_are_equal_by_chance_are_not_taken_for_a_slower_sensor(rng):
    step = 0.5 * DENSITY * 200**0.5
    values = np.rint(noise(rng, 200, 300, butterworth(2, 20, 200)) / step) * step
    result = analyse_gyroscope(values, 200)
    assert np.mean(np.diff(values[:, 0]) == 0) > 0.3 and not result.warnings
    assert result.sensors["gyroscope"].sample_rate_hz == result.rate_hz
    assert first_axis(result).terms["noise_density"] == pytest.approx(DENSITY, rel=0.05)


def test_readings_that_repeat_at_random_are_left_out_with_a_warning(rng):
    values = noise(rng, 200, 300)
    is_new = rng.random(len(values)) > 0.3
    result = analyse_gyroscope(values[np.maximum.accumulate(is_new * np.arange(len(values)))], 200)
    assert "30% of the readings of the gyroscope repeat" in said(result)
    assert first_axis(result).terms["noise_density"] == pytest.approx(DENSITY, rel=0.03)


@pytest.mark.parametrize("frequencies", [[23], [1.7, 50], [0.713]])
def test_vibration_is_named_and_does_not_change_the_density(rng, frequencies):
    values = noise(rng, 200, 600)
    phases = 2 * np.pi * np.outer(np.arange(len(values)) / 200, frequencies)
    vibration = 3 * DENSITY * 200**0.5 * np.sin(phases).sum(axis=1, keepdims=True)
    result = analyse_gyroscope(values + vibration, 200)
    assert ", ".join(f"{each} Hz" for each in frequencies) in said(result)
    assert first_axis(result).terms["noise_density"] == pytest.approx(DENSITY, rel=0.05)


def test_a_vibration_whose_frequency_wanders_is_removed_too(rng):
    values = noise(rng, 200, 600)
    frequency = 23 + 0.3 * np.sin(np.arange(len(values)) / 200 / 30)
    vibration = 3 * DENSITY * 200**0.5 * np.sin(2 * np.pi * np.cumsum(frequency) / 200)
    fit = first_axis(analyse_gyroscope(values + vibration[:, None], 200))
    assert fit.vibrations_hz == pytest.approx([23], abs=0.4) and not fit.misfit
    assert fit.terms["noise_density"] == pytest.approx(DENSITY, rel=0.05)


@pytest.mark.parametrize("width_in_sigma", [3, 1.2])
@pytest.mark.usefixtures("drawing")
def test_a_dead_band_gives_a_warning_and_no_density(rng, tmp_path, width_in_sigma):
    values = noise(rng, 200, 120, walk=0)
    values *= np.abs(values) > width_in_sigma * DENSITY * 200**0.5
    result = analyse_gyroscope(values, 200, out=tmp_path / "imu.toml")
    assert not identified(first_axis(result))
    assert "of the readings are exactly 0, as with a dead band" in said(result)
    assert "the profile has no white noise for the gyroscope" in said(result)


def test_a_temperature_cycle_is_a_misfit_at_long_tau_and_not_a_warm_up(rng):
    values = noise(rng, 20, 10_800, walk=WALK / 10)
    cycle = 3e-4 * np.sin(2 * np.pi * np.arange(len(values)) / 20 / 1200)
    result = analyse_gyroscope(values + cycle[:, None], 20)
    fit = first_axis(result)
    assert "does not fit the gyroscope (x) for τ from" in said(result)
    assert "warm-up" not in said(result)
    assert 5 < fit.misfit.first_tau_s < 450 < fit.misfit.last_tau_s  # The cycle peaks at τ = 450 s.
    assert identified(fit) == {"noise_density"}
    assert fit.terms["noise_density"] == pytest.approx(DENSITY, rel=0.03)


def test_a_density_that_a_short_log_hardly_determines_gets_a_warning(rng):
    result = analyse_gyroscope(noise(rng, 200, 15, butterworth(2, 3, 200)), 200)
    assert "noise density of the gyroscope (x) is uncertain" in said(result)


def test_a_random_walk_that_hides_the_white_noise_gets_a_warning(rng):
    result = analyse_gyroscope(noise(rng, 100, 600, density=0, walk=1e-3), 100)
    assert "no noise density is identifiable for the gyroscope (x)" in said(result)


@pytest.mark.parametrize("examples", [10, *sweep(200)])
def test_any_filter_gives_the_density_or_a_warning_and_a_profile_with_the_same_curve(rng, examples):
    accurate = warned = 0
    for example in range(examples):
        values, rate = random_log(rng, list(FILTERS)[example % len(FILTERS)])
        result = analyse_gyroscope(values, rate)
        density = first_axis(result).terms["noise_density"]
        is_accurate = density == pytest.approx(DENSITY, rel=0.1)
        assert is_accurate or result.warnings, example
        accurate += is_accurate
        warned += bool(result.warnings)
        if not result.warnings:
            assert simulated_curve_difference(result, values, example) < 0.15, example
    assert accurate >= 0.9 * examples and warned <= 0.2 * examples


@pytest.mark.sweep
def test_clean_logs_rarely_get_a_warning_and_their_intervals_cover_the_true_terms(rng):
    warned, covered = 0, {"noise_density": [], "random_walk": []}
    for _ in range(100):
        values = noise(rng, 50, 1200, channels=6)
        imu = ImuStream(np.arange(len(values)) / 50, values[:, :3] + [0, 0, 9.8], values[:, 3:])
        result = simlab.allan(simlab.Recording(build_imu_only_body(), Measurements(imu)))
        warned += bool(result.warnings)
        for fit in (*result.fits["gyroscope"], *result.fits["accelerometer"]):
            for name, true in (("noise_density", DENSITY), ("random_walk", WALK)):
                low, high = fit.intervals.get(name, (0, 0))
                covered[name].append(low < true < high)
    assert warned <= 2
    assert 0.9 <= np.mean(covered["noise_density"]) <= 0.99
    assert 0.9 <= np.mean(covered["random_walk"]) <= 0.99
