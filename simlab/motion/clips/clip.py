"""A motion-capture clip as a scenario's parameter, and its retargeting to a human model."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.human import subject_from_segment_lengths
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.bodies.loader import build_human_body
from simlab.errors import InputError
from simlab.lie import angles
from simlab.motion.clips.bvh import read_bvh
from simlab.motion.clips.capture import Capture, extract_capture
from simlab.motion.clips.joint_names import ARM, LEG, JointNames
from simlab.motion.clips.segment_orientations import estimate_segment_orientations
from simlab.motion.clips.sole_fitting import fit_soles
from simlab.motion.clips.stance_detection import FloorContacts, detect_floor_contacts
from simlab.motion.playback.corrections import OriginalMotion
from simlab.motion.playback.draft import SEGMENT_SIDES, MotionDraft, in_flight, zero_pose_positions
from simlab.motion.playback.planner import check_human, plan_playback
from simlab.motion.playback.smoothing import gaussian_smooth, true_intervals
from simlab.motion.trajectory import PLAN_RATE_HZ, Playback
from simlab.support.arrays import Array, rotate
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike

_MAX_FLIGHT_S = 1.0


class Clip(InputFile):
    """A motion-capture clip in a BVH file.

    Args:
        path: The BVH file.
    """

    is_motion = True

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._bvh = bvh = read_bvh(self.path)
        # Datasets of older releases store this digest, so it must not change. It depends on the repr of
        # `Bone`, which includes the name of that class and the names and order of its fields.
        digest = hashlib.sha256(repr((bvh.bones, bvh.period)).encode())
        digest.update(bvh.values.data)
        self.digest = digest.hexdigest()

    def capture(
        self,
        names: Mapping[str, str] | JointNames | PathLike | None = None,
        unit: str | float | None = None,
        up: str | None = None,
        smoothing_hz: float = 6.0,
    ) -> Capture:
        """Return the clip's joint motion in metres, with z up and low-pass filtered.

        Args:
            names: A table or a TOML file that gives the joint at which each body segment begins. It is
                needed only for joints with unusual names.
            unit: The file's unit of length, as a name or in metres. By default it is inferred from the
                length of the legs.
            up: The file's axis that points up. By default it is inferred from the legs' direction.
            smoothing_hz: The cutoff frequency of the low-pass filter that removes noise (Hz).
        """
        if names is not None and not isinstance(names, Mapping | JointNames):
            names = JointNames(names)
        table = names.table if isinstance(names, JointNames) else names or {}
        joint_names = {segment: str(name) for segment, name in table.items()}
        return extract_capture(self._bvh, self.path, joint_names, unit, up, smoothing_hz)

    def subject(self, capture: Capture) -> Body:
        """Return a human of average build who has the limb lengths of the clip's skeleton.

        Args:
            capture: The result of this clip's `capture` method.
        """
        bones = list(pairwise(LEG))
        if any(f"{side}UpperArm" in capture.position for side in SEGMENT_SIDES):
            bones += pairwise(ARM)
        lengths = {start: round(capture.length(start, end), 4) for start, end in bones}
        return build_human_body(subject_from_segment_lengths(lengths), self.path.stem)

    def plan(self, body: Body, capture: Capture) -> Playback:
        """Retarget the motion to a body, scaled to its legs. It starts at the origin, facing +x.

        Args:
            body: A human.
            capture: The result of this clip's `capture` method.
        """
        check_human(body, "a clip")
        segments = estimate_segment_orientations(capture)
        # The thigh's y axis is the knee's hinge axis, which must point to the pelvis's left on
        # average.
        if np.mean(segments["Pelvis"][..., 1] * segments["LeftUpperLeg"][..., 1]) < 0:
            raise InputError(
                f"{self.path}: its knees bend forward, so the file is mirrored or its sides are "
                "swapped. Assign each leg's joints to the other side in `names`."
            )
        to_forward = angles.about_z(-angles.heading(segments["Pelvis"][0]))
        segments = {name: to_forward @ rotation for name, rotation in segments.items()}
        sole_rotation = np.stack([segments[f"{side}Foot"] for side in SEGMENT_SIDES], axis=1)
        base, soles, scale = _scale_to_body(
            body, capture, to_forward, segments["Pelvis"], sole_rotation
        )
        contacts = detect_floor_contacts(body, base, soles, sole_rotation)
        self._check_flights(contacts.stance)

        # The new origin is on the floor below the first pose, and moves with a treadmill's belt.
        origin = base[0] + np.outer(capture.time, contacts.belt_velocity)
        origin[:, 2] = contacts.floor_height
        # Inverse kinematics finds the joint angles that reproduce the segments' orientations.
        ik = DynamicalIk(body, list(segments), segments["Pelvis"][0])
        joints = ik.track_sequence(np.stack(list(segments.values()), axis=1))
        joints = gaussian_smooth(joints, sigma_s=0.02)
        draft = MotionDraft(
            base - origin, segments["Pelvis"], joints, soles - origin[:, None], sole_rotation,
            contacts.stance,
        )  # fmt: skip
        plan = plan_playback(body, fit_soles(body, draft), OriginalMotion(self.path, draft))
        notes = (*capture.notes, *_retargeting_notes(body, scale, contacts), *plan.notes)
        return replace(plan, notes=notes)

    def _check_flights(self, stance: Array) -> None:
        """Refuse a clip in which both feet are off the floor for too long, or for the whole time."""
        longest = min(_MAX_FLIGHT_S * PLAN_RATE_HZ, len(stance) - 1)
        for first, end in true_intervals(in_flight(stance)):
            if end - first > longest:
                raise InputError(
                    f"{self.path}: from {first / PLAN_RATE_HZ:.1f} to {end / PLAN_RATE_HZ:.1f} s "
                    "no foot stands on the floor. Only motion on the feet and on one level floor can "
                    "be played back."
                )


def _scale_to_body(
    body: Body, capture: Capture, to_forward: Array, pelvis_rotation: Array, sole_rotation: Array
) -> tuple[Array, Array, float]:
    """Scale a captured motion by the ratio of the body's leg length to the clip's.

    Args:
        body: The human who performs the motion.
        capture: The captured motion.
        to_forward: The rotation about z that makes the captured motion start facing +x.
        pelvis_rotation: The pelvis's orientations after that rotation, shape (N, 3, 3).
        sole_rotation: The soles' orientations after that rotation, shape (N, 2, 3, 3).

    Returns:
        The positions of the base (N, 3) and of the soles (N, 2, 3), and the scale factor.
    """
    # The hip, knee and ankle of each leg, shape (2, 3, 3).
    legs = np.array(
        [zero_pose_positions(body, [side + name for name in LEG]) for side in SEGMENT_SIDES]
    )
    body_leg = np.linalg.norm(np.diff(legs, axis=1), axis=-1).sum() / 2
    clip_leg = capture.length("UpperLeg", "LowerLeg") + capture.length("LowerLeg", "Foot")
    scale = float(body_leg / clip_leg)

    def scaled(segment: str) -> Array:
        both_sides = [capture.position[side + segment] for side in SEGMENT_SIDES]
        return np.asarray(scale * np.stack(both_sides, axis=1) @ to_forward.T)

    hips, ankles = legs[:, 0], legs[:, 2]
    # The base is placed so that the midpoint of its hips matches that of the clip.
    base = scaled("UpperLeg").mean(axis=1) - pelvis_rotation @ hips.mean(axis=0)
    ankle_to_sole = zero_pose_positions(body, SOLES) - ankles
    return base, scaled("Foot") + rotate(sole_rotation, ankle_to_sole), scale


def _retargeting_notes(body: Body, scale: float, contacts: FloorContacts) -> list[str]:
    """Return a note for the user on each adjustment of the clip that is large enough to notice."""
    notes = []
    if abs(scale - 1) > 1e-3:
        notes.append(f"Scaled the motion by {scale:.3f} to fit the legs of {body.name}.")
    if (slope_deg := np.degrees(np.linalg.norm(contacts.floor_slope))) > 0.2:
        notes.append(f"Levelled a floor that sloped by {slope_deg:.1f}°.")
    if speed := np.linalg.norm(contacts.belt_velocity):
        notes.append(
            f"The subject moves in place, as on a treadmill, so {speed:.2f} m/s were added."
        )
    return notes
