"""Export a recording in the formats that other tools read."""

from pathlib import Path

import tomli_w

from simlab.bodies.recording import Recording
from simlab.errors import InputError, unknown_name
from simlab.estimators.builtin_tunings import load_tuning
from simlab.evaluation.frames import true_frame_motion
from simlab.experiments.initialisation import initial_belief, sample_initial_error
from simlab.formats.recording import save_recording
from simlab.formats.trajectories import write_tum
from simlab.lie import angles
from simlab.logs import export
from simlab.logs.bag_writer import write_bag
from simlab.logs.readers import euroc
from simlab.support.files import atomic_folder, write_file
from simlab.support.messages import warn, warn_of_no_effect

EXPORT_FORMATS = ("csv", "parquet", "tum", "euroc", "ros2", "h5")


def export_recording(recording: Recording, format: str, out: Path, frame: str | None) -> None:
    """Write a recording to `out` in one of `EXPORT_FORMATS`.

    `frame` selects the frame of a ground truth trajectory. Its default is the base for TUM, and the
    IMU for EuRoC.
    """
    if format not in EXPORT_FORMATS:
        raise unknown_name("format", format, EXPORT_FORMATS)
    truth = recording.truth
    # These formats are a single file with only the ground truth. The others are folders.
    truth_only = format == "tum" or (format == "euroc" and out.suffix == ".csv")
    if recording.track and format != "h5":
        warn("position-only ground truth is exported only in the format h5.")
    if truth is None and truth_only:
        raise InputError(f"a {format} file holds ground truth, and this recording has none.")
    if frame and format not in ("tum", "euroc"):
        warn_of_no_effect("--frame", "only the formats tum and euroc can hold another frame")
    elif frame and truth is None:
        warn_of_no_effect("--frame", "there is no ground truth to export")
    if format == "h5":
        save_recording(recording, out)
        return
    frame = frame or ("imu" if format == "euroc" else "base")
    motion = true_frame_motion(recording, truth, frame) if truth else None
    if truth and motion and format == "tum":
        write_tum(out, recording.epoch_ns, truth.time, motion, frame)
        return
    if motion and truth_only:
        export.write_euroc_truth(recording, motion, frame, out)
        return
    with atomic_folder(out) as folder:
        if format == "ros2":
            export.write_log_map_and_models(recording, folder, write_bag(recording, folder))
        elif format == "euroc":
            export.write_euroc_imu(recording, folder)
            if motion:
                export.write_euroc_truth(recording, motion, frame, folder / euroc.GROUND_TRUTH_FILE)
        else:
            folder.mkdir()
            sections = export.write_stream_tables(recording, folder, f".{format}")
            export.write_log_map_and_models(recording, folder, sections)
        _write_initial_belief(recording, folder / "initial.toml")


def _write_initial_belief(recording: Recording, path: Path) -> None:
    """Write the initial state and σ that `simlab run` would give to an estimator.

    An external program needs them for its NEES to be comparable.
    """
    if recording.sensors is None or recording.truth is None:
        return
    seed, run = recording.metadata.get("seed", 0), recording.metadata.get("run", 0)
    error = sample_initial_error(recording.sensors, seed, run)
    tuning = load_tuning(None, recording.sensors)
    belief = initial_belief(recording, recording.truth.time[0], error, tuning)
    table = {
        "frame": "imu",
        "position": belief.position.tolist(),
        "quaternion_xyzw": angles.to_quaternion_xyzw(belief.rotation).tolist(),
        "velocity": belief.velocity.tolist(),
        "convention": "decoupled-world",
        "sigmas": belief.sigmas.tolist(),
        "accelerometer_bias_sigma": tuning.prior.accelerometer_bias,
        "gyroscope_bias_sigma": tuning.prior.gyroscope_bias,
    }
    write_file(path, tomli_w.dumps(table))
