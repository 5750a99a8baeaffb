"""Showing a simulation in PyBullet's window, or rendering it to a GIF with no screen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter, sleep

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import se3
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import open_world, pose_body
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array
from simlab.support.files import atomic_file
from simlab.support.progress import Progress

_YAW_DEG, _PITCH_DEG, _DISTANCE = 50.0, -12.0, 3.6  # the distance in leg lengths
_VIDEO_SIZE = 360
_VIDEO_RATE_HZ = 10
_MOST_FRAMES = 150  # a longer run plays faster


@contextmanager
def open_window(body: Body, scene: Scene) -> Iterator[Callable[[float, Motion, Array], None]]:
    """Gives a function that shows the body at a time, and waits for the clock to reach that.

    The window has a world of its own, so that it cannot change the physics.
    """
    with open_world(body, scene, "window") as world:
        client, start = world.client, perf_counter()
        pybullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1, physicsClientId=client)
        view = (_DISTANCE * body.leg_length, _YAW_DEG, _PITCH_DEG, (0, 0, body.leg_length))
        pybullet.resetDebugVisualizerCamera(*view, client)

        def follow(time: float, base: Motion, joints: Array) -> None:
            pose_body(world, se3.element(base.rotation, base.position), joints)
            yaw, pitch, distance = pybullet.getDebugVisualizerCamera(client)[8:11]
            pybullet.resetDebugVisualizerCamera(distance, yaw, pitch, base.position, client)
            sleep(max(0.0, time - (perf_counter() - start)))

        yield follow


def show_in_window(body: Body, scene: Scene, truth: Truth) -> None:
    """Play a finished truth in the window."""
    with open_window(body, scene) as follow:
        for moment in _moments(truth, np.arange(0, truth.time[-1], 0.02)):
            follow(*moment)


def write_video(body: Body, scene: Scene, truth: Truth, path: Path, progress: Progress) -> None:
    from PIL import Image

    times = np.linspace(
        0, truth.time[-1], min(int(truth.time[-1] * _VIDEO_RATE_HZ) + 2, _MOST_FRAMES)
    )
    projection, frames = pybullet.computeProjectionMatrixFOV(45, 1.0, 0.05, 30), []
    with open_world(body, scene, "picture") as world:
        for _, base, joints in _moments(truth, times):
            pose_body(world, se3.element(base.rotation, base.position), joints)
            around = (_DISTANCE * body.leg_length, _YAW_DEG, _PITCH_DEG, 0, 2)
            view = pybullet.computeViewMatrixFromYawPitchRoll(base.position * (1, 1, 0.9), *around)
            pixels = pybullet.getCameraImage(
                _VIDEO_SIZE, _VIDEO_SIZE, view, projection, lightDirection=(3, -2, 4),
                flags=pybullet.ER_NO_SEGMENTATION_MASK, physicsClientId=world.client,
            )[2]  # fmt: skip
            image = np.reshape(pixels, (_VIDEO_SIZE, _VIDEO_SIZE, 4))[..., :3]
            frames.append(Image.fromarray(image.astype(np.uint8)))
            progress("Rendering", len(frames), len(times))
    with atomic_file(path) as partial:
        timing = {"duration": 1000 // _VIDEO_RATE_HZ, "loop": 0}
        frames[0].save(partial, "GIF", save_all=True, append_images=frames[1:], **timing)


def _moments(truth: Truth, times: Array) -> Iterator[tuple[float, Motion, Array]]:
    then = truth.at(times)
    assert then.joint_positions is not None
    return ((time, then.base[k], then.joint_positions[k]) for k, time in enumerate(times))
