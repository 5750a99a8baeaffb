"""A BVH file as a scenario's parameter, its subject, and its plan."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.human import subject_from_segment_lengths
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.bodies.loader import build_human_body
from simlab.errors import InputError
from simlab.lie import angles
from simlab.motion.clips.bvh import Bvh, read_bvh
from simlab.motion.clips.capture import Capture, capture_of
from simlab.motion.clips.contacts import footing
from simlab.motion.clips.feet import with_fitted_feet
from simlab.motion.clips.names import ARM, LEG, JointNames
from simlab.motion.clips.segments import orientations
from simlab.motion.corrections import Captured
from simlab.motion.playback import check_human, playback_plan
from simlab.motion.sketch import SIDES, Sketch, in_flight
from simlab.motion.smoothing import blurred, stretches
from simlab.motion.trajectory import PLAN_RATE_HZ, Playback
from simlab.support.arrays import Array, rotate
from simlab.support.input_file import InputFile
from simlab.support.paths import PathLike

_LONGEST_FLIGHT = 1.0  # s


class Clip(InputFile):
    """A motion-capture clip in a BVH file.

    Args:
        path: The file.
    """

    is_motion = True

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._bvh = bvh = read_bvh(self.path)
        self.digest = _digest(bvh)

    def capture(
        self,
        names: Mapping[str, str] | JointNames | PathLike | None = None,
        unit: str | float | None = None,
        up: str | None = None,
        smoothing_hz: float = 6.0,
    ) -> Capture:
        """Its joints in metres, smoothed.

        Args:
            names: The joint that begins each segment, as a table or a TOML file, where its name is
                no usual one.
            unit: The file's unit of length, by name or in metres. By default it is found.
            up: The axis that points up. By default it is found.
            smoothing_hz: The frequency above which motion is taken for noise.
        """
        if names is not None and not isinstance(names, Mapping | JointNames):
            names = JointNames(names)
        table = names.table if isinstance(names, JointNames) else names or {}
        joints = {segment: str(name) for segment, name in table.items()}
        return capture_of(self._bvh, self.path, joints, unit, up, smoothing_hz)

    def subject(self, capture: Capture) -> Body:
        """A human of average build with the clip's limbs.

        Args:
            capture: What `capture` gave.
        """
        limbs = [LEG, *[ARM] * any(side + ARM[0] in capture.position for side in SIDES)]
        lengths = {a: capture.length(a, b) for limb in limbs for a, b in (limb[:2], limb[1:])}
        return build_human_body(
            subject_from_segment_lengths({k: round(v, 4) for k, v in lengths.items()}),
            self.path.stem,
        )

    def plan(self, body: Body, capture: Capture) -> Playback:
        """Its motion on a body, scaled by the legs' length. It starts at the origin, facing +x.

        Args:
            body: A human.
            capture: What `capture` gave.
        """
        check_human(body, "a clip")
        segments = orientations(capture)
        if np.mean(segments["Pelvis"][..., 1] * segments["LeftUpperLeg"][..., 1]) < 0:
            raise InputError(
                f"{self.path}: its knees bend forward, so the file is mirrored or its sides are "
                "swapped. Give each leg's joints to the other side in `names`."
            )
        turn = angles.about_z(-angles.heading(segments["Pelvis"][0]))
        segments = {name: turn @ each for name, each in segments.items()}
        position, soles, scale = _placed(body, capture, segments, turn)
        found = footing(body, position, *soles)
        for first, last in stretches(in_flight(found.stance)):
            if last - first > min(_LONGEST_FLIGHT * PLAN_RATE_HZ, len(capture.time) - 1):
                raise InputError(
                    f"{self.path}: from {first / PLAN_RATE_HZ:.1f} to {last / PLAN_RATE_HZ:.1f} s no "
                    "foot stands on the floor. Only motion on the feet, on one level floor, is played."
                )
        origin = position[0] + np.outer(capture.time, found.belt)
        origin[:, 2] = found.height
        sketch = Sketch(
            position - origin,
            segments["Pelvis"],
            _joints(body, segments),
            soles[0] - origin[:, None],
            soles[1],
            found.stance,
        )
        notes = list(capture.notes)
        if abs(scale - 1) > 1e-3:
            notes.append(f"Scaled the motion by {scale:.3f} to the legs of {body.name}.")
        if (tilt := np.degrees(np.linalg.norm(found.slope))) > 0.2:
            notes.append(f"Levelled a floor that sloped by {tilt:.1f}°.")
        if speed := np.linalg.norm(found.belt):
            notes.append(f"It moves in place, as on a treadmill, so {speed:.2f} m/s were added.")
        plan = playback_plan(body, with_fitted_feet(body, sketch), Captured(self.path, sketch))
        return replace(plan, notes=(*notes, *plan.notes))


def _digest(bvh: Bvh) -> str:
    digest = hashlib.sha256(repr((bvh.bones, bvh.period)).encode())
    digest.update(bvh.values.data)
    return digest.hexdigest()


def _placed(
    body: Body, capture: Capture, segments: dict[str, Array], turn: Array
) -> tuple[Array, tuple[Array, Array], float]:
    """The base's position, the soles' poses, and the factor on the clip's lengths."""
    zero = np.zeros((1, len(body.joints)))
    rest = np.array(
        [body.kinematics([side + each for each in LEG], zero).position[0] for side in SIDES]
    )
    own = np.linalg.norm(np.diff(rest, axis=1), axis=-1).sum() / 2
    scale = float(own / (capture.length(*LEG[:2]) + capture.length(*LEG[1:])))
    hips, ankles = (
        scale * np.stack([capture.position[side + name] for side in SIDES], axis=1) @ turn.T
        for name in (LEG[0], LEG[2])
    )
    feet = np.stack([segments[f"{side}Foot"] for side in SIDES], axis=1)
    below = body.kinematics(SOLES, zero).position[0] - rest[:, 2]
    base = hips.mean(axis=1) - segments["Pelvis"] @ rest[:, 0].mean(axis=0)
    return base, (ankles + rotate(feet, below), feet), scale


def _joints(body: Body, segments: dict[str, Array]) -> Array:
    ik = DynamicalIk(body, list(segments), segments["Pelvis"][0])
    return blurred(ik.track_sequence(np.stack(list(segments.values()), axis=1)), 0.02)
