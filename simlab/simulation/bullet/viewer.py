"""The viewer, which shows a simulation in PyBullet's window or renders it to a GIF off screen."""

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

_CAMERA_YAW_DEG, _CAMERA_PITCH_DEG = 50.0, -12.0
_CAMERA_DISTANCE = 3.6  # leg lengths
_WINDOW_PERIOD_S = 0.02
_VIDEO_SIZE = 360  # pixels
_VIDEO_RATE_HZ = 10
_MAX_VIDEO_FRAMES = 150  # a longer run plays faster than real time


@contextmanager
def open_window(body: Body, scene: Scene) -> Iterator[Callable[[float, Motion, Array], None]]:
    """Open a window, and yield a function `show(time, base, joint_positions)` that updates it.

    The function waits until the wall clock reaches `time`. The window has a separate PyBullet world,
    so it cannot change the physics.
    """
    with open_world(body, scene, "window") as world:
        client = world.client
        start = perf_counter()
        pybullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1, physicsClientId=client)
        pybullet.resetDebugVisualizerCamera(*_camera(body), (0, 0, body.leg_length), client)

        def show(time: float, base: Motion, joints: Array) -> None:
            pose_body(world, se3.element(base.rotation, base.position), joints)
            # The camera follows the base, but keeps the angles and the zoom that the user has
            # chosen.
            yaw, pitch, distance = pybullet.getDebugVisualizerCamera(client)[8:11]
            pybullet.resetDebugVisualizerCamera(distance, yaw, pitch, base.position, client)
            sleep(max(0.0, time - (perf_counter() - start)))

        yield show


def show_in_window(body: Body, scene: Scene, truth: Truth) -> None:
    """Play recorded ground truth in a window, in real time."""
    with open_window(body, scene) as show:
        for frame in _sample_frames(truth, np.arange(0, truth.time[-1], _WINDOW_PERIOD_S)):
            show(*frame)


def write_video(body: Body, scene: Scene, truth: Truth, path: Path, progress: Progress) -> None:
    """Render recorded ground truth to a GIF file, with a camera that follows the base."""
    from PIL import Image

    frame_count = min(int(truth.time[-1] * _VIDEO_RATE_HZ) + 2, _MAX_VIDEO_FRAMES)
    times = np.linspace(0, truth.time[-1], frame_count)
    projection = pybullet.computeProjectionMatrixFOV(fov=45, aspect=1.0, nearVal=0.05, farVal=30)
    roll_deg, up_axis = 0, 2
    images = []
    with open_world(body, scene, "picture") as world:
        for _, base, joints in _sample_frames(truth, times):
            pose_body(world, se3.element(base.rotation, base.position), joints)
            # The camera aims a little below the base.
            aim = base.position * (1, 1, 0.9)
            view = pybullet.computeViewMatrixFromYawPitchRoll(
                aim, *_camera(body), roll_deg, up_axis
            )
            rgba = pybullet.getCameraImage(
                _VIDEO_SIZE, _VIDEO_SIZE, view, projection, lightDirection=(3, -2, 4),
                flags=pybullet.ER_NO_SEGMENTATION_MASK, physicsClientId=world.client,
            )[2]  # fmt: skip
            rgb = np.reshape(rgba, (_VIDEO_SIZE, _VIDEO_SIZE, 4))[..., :3]
            images.append(Image.fromarray(rgb.astype(np.uint8)))
            progress("Rendering", len(images), frame_count)
    with atomic_file(path) as partial:
        timing = {"duration": 1000 // _VIDEO_RATE_HZ, "loop": 0}
        images[0].save(partial, "GIF", save_all=True, append_images=images[1:], **timing)


def _camera(body: Body) -> tuple[float, float, float]:
    """Return the camera's distance (m), yaw (°) and pitch (°)."""
    return _CAMERA_DISTANCE * body.leg_length, _CAMERA_YAW_DEG, _CAMERA_PITCH_DEG


def _sample_frames(truth: Truth, times: Array) -> Iterator[tuple[float, Motion, Array]]:
    """Return the time, the base's pose and the joint positions at each of the given times."""
    sampled = truth.at(times)
    assert sampled.joint_positions is not None
    return ((time, sampled.base[k], sampled.joint_positions[k]) for k, time in enumerate(times))
