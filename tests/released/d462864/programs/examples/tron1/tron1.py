"""A policy of two networks: python tron1.py --body tron1.toml --set policy=policy.toml"""

import numpy as np

import simlab
from simlab.motion import standing_pose


@simlab.scenario()
def tron1(
    body: simlab.Body, policy: simlab.Policy, speed: float = 0.5, duration: float = 6.0
) -> simlab.Scene:
    """The encoder reads the last ten observations, and the policy its output and the newest."""
    encoder, commands = policy.network("encoder.onnx"), np.array([[0, speed, 0, 0]])

    def observe(state: simlab.BodyState, history: np.ndarray) -> np.ndarray:
        return np.concatenate([encoder(history), history[-30:], [1.5 * speed, 0, 0]])

    runner = simlab.PolicyController(body, policy, commands, observe)
    return simlab.Scene(
        controller=runner,
        control_rate_hz=runner.rate_hz,
        start=standing_pose(body, runner.start_angles),
        duration=duration,
        commands=commands,
    )


if __name__ == "__main__":
    simlab.main(__file__)
