"""The joint drives of the MuJoCo engine, as compiled kernels that work on MuJoCo's own arrays.

Each joint is a PD drive whose damping is implicit, so that it acts on the velocity at the end of a
tick of length dt:

    τ = feedforward − kp q − kd (q̇ + dt q̈)

The term in q̈ is the same as an extra armature of dt kd, and it is implemented as one so that the
contact solver sees it. MuJoCo's implicit integrators hide it from the solver, which makes a stiff
servo unstable.

The torques depend on the accelerations, so the set of joints at their torque limits is found by an
active-set iteration. It starts from the previous tick's set and changes one joint at a time.

Unless stated otherwise, a joint array is in MuJoCo's joint order, and leaves out the floating base.
"""

import numpy as np

from simlab.control.interface import TICK_RATE_HZ
from simlab.simulation.engine import SERVO_GAIN
from simlab.support.arrays import Array
from simlab.support.compiled import kernel

_FIELDS = (
    "feedforward",  # the part of the torque that does not depend on the state (N·m)
    "kp",  # the stiffness (N·m/rad)
    "kd",  # the damping (N·m·s/rad)
    "armature",  # the rotor inertia (kg·m²)
    "limit",  # the torque limit (N·m)
    "saturation",  # ±1 while the torque is at its limit, and otherwise 0
    "explicit_torque",  # the PD torque without its term in q̈ (N·m)
    "torque",  # the torque that acted during the tick (N·m)
)


def create_drives(joint_count: int) -> Array:
    """Return the state of all drives, as a structured array with one entry for each joint.

    It is a single array because each further argument of a kernel adds to the time of every tick.
    """
    return np.zeros(joint_count, (np.record, [(name, float) for name in _FIELDS]))


@kernel
def store_command(
    drives: Array,
    order: Array,
    command: tuple[Array, ...],
    is_servo: Array,
    torque_ratios: Array,
    servo_stiffness: float,
) -> None:
    """Store a controller's command in the drives. A stiff servo is a PD drive with very high gains.

    Args:
        drives: The result of `create_drives`.
        order: MuJoCo's index of each of the body's joints. The remaining arrays have the body's order.
        command: The target positions, target velocities, torques, kp, kd, armatures and torque limits.
        is_servo: Whether each joint is a stiff servo, which gets no commanded torque.
        torque_ratios: The ratio of each motor's actual torque to its commanded torque.
        servo_stiffness: The kp of a stiff servo (N·m/rad).
    """
    positions, velocities, torques, kp, kd, armatures, limits = command
    for joint, ratio in enumerate(torque_ratios):
        drive = drives[order[joint]]
        if is_servo[joint]:
            # The ratio scales only kp. The servo then removes a position error at the rate kp / kd,
            # which is the ratio times `SERVO_GAIN` (1/s), as it does in PyBullet.
            drive.kp = ratio * servo_stiffness
            drive.kd = servo_stiffness / SERVO_GAIN
            torque = 0.0
        else:
            drive.kp = ratio * kp[joint]
            drive.kd = ratio * kd[joint]
            torque = ratio * torques[joint]
        drive.feedforward = drive.kp * positions[joint] + drive.kd * velocities[joint] + torque
        drive.armature = armatures[joint]
        drive.limit = limits[joint]


@kernel
def apply_drives(
    drives: Array, positions: Array, velocities: Array, armatures: Array, applied_torques: Array
) -> None:
    """Write each joint's armature and applied torque, for the current set of saturated joints."""
    for joint, drive in enumerate(drives):
        drive.explicit_torque = (
            drive.feedforward - drive.kp * positions[joint] - drive.kd * velocities[joint]
        )
        if drive.saturation:  # The joint gets its constant limit torque and no implicit damping.
            armatures[joint] = drive.armature
            applied_torques[joint] = drive.saturation * drive.limit
        else:
            armatures[joint] = drive.armature + drive.kd / TICK_RATE_HZ
            applied_torques[joint] = drive.explicit_torque


@kernel
def update_saturation(drives: Array, accelerations: Array) -> bool:
    """Store the torques that these accelerations imply, and correct the set of saturated joints.

    Returns:
        Whether a joint was saturated or released, so that the dynamics must be solved again.
    """
    worst_joint, worst_violation, worst_torque = -1, 0.0, 0.0
    for joint, drive in enumerate(drives):
        pd_torque = drive.explicit_torque - drive.kd / TICK_RATE_HZ * accelerations[joint]
        drive.torque = drive.saturation * drive.limit if drive.saturation else pd_torque
        # A joint is in the wrong set if its applied torque is not its clipped PD torque.
        violation = abs(drive.torque - min(max(pd_torque, -drive.limit), drive.limit))
        if violation > worst_violation:
            worst_joint, worst_violation, worst_torque = joint, violation, pd_torque
    if worst_joint < 0:
        return False
    # Release the joint if it was saturated, and otherwise saturate it.
    worst = drives[worst_joint]
    worst.saturation = 0.0 if worst.saturation else np.sign(worst_torque)
    return True
