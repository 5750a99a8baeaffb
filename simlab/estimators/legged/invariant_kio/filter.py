"""invariant-kio, the default estimator for robots. docs/invariant-kio.md has its equations.

The state is the IMU's pose and velocity on SE_2(3), its two biases, each standing sole's pose on SE(3),
and two constants that the filter learns: the IMU's `lag` behind the encoders, and the ground's `give`.
The error is right-invariant. There is no covariance reset, which would leak information into position
and yaw. examples/invariant_kio.py is the same filter in plain NumPy.
"""

from typing import Any, NamedTuple

from simlab.estimators.ekf import anchors, prediction
from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_jacobian_block,
    clear_jacobian,
    kalman_update,
    project_covariance,
    store_projected_covariance,
    whiten_innovation,
)
from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs, write_estimate
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.landmarks import SLOTS, Sightings, Slots, use_landmarks
from simlab.estimators.ekf.state import (
    RIGHT,
    FilterState,
    NoiseDensities,
    create_initial_state,
    first_block,
    retract,
    squared_noise_densities,
)
from simlab.estimators.interface import DEFAULT_NEEDS, Setup
from simlab.estimators.legged.invariant_kio import imu_model, slip
from simlab.estimators.legged.invariant_kio.contact_model import (
    ContactModel,
    contact_process_noise,
    create_contact_model,
)
from simlab.estimators.legged.invariant_kio.level_floor import LevelFloor, new_floor, use_floor
from simlab.lie import kernels as so3
from simlab.lie.fixed import EYE, Mat, Vec, add, cross, mat, mm, mv, scale, set_vec, vec
from simlab.records.estimate import Estimate
from simlab.support.compiled import inline, kernel, routine

LAG, GIVE = range(2)  # in the state's last block


class InvariantKioData(NamedTuple):
    state: FilterState
    kalman: KalmanWorkspace
    densities: NoiseDensities
    imu: imu_model.ImuSamplingModel
    feet: ContactModel
    doubts: slip.SlipMonitor


@kernel
def advance(
    kio: InvariantKioData,
    floor: LevelFloor | None,
    slots: Slots | None,
    inputs: FilterInputs,
    sightings: Sightings | None,
    out: FilterOutputs,
) -> None:
    """Take in every sample of `inputs`, and write an estimate for each."""
    state, kalman = kio.state, kio.kalman
    for step, dt in enumerate(inputs.dt):
        imu_model.take_reading(kio.imu, inputs, step, dt)
        if dt > 0:
            predict(kio, inputs, step, dt)
        propagate_contacts(kio, inputs, step)
        out.innovations[step] = 0.0
        rows = correct(kio, inputs, step, out) if inputs.encoders_fresh[step] else 0
        slip.accumulate_correction(kio.doubts, kalman, rows, dt)
        for foot in range(2):
            landed = inputs.contact[step, foot] and not state.anchored[foot]
            if landed and inputs.encoders_fresh[step]:
                anchor(kio, inputs, step, foot)
        out.slipping[step] = slip.update_inflation(kio.doubts, state, kalman, dt)
        if floor is not None:
            for foot in range(2):
                use_floor(floor, kio.feet, foot, state, kalman, dt)
        if slots is not None and sightings is not None:
            use_landmarks(state, kalman, slots, sightings, step, RIGHT, False)
        write_estimate(state, kalman.P, inputs, out, step, 2)
        slip.inflate_covariance(kio.doubts, state, out.covariance[step])


@inline
def predict(kio: InvariantKioData, inputs: FilterInputs, step: int, dt: float) -> None:
    """The strapdown step, and P ← F P Fᵀ + Q with its exact Jacobian F."""
    omega, force = imu_model.interval_means(kio.imu, kio.state, inputs, step, dt)
    prediction.right_invariant(kio.state, kio.kalman, omega, force, dt)
    prediction.propagate(kio.kalman, 3, imu_model.over_gap(kio.densities, kio.imu, dt), dt, False)
    if kio.imu.aliasing_hz:
        imu_model.add_aliasing(kio.imu, kio.state, kio.kalman, dt)


@inline
def propagate_contacts(kio: InvariantKioData, inputs: FilterInputs, step: int) -> None:
    """F ← F Exp(w), where w turns a standing sole about its contact point."""
    for foot in range(2):
        kio.state.anchored[foot] &= inputs.contact[step, foot]
        noise = contact_process_noise(kio.feet, foot, kio.state, inputs, step, kio.imu.period[0])
        if kio.state.anchored[foot]:
            anchors.let_drift(kio.state, kio.kalman, foot, RIGHT, noise)


@routine
def sole_at_rest(
    kio: InvariantKioData, inputs: FilterInputs, step: int, foot: int
) -> tuple[Vec, Mat]:
    """Y, the sole as the encoders see it: from the IMU of `lag` ago, and out of the ground's `give`."""
    lag, give = kio.state.vectors[-1, LAG], kio.state.vectors[-1, GIVE]
    carried, lift, sole = kio.feet.carried[foot], kio.feet.lift[foot], inputs.sole_rotation[step]
    shift = add(scale(lag, vec(carried[0])), scale(give, vec(lift[0])))
    turn = add(scale(lag, vec(carried[1])), scale(give, vec(lift[1])))
    position = add(vec(inputs.sole_position[step, foot]), mv(mat(sole[foot]), shift))
    return position, mm(mat(sole[foot]), so3.exp(turn))


@inline
def correct(kio: InvariantKioData, inputs: FilterInputs, step: int, out: FilterOutputs) -> int:
    """The residual is Log(F̂⁻¹ X̂ Y) for each standing foot. Returns the number of block rows."""
    state, kalman, feet, rows = kio.state, kio.kalman, kio.feet, 0
    clear_jacobian(kalman)
    for foot in range(2):
        if state.anchored[foot]:
            position, rotation = sole_at_rest(kio, inputs, step, foot)
            at = vec(state.vectors[first_block(foot + 1)])
            anchors.observe(state, kalman, rows, foot, RIGHT, position, rotation, at)
            for part in range(2):
                by_lag = scale(-1.0, vec(feet.carried[foot, part]))
                by_give = scale(-1.0, vec(feet.lift[foot, part]))
                add_jacobian_block(
                    kalman, rows + part, len(kalman.P) - 1, _columns(by_lag, by_give)
                )
            rows += 2
    if rows:
        anchors.map_sightings(kalman, inputs, step, 0 if state.anchored[0] else 1, rows)
        nis, log_det = whiten_innovation(kalman, rows)
        set_vec(out.innovations[step], (nis, 3.0 * rows, log_det))
        kalman_update(kalman, rows)
        retract(state, kalman.correction, RIGHT)
    return rows


@inline
def anchor(kio: InvariantKioData, inputs: FilterInputs, step: int, foot: int) -> None:
    """F̂ = X̂ Y. Its error is the IMU's, plus the measurement's, plus that of `lag` and `give`."""
    state, kalman, block = kio.state, kio.kalman, first_block(foot + 1)
    position, rotation = sole_at_rest(kio, inputs, step, foot)
    noise = anchors.pose_noise(inputs.sole_covariance[step], 6 * foot)
    anchors.set_anchor(state, kalman, foot, RIGHT, position, rotation, noise)
    by_lag = _in_world(state, foot, kio.feet.carried[foot])
    by_give = _in_world(state, foot, kio.feet.lift[foot])
    clear_jacobian(kalman)
    for part in range(2):
        add_jacobian_block(kalman, part, block + part, EYE)
        add_jacobian_block(kalman, part, len(kalman.P) - 1, _columns(by_lag[part], by_give[part]))
    project_covariance(kalman, 2)
    store_projected_covariance(kalman, 2, block, 0)


@inline
def _in_world(state: FilterState, foot: int, twist: Any) -> tuple[Vec, Vec]:
    """Ad(F) times a twist in the sole's axes."""
    rotation, place = mat(state.rotations[foot + 1]), vec(state.vectors[first_block(foot + 1)])
    turn = mv(rotation, vec(twist[1]))
    return add(mv(rotation, vec(twist[0])), cross(place, turn)), turn


@inline
def _columns(a: Vec, b: Vec) -> Mat:
    return a[0], b[0], 0.0, a[1], b[1], 0.0, a[2], b[2], 0.0


class InvariantKio(KinematicInertialFilter):
    """A right-invariant filter whose feet roll and sink, and which learns how late its IMU is."""

    side, tuned_as = RIGHT, "invariant-kio"
    _kernel = staticmethod(advance)
    _reads = FilterInputs._fields

    def _build(self, setup: Setup) -> tuple[Any, ...]:
        floor, tuning = new_floor(setup), setup.tuning
        unknown = tuning.imu.time_offset_std_s, tuning.stance.compliance_std_m, 0.0
        state, kalman = create_initial_state(
            setup, RIGHT, 2 + self.landmark_slots + bool(floor), 2, unknown
        )
        parts = (
            squared_noise_densities(setup),
            imu_model.new_sampling(setup),
            create_contact_model(setup),
        )
        return InvariantKioData(state, kalman, *parts, slip.create_slip_monitor(setup)), floor

    def _result(self, kind: type[Estimate], out: Any, contact: Any) -> Any:
        result = super()._result(kind, out, contact)
        result.slipping = out[-1]
        return result


class InvariantKioLandmarks(InvariantKio):
    """invariant-kio with the poses of the landmarks that it saw last in its state."""

    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = SLOTS
