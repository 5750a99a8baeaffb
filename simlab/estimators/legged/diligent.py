"""DILIGENT-KIO and its variants (thesis, chapter 6): one filter with two choices."""

import numpy as np

from simlab.estimators.ekf.anchors import anchor_foot
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.landmarks import SLOTS
from simlab.estimators.ekf.loop import CONTINUOUS, DISCRETE, KEPT_POSES
from simlab.estimators.ekf.state import CONVENTIONS, LEFT, RIGHT, first_block
from simlab.estimators.interface import DEFAULT_NEEDS, Setup
from simlab.records.motion import Motion


class DiligentKio(KinematicInertialFilter):
    """An EKF on SE_2(3) × SE(3)² × T(6) whose measurements are the soles' poses on SE(3).

    Its error is left-invariant and its prediction fully discrete. Both feet are always in the
    state; one that is in the air gets a large process noise.
    """

    side, discrete, _anchoring, _reset = LEFT, True, KEPT_POSES, True

    def __init__(self, setup: Setup) -> None:
        self._prediction = DISCRETE if self.discrete else CONTINUOUS
        super().__init__(setup)
        self._setup, self._started = setup, False

    def _admit(self, inputs: FilterInputs) -> FilterInputs:
        if not self._started and len(inputs.dt):
            self._place_feet(inputs)
            # The first sample has placed the feet, and must not count as a measurement too.
            later = np.arange(len(inputs.dt)) > 0
            inputs = inputs._replace(encoders_fresh=inputs.encoders_fresh & later)
            self._started = True
        return inputs

    def _place_feet(self, inputs: FilterInputs) -> None:
        state, P = self._ekf.state, self._ekf.kalman.P
        for foot in range(2):
            anchor_foot(state, self._ekf.kalman, inputs, 0, foot, self.side)
        state.anchored[:2] = inputs.contact[0]
        for foot in range(2) if self._setup.tuning.prior.independent_feet else ():
            blocks, still = slice(first_block(foot + 1), first_block(foot + 2)), np.zeros(3)
            pose = Motion(state.vectors[blocks.start], state.rotations[foot + 1], still, still)
            root = (CONVENTIONS[self.side].from_world(pose) * self._setup.initial.sigmas)[:6, :6]
            P[blocks], P[:, blocks] = 0.0, 0.0
            P[blocks, blocks] = (root @ root.T).reshape(2, 3, 2, 3).swapaxes(1, 2)


class DiligentKioRie(DiligentKio):
    """DILIGENT-KIO with a right-invariant error."""

    side = RIGHT


class CodiligentKio(DiligentKio):
    """DILIGENT-KIO whose covariance follows the error's continuous dynamics."""

    discrete = False


class CodiligentKioRie(DiligentKio):
    """CODILIGENT-KIO with a right-invariant error."""

    side, discrete = RIGHT, False


class DiligentKioLandmarks(DiligentKio):
    """DILIGENT-KIO with the poses of the landmarks that it saw last in its state."""

    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = SLOTS
