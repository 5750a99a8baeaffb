"""A scenario for LimX's TRON1, whose walking policy consists of two networks.

Run it with: python tron1.py --body tron1.toml --set policy=policy.toml
"""

import numpy as np

import simlab
from simlab.motion import standing_pose

OBSERVATION_SIZE = 30


@simlab.scenario()
def tron1(
    body: simlab.Body, policy: simlab.Policy, speed: float = 0.5, duration: float = 6.0
) -> simlab.Scene:
    """Walk under a policy that has a separate encoder network.

    The encoder reads the last ten observations. The policy reads the encoder's output, the newest
    observation and the velocity command.
    """
    encoder = policy.network("encoder.onnx")
    commands = np.array([[0, speed, 0, 0]])

    def observe(state: simlab.BodyState, history: np.ndarray) -> np.ndarray:
        return np.concatenate([encoder(history), history[-OBSERVATION_SIZE:], [1.5 * speed, 0, 0]])

    controller = simlab.PolicyController(body, policy, commands, observe)
    return simlab.Scene(
        controller=controller,
        control_rate_hz=controller.rate_hz,
        start=standing_pose(body, controller.start_angles),
        duration=duration,
        commands=commands,
    )


if __name__ == "__main__":
    simlab.main(__file__)
