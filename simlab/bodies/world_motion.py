"""The motion of a body's frames in the world, for all samples of a run."""

from collections.abc import Sequence

from simlab.bodies.body import Body
from simlab.lie.fixed import add, cross, mat, mm, mv, set_mat, set_vec, vec
from simlab.records.motion import Motion
from simlab.support.arrays import Array, require_shape
from simlab.support.compiled import kernel

_MotionArrays = tuple[Array, Array, Array, Array]


def compute_world_motion(
    body: Body,
    frames: Sequence[str],
    base: Motion,
    positions: Array,
    velocities: Array | None = None,
) -> Motion:
    """Return the motion of some frames in the world, with shapes (time, frame, ...).

    The result equals `base.carry(body.kinematics(frames, positions, velocities))`, which is slower.

    Args:
        body: The body.
        frames: The names or roles of the frames.
        base: The motion of the base in the world, with the leading shape (time,).
        positions: The joint positions (rad), of shape (time, joint).
        velocities: The joint velocities (rad/s), of the same shape. The default is zero.
    """
    count = len(positions)
    base_arrays = (
        require_shape(base.position, (count, 3), "base.position"),
        require_shape(base.rotation, (count, 3, 3), "base.rotation"),
        require_shape(base.velocity, (count, 3), "base.velocity"),
        require_shape(base.angular_velocity, (count, 3), "base.angular_velocity"),
    )
    motion = body.kinematics(frames, positions, velocities)
    frame_arrays = motion.position, motion.rotation, motion.velocity, motion.angular_velocity
    _convert_to_world(base_arrays, frame_arrays)
    return motion


@kernel
def _convert_to_world(base: _MotionArrays, frames: _MotionArrays) -> None:
    """Replace the motion of the frames relative to the base with their motion in the world."""
    base_positions, base_rotations, base_velocities, base_rates = base
    positions, rotations, velocities, rates = frames
    for k in range(len(positions)):
        R, base_rate = mat(base_rotations[k]), vec(base_rates[k])
        for frame in range(positions.shape[1]):
            lever_arm = mv(R, vec(positions[k, frame]))
            rigid_velocity = add(vec(base_velocities[k]), cross(base_rate, lever_arm))
            set_vec(positions[k, frame], add(vec(base_positions[k]), lever_arm))
            set_mat(rotations[k, frame], mm(R, mat(rotations[k, frame])))
            set_vec(velocities[k, frame], add(rigid_velocity, mv(R, vec(velocities[k, frame]))))
            set_vec(rates[k, frame], add(base_rate, mv(R, vec(rates[k, frame]))))
