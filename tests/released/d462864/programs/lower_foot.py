# lower_foot.py
import simlab


class LowerFoot:
    needs = ("imu", "encoders")

    def __init__(self, setup: simlab.Setup) -> None:
        self.up = setup.initial.rotation[2]  # in the IMU's axes, if it does not tilt much

    def detect(self, samples: simlab.Samples) -> simlab.Contacts:
        heights = samples.sole_position @ self.up
        return simlab.Contacts(heights < heights.min(axis=1, keepdims=True) + 0.005)
