"""Test `simlab tune`. benchmarks/results.py fits `ocekf` and the example filter at full size."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.estimators import Ocekf
from simlab.formats.recording import save_recording

SHORT = {"truth": "ideal", "parameters": {"distance": 0.1}, "jobs": 1}
SMALL = {"noise": {"accelerometer": 8.9e-4, "encoder": 1.745e-4}}
KEYS = ["noise.accelerometer", "noise.encoder"]


@pytest.mark.sweep
def test_tune_finds_the_true_noise_and_its_tuning_is_consistent_on_new_seeds(cli, tmp_path):
    (tmp_path / "small.toml").write_text(
        "[noise]\naccelerometer = 8.9e-4\nencoder = 1.745e-4\n[options]\nn = 3\n"
    )
    keys = [
        word
        for key in (*KEYS, "noise.swing_linear", "noise.sole_position")
        for word in ("--key", key)
    ]
    status, out, _ = cli(
        *(
            "tune",
            "walking",
            "-e",
            "ocekf",
            "--truth",
            "ideal",
            "--set",
            "distance=0.1",
            "--runs",
            3,
        ),
        *("--tuning", tmp_path / "small.toml", *keys, "--jobs", 2, "--out", tmp_path / "new.toml"),
    )
    assert status == 0 and "Not used by the estimator on this data: noise.swing_linear" in out
    assert "fits as well: noise.sole_position" in out
    written = tomllib.loads((tmp_path / "new.toml").read_text())
    assert (written["base"], written["options"]) == ("matched", {"n": 3})
    assert written["noise"] == pytest.approx(
        {"accelerometer": 8.9e-3, "encoder": 1.745e-3}, rel=0.25
    )
    verdicts = [
        simlab.run("walking", "ocekf", tuning=tmp_path / name, seed=7, **SHORT)[0].verdict
        for name in ("small.toml", "new.toml")
    ]
    assert verdicts == ["overconfident", "consistent"]


def test_the_tune_command_writes_the_initial_tuning_with_the_fitted_keys(cli, short_walk, tmp_path):
    save_recording(short_walk, tmp_path / "walk.h5")
    (tmp_path / "small.toml").write_text("noise.encoder = 1.745e-4\noptions.n = 3")
    keys = ("--key", "noise.encoder", "--key", "noise.swing_linear")
    files = ("--tuning", tmp_path / "small.toml", "--out", tmp_path / "new.toml")
    status, out, _ = cli("tune", tmp_path / "walk.h5", "-e", "ocekf", *keys, *files, "--jobs", 1)
    assert status == 0 and "Not used by the estimator on this data: noise.swing_linear" in out
    written = tomllib.loads((tmp_path / "new.toml").read_text())
    assert written.pop("noise") == pytest.approx({"encoder": 1.745e-3}, rel=0.35)
    assert written == {"base": "matched", "options": {"n": 3}}


def test_without_ground_truth_tune_fits_innovations_and_evaluates_on_the_held_out_end(short_walk):
    log = replace(short_walk, truth=None)
    tuned = simlab.tune(log, "ocekf", keys=KEYS, tuning=SMALL, jobs=1)
    (held,) = tuned.held_out
    assert held.criterion == "innovations" and held.before.innovations.anis > 20
    assert held.after.innovations.time[0] == pytest.approx(
        2 / 3 * short_walk.truth.time[-1], abs=0.02
    )
    assert [tuned.keys[key].after for key in KEYS] == pytest.approx([8.9e-3, 1.745e-3], rel=0.35)


class Scaled:
    """An estimator without a covariance, whose velocity is correct if its `gain` option is 1."""

    def __init__(self, setup):
        self.inner, self.gain = Ocekf(setup), setup.tuning.options["gain"]

    def run(self, samples):
        found = self.inner.run(samples)
        return simlab.Trajectory(found.position, found.rotation, self.gain * found.velocity)


def test_without_a_covariance_tune_fits_an_option_by_accuracy(short_walk):
    tuned = simlab.tune(short_walk, Scaled, keys=["options.gain=3"], jobs=1)
    assert tuned.held_out[0].criterion == "accuracy"
    assert tuned.tuning["options"]["gain"] == pytest.approx(1, abs=0.05)


def test_an_overfitted_tuning_is_discarded(short_walk):
    class Fickle(Scaled):
        def run(self, samples):
            self.gain *= 1.0 if samples.time[0] > 1 else 0.5
            return super().run(samples)

    tuned = simlab.tune(
        short_walk, Fickle, tuning={"options": {"gain": 1.0}}, keys=["options.*"], jobs=1
    )
    assert not tuned.gained and tuned.tuning["options"] == {"gain": 1.0}
    assert tuned.held_out[0].loss_after > tuned.held_out[0].loss_before + np.log(2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keys": ["noise.gyro"]}, "unknown key 'noise.gyro'. Did you mean 'noise.gyroscope'"),
        ({"keys": ["stance.level_floor_m"]}, "give a start above 0"),
        ({"keys": ["options.gain"]}, "needs a start"),
        ({"estimators": ["ocekf", "invekf"]}, "one estimator at a time"),
        ({"estimators": "swa", "by": "likelihood"}, "likelihood also needs its covariance"),
        ({"out": "tuning.json"}, "ends in .toml"),
    ],
)
def test_tune_refuses_bad_input_with_the_reason(short_walk, options, words):
    with pytest.raises(simlab.InputError, match=words):
        simlab.tune(short_walk, jobs=1, **options)
