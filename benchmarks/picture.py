"""Draws the README's picture: the G1's brisk walk, beside the NEES of two filters on it."""

import numpy as np
from matplotlib.figure import Figure
from pages import ROOT, section

import simlab
from simlab.lie import se3
from simlab.report.canvas import estimator_colour
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import open_world, pose_body

WIDTH, HEIGHT, PARAMETERS = 1200, 900, {"distance": 4.0}


def exposures(body: simlab.Body, truth: object) -> np.ndarray:
    """Several instants of the walk in one image."""
    script = simlab.load_scenario("brisk-walking")
    scene, then = (
        script.scene(body, script.parameters(PARAMETERS)[0], 0),
        truth.at(np.array([2.27, 3.38, 4.47])),
    )
    view = pybullet.computeViewMatrixFromYawPitchRoll(
        then.base.position[1] * (1, 1, 0.85), 3.3, 15, -10, 0, 2
    )
    lens, image = pybullet.computeProjectionMatrixFOV(32, WIDTH / HEIGHT, 0.1, 30), None
    with open_world(body, scene, "picture") as world:
        for base, joints in zip(then.base, then.joint_positions, strict=False):
            pose_body(world, se3.element(base.rotation, base.position), joints)
            _, _, pixels, _, parts = pybullet.getCameraImage(
                WIDTH, HEIGHT, view, lens, lightDirection=(3, -4, 4), physicsClientId=world.client
            )
            pixels = np.reshape(pixels, (HEIGHT, WIDTH, 4))[..., :3].astype(np.uint8)
            robot = np.reshape(parts, (HEIGHT, WIDTH, 1)) == world.robot
            image = pixels if image is None else np.where(robot, pixels, image)
    return image


@section("../README.md", minutes=1)
def picture() -> dict[str, str]:
    result = simlab.run(
        "brisk-walking",
        ["invariant-kio", "linear-kf", "invekf"],
        body="g1",
        parameters=PARAMETERS,
        tune=True,
    )
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.imshow(exposures(result.body, result[0].trace.truth))
    left.axis("off")
    for index, score in enumerate(result):
        trace, label = score.trace, f"{score.estimator}: {score.verdict or 'no covariance'}"
        error = np.linalg.norm(trace.base.position - trace.truth.base.position, axis=1)
        right.plot(trace.time, 100 * error, color=estimator_colour(index), label=label)
    right.set(
        xlabel="time (s)", ylabel="error in position (cm)", title="Each tuned by the same search"
    )
    right.legend(loc="upper left", frameon=False)
    figure.savefig(ROOT / "docs" / "walk.png", dpi=100)
    return {}
