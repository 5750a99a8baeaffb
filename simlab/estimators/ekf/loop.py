"""The per-sample loop that the published Kalman filters share. `EkfOptions` selects the filter.

Φ is the transition matrix of the error, and H is the Jacobian of a measurement. A foot is "anchored"
while the state holds its fixed position in the world. Foot 0 is the left one, and foot 1 the right.
"""

from typing import NamedTuple

from simlab.estimators.ekf import anchors, point_feet, prediction
from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_to_block,
    kalman_update,
    whiten_innovation,
)
from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs, write_estimate
from simlab.estimators.ekf.landmarks import LandmarkInputs, LandmarkSlots, update_with_landmarks
from simlab.estimators.ekf.state import (
    ANCHORS,
    DECOUPLED,
    FOOT_COUNT,
    POSITION,
    VELOCITY,
    FilterState,
    NoiseDensities,
    anchor_block,
    reset_covariance,
    retract,
)
from simlab.lie.fixed import set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel

# The prediction models.
EXACT = 0  # The strapdown step with its exact Jacobian.
DISCRETE = 1  # The thesis's discrete-time model.
CONTINUOUS = 2  # The thesis's continuous-time model.
# The foot models.
NO_FEET = 0
POINTS = 1  # A foot is a point, which is initialised again at each touchdown.
POSES = 2  # A foot is a pose, which is initialised again at each touchdown.
PERSISTENT_POSES = 3  # A foot is a pose that stays in the state, with large process noise in swing.


class EkfOptions(NamedTuple):
    """The design choices that distinguish the published filters.

    Attributes:
        side: The definition of the error: `LEFT_INVARIANT`, `RIGHT_INVARIANT` or `DECOUPLED`.
        prediction_model: `EXACT`, `DISCRETE` or `CONTINUOUS`.
        foot_model: `NO_FEET`, `POINTS`, `POSES` or `PERSISTENT_POSES`.
        reset: Whether the covariance is reset after each update.
    """

    side: int
    prediction_model: int
    foot_model: int
    reset: bool


class EkfData(NamedTuple):
    """Everything that the loop keeps from one sample to the next.

    `first_estimates` is laid out like `state.vectors`. With the decoupled error, the yaw columns of
    the Jacobians are evaluated there.
    """

    options: EkfOptions
    state: FilterState
    kalman: KalmanWorkspace
    densities: NoiseDensities
    first_estimates: Array


@kernel
def run_filter(
    ekf: EkfData,
    slots: LandmarkSlots | None,
    inputs: FilterInputs,
    landmarks: LandmarkInputs | None,
    out: FilterOutputs,
) -> None:
    """Process every sample of `inputs`, and write an estimate for each to `out`.

    If `slots` and `landmarks` are None, numba does not compile the landmark update.
    """
    state, kalman, options = ekf.state, ekf.kalman, ekf.options
    blocks_per_foot = 1 if options.foot_model == POINTS else 2
    for step, dt in enumerate(inputs.dt):
        out.innovations[step] = 0.0
        if dt > 0:
            _predict(ekf, inputs, step, dt)
        if options.foot_model != NO_FEET:
            _propagate_feet(ekf, inputs, step, dt)
            if inputs.encoders_fresh[step]:
                _update_with_kinematics(ekf, inputs, step, out)
                _initialise_landed_feet(ekf, inputs, step)
        if slots is not None and landmarks is not None:
            update_with_landmarks(
                state, kalman, slots, landmarks, step, options.side, options.reset
            )
        write_estimate(state, kalman.P, inputs, out, step, blocks_per_foot)


@inline
def _predict(ekf: EkfData, inputs: FilterInputs, step: int, dt: float) -> None:
    """Advance the IMU's state and the covariance with the prediction model of the options."""
    state, kalman, options = ekf.state, ekf.kalman, ekf.options
    omega, force = prediction.remove_biases(state, inputs, step)
    # Φ has three block rows for the IMU's position, rotation and velocity, and one per point foot.
    rows = 3
    if options.prediction_model == DISCRETE:
        prediction.predict_discrete(state, kalman, options.side, omega, force, dt)
    elif options.prediction_model == CONTINUOUS:
        prediction.predict_continuous(state, kalman, options.side, omega, force, dt)
    elif options.side == DECOUPLED:
        prediction.predict_decoupled(state, kalman, omega, force, dt, ekf.first_estimates)
        # The next Jacobians are evaluated at this prediction, and not at the corrected estimate.
        for block in (POSITION, VELOCITY):
            set_vec(ekf.first_estimates[block], vec(state.vectors[block]))
    else:
        rotation_by_bias = prediction.predict_right_invariant(state, kalman, omega, force, dt)
        if options.foot_model == POINTS:
            point_feet.extend_prediction(state, kalman, rotation_by_bias)
            rows += FOOT_COUNT
    # The continuous-time model computes Φ (P + Q) Φᵀ, and the others compute Φ P Φᵀ + Q.
    noise_first = options.prediction_model == CONTINUOUS
    prediction.propagate_covariance(kalman, rows, ekf.densities, dt, noise_first)


@inline
def _propagate_feet(ekf: EkfData, inputs: FilterInputs, step: int, dt: float) -> None:
    """Release the feet that have lifted off, and add process noise to the feet in the state."""
    state, kalman, options, densities = ekf.state, ekf.kalman, ekf.options, ekf.densities
    for foot in range(FOOT_COUNT):
        state.anchored[foot] &= inputs.contact[step, foot]
        noise = anchors.isotropic_noise(densities.stance_linear * dt, densities.stance_angular * dt)
        if options.foot_model == POINTS:
            position_noise, _, _ = noise
            add_to_block(kalman.P[ANCHORS + foot, ANCHORS + foot], position_noise)
        elif state.anchored[foot]:
            anchors.add_process_noise(state, kalman, foot, options.side, noise)
        elif options.foot_model == PERSISTENT_POSES:
            linear, angular = densities.swing_linear * dt, densities.swing_angular * dt
            swing_noise = anchors.isotropic_noise(linear, angular)
            anchors.add_process_noise(state, kalman, foot, options.side, swing_noise)
            # A foot that lands keeps its pose in the state, so it is not initialised again.
            state.anchored[foot] = inputs.contact[step, foot]


@inline
def _update_with_kinematics(
    ekf: EkfData, inputs: FilterInputs, step: int, out: FilterOutputs
) -> None:
    """Apply one measurement update with the leg kinematics of all stance feet."""
    state, kalman, options, side = ekf.state, ekf.kalman, ekf.options, ekf.options.side
    left_in_stance, right_in_stance = state.anchored[0], state.anchored[1]
    if not (left_in_stance or right_in_stance):
        return
    first_foot = 0 if left_in_stance else 1
    last_foot = 1 if right_in_stance else 0
    if options.foot_model == POINTS:
        rows = point_feet.observe_feet(state, kalman, inputs, step, first_foot, last_foot)
    else:
        # These are the positions at which the yaw column of H is evaluated.
        linearisation_points = ekf.first_estimates if side == DECOUPLED else state.vectors
        rows = anchors.observe_feet(
            state, kalman, inputs, step, side, first_foot, last_foot, linearisation_points
        )
    nis, log_det = whiten_innovation(kalman, rows)
    # Each block row holds three scalar measurements.
    set_vec(out.innovations[step], (nis, 3.0 * rows, log_det))
    kalman_update(kalman, rows)
    if options.foot_model == POINTS:
        point_feet.retract(state, kalman)
    else:
        retract(state, kalman.correction, side)
    if options.reset:
        reset_covariance(kalman, len(state.rotations), side)


@inline
def _initialise_landed_feet(ekf: EkfData, inputs: FilterInputs, step: int) -> None:
    """Add to the state each foot that is in contact but not yet anchored."""
    state = ekf.state
    for foot in range(FOOT_COUNT):
        if state.anchored[foot] or not inputs.contact[step, foot]:
            continue
        if ekf.options.foot_model == POINTS:
            point_feet.initialise_foot(state, ekf.kalman, inputs, step, foot)
        else:
            anchors.initialise_foot(state, ekf.kalman, inputs, step, foot, ekf.options.side)
            # First-estimates Jacobians are evaluated at the state before this sample's update. The
            # foot was placed after that update, so the IMU's position correction is subtracted.
            block = anchor_block(foot)
            correction = sub(vec(state.vectors[POSITION]), vec(ekf.first_estimates[POSITION]))
            set_vec(ekf.first_estimates[block], sub(vec(state.vectors[block]), correction))
