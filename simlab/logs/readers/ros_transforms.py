"""Reading of a frame's pose from a bag's tree of transforms, such as /tf and /tf_static."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simlab.errors import InputError, unknown_name
from simlab.formats.raw_stream import RawStream
from simlab.lie import angles
from simlab.logs.readers import bags
from simlab.logs.readers.ros_messages import pose_message_to_row
from simlab.records.motion import Motion
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array


class _TransformTree:
    """The dynamic and static transforms of a bag, each under the name of its child frame.

    Attributes:
        parents: The parent frame of each transform.
        latest: The last value of each transform, which is all that a static one has.
        series: Every value of each transform that is published on the topic itself.
    """

    def __init__(self, path: Path, topic: str) -> None:
        self.parents: dict[str, str] = {}
        self.latest: dict[str, bags.MessageRow] = {}
        self.series: dict[str, bags.MessageSeries] = {}
        self._where = f"{path}: {topic}"
        static_name = topic.strip("/") + "_static"
        static_topics = [name for name in bags.list_topics(path) if name.strip("/") == static_name]
        for source in (*static_topics, topic):
            for index, (message, received_ns) in enumerate(bags.iter_messages(path, source)):
                for transform in message.transforms:
                    child = transform.child_frame_id.strip("/")
                    self.parents[child] = transform.header.frame_id.strip("/")
                    self.latest[child] = pose_message_to_row(transform)
                    if source == topic:
                        if child not in self.series:
                            self.series[child] = bags.MessageSeries(path, topic)
                        self.series[child].add(index, transform, received_ns, self.latest[child])

    def path_to_root(self, frame: str) -> list[str]:
        """Return a frame and its ancestors, stopping where a malformed tree would loop."""
        known_frames = [*self.parents, *self.parents.values()]
        frames = [frame.strip("/")]
        if frames[0] not in known_frames:
            raise unknown_name("frame", frame, known_frames, self._where)
        while frames[-1] in self.parents and self.parents[frames[-1]] not in frames:
            frames.append(self.parents[frames[-1]])
        return frames


def read_tf_poses(
    path: Path,
    topic: str,
    frame: str | None,
    world: str | None,
    name: str,
    clean: Callable[[RawStream, str], RawStream],
) -> RawStream:
    """Read the pose of `frame` in `world`, by composing the transforms that connect them.

    The result has the timestamps of the connecting transform that is published most often. Odometry
    has those of the least frequent one, because interpolating that would invent measurements and
    smooth their jumps. A pose arrives with the last of the messages that it is computed from.

    Args:
        path: The bag.
        topic: The topic of the transforms.
        frame: The moving frame. It may be None if the topic has only one transform.
        world: The reference frame, or None for the root of the tree.
        name: The section of the log map, for messages.
        clean: The function that cleans each moving transform before they are composed.
    """
    tree = _TransformTree(path, topic)
    if frame is None and len(tree.series) != 1:
        raise InputError(
            f'{path}: say which frame of {topic} to read, with frame = "..." under [{name}]. '
            f"Its frames are {', '.join(sorted(tree.parents)[:100])}."
        )
    frame_path = tree.path_to_root(frame or next(iter(tree.series)))
    world_path = tree.path_to_root(world or frame_path[-1])
    # Each branch leads from one of the two frames up to their common ancestor.
    frame_branch = [child for child in frame_path if child not in world_path]
    world_branch = [child for child in world_path if child not in frame_path]
    moving = [child for child in frame_branch + world_branch if len(tree.series.get(child, ())) > 1]
    if frame_path[-1] != world_path[-1] or not moving:
        raise InputError(
            f"{path}: no moving transform on {topic} leads from {world_path[0]} to {frame_path[0]}."
        )
    streams = {child: clean(tree.series[child].to_stream(), name) for child in moving}
    if name == "odometry":
        # A fixed transform may be published again and again, at a rate that means nothing.
        streams = {child: raw for child, raw in streams.items() if _changes(raw)} or streams
    choose = min if name == "odometry" else max
    reference = choose(streams.values(), key=lambda raw: len(raw.timestamps_ns))
    time = reference.time
    arrivals = []
    covered = np.ones(len(time), bool)

    def pose_in_ancestor(branch: list[str]) -> Motion:
        """Compose a branch's transforms at every timestamp, and unmark gaps in `covered`."""
        pose = _poses_as_motion([0, 0, 0], np.eye(3))[np.zeros(len(time), int)]  # The identity.
        for child in reversed(branch):
            if raw := streams.get(child):  # A moving transform is interpolated.
                raw_time = (raw.timestamps_ns - reference.timestamps_ns[0]) / 1e9
                covered[~is_covered(raw_time, time)] = False
                assert raw.arrival_ns is not None
                next_rows = np.searchsorted(raw.timestamps_ns[:-1], reference.timestamps_ns)
                arrivals.append(raw.arrival_ns[next_rows])
                transform = _poses_as_motion(raw.values["position"], raw.rotations()[:, 0])
                transform = transform.resampled(raw_time, time)
            else:
                rotation = angles.from_quaternion_xyzw(tree.latest[child]["quaternion_xyzw"])
                transform = _poses_as_motion(tree.latest[child]["position"], rotation)
            pose = pose.carry(transform)
        return pose

    frame_pose, world_pose = pose_in_ancestor(frame_branch), pose_in_ancestor(world_branch)
    pose = world_pose.inverse().carry(frame_pose)
    quaternion = angles.to_quaternion_xyzw(pose.rotation)
    values = {"position": pose.position, "quaternion_xyzw": quaternion}
    raw = RawStream(reference.timestamps_ns, reference.locate_row, values, np.max(arrivals, axis=0))
    return raw.select_rows(covered)


def _changes(raw: RawStream) -> bool:
    """Return whether a transform has more than one value."""
    return any((values != values[:1]).any() for values in raw.values.values())


def _poses_as_motion(position: ArrayLike, rotation: Array) -> Motion:
    """Return one or more poses as a `Motion` whose velocities are zero."""
    positions = np.array(position, float).reshape(-1, 3)
    return Motion(positions, rotation.reshape(-1, 3, 3), 0 * positions, 0 * positions)
