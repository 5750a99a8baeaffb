"""Showing a simulation in PyBullet's window, or rendering it to a GIF with no screen."""

from collections.abc import Iterator
from pathlib import Path
from time import perf_counter, sleep

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import se3
from simlab.records.truth import Truth
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import Scene
from simlab.simulation.world import World, open_world, pose_body
from simlab.support.arrays import Array
from simlab.support.files import atomic
from simlab.support.progress import Progress

_YAW_DEG, _PITCH_DEG, _DISTANCE = 50.0, -12.0, 3.6  # the distance in leg lengths
_VIDEO_SIZE = 360
_VIDEO_RATE_HZ = 10
_MOST_FRAMES = 150  # a longer run plays faster


class Window:
    """Keeps the camera on the body, and the simulation from running ahead of the clock."""

    def __init__(self, world: World, body: Body) -> None:
        self._client, self._start = world.client, perf_counter()
        pybullet.configureDebugVisualizer(
            pybullet.COV_ENABLE_RENDERING, 1, physicsClientId=world.client
        )
        view = (_DISTANCE * body.leg_length, _YAW_DEG, _PITCH_DEG, (0, 0, body.leg_length))
        pybullet.resetDebugVisualizerCamera(*view, world.client)

    def follow(self, time: float, position: Array) -> None:
        yaw, pitch, distance = pybullet.getDebugVisualizerCamera(self._client)[8:11]
        pybullet.resetDebugVisualizerCamera(distance, yaw, pitch, position, self._client)
        sleep(max(0.0, time - (perf_counter() - self._start)))


def show(body: Body, scene: Scene, truth: Truth) -> None:
    """Play a finished truth in the window."""
    with open_world(body, scene, "window") as world:
        window = Window(world, body)
        for time, position in _posed(world, truth, np.arange(0, truth.time[-1], 0.02)):
            window.follow(time, position)


def write_video(body: Body, scene: Scene, truth: Truth, path: Path, progress: Progress) -> None:
    from PIL import Image

    times = np.linspace(
        0, truth.time[-1], min(int(truth.time[-1] * _VIDEO_RATE_HZ) + 2, _MOST_FRAMES)
    )
    projection, frames = pybullet.computeProjectionMatrixFOV(45, 1.0, 0.05, 30), []
    with open_world(body, scene, "picture") as world:
        for _, position in _posed(world, truth, times):
            around = (_DISTANCE * body.leg_length, _YAW_DEG, _PITCH_DEG, 0, 2)
            view = pybullet.computeViewMatrixFromYawPitchRoll(position * (1, 1, 0.9), *around)
            pixels = pybullet.getCameraImage(
                _VIDEO_SIZE, _VIDEO_SIZE, view, projection, lightDirection=(3, -2, 4),
                flags=pybullet.ER_NO_SEGMENTATION_MASK, physicsClientId=world.client,
            )[2]  # fmt: skip
            image = np.reshape(pixels, (_VIDEO_SIZE, _VIDEO_SIZE, 4))[..., :3]
            frames.append(Image.fromarray(image.astype(np.uint8)))
            progress("Rendering", len(frames), len(times))
    with atomic(path) as partial:
        timing = {"duration": 1000 // _VIDEO_RATE_HZ, "loop": 0}
        frames[0].save(partial, "GIF", save_all=True, append_images=frames[1:], **timing)


def _posed(world: World, truth: Truth, times: Array) -> Iterator[tuple[float, Array]]:
    """Pose the body for display only; nothing is simulated."""
    then = truth.at(times)
    assert then.joint_positions is not None
    for time, position, rotation, joints in zip(
        times, then.base.position, then.base.rotation, then.joint_positions, strict=True
    ):
        pose_body(world, se3.element(rotation, position), joints)
        yield time, position
