"""Run the comparisons that apply to a log or to a recording, and warn of what they find."""

from dataclasses import replace

from simlab.bodies.recording import Recording
from simlab.logs.checks.diagnosis import Diagnosis, diagnose
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.feet import FOOT_FORCES
from simlab.logs.checks.health import describe_channel_faults
from simlab.logs.checks.inertial import IMU_AGAINST_TRUTH, PLAUSIBLE_IMU
from simlab.logs.checks.legs import LEGS_AGAINST_MOTION, PLAUSIBLE_LEGS
from simlab.logs.checks.odometry import ODOMETRY
from simlab.logs.checks.odometry_summary import describe_odometry
from simlab.logs.checks.partial_truth import PARTIAL_TRUTH, PARTIAL_YAW
from simlab.logs.checks.suit import SUIT_PLACEMENT, SUIT_READINGS
from simlab.logs.log_map import LogMap
from simlab.support.messages import warn

# The comparisons that involve the fewest streams come first, because they point to a cause best.
COMPARISONS = [
    *PLAUSIBLE_IMU,
    *PLAUSIBLE_LEGS,
    *SUIT_READINGS,
    *SUIT_PLACEMENT,
    *IMU_AGAINST_TRUTH,
    *LEGS_AGAINST_MOTION,
    *FOOT_FORCES,
    *PARTIAL_TRUTH,
    *ODOMETRY,
]


def diagnose_log(recording: Recording, log_map: LogMap | None = None) -> list[Diagnosis]:
    """Return the disagreements between a log's sources, with the corrections that have passed."""
    return diagnose(Excerpt.from_recording(recording, log_map), COMPARISONS)[0]


def check_log(recording: Recording, log_map: LogMap, source: str) -> Recording:
    """Warn of each disagreement in a log, and describe its odometry.

    Nothing is corrected, except that partial ground truth loses a yaw that the gyroscope contradicts.
    """
    if odometry := recording.measurements.odometry:
        warn(f"{source}: {describe_odometry(odometry)}")
    diagnoses, corrected = diagnose(Excerpt.from_recording(recording, log_map), COMPARISONS)
    for diagnosis in diagnoses:
        warn(f"{source}: {diagnosis.message}")
    if recording.track and PARTIAL_YAW.applies_to(corrected) and PARTIAL_YAW.is_violated(corrected):
        warn(f"{source}: {PARTIAL_YAW.describe(corrected)}")
        return replace(recording, track=replace(recording.track, yaw=None))
    return recording


def check_suit_readings(recording: Recording) -> list[str]:
    """Return the faults of the suit's readings, which are all that is checked in a recording."""
    suit = recording.measurements.suit
    if suit is None:
        return []
    readings = {"accelerometer": suit.accelerometer, "gyroscope": suit.gyroscope}
    faults = describe_channel_faults(suit.time, readings, "suit", recording.body)
    diagnoses, _ = diagnose(Excerpt.from_recording(recording), SUIT_READINGS)
    return [*faults, *(diagnosis.message for diagnosis in diagnoses)]
