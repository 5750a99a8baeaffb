"""The stream of the wrist force-torque sensors, from the simulation to files and estimators."""

import numpy as np
import pytest
from conftest import skip_drawing, sweep
from numpy.testing import assert_allclose

import simlab
from simlab.experiments.sources import open_source
from simlab.motion import Payload, Push, plan, stand
from simlab.sensors.profile_loader import load_sensors

EXACT = {"base": "perfect", "wrists": {}}


@simlab.scenario
def loaded(body, duration: float = 0.3):
    """Hold 3 kg in the left hand, while 20 N push the right hand."""
    loads = {
        "payloads": [Payload("left_hand", 3.0, (0.05, 0, 0))],
        "pushes": [Push(0, duration, (-20, 0, 0), "right_hand", (0, 0.05, 0))],
    }
    return simlab.Scene(plan(body, stand(body, duration)), **loads)


@pytest.fixture(scope="module")
def recording():
    return simlab.record(loaded, truth="ideal", sensors="icub-wrists")


def test_an_estimator_receives_the_weight_of_the_payload_and_the_push():
    readings = []

    class Reader:
        needs = ("wrists",)

        def __init__(self, setup):
            self.start = setup.initial

        def step(self, sample):
            readings.append(sample.wrist_wrench)
            return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)

    simlab.run(loaded, Reader, truth="ideal", sensors=EXACT, runs=1, jobs=1)
    assert_allclose(np.linalg.norm(readings[-1][:, :3], axis=1), [3 * 9.80665, 20], rtol=1e-6)
    with pytest.raises(simlab.InputError, match="wrists"):
        simlab.run(loaded, Reader, truth="ideal", runs=1, jobs=1)


def test_the_noise_has_the_profiles_size_and_changes_no_other_stream(recording):
    errors = recording.measurements.wrists.wrench - recording.truth.hand_wrench
    assert_allclose([errors[..., :3].std(), errors[..., 3:].std()], [0.5, 0.02], rtol=0.2)
    without = simlab.record(loaded, truth="ideal", sensors="icub").measurements
    assert without.wrists is None
    assert np.array_equal(without.feet.wrench, recording.measurements.feet.wrench)


def test_a_recording_file_keeps_the_stream_and_the_loads(recording, tmp_path):
    simlab.record(loaded, tmp_path / "a.h5", truth="ideal", sensors="icub-wrists")
    stored = simlab.load_recording(tmp_path / "a.h5")
    assert_allclose(stored.measurements.wrists.wrench, recording.measurements.wrists.wrench)
    assert_allclose(stored.truth.hand_wrench, recording.truth.hand_wrench)
    assert_allclose(stored.truth.payload_mass, 3.0)


@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
@pytest.mark.parametrize("format", ["csv", *sweep("parquet", "ros2")])
def test_an_export_is_read_back_with_the_sign_of_its_log_map(recording, tmp_path, format):
    simlab.export(recording, format, tmp_path / "log")
    path = tmp_path / "log/map.toml"
    path.write_text(path.read_text().replace("[wrists]\n", "[wrists]\nsign = -1\n"))
    log = open_source(tmp_path / "log", path, None)
    assert_allclose(
        log.measurements.wrists.wrench, -recording.measurements.wrists.wrench, atol=1e-6
    )
    assert "left_hand" in log.body.frames


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
def test_the_allan_analysis_recovers_the_noise_in_a_profile(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    sensors = {"base": "icub", "wrists": {"force_noise": 0.2, "torque_noise": 0.01}}
    still = simlab.record("standing", truth="ideal", sensors=sensors, parameters={"duration": 60})
    simlab.allan(still, out=tmp_path / "p.toml", streams=["wrists"])
    wrists = load_sensors(tmp_path / "p.toml").wrists
    # At 100 Hz, the density is a tenth of the standard deviation of one sample.
    assert_allclose(wrists.force.noise_density, [0.02] * 6, rtol=0.1)
    assert_allclose(wrists.torque.noise_density, [0.001] * 6, rtol=0.1)
    assert wrists.force_noise == 0


@pytest.mark.sweep
@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
def test_the_closed_loop_measures_the_same_as_the_finished_ground_truth(engine):
    class Reader(simlab.estimators.InvariantKio):
        needs = ("imu", "encoders", "feet", "wrists")

    @simlab.scenario
    def balancing(body):
        push = Push(0.1, 0.2, (10, 0, 0), "right_hand")
        payloads = [Payload("left_hand", 2.0)]
        return simlab.Scene(
            plan(body, stand(body, 0.5)), pushes=[push], payloads=payloads, feedback=True
        )

    sensors = {"base": "icub", "wrists": {}}
    (score,) = simlab.run(
        balancing, Reader, sensors=sensors, runs=1, jobs=1, in_loop=True, engine=engine
    )
    measured = score.recording.measurements.wrists.wrench
    assert np.abs(measured[:, 1]).max() > 5
    assert_allclose(measured, score.recording.truth.hand_wrench[: len(measured)], atol=1e-6)


@pytest.mark.sweep
@pytest.mark.usefixtures("no_workers")
def test_a_dataset_offers_the_stream_and_the_loads_as_channels(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    (tmp_path / "d.toml").write_text(
        'episodes = 1\ntruth = "ideal"\nsensors = "icub-wrists"\n'
        "sensor_parameters.wrists.force_bias = 1.0\n"
        '[[scenarios]]\nname = "carrying"\nparameters = { distance = 0.1, mass = 2 }'
    )
    simlab.dataset(tmp_path / "d.toml", tmp_path / "d")
    labels = ["truth/hands/wrench", "truth/centroidal/payload_mass"]
    inputs, label = simlab.open_dataset(tmp_path / "d").windows("sensors/wrists/wrench", labels, 5)[
        0
    ]
    assert inputs.shape == (5, 12) and label.shape[-1] == 13 and (label[..., -1] == 2).all()
