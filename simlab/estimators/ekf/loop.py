"""The one loop of the published Kalman filters: predict, let the feet drift, correct, anchor."""

from typing import NamedTuple

from simlab.estimators.ekf import anchors, point_feet, prediction
from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_to_block,
    kalman_update,
    whiten_innovation,
)
from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs, write_estimate
from simlab.estimators.ekf.landmarks import Sightings, Slots, use_landmarks
from simlab.estimators.ekf.state import (
    ANCHORS,
    DECOUPLED,
    POSITION,
    VELOCITY,
    FilterState,
    NoiseDensities,
    first_block,
    reset_covariance,
    retract,
)
from simlab.lie.fixed import set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel

# How F is found: exactly for the strapdown step, or as in the thesis's two time models.
EXACT, DISCRETE, CONTINUOUS = range(3)
# What a foot is: nothing; a point or a pose that is anchored anew at each touchdown; or a pose
# that stays in the state, with a large process noise while it is in the air.
NO_FEET, POINTS, POSES, KEPT_POSES = range(4)


class Choices(NamedTuple):
    side: int  # the definition of the error
    prediction: int
    anchoring: int
    reset: bool  # carry the covariance to the corrected state


class Filter(NamedTuple):
    choices: Choices
    state: FilterState
    kalman: KalmanWorkspace
    densities: NoiseDensities
    # Laid out like the state's vectors. With the decoupled error, yaw columns are taken here.
    first_estimates: Array


@kernel
def advance(
    ekf: Filter,
    slots: Slots | None,
    inputs: FilterInputs,
    sightings: Sightings | None,
    out: FilterOutputs,
) -> None:
    """Take in every sample of `inputs`, and write an estimate for each.

    The code for an argument that is None is not compiled.
    """
    state, kalman, choices = ekf.state, ekf.kalman, ekf.choices
    for step, dt in enumerate(inputs.dt):
        out.innovations[step] = 0.0
        if dt > 0:
            _predict(ekf, inputs, step, dt)
        if choices.anchoring != NO_FEET:
            _let_feet_drift(ekf, inputs, step, dt)
            if inputs.encoders_fresh[step]:
                _correct(ekf, inputs, step, out)
                _anchor_landed_feet(ekf, inputs, step)
        if slots is not None and sightings is not None:
            use_landmarks(state, kalman, slots, sightings, step, choices.side, choices.reset)
        write_estimate(state, kalman.P, inputs, out, step, 1 if choices.anchoring == POINTS else 2)


@inline
def _predict(ekf: Filter, inputs: FilterInputs, step: int, dt: float) -> None:
    state, kalman, side, rows = ekf.state, ekf.kalman, ekf.choices.side, 3
    omega, force = prediction.unbiased(state, inputs, step)
    if ekf.choices.prediction == DISCRETE:
        prediction.discrete(state, kalman, side, omega, force, dt)
    elif ekf.choices.prediction == CONTINUOUS:
        prediction.continuous(state, kalman, side, omega, force, dt)
    elif side == DECOUPLED:
        first = ekf.first_estimates
        prediction.decoupled(state, kalman, omega, force, dt, first)
        for block in (POSITION, VELOCITY):
            set_vec(first[block], vec(state.vectors[block]))
    else:
        drift = prediction.right_invariant(state, kalman, omega, force, dt)
        if ekf.choices.anchoring == POINTS:
            point_feet.extend_prediction(state, kalman, drift)
            rows = 5
    prediction.propagate(kalman, rows, ekf.densities, dt, ekf.choices.prediction == CONTINUOUS)


@inline
def _let_feet_drift(ekf: Filter, inputs: FilterInputs, step: int, dt: float) -> None:
    state, kalman, choices, densities = ekf.state, ekf.kalman, ekf.choices, ekf.densities
    for foot in range(2):
        state.anchored[foot] &= inputs.contact[step, foot]
        noise = anchors.isotropic(densities.stance_linear * dt, densities.stance_angular * dt)
        if choices.anchoring == POINTS:
            add_to_block(kalman.P[ANCHORS + foot, ANCHORS + foot], noise[0])
        elif state.anchored[foot]:
            anchors.let_drift(state, kalman, foot, choices.side, noise)
        elif choices.anchoring == KEPT_POSES:
            noise = anchors.isotropic(densities.swing_linear * dt, densities.swing_angular * dt)
            anchors.let_drift(state, kalman, foot, choices.side, noise)
            state.anchored[foot] = inputs.contact[step, foot]


@inline
def _correct(ekf: Filter, inputs: FilterInputs, step: int, out: FilterOutputs) -> None:
    state, kalman, choices, side = ekf.state, ekf.kalman, ekf.choices, ekf.choices.side
    first, last = (0 if state.anchored[0] else 1), (1 if state.anchored[1] else 0)
    if first > last:
        return
    if choices.anchoring == POINTS:
        rows = point_feet.observe_feet(state, kalman, inputs, step, first, last)
    else:
        footholds = ekf.first_estimates if side == DECOUPLED else state.vectors
        rows = anchors.observe_feet(state, kalman, inputs, step, side, first, last, footholds)
    nis, log_det = whiten_innovation(kalman, rows)
    set_vec(out.innovations[step], (nis, 3.0 * rows, log_det))
    kalman_update(kalman, rows)
    if choices.anchoring == POINTS:
        point_feet.retract(state, kalman)
    else:
        retract(state, kalman.correction, side)
    if choices.reset:
        reset_covariance(kalman, len(state.rotations), side)


@inline
def _anchor_landed_feet(ekf: Filter, inputs: FilterInputs, step: int) -> None:
    state, first = ekf.state, ekf.first_estimates
    for foot in range(2):
        if state.anchored[foot] or not inputs.contact[step, foot]:
            continue
        if ekf.choices.anchoring == POINTS:
            point_feet.anchor_foot(state, ekf.kalman, inputs, step, foot)
        else:
            anchors.anchor_foot(state, ekf.kalman, inputs, step, foot, ekf.choices.side)
            # The foothold inherits its yaw column from the base's first estimate.
            block = first_block(foot + 1)
            moved = sub(vec(state.vectors[POSITION]), vec(first[POSITION]))
            set_vec(first[block], sub(vec(state.vectors[block]), moved))
