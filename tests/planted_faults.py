"""Random faults in logs, and what simlab says about them. The tests and the manual's table use this."""

import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

import simlab
from simlab.experiments.sources import MappedLog
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.log_checks import diagnose_log
from simlab.support.messages import collect_warnings, collected_warnings

GAITS = ("slow", "brisk", "agile")
RATES_HZ = (50, 100, 250, 500, 1000)
AGILE_LOGS = ("run", "kick", "jump", "get-up-1", "get-up-2")
UNITS = {
    "imu": {"accelerometer": "m/s^2", "gyroscope": "rad/s"},
    "encoders": {"position": "rad", "velocity": "rad/s", "torque": "Nm"},
    "feet": {"left_normal_force": "N", "right_normal_force": "N"},
    "truth": {"position": "m", "quaternion_xyzw": None},
}
# These are the factor of each channel's most common wrong unit, and the size of a gross error.
WRONG_UNITS = {"m/s^2": 1 / 9.80665, "rad/s": 57.2958, "rad": 57.2958, "N": 1 / 9.80665, "m": 1000}
GROSS_ERRORS = {"m/s^2": 3.0, "rad/s": 0.3, "rad": 0.5, "Nm": 30, "N": 200.0, "m": 0.3, None: 0.3}
KINDS = (
    "freeze",
    "spikes",
    "saturation",
    "wrap",
    "sign",
    "unit",
    "gain",
    "offset",
    "delay",
    "swap",
)


@cache
def clean_log(gait, variant, rate_hz, data):
    """Return a body's name and the arrays of its log, by section and then by channel."""
    if gait == "agile":  # These logs are at 500 Hz, and are thinned without a filter.
        log = MappedLog.open(data / f"agile/{AGILE_LOGS[variant]}.mat", data / "agile/map.toml")
        recording, step = log.read(None), max(500 // rate_hz, 1)
    else:
        rates = {name: {"rate_hz": rate_hz} for name in ("imu", "encoders", "feet")}
        scenario, body, parameters = {
            "slow": ("walking", "icub", {"distance": 1.0, "turn_deg": 60}),
            "brisk": ("brisk-walking", "g1", {"distance": 4.0}),
        }[gait]
        options = {"body": body, "parameters": parameters, "sensors": {"base": "icub"} | rates}
        recording, step = simlab.record(scenario, seed=variant, **options), 1
    streams, truth = recording.measurements, recording.truth
    quaternion = Rotation.from_matrix(truth.base.rotation).as_quat()
    log = {
        "imu": vars(streams.imu),
        "encoders": vars(streams.encoders),
        "truth": {
            "time": truth.time,
            "position": truth.base.position,
            "quaternion_xyzw": quaternion,
        },
    }
    if streams.feet:
        left, right = np.split(streams.feet.wrench[..., 2], 2, axis=1)
        log["feet"] = {
            "time": streams.feet.time,
            "left_normal_force": left,
            "right_normal_force": right,
        }
    return recording.body.name, {
        name: {
            key: arrays[key][::step] for key in ("time", *UNITS[name]) if arrays[key] is not None
        }
        for name, arrays in log.items()
    }


def plant(arrays, key, unit, kind, rng):
    """Damage one channel of a section in place. Half of the lasting faults begin at a random time."""
    time, values = arrays["time"], arrays[key]
    column, other = rng.choice(max(values.shape[1], 2), 2, replace=False) % values.shape[1]
    start = rng.uniform(time[0], time[-1] - 1)
    later = time >= (start if rng.random() < 0.5 else time[0])
    size = GROSS_ERRORS[unit] * rng.uniform(0.5, 2) * rng.choice([-1, 1])
    match kind:
        case "freeze":
            rows = np.flatnonzero((time >= start) & (time < start + rng.choice([0.2, 1, 100])))
            columns = rng.choice([column, slice(None)])
            values[rows, columns] = values[rows[0], columns]
        case "spikes":
            scale = {"m/s^2": 40, "rad/s": 30, "N": 20}.get(unit, 2)
            values[rng.choice(len(time), rng.integers(1, 6)), column] += scale * size
        case "saturation":
            limit = np.quantile(np.abs(values[:, column]), rng.uniform(0.6, 0.99))
            values[:, column] = values[:, column].clip(-limit, limit)
        case "wrap":
            values[:, rng.choice([column, slice(None)])] %= 2 * np.pi
        case "sign":
            values[later, column] *= -1
        case "unit":
            values *= WRONG_UNITS[unit]
        case "gain":
            values[later, column] *= rng.choice([0.25, 0.5, 2, 4])
        case "offset":
            values[later, column] += size
        case "delay":
            time += rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.02), np.log(0.8)))
        case "swap" if values.shape[1] == 1:
            arrays["left_normal_force"], arrays["right_normal_force"] = (
                arrays["right_normal_force"],
                arrays["left_normal_force"],
            )
        case "swap":
            values[:, [column, other]] = values[:, [other, column]]


def read(body, log):
    """Write a log and its map, and return the recording and the warnings of reading it."""
    mapping = {"body": body}
    for name, arrays in log.items():
        mapping[name] = {"time": {"field": f"{name}_time", "unit": "s"}}
        for key in arrays.keys() - {"time"}:
            unit = UNITS[name][key]
            mapping[name][key] = {"field": f"{name}_{key}"} | ({"unit": unit} if unit else {})
    mapping["encoders"]["joints"] = simlab.load_body(body).joint_names
    with tempfile.TemporaryDirectory() as folder, collect_warnings():
        arrays = {f"{name}_{key}": log[name][key] for name in log for key in log[name]}
        np.savez(Path(folder, "log.npz"), **arrays)
        Path(folder, "map.toml").write_text(tomli_w.dumps(mapping))
        return MappedLog.open(Path(folder), None).read(None), collected_warnings()


def position_error(recording):
    """Return the default filter's position error (m), which is infinite if the filter diverges."""
    (score,) = simlab.replay(recording, "invariant-kio")
    return score.ate["position_m"] if score.ate else np.inf


@cache
def clean_error(*log):
    return position_error(read(*clean_log(*log))[0])


@dataclass
class Trial:
    """One planted fault. The errors are those of the clean, the faulty and the corrected log."""

    description: str
    kind: str
    stream: str
    messages: list
    errors: tuple

    @property
    def doubles_error(self):
        return self.errors[1] > 2 * self.errors[0]

    @property
    def is_named(self):
        return any(f"[{self.stream}]" in message for message in self.messages)

    @property
    def has_advice(self):
        return self.errors[2] is not None

    @property
    def advice_is_wrong(self):
        """Whether obeying leaves over 5% more error than both the faulty and the clean log have."""
        return self.has_advice and self.errors[2] > 1.05 * max(self.errors[:2])


def run_trial(seed, data):
    """Plant one random fault. In half of the trials the checks do not get the ground truth."""
    rng = np.random.default_rng(seed)
    source = GAITS[seed % 3], int(rng.integers(len(AGILE_LOGS))), int(rng.choice(RATES_HZ)), data
    body, clean = clean_log(*source)
    log = {name: {key: array.copy() for key, array in clean[name].items()} for name in clean}
    while True:
        stream, kind = rng.choice(list(log)), rng.choice(KINDS)
        key = rng.choice([key for key in log[stream] if key != "time"])
        unit = UNITS[stream][key]
        if {"wrap": unit == "rad", "unit": unit in WRONG_UNITS}.get(kind, True):
            break
    plant(log[stream], key, unit, kind, rng)
    has_truth = stream == "truth" or rng.random() < 0.5
    description = f"seed {seed}: {kind} of {stream}.{key} in {source[:3]}, ground truth {has_truth}"
    try:
        recording, messages = read(body, log)
    except simlab.InputError as error:  # The log is refused, and the message names the place.
        return Trial(description, kind, stream, [f"[{stream}] {error}"], (np.inf, np.inf, None))
    diagnoses = diagnose_log(recording if has_truth else replace(recording, truth=None))
    corrected = Excerpt(recording, None, None)
    corrections = [diagnosis.correction for diagnosis in diagnoses if diagnosis.correction]
    for correction in corrections:
        corrected = correction.apply(corrected)
    after = position_error(corrected.recording) if corrections else None
    errors = clean_error(*source), position_error(recording), after
    return Trial(description, kind, stream, messages + [each.message for each in diagnoses], errors)
