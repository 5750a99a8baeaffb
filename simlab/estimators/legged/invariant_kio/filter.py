"""The filter of `invariant-kio`. docs/invariant-kio.md has its equations.

The state holds the IMU's pose and velocity X on SE_2(3), its two biases, each stance sole's pose F on
SE(3), and two parameters that are calibrated online: the time offset by which the IMU lags behind the
encoders, and the contact compliance. The error is right-invariant. The covariance is not reset after
an update, because that would leak information into the unobservable position and yaw.

Y is a sole's pose in the IMU's frame according to the leg kinematics, and a hat marks an estimate.
`J_time_offset` and `J_compliance` are the twists (linear, angular), in the sole's axes, by which Y
must be corrected per unit of each parameter. The parameters are the last block of the state.

examples/invariant_kio.py is the reference implementation of this filter in NumPy.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import Any, NamedTuple

from simlab.estimators.ekf import algebra, anchors, prediction
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block
from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs, write_estimate
from simlab.estimators.ekf.filter import KinematicInertialFilter
from simlab.estimators.ekf.landmarks import (
    LANDMARK_SLOTS,
    LandmarkInputs,
    LandmarkSlots,
    update_with_landmarks,
)
from simlab.estimators.ekf.state import (
    FIRST_ANCHOR,
    FOOT_COUNT,
    RIGHT_INVARIANT,
    FilterState,
    NoiseDensities,
    anchor_block,
    create_initial_state,
    retract,
    squared_noise_densities,
)
from simlab.estimators.interface import DEFAULT_NEEDS, Setup
from simlab.estimators.legged.invariant_kio import contact_model, imu_model, level_floor, slip
from simlab.estimators.legged.invariant_kio.contact_model import ANGULAR, LINEAR
from simlab.lie import kernels as so3
from simlab.lie.fixed import EYE, Mat, Vec, add, cross, mat, mm, mv, scale, set_vec, vec
from simlab.records.estimate import Estimate
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel, routine


class InvariantKioData(NamedTuple):
    """Everything that the filter keeps from one sample to the next."""

    state: FilterState
    kalman: KalmanWorkspace
    densities: NoiseDensities
    imu: imu_model.ImuSamplingModel
    contacts: contact_model.ContactModel
    slip_monitor: slip.SlipMonitor


@kernel
def run_filter(
    kio: InvariantKioData,
    floor: level_floor.LevelFloor | None,
    slots: LandmarkSlots | None,
    inputs: FilterInputs,
    landmarks: LandmarkInputs | None,
    out: FilterOutputs,
) -> None:
    """Process every sample of `inputs`, and write an estimate for each to `out`."""
    for step in range(len(inputs.dt)):
        propagate_to_sample(kio, inputs, step)
        correct_with_feet(kio, floor, inputs, step, out)
        if slots is not None and landmarks is not None:
            # The last argument switches off the covariance reset.
            update_with_landmarks(
                kio.state, kio.kalman, slots, landmarks, step, RIGHT_INVARIANT, False
            )
        write_sample(kio, inputs, step, out)


# This step and the next are inlined, because a call with so many arrays would add 40% to the time.
@inline
def propagate_to_sample(kio: InvariantKioData, inputs: FilterInputs, step: int) -> None:
    """Advance the state and its covariance to the time of a sample."""
    dt = inputs.dt[step]
    imu_model.record_reading(kio.imu, inputs, step, dt)
    if dt > 0:
        predict(kio, inputs, step, dt)
    propagate_contacts(kio, inputs, step)


@inline
def correct_with_feet(
    kio: InvariantKioData,
    floor: level_floor.LevelFloor | None,
    inputs: FilterInputs,
    step: int,
    out: FilterOutputs,
) -> None:
    """Update with the stance feet, add the feet that have landed to the state, and test for slip."""
    state, kalman, dt = kio.state, kio.kalman, inputs.dt[step]
    out.innovations[step] = 0.0
    # This is the number of 3-row blocks in the measurement, or 0 if there was no update.
    rows = update_with_kinematics(kio, inputs, step, out) if inputs.encoders_fresh[step] else 0
    slip.accumulate_correction(kio.slip_monitor, kalman, rows, dt)
    for foot in range(FOOT_COUNT):
        has_landed = inputs.contact[step, foot] and not state.anchored[foot]
        if has_landed and inputs.encoders_fresh[step]:
            initialise_foot(kio, inputs, step, foot)
    out.slipping[step] = slip.update_inflation(kio.slip_monitor, state, kalman, dt)
    if floor is not None:
        for foot in range(FOOT_COUNT):
            level_floor.update_with_level_floor(floor, kio.contacts, foot, state, kalman, dt)


@inline
def write_sample(
    kio: InvariantKioData, inputs: FilterInputs, step: int, out: FilterOutputs
) -> None:
    """Write the current estimate to `out`, with its covariance inflated for slip."""
    write_estimate(kio.state, kio.kalman.P, inputs, out, step, blocks_per_foot=2)
    slip.inflate_covariance(kio.slip_monitor, kio.state, out.covariance[step])


@inline
def predict(kio: InvariantKioData, inputs: FilterInputs, step: int, dt: float) -> None:
    """Take a strapdown step, and propagate P ← Φ P Φᵀ + Q with the step's exact Jacobian Φ."""
    omega, force = imu_model.estimate_interval_means(kio.imu, kio.state, inputs, step, dt)
    prediction.predict_right_invariant(kio.state, kio.kalman, omega, force, dt)
    densities = imu_model.add_gap_noise(kio.densities, kio.imu, dt)
    # Φ has three block rows: position, rotation and velocity.
    prediction.propagate_covariance(kio.kalman, 3, densities, dt, noise_first=False)
    if kio.imu.aliasing_hz:
        imu_model.add_aliasing_noise(kio.imu, kio.state, kio.kalman, dt)


@inline
def propagate_contacts(kio: InvariantKioData, inputs: FilterInputs, step: int) -> None:
    """Release the feet that have lifted off, and add contact process noise to the others."""
    state, period = kio.state, kio.imu.period[0]
    for foot in range(FOOT_COUNT):
        state.anchored[foot] &= inputs.contact[step, foot]
        W = contact_model.update_contact_model(kio.contacts, foot, state, inputs, step, period)
        if state.anchored[foot]:
            anchors.add_process_noise(state, kio.kalman, foot, RIGHT_INVARIANT, W)


@routine
def corrected_sole_pose(
    kio: InvariantKioData, inputs: FilterInputs, step: int, foot: int
) -> tuple[Vec, Mat]:
    """Return the position and rotation of Y, corrected for the estimated time offset and compliance."""
    offset, compliance, _ = vec(kio.state.vectors[-1])
    J_offset = kio.contacts.J_time_offset[foot]
    J_compliance = kio.contacts.J_compliance[foot]
    # The correction is a translation ρ and a rotation vector φ in the sole's axes.
    rho = add(scale(offset, vec(J_offset[LINEAR])), scale(compliance, vec(J_compliance[LINEAR])))
    phi = add(scale(offset, vec(J_offset[ANGULAR])), scale(compliance, vec(J_compliance[ANGULAR])))
    rotation = mat(inputs.sole_rotation[step, foot])
    position = add(vec(inputs.sole_position[step, foot]), mv(rotation, rho))
    return position, mm(rotation, so3.exp(phi))


@inline
def update_with_kinematics(
    kio: InvariantKioData, inputs: FilterInputs, step: int, out: FilterOutputs
) -> int:
    """Update with the residual Log(F̂⁻¹ X̂ Y) of each stance foot. Return the number of block rows."""
    state, kalman = kio.state, kio.kalman
    parameter_block = len(kalman.P) - 1
    rows = 0
    algebra.clear_jacobian(kalman)
    for foot in range(FOOT_COUNT):
        if not state.anchored[foot]:
            continue
        position, rotation = corrected_sole_pose(kio, inputs, step, foot)
        d = vec(state.vectors[anchor_block(foot)])  # This is the sole's estimated world position.
        anchors.observe_anchor(state, kalman, rows, foot, RIGHT_INVARIANT, position, rotation, d)
        for part in (LINEAR, ANGULAR):
            # Y was corrected with the estimated parameters. If one is too small by δ, the residual
            # is −J δ.
            by_time_offset = scale(-1.0, vec(kio.contacts.J_time_offset[foot, part]))
            by_compliance = scale(-1.0, vec(kio.contacts.J_compliance[foot, part]))
            by_parameters = _stack_columns(by_time_offset, by_compliance)
            add_jacobian_block(kalman, rows + part, parameter_block, by_parameters)
        rows += 2
    if rows:
        first_foot = 0 if state.anchored[0] else 1
        anchors.compute_innovation_covariance(kalman, inputs, step, first_foot, rows)
        nis, log_det = algebra.whiten_innovation(kalman, rows)
        set_vec(out.innovations[step], (nis, 3.0 * rows, log_det))
        algebra.kalman_update(kalman, rows)
        retract(state, kalman.correction, RIGHT_INVARIANT)
    return rows


@inline
def initialise_foot(kio: InvariantKioData, inputs: FilterInputs, step: int, foot: int) -> None:
    """Augment the state at touchdown with the sole's pose F̂ = X̂ Y.

    Its error is the sum of the errors of the IMU's pose, the measurement, and the two parameters.
    """
    state, kalman = kio.state, kio.kalman
    position, rotation = corrected_sole_pose(kio, inputs, step, foot)
    noise = anchors.sole_noise(inputs, step, foot)
    anchors.initialise_anchor(state, kalman, foot, RIGHT_INVARIANT, position, rotation, noise)
    # `initialise_anchor` has covered the IMU and the measurement. The rest adds the parameters'
    # errors.
    by_time_offset = _twist_in_world(state, foot, kio.contacts.J_time_offset[foot])
    by_compliance = _twist_in_world(state, foot, kio.contacts.J_compliance[foot])
    block = anchor_block(foot)
    parameter_block = len(kalman.P) - 1
    algebra.clear_jacobian(kalman)
    for part in (LINEAR, ANGULAR):
        by_parameters = _stack_columns(by_time_offset[part], by_compliance[part])
        add_jacobian_block(kalman, part, block + part, EYE)
        add_jacobian_block(kalman, part, parameter_block, by_parameters)
    algebra.project_covariance(kalman, 2)
    algebra.store_projected_covariance(kalman, 2, block, 0)


@inline
def _twist_in_world(state: FilterState, foot: int, twist: Array) -> tuple[Vec, Vec]:
    """Return Ad(F) times a twist that is given in the sole's axes."""
    rotation = mat(state.rotations[FIRST_ANCHOR + foot])
    position = vec(state.vectors[anchor_block(foot)])
    angular = mv(rotation, vec(twist[ANGULAR]))
    return add(mv(rotation, vec(twist[LINEAR])), cross(position, angular)), angular


@inline
def _stack_columns(a: Vec, b: Vec) -> Mat:
    """Return the matrix with the columns a, b and zero."""
    return a[0], b[0], 0.0, a[1], b[1], 0.0, a[2], b[2], 0.0


class InvariantKio(KinematicInertialFilter):
    """The default estimator for robots: a right-invariant EKF with rolling, compliant contacts.

    It adapts the contact process noise to each foot's measured motion, calibrates the contact
    compliance and the IMU's time offset online, and inflates its covariance when it detects slip.
    """

    side = RIGHT_INVARIANT
    tuned_as = "invariant-kio"
    _kernel: Any = staticmethod(run_filter)
    _input_fields = FilterInputs._fields
    _extra_anchors = 0  # the number of poses that a subclass adds to the state, after the feet

    def _create_filter_data(self, setup: Setup) -> tuple[Any, ...]:
        """Return the filter's state and parameters, its level-floor model and its landmarks."""
        floor = level_floor.create_level_floor(setup)
        # An anchor is a pose that is fixed in the world: a foot, a landmark or a point on the floor.
        anchor_count = FOOT_COUNT + self._extra_anchors + self.landmark_slots + (1 if floor else 0)
        sigmas = self._parameter_sigmas(setup)
        state, kalman = create_initial_state(setup, RIGHT_INVARIANT, anchor_count, 2, sigmas)
        kio = InvariantKioData(
            state,
            kalman,
            squared_noise_densities(setup),
            imu_model.create_imu_model(setup),
            contact_model.create_contact_model(setup),
            slip.create_slip_monitor(setup),
        )
        return kio, floor, self._create_landmark_slots(setup)

    def _parameter_sigmas(self, setup: Setup) -> list[float]:
        """Return the priors of the calibrated parameters. The third entry of their block is unused."""
        return [setup.tuning.imu.time_offset_std_s, setup.tuning.stance.compliance_std_m, 0.0]

    def _build_result(self, result_type: type[Estimate], out: Any, contact: Any) -> Any:
        result = super()._build_result(result_type, out, contact)
        # `out` is in the order of `FilterOutputs`, whose last field is `slipping`.
        result.slipping = out[-1]
        return result


class InvariantKioLandmarks(InvariantKio):
    """The default estimator with the eight most recently observed landmarks in its state."""

    needs = (*DEFAULT_NEEDS, "landmarks")
    landmark_slots = LANDMARK_SLOTS
