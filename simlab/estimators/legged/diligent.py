"""DILIGENT-KIO and its variants (thesis, chapter 6).

The variants differ in two choices: a left- or right-invariant error, and a discrete- or
continuous-time model for the propagation of the covariance.
"""

import numpy as np

from simlab.estimators.ekf.anchors import initialise_foot
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.landmarks import LANDMARK_SLOTS
from simlab.estimators.ekf.loop import CONTINUOUS, DISCRETE, PERSISTENT_POSES
from simlab.estimators.ekf.state import (
    CONVENTIONS,
    FIRST_ANCHOR,
    FOOT_COUNT,
    LEFT_INVARIANT,
    RIGHT_INVARIANT,
    anchor_block,
)
from simlab.estimators.interface import DEFAULT_NEEDS, Setup
from simlab.records.motion import Motion


class DiligentKio(KinematicInertialFilter):
    """DILIGENT-KIO: an EKF on SE_2(3) × SE(3)² × T(6) that measures the soles' poses on SE(3).

    Its error is left-invariant, and its prediction is fully discrete. Both feet always stay in the
    state, and a swing foot gets a large process noise.
    """

    side = LEFT_INVARIANT
    discrete = True
    _foot_model = PERSISTENT_POSES
    _resets_covariance = True

    def __init__(self, setup: Setup) -> None:
        self._prediction_model = DISCRETE if self.discrete else CONTINUOUS
        super().__init__(setup)
        self._setup = setup
        self._feet_initialised = False

    def _preprocess(self, inputs: FilterInputs) -> FilterInputs:
        """Initialise the feet from the very first sample, which is then not used as a measurement."""
        if self._feet_initialised or not len(inputs.dt):
            return inputs
        state = self._ekf.state
        for foot in range(FOOT_COUNT):
            initialise_foot(state, self._ekf.kalman, inputs, 0, foot, self.side)
        state.anchored[:FOOT_COUNT] = inputs.contact[0]
        if self._setup.tuning.prior.independent_feet:
            for foot in range(FOOT_COUNT):
                self._set_independent_prior(foot)
        self._feet_initialised = True
        encoders_fresh = inputs.encoders_fresh.copy()
        encoders_fresh[0] = False
        return inputs._replace(encoders_fresh=encoders_fresh)

    def _set_independent_prior(self, foot: int) -> None:
        """Give a foot the base's prior on position and rotation, uncorrelated with anything else."""
        state, P = self._ekf.state, self._ekf.kalman.P
        blocks = slice(anchor_block(foot), anchor_block(foot + 1))
        at_rest = np.zeros(3)
        rotation = state.rotations[FIRST_ANCHOR + foot]
        pose = Motion(state.vectors[anchor_block(foot)], rotation, at_rest, at_rest)
        # Scaling the columns of the conversion by σ gives a square root of the prior in this
        # filter's error convention. Its first six rows and columns are position and rotation.
        root = (CONVENTIONS[self.side].from_world(pose) * self._setup.initial.sigmas)[:6, :6]
        P[blocks] = 0.0
        P[:, blocks] = 0.0
        # The reshape and the swap split the 6×6 covariance into the 3×3 blocks that P stores.
        P[blocks, blocks] = (root @ root.T).reshape(2, 3, 2, 3).swapaxes(1, 2)


class DiligentKioRie(DiligentKio):
    """DILIGENT-KIO with a right-invariant error."""

    side = RIGHT_INVARIANT


class CodiligentKio(DiligentKio):
    """CODILIGENT-KIO: DILIGENT-KIO whose covariance follows the error's continuous-time dynamics."""

    discrete = False


class CodiligentKioRie(DiligentKio):
    """CODILIGENT-KIO with a right-invariant error."""

    side = RIGHT_INVARIANT
    discrete = False


class DiligentKioLandmarks(DiligentKio):
    """DILIGENT-KIO with the poses of the eight most recently observed landmarks in its state."""

    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = LANDMARK_SLOTS
