"""The filter of `whole-body-kio`. docs/whole-body-kio.md has its equations.

It has the state of `invariant-kio`, and runs that filter's steps in every sample. It adds three:

- `sliding` trusts a stance foot less while it slides.
- `link_contact` updates with the zero velocity of the body's lowest point, on whichever link that is.
- `velocity_recovery` inflates the covariance if an impact has left the velocity far off.
"""

from typing import Any, NamedTuple

import numpy as np

from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs
from simlab.estimators.ekf.state import IMU
from simlab.estimators.interface import Setup
from simlab.estimators.legged.invariant_kio.contact_model import low_pass
from simlab.estimators.legged.invariant_kio.filter import (
    InvariantKio,
    InvariantKioData,
    correct_with_feet,
    propagate_to_sample,
    write_sample,
)
from simlab.estimators.legged.invariant_kio.imu_model import add_vibration_noise
from simlab.estimators.legged.invariant_kio.level_floor import LevelFloor
from simlab.estimators.legged.whole_body_kio.link_contact import (
    LinkContactModel,
    create_link_contact_model,
    update_with_floor_height,
    update_with_zero_velocity,
)
from simlab.estimators.legged.whole_body_kio.lowest_point import (
    NO_FOOT,
    BodySurface,
    JointInputs,
    create_body_surface,
    find_lowest_point,
)
from simlab.estimators.legged.whole_body_kio.sliding import (
    SlidingModel,
    add_sliding_noise,
    create_sliding_model,
)
from simlab.estimators.legged.whole_body_kio.tuning_keys import WholeBodyTuning
from simlab.estimators.legged.whole_body_kio.velocity_recovery import (
    VelocityMonitor,
    create_velocity_monitor,
    inflate_if_velocity_is_wrong,
)
from simlab.lie.fixed import add, mat, mv, norm, sub, vec
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel

# The time constant of the low-pass filter that removes impacts from the acceleration.
_ACCELERATION_SMOOTHING_S = 0.05
# The body is in flight if its acceleration differs from gravity by less than this (m/s²).
_MAX_FLIGHT_SPECIFIC_FORCE = 0.3 * GRAVITY


class WholeBodyData(NamedTuple):
    """The parameters and the memory that this filter adds to those of `invariant-kio`.

    Attributes:
        acceleration: The IMU's low-pass filtered acceleration in the world (m/s²).
    """

    surface: BodySurface
    sliding: SlidingModel
    link_contact: LinkContactModel
    velocity_monitor: VelocityMonitor
    acceleration: Array


@kernel
def run_filter(
    kio: InvariantKioData,
    floor: LevelFloor | None,
    whole_body: WholeBodyData,
    inputs: FilterInputs,
    joints: JointInputs,
    out: FilterOutputs,
) -> None:
    """Process every sample of `inputs`, and write an estimate for each to `out`."""
    for step, dt in enumerate(inputs.dt):
        propagate_to_sample(kio, inputs, step)
        specific_force = mv(mat(kio.state.rotations[IMU]), vec(inputs.accelerometer[step]))
        gain = dt / (_ACCELERATION_SMOOTHING_S + dt)
        low_pass(whole_body.acceleration, add(specific_force, GRAVITY_VECTOR), gain)
        add_sliding_noise(whole_body.sliding, kio, vec(whole_body.acceleration), inputs, step)
        correct_with_feet(kio, None, inputs, step, out)
        if dt > 0:
            _correct_with_lowest_point(kio, floor, whole_body, inputs, joints, step)
        write_sample(kio, inputs, step, out)


@inline
def _correct_with_lowest_point(
    kio: InvariantKioData,
    floor: LevelFloor | None,
    whole_body: WholeBodyData,
    inputs: FilterInputs,
    joints: JointInputs,
    step: int,
) -> None:
    """Find the body's lowest point, and apply its measurements."""
    state, kalman, dt = kio.state, kio.kalman, inputs.dt[step]
    point = find_lowest_point(whole_body.surface, state, vec(inputs.gyroscope[step]), joints, step)
    acceleration = vec(whole_body.acceleration)
    inflate_if_velocity_is_wrong(
        whole_body.velocity_monitor, point.velocity, acceleration, state, kalman, dt
    )
    is_in_flight = norm(sub(acceleration, GRAVITY_VECTOR)) < _MAX_FLIGHT_SPECIFIC_FORCE
    # The leg kinematics have already measured that a stance foot is still.
    is_on_stance_foot = point.foot != NO_FOOT and state.anchored[point.foot]
    if not is_in_flight and not is_on_stance_foot:
        if point.foot == NO_FOOT:
            add_vibration_noise(kio.imu, state, kalman, dt)
        # After a gap in the data, one reading does not describe the whole interval.
        interval_s = min(dt, kio.imu.period[0])
        update_with_zero_velocity(whole_body.link_contact, point, state, kalman, interval_s)
    if floor is not None:
        update_with_floor_height(whole_body.link_contact, floor, point, state, kalman, dt)


class WholeBodyKio(InvariantKio):
    """The estimator for agile motion and falls: `invariant-kio` with contact on any link.

    It infers that contact from the IMU, the encoders and the body's contact shapes. It also trusts a
    stance foot less while that foot slides.
    """

    uses_contact_shapes = True  # A replay warns if the body has none.
    _kernel = staticmethod(run_filter)
    _extra_inputs = JointInputs

    def _create_filter_data(self, setup: Setup) -> tuple[Any, ...]:
        """Return the data of `invariant-kio` without its landmarks, and then this filter's own."""
        kio, floor, _ = super()._create_filter_data(setup)
        keys: WholeBodyTuning = setup.tuning.whole_body
        whole_body = WholeBodyData(
            create_body_surface(setup.body),
            create_sliding_model(keys),
            create_link_contact_model(keys),
            create_velocity_monitor(keys),
            acceleration=np.zeros(3),
        )
        return kio, floor, whole_body
