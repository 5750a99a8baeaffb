"""Reduce recordings and scores to the few numbers that the regression test stores."""

import numpy as np
from regression_values import flatten

# The parts of a score's JSON that are stored for every estimator.
MAIN_SCORES = (
    "ate.rotation_deg",
    "ate.position_m",
    "ate.velocity_mps",
    "consistency.anees",
    "innovations.anis",
    "slip.share",
    "detector.agreement",
    "tracking.",
)
# The arrays that are stored for each sensor stream.
CHANNELS = {
    "imu": ["accelerometer", "gyroscope", "attitude"],
    "encoders": ["position", "velocity", "torque", "target"],
    "feet": ["wrench"],
    "foot_imus": ["accelerometer", "gyroscope"],
    "landmarks": ["identity", "position", "rotation"],
    "suit": ["rotation", "accelerometer", "gyroscope"],
    "commands": ["command"],
}


def summarise_array(array):
    """Reduce an array to two numbers that depend on all of its elements.

    The weights vary from element to element, so that the numbers also change when elements
    change places.
    """
    elements = np.asarray(array, dtype=float).ravel()
    weights = 1 + np.sin(np.arange(elements.size))
    return {
        "weighted_mean": np.mean(weights * elements),
        "weighted_rms": np.sqrt(np.mean(weights * elements**2)),
    }


def summarise_ground_truth(recording):
    truth = recording.truth
    return {
        "samples": len(truth.time),
        "base_position": summarise_array(truth.base.position),
        "base_rotation": summarise_array(truth.base.rotation),
        "joint_positions": summarise_array(truth.joint_positions),
        "wrench": summarise_array(truth.wrench),
    }


def summarise_measurements(recording):
    summary = {}
    for name in recording.measurements.streams:
        stream = getattr(recording.measurements, name)
        summary[name] = {"samples": len(stream.time), "time": summarise_array(stream.time)}
        for channel in CHANNELS[name]:
            array = getattr(stream, channel)
            if array is not None:
                summary[name][channel] = summarise_array(array)
    return summary


def all_scores(score):
    """Return every number in a score's JSON, except for the computing time."""
    return {key: value for key, value in flatten(score.to_dict()).items() if key != "step_us"}


def main_scores(result):
    """Return the main scores of each estimator, by the estimator's name."""
    summary = {}
    for score in result:
        assert not score.divergences, f"{score.estimator} diverged, so it has no scores to compare."
        scores = all_scores(score)
        summary[score.estimator] = {
            key: value for key, value in scores.items() if key.startswith(MAIN_SCORES)
        }
    return summary
