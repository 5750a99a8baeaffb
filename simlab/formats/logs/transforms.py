"""A frame's pose from the transforms that a bag holds on `/tf` and `/tf_static`."""

from pathlib import Path

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.logs import bags
from simlab.formats.logs.mending import clean_stream
from simlab.formats.logs.messages import pose_message_to_row
from simlab.formats.logs.raw import RawStream
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.records.stamps import is_covered


def read_tf_poses(
    path: Path, topic: str, frame: str | None, world: str | None, name: str
) -> RawStream:
    """The pose of `frame` in `world`, by default the root of its tree, for the section `name`."""
    parents: dict[str, str] = {}
    moving: dict[str, bags.MessageSeries] = {}
    fixed: dict[str, bags.MessageRow] = {}
    static = [
        each for each in bags.list_topics(path) if each.strip("/") == topic.strip("/") + "_static"
    ]
    for each in (*static, topic):
        for number, (message, received) in enumerate(bags.iter_messages(path, each)):
            for edge in message.transforms:
                child = edge.child_frame_id.strip("/")
                parents[child], fixed[child] = (
                    edge.header.frame_id.strip("/"),
                    pose_message_to_row(edge),
                )
                if each == topic:
                    if child not in moving:
                        moving[child] = bags.MessageSeries(path, topic)
                    moving[child].add(
                        number, bags.header_timestamp_ns(edge), received, fixed[child]
                    )
    if frame is None and len(moving) != 1:
        raise InputError(
            f'{path}: say which frame of {topic} is meant, with frame = "..." under [{name}]. '
            f"It has {', '.join(sorted(parents)[:100])}."
        )

    def chain(start: str) -> list[str]:
        if (links := [start.strip("/")])[0] not in (*parents, *parents.values()):
            raise unknown_name("frame", start, [*parents, *parents.values()], f"{path}: {topic}")
        while links[-1] in parents and parents[links[-1]] not in links:
            links.append(parents[links[-1]])
        return links

    down = chain(frame or next(iter(moving)))
    up = chain(world or down[-1])
    sides = [[link for link in one if link not in other] for one, other in ((down, up), (up, down))]
    edges = [link for side in sides for link in side if len(moving.get(link, ())) > 1]
    if down[-1] != up[-1] or not edges:
        raise InputError(f"{path}: no moving transform on {topic} leads from {up[0]} to {down[0]}.")
    raws = {link: clean_stream(moving[link].raw(), name) for link in edges}
    clock = max(raws.values(), key=lambda raw: len(raw.timestamps_ns))
    time, known = clock.time, np.ones(len(clock.timestamps_ns), bool)
    poses = []
    for side in sides:
        pose = _still([0, 0, 0], np.eye(3))[np.zeros(len(time), int)]
        for link in reversed(side):
            if raw := raws.get(link):
                own = (raw.timestamps_ns - clock.timestamps_ns[0]) / 1e9
                known &= is_covered(own, time)
                step = _still(raw.values["position"], raw.rotations()[:, 0]).resampled(own, time)
            else:
                turn = angles.from_quaternion_xyzw(fixed[link]["quaternion_xyzw"])
                step = _still(fixed[link]["position"], turn)
            pose = pose.carry(step)
        poses.append(pose)
    found = poses[1].inverse().carry(poses[0])
    values = {
        "position": found.position,
        "quaternion_xyzw": angles.to_quaternion_xyzw(found.rotation),
    }
    return RawStream(clock.timestamps_ns, clock.place, values).taken(known)


def _still(position: object, rotation: np.ndarray) -> Motion:
    points = np.array(position, float).reshape(-1, 3)
    return Motion(points, rotation.reshape(-1, 3, 3), 0 * points, 0 * points)
