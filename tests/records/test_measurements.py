"""Test the declaration of the measurement streams and everything that is derived from it."""

import os
import shutil
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from conftest import ROOT

import simlab
from simlab.estimators import InvariantKio
from simlab.records.measurements import STREAMS
from simlab.records.sensor_spec import SensorSpec

STILL = {"truth": "ideal", "parameters": {"duration": 0.2}, "runs": 1}


def needing(*names):
    return type("Needy", (InvariantKio,), {"needs": ("imu", "encoders", "feet", *names)})


def test_each_stream_has_its_table_in_a_profile_and_its_fields_in_a_sample():
    assert STREAMS.keys() <= SensorSpec.model_fields.keys()
    declared = [
        each.sample_field for stream in STREAMS.values() for each in stream.channels.values()
    ]
    assert len(set(declared)) == len(declared)
    assert set(declared) <= {each.name for each in fields(simlab.Sample)}


def test_an_estimator_can_require_a_single_channel():
    torques = needing("joint_torques", "contact", "sole_velocity")
    assert simlab.run("standing", torques, sensors="proprioceptive", **STILL)[0].ate
    with pytest.raises(simlab.InputError, match="Needy needs the channel joint_torques, which"):
        simlab.run("standing", torques, **STILL)
    with pytest.raises(simlab.InputError, match="Did you mean 'joint_torques'"):
        simlab.run("standing", needing("joint_torque"), **STILL)


def test_requiring_a_channel_also_provides_its_stream():
    class Reader(needing("foot_gyroscope")):
        def run(self, samples):
            assert np.shape(samples.foot_gyroscope) == (len(samples), 2, 3)
            return super().run(samples)

    assert simlab.run("standing", Reader, **STILL)[0].ate


# These edits follow the architecture page. Each is (file, existing text, text to insert before it).
BAROMETER = [
    (
        "records/measurements.py",
        "@dataclass(frozen=True)\nclass Measurements:",
        "@dataclass(frozen=True)\nclass Barometer:\n    time: Array\n"
        "    pressure: Annotated[Array, ChannelDefinition('Pa')]\n"
        "    arrival: Array | None = None\n\n\n",
    ),
    (
        "records/measurements.py",
        "\n    @property\n    def streams",
        "    barometer: Annotated[Barometer | None, StreamDefinition()] = None\n",
    ),
    (
        "records/sensor_spec.py",
        "    initial: InitialErrorSpec",
        "    barometer: StreamSpec | None = None\n",
    ),
    ("estimators/interface.py", "\n\n_FIELDS = ", "    pressure: Array = _ABSENT\n"),
]
MODEL = """
from simlab.records.measurements import Barometer

def ideal_measurement(sensed, spec, time):
    return Barometer(time, 101_325 + time)

class BarometerNoiseModel:
    def __init__(self, like, count, spec, draws):
        self.noise = draws().normal(0, 1e-3, count)

    def __call__(self, clean, rows):
        return Barometer(clean.time, clean.pressure + self.noise[rows])

NOISE_MODEL = BarometerNoiseModel
"""
USER = """
import numpy as np, simlab
from pathlib import Path

class Reader:
    needs = ("imu", "pressure")

    def __init__(self, setup):
        self.start = setup.initial

    def step(self, s):
        assert 0.015 < s.time - (s.pressure - 101_325) < 0.075 or s.time < 0.03
        return simlab.Estimate(self.start.position, self.start.rotation, self.start.velocity)

@simlab.scenario
def held(body):
    return simlab.Scene(controller=lambda state: simlab.Command(body.posture), duration=0.3)

Path("p.toml").write_text("barometer = { rate_hz = 20, latency_s = 0.02 }")
simlab.record(held, "r.h5", sensors="p.toml")
simlab.export("r.h5", "csv", "tables")
results = [simlab.run(held, Reader, sensors="p.toml", runs=1, in_loop=k) for k in (False, True)]
results += [simlab.replay(source, Reader) for source in ("r.h5", "tables")]
assert all(each[0].ate and not each[0].divergences for each in results)
Path("d.toml").write_text(
    'episodes = 1\\ntruth = "ideal"\\nsensors = "p.toml"\\n'
    '[[scenarios]]\\nname = "standing"\\nparameters.duration = 0.3'
)
simlab.dataset("d.toml", "d", jobs=1)
inputs, _ = simlab.open_dataset("d").windows("sensors/barometer/pressure", "truth/feet/contact", 5)[0]
assert inputs.shape == (5, 1)
"""


@pytest.mark.sweep
def test_adding_a_sensor_requires_changes_to_only_four_files(tmp_path):
    for name in ("simlab", "scenarios", "robots", "humans"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for file, place, text in BAROMETER:
        source = (path := tmp_path / "simlab" / file).read_text()
        assert source.count(place) == 1
        path.write_text(source.replace(place, text + place))
    (tmp_path / "simlab/sensors/barometer.py").write_text(MODEL)
    (tmp_path / "user.py").write_text(USER)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "user.py"], cwd=tmp_path, env=env, check=True)
