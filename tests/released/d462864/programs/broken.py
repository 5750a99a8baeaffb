import simlab


class Broken:
    def __init__(self, setup: simlab.Setup) -> None:
        self.setup = setup

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        raise RuntimeError("on purpose")
