"""Draw the README's picture: the G1's brisk walk, and three filters' position errors on it."""

import numpy as np
from matplotlib.figure import Figure
from pages import ROOT, section

import simlab
from simlab.lie import se3
from simlab.report.canvas import estimator_colour
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import open_world, pose_body

WIDTH, HEIGHT = 1200, 900
PARAMETERS = {"distance": 4.0}


def render_walk(body: simlab.Body, truth: object) -> np.ndarray:
    """Render the robot at three instants of the walk into one RGB image."""
    script = simlab.load_scenario("brisk-walking")
    scene = script.scene(body, script.parameters(PARAMETERS)[0], 0)
    poses = truth.at(np.array([2.27, 3.38, 4.47]))
    target = poses.base.position[1] * (1, 1, 0.85)
    view = pybullet.computeViewMatrixFromYawPitchRoll(target, 3.3, 15, -10, 0, 2)
    projection = pybullet.computeProjectionMatrixFOV(32, WIDTH / HEIGHT, 0.1, 30)
    image = None
    with open_world(body, scene, "picture") as world:
        for base, joints in zip(poses.base, poses.joint_positions, strict=False):
            pose_body(world, se3.element(base.rotation, base.position), joints)
            _, _, pixels, _, body_ids = pybullet.getCameraImage(
                WIDTH,
                HEIGHT,
                view,
                projection,
                lightDirection=(3, -4, 4),
                physicsClientId=world.client,
            )
            pixels = np.reshape(pixels, (HEIGHT, WIDTH, 4))[..., :3].astype(np.uint8)
            robot = np.reshape(body_ids, (HEIGHT, WIDTH, 1)) == world.robot
            image = pixels if image is None else np.where(robot, pixels, image)
    return image


@section("../README.md", minutes=1)
def picture() -> dict[str, str]:
    """Write docs/walk.png. This section has no text, so the result is empty."""
    result = simlab.run(
        "brisk-walking",
        ["invariant-kio", "linear-kf", "invekf"],
        body="g1",
        parameters=PARAMETERS,
        tune=True,
    )
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.imshow(render_walk(result.body, result[0].trace.truth))
    left.axis("off")
    for index, score in enumerate(result):
        trace = score.trace
        label = f"{score.estimator}: {score.verdict or 'no covariance'}"
        error = np.linalg.norm(trace.base.position - trace.truth.base.position, axis=1)
        right.plot(trace.time, 100 * error, color=estimator_colour(index), label=label)
    right.set(
        xlabel="time (s)", ylabel="error in position (cm)", title="Each tuned by the same search"
    )
    right.legend(loc="upper left", frameon=False)
    figure.savefig(ROOT / "docs" / "walk.png", dpi=100)
    return {}
