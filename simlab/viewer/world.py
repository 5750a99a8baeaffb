"""Log the three-dimensional scene: the ground, the bodies, their paths, contacts and forces."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rerun as rr
from numpy.typing import ArrayLike

from simlab.bodies.appearance import visual_shapes
from simlab.bodies.body import SOLES, Body
from simlab.bodies.geometry import mesh_unit
from simlab.bodies.hands import HANDS
from simlab.bodies.recording import Recording
from simlab.bodies.urdf import Shape
from simlab.evaluation.frames import measured_joints
from simlab.evaluation.trace import Trace
from simlab.lie import angles
from simlab.motion.terrain import Terrain
from simlab.records.motion import Motion
from simlab.records.timestamps import sampling_period
from simlab.records.truth import PartialTruth, Truth
from simlab.studies.inspection import InspectedRun
from simlab.support.arrays import Array, latest_index, rotate, transposed
from simlab.viewer.plots import TRUTH_COLOUR, Colour, colour_estimators

TIMELINE = "time"
CAMERA_TARGET = "world/camera_target"
_MAX_POSE_RATE_HZ = 100  # A screen shows no more. The plots keep every sample.
# The bodies are translucent, so that neither hides another or the forces inside the legs.
_BODY_OPACITY, _OVERLAID_BODY_OPACITY = 110, 70
_GROUND_FORCE_COLOUR, _LOAD_COLOUR = (80, 220, 120), (255, 70, 70)
_GROUND_COLOUR, _PATCH_COLOUR = (70, 75, 85), (110, 170, 220)
_LOAD_MAGNIFICATION = 10  # Loads are much smaller than the ground's forces.
_GROUND_OPACITY = 150  # An estimate that sinks stays visible through the ground.
_GROUND_MARGIN_M = 1.5
_GROUND_THICKNESS_M = 0.01
_MEDIA_TYPES = {".stl": "model/stl", ".obj": "model/obj", ".dae": "model/vnd.collada+xml"}
_SOLID = rr.components.FillMode.Solid


def time_column(time: ArrayLike) -> list[rr.TimeColumn]:
    """Return timestamps (s) as the index of Rerun's columns."""
    nanoseconds = np.rint(np.asarray(time) * 1e9).astype("timedelta64[ns]")
    return [rr.TimeColumn(TIMELINE, duration=nanoseconds)]


def log_world(stream: rr.RecordingStream, run: InspectedRun) -> tuple[Array, Array] | None:
    """Log the scene, and return the times and positions of the point that the camera follows."""
    recording, followed = run.recording, None
    stream.log("world", rr.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
    for score, _, colour in colour_estimators(run):
        if score.trace:
            entity = rr.new_entity_path(["world", "estimates", score.estimator])
            path = _log_estimate(stream, entity, recording, score.trace, colour)
            followed = followed or path
    if recording.truth:
        rows = _pose_rows(recording.truth.time)
        truth = recording.truth.at(recording.truth.time[rows])
        _log_ground_truth(stream, replace(recording, body=run.true_body), truth)
        followed = truth.time, truth.base.position
    elif recording.track:
        _log_partial_ground_truth(stream, recording.track)
    if followed:
        time, position = followed
        stream.send_columns(
            CAMERA_TARGET, time_column(time), rr.Transform3D.columns(translation=position)
        )
        # The viewer follows only an entity that has a shape.
        stream.log(CAMERA_TARGET, rr.Points3D([0, 0, 0], radii=1e-4), static=True)
        if run.terrain:
            _log_terrain(stream, run.terrain, position)
    return followed


def _pose_rows(time: Array) -> slice:
    return slice(None, None, max(round(1 / (sampling_period(time) * _MAX_POSE_RATE_HZ)), 1))


def _log_ground_truth(stream: rr.RecordingStream, recording: Recording, truth: Truth) -> None:
    body, time = recording.body, truth.time
    joints = truth.joint_positions
    joints = measured_joints(recording, time)[0] if joints is None else joints
    _log_body(stream, "world/truth", body, time, truth.base, joints, (*TRUTH_COLOUR, _BODY_OPACITY))
    _log_path(stream, "world/truth/path", truth.base.position, TRUTH_COLOUR)

    def frames(names: list[str]) -> Motion:
        return truth.base.carry(body.kinematics(names, joints))

    if truth.link_force is not None and truth.link_contact is not None:
        links = frames(body.link_names).position
        _log_forces(stream, "world/truth/ground_forces", body, time, links, truth.link_force)
        _log_points(stream, "world/truth/contacts", body, time, links, truth.link_contact)
    elif truth.wrench is not None and truth.contact is not None:
        soles = frames(list(SOLES))
        forces = rotate(soles.rotation, truth.wrench[..., :3])
        _log_forces(stream, "world/truth/ground_forces", body, time, soles.position, forces)
        _log_points(stream, "world/truth/contacts", body, time, soles.position, truth.contact)
    else:
        _log_measured_forces(stream, "world/truth", recording, time, frames(list(SOLES)))
    if truth.external_wrench is not None and truth.com_position is not None:
        # The ground's forces on other links are part of the external force, but are drawn above.
        force = truth.external_wrench[:, :3]
        if truth.link_force is not None:
            feet = [body.mount(sole)[0] for sole in SOLES]
            force = force - np.delete(truth.link_force, feet, axis=1).sum(axis=1)
        centre, force = truth.com_position[:, None], _LOAD_MAGNIFICATION * force[:, None]
        _log_forces(stream, "world/truth/pushes", body, time, centre, force, _LOAD_COLOUR)
    if truth.hand_wrench is not None and truth.hand_wrench.any():
        hands = frames(list(HANDS))
        forces = _LOAD_MAGNIFICATION * rotate(hands.rotation, truth.hand_wrench[..., :3])
        _log_forces(
            stream, "world/truth/hand_loads", body, time, hands.position, forces, _LOAD_COLOUR
        )


def _log_partial_ground_truth(stream: rr.RecordingStream, truth: PartialTruth) -> None:
    """Log the marker and its path. Without a height, they are drawn on the floor."""
    position = np.pad(truth.position, ((0, 0), (0, 3 - truth.position.shape[1])))
    _log_path(stream, "world/truth/path", position, TRUTH_COLOUR)
    stream.log(
        "world/truth/marker", rr.Points3D.from_fields(radii=0.04, colors=TRUTH_COLOUR), static=True
    )
    stream.send_columns(
        "world/truth/marker", time_column(truth.time), rr.Points3D.columns(positions=position)
    )


def _log_estimate(
    stream: rr.RecordingStream, entity: str, recording: Recording, trace: Trace, colour: Colour
) -> tuple[Array, Array] | None:
    """Log what an estimator knows of the body, and return the times and positions of its base."""
    rows = _pose_rows(trace.time)
    body, time = recording.body, trace.time[rows]
    if trace.estimate.com_position is not None:
        centre = trace.estimate.com_position[rows, None]
        _log_points(
            stream, f"{entity}/centre_of_mass", body, time, centre, np.ones((len(time), 1)), colour
        )
        if trace.estimate.external_force is not None:
            force = _LOAD_MAGNIFICATION * trace.estimate.external_force[rows, None]
            _log_forces(stream, f"{entity}/external_force", body, time, centre, force, colour)
    if trace.base is None:
        return None
    base = trace.base[rows]
    if trace.tracked and recording.track:
        base = _alignment_with_partial_truth(trace, recording.track, time).carry(base)
    opacity = _OVERLAID_BODY_OPACITY if recording.truth else _BODY_OPACITY
    _log_body(stream, entity, body, time, base, trace.joints[rows], (*colour, opacity))
    _log_path(stream, f"{entity}/path", base.position, colour)
    if not recording.truth:
        soles = base.carry(body.kinematics(SOLES, trace.joints[rows]))
        _log_measured_forces(stream, entity, recording, time, soles)
        if trace.contact is not None:
            _log_points(
                stream, f"{entity}/contacts", body, time, soles.position, trace.contact[rows]
            )
    return time, base.position


def _alignment_with_partial_truth(trace: Trace, truth: PartialTruth, time: Array) -> Motion:
    """Return the transformation into the ground truth's world that the scores used, at each time."""
    assert trace.base and trace.tracked
    scored_time, aligned, _ = trace.tracked
    base = trace.base.resampled(trace.time, scored_time)
    rotation = aligned.rotation @ transposed(base.rotation)
    shift = aligned.position - rotate(rotation, base.position + base.rotation @ truth.marker)
    shift[:, truth.position.shape[1] :] = 0  # Planar ground truth leaves the height as it is.
    zero = np.zeros_like(shift)
    return Motion(shift, rotation, zero, zero)[latest_index(scored_time, time)]


def _log_body(
    stream: rr.RecordingStream,
    entity: str,
    body: Body,
    time: Array,
    base: Motion,
    joints: Array,
    rgba: tuple[int, ...],
) -> None:
    """Log the base's pose in the world, and below it each link with its shapes."""
    times = time_column(time)

    def log_poses(path: str, motion: Motion) -> None:
        quaternions = angles.to_quaternion_xyzw(motion.rotation)
        poses = rr.Transform3D.columns(translation=motion.position, quaternion=quaternions)
        stream.send_columns(path, times, poses)

    log_poses(f"{entity}/base", base)
    links, shapes = body.kinematics(body.link_names, joints), visual_shapes(body)
    for index, name in enumerate(body.link_names):
        link = f"{entity}/base/{rr.escape_entity_path_part(name)}"
        log_poses(link, links[:, index])
        for number, shape in enumerate(shapes[name]):
            _log_shape(stream, f"{link}/{number}", shape, rgba)


def _log_shape(
    stream: rr.RecordingStream, entity: str, shape: Shape, rgba: tuple[int, ...]
) -> None:
    drawn: rr.AsComponents
    scale = np.ones(3)
    if shape.kind == "mesh":
        path = Path(shape.mesh)
        # In a URDF, a COLLADA file's unit applies and its up axis does not. Rerun does the opposite.
        contents = path.read_bytes().replace(b">Y_UP<", b">Z_UP<")
        scale = mesh_unit(path) * np.array(shape.size)
        media_type = _MEDIA_TYPES[path.suffix.lower()]
        drawn = rr.Asset3D(contents=contents, media_type=media_type, albedo_factor=rgba)
    elif shape.kind == "box":
        drawn = rr.Boxes3D(sizes=shape.size, colors=rgba, fill_mode=_SOLID)
    elif shape.kind == "sphere":
        drawn = rr.Ellipsoids3D(radii=shape.size, colors=rgba, fill_mode=_SOLID)
    else:
        drawn = rr.Cylinders3D(
            radii=shape.size[:1], lengths=shape.size[1:], colors=rgba, fill_mode=_SOLID
        )
    pose = rr.Transform3D(translation=shape.pose[:3, 3], mat3x3=shape.pose[:3, :3] * scale)
    stream.log(entity, pose, drawn, static=True)


def _log_path(stream: rr.RecordingStream, entity: str, positions: Array, colour: Colour) -> None:
    line = rr.LineStrips3D([positions], colors=colour, radii=rr.Radius.ui_points(1.0))
    stream.log(entity, line, static=True)


def _log_measured_forces(
    stream: rr.RecordingStream, entity: str, recording: Recording, time: Array, soles: Motion
) -> None:
    if feet := recording.measurements.feet:
        forces = rotate(soles.rotation, feet.wrench[latest_index(feet.time, time), :, :3])
        _log_forces(
            stream, f"{entity}/measured_forces", recording.body, time, soles.position, forces
        )


def _log_forces(
    stream: rr.RecordingStream,
    entity: str,
    body: Body,
    time: Array,
    origins: Array,
    forces: Array,
    colour: Colour = _GROUND_FORCE_COLOUR,
) -> None:
    """Log forces of shape (time, count, 3) as arrows. The body's weight is as long as its leg."""
    style = rr.Arrows3D.from_fields(colors=colour, radii=0.015 * body.leg_length)
    stream.log(entity, style, static=True)
    arrows = rr.Arrows3D.columns(origins=origins, vectors=forces * body.leg_length / body.weight)
    stream.send_columns(entity, time_column(time), arrows)


def _log_points(
    stream: rr.RecordingStream,
    entity: str,
    body: Body,
    time: Array,
    positions: Array,
    is_shown: Array,
    colour: Colour = _GROUND_FORCE_COLOUR,
) -> None:
    """Log those positions of shape (time, count, 3) for which `is_shown` is true."""
    stream.log(
        entity, rr.Points3D.from_fields(colors=colour, radii=0.1 * body.leg_length), static=True
    )
    is_shown = is_shown.astype(bool)
    points = rr.Points3D.columns(positions=positions[is_shown]).partition(is_shown.sum(axis=1))
    stream.send_columns(entity, time_column(time), points)


def _log_terrain(stream: rr.RecordingStream, terrain: Terrain, path: Array) -> None:
    """Log the floor around a path, with its blocks and its slippery patch."""
    along_floor = (path @ terrain.rotation)[:, :2]
    x, y = np.column_stack(
        [along_floor.min(0) - _GROUND_MARGIN_M, along_floor.max(0) + _GROUND_MARGIN_M]
    )
    boxes = [(x, y, (-_GROUND_THICKNESS_M, 0.0), _GROUND_COLOUR)]
    boxes += [(block.x, block.y, (0.0, block.height), TRUTH_COLOUR) for block in terrain.blocks]
    if terrain.patch:
        boxes.append((np.clip(terrain.patch.x, *x), y, (0.0, 1e-3), _PATCH_COLOUR))
    ranges = np.array([box[:3] for box in boxes])
    drawn = rr.Boxes3D(
        centers=ranges.mean(axis=2),
        sizes=np.ptp(ranges, axis=2),
        colors=[(*box[3], _GROUND_OPACITY) for box in boxes],
        fill_mode=_SOLID,
    )
    stream.log("world/ground", rr.Transform3D(mat3x3=terrain.rotation), drawn, static=True)
