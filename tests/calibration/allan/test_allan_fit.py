"""Test the Allan deviation and its fit on simulated noise and on a real IMU's curve."""

import allantools
import numpy as np
import pytest
import yaml
from conftest import sweep
from numpy.testing import assert_allclose
from resting_logs import simulated_imu

import simlab
from simlab.bodies.loader import build_imu_only_body
from simlab.records.measurements import Measurements
from simlab.records.sensor_spec import ImuSpec
from simlab.sensors.profile_loader import load_sensors


def resting_log(spec, seconds, run=0):
    imu, _ = simulated_imu(spec, seconds, run)
    imu.accelerometer[:, 2] += simlab.GRAVITY
    return simlab.Recording(build_imu_only_body(), Measurements(imu))


def gyroscope(seconds, rate=50, **terms):
    spec = ImuSpec.model_validate({"rate_hz": rate, "gyroscope": terms})
    return simulated_imu(spec, seconds)[0].gyroscope


# Old versions of matplotlib raise deprecation warnings.
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.sweep
def test_allan_analysis_of_three_hours_at_rest_recovers_the_sensor_profile(tmp_path):
    spec = load_sensors("adis16448").imu
    simlab.allan(resting_log(spec, 3 * 3600), tmp_path / "imu.toml", kalibr=tmp_path / "imu.yaml")
    assert (tmp_path / "imu.png").exists()
    assert yaml.safe_load((tmp_path / "imu.yaml").read_text())["update_rate"] == 200.0
    for found in (load_sensors(tmp_path / name).imu for name in ("imu.toml", "imu.yaml")):
        for ours, true in (
            (found.gyroscope, spec.gyroscope),
            (found.accelerometer, spec.accelerometer),
        ):
            assert_allclose(ours.noise_density, true.noise_density, rtol=0.03)
            assert_allclose(ours.random_walk, true.random_walk, rtol=0.3)
    assert simlab.run(
        "standing", sensors=tmp_path / "imu.toml", truth="ideal", runs=1, parameters={"duration": 2}
    )[0].ate


def test_the_allan_deviation_matches_allantools():
    samples = gyroscope(2000, noise_density=1e-3, random_walk=1e-4)[:, 0] + 9.8
    curve = simlab.allan_deviation(samples, 50)
    taus, expected, *_ = allantools.oadev(samples, rate=50, data_type="freq", taus=curve.tau)
    assert_allclose(taus, curve.tau)
    assert_allclose(curve.deviation, expected, rtol=1e-9)


def test_the_confidence_band_contains_the_true_allan_deviation():
    inside = []
    for samples in gyroscope(200, noise_density=1.0).T:
        curve = simlab.allan_deviation(samples, 50)
        inside += list((curve.band[0] < curve.tau**-0.5) & (curve.tau**-0.5 < curve.band[1]))
    assert np.mean(inside) > 0.9 and curve.band[1][0] < 1.02 * curve.deviation[0]


@pytest.mark.parametrize(
    ("terms", "taus", "expected"),
    [
        ({"bias_instability": 2.0}, [0.4, 2, 10], lambda tau: 0.664 * 2 + 0 * tau),
        ({"markov_bias": 2.0, "markov_time_s": 1.0}, [1.9], lambda tau: 0.618 * 2 + 0 * tau),
        (
            {"quantisation": 1e-3, "turn_on_bias": 0.1, "noise_density": 1e-2},
            [0.02],
            lambda tau: np.sqrt(3e-6 / tau**2 + 1e-4 / tau),
        ),
    ],
    ids=["flicker", "Gauss-Markov", "quantisation"],
)
def test_each_noise_term_has_its_textbook_allan_deviation(terms, taus, expected):
    deviations = [
        allantools.oadev(each, 50, "freq", taus)[1] for each in gyroscope(5000, **terms).T
    ]
    assert_allclose(np.mean(deviations, axis=0), expected(np.array(taus)), rtol=0.05)


def test_flicker_and_gauss_markov_terms_are_recovered():
    for name, more in (("bias_instability", {}), ("markov_bias", {"markov_time_s": 5.0})):
        curve = simlab.allan_deviation(
            gyroscope(10_000, noise_density=1e-3, **{name: 2e-3}, **more)[:, 0], 50
        )
        terms = simlab.fit_allan(curve.tau, curve.deviation, curve.duration).terms
        assert terms[name] == pytest.approx(2e-3, rel=0.15) and terms["random_walk"] is None


@pytest.mark.parametrize("profile", ["icub", *sweep("adis16448")])
@pytest.mark.usefixtures("drawing")
def test_a_random_walk_is_not_identifiable_from_one_minute_of_data(cli, tmp_path, profile):
    simlab.export(resting_log(load_sensors(profile).imu, 60), "euroc", tmp_path / "log")
    log = tmp_path / "log" / "mav0" / "imu0" / "data.csv"
    found = cli.json("allan", log, "--out", tmp_path / "imu.toml")
    assert found["gyroscope"]["random_walk"] == found["accelerometer"]["random_walk"] == [None] * 3
    assert_allclose(
        found["gyroscope"]["noise_density"],
        load_sensors(profile).imu.gyroscope.noise_density,
        rtol=0.05,
    )
    assert "# random_walk: not identifiable" in (tmp_path / "imu.toml").read_text()
    assert "not identifiable" in cli.refuses("allan", log, "--kalibr", tmp_path / "imu.yaml")
    assert not (tmp_path / "imu.yaml").exists()


def test_allan_analysis_warns_of_a_moving_imu(short_walk):
    with pytest.warns(simlab.SimlabWarning, match="not at rest"):
        simlab.allan(short_walk)


@pytest.mark.sweep
def test_the_allan_fit_matches_the_curve_of_a_real_imu(data):
    result = simlab.allan(data / "allan" / "adis16448.csv")
    assert not result.warnings
    for sensor, fits in result.fits.items():
        for fit in fits:
            tau, measured = fit.curve.tau, fit.curve.deviation
            within = (tau >= 0.02) & (tau <= 500)
            assert_allclose(fit.model(tau[within]), measured[within], rtol=0.25)
            if sensor == "gyroscope":
                assert fit.terms["noise_density"] == pytest.approx(
                    np.interp(1, tau, measured), rel=0.15
                )
