# strapdown.py
import numpy as np

import simlab
from simlab.lie import so3


class Strapdown:
    needs = ("imu",)  # by default imu, encoders and feet

    def __init__(self, setup: simlab.Setup) -> None:
        start = setup.initial
        self.p, self.R, self.v = start.position, start.rotation, start.velocity

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        a = self.R @ s.accelerometer - np.array([0, 0, simlab.GRAVITY])
        self.p = self.p + (self.v + a * s.dt / 2) * s.dt
        self.v = self.v + a * s.dt
        self.R = self.R @ so3.exp(s.gyroscope * s.dt)
        return simlab.Estimate(self.p, self.R, self.v)
