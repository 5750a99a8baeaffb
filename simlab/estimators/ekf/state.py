"""The state that the kinematic-inertial filters share, and how a correction moves it."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import Kalman, begin, new_kalman, project, put, transform
from simlab.estimators.interface import Incremental, Samples, Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import Mat, Vec, add, mat, mm, mv, scale, set_mat, set_vec, vec
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array, floats
from simlab.support.compiled import inline, kernel

# Blocks of the error. Each anchor (a foot or a landmark) follows with its position and rotation.
POSITION, ROTATION, VELOCITY, ACCELEROMETER_BIAS, GYROSCOPE_BIAS, ANCHORS = range(6)
# Definitions of the error.
LEFT, RIGHT, DECOUPLED = range(3)
CONVENTIONS = {
    LEFT: Convention.LEFT_INVARIANT,
    RIGHT: Convention.RIGHT_INVARIANT,
    DECOUPLED: Convention.DECOUPLED_WORLD,
}


class State(NamedTuple):
    """`vectors` has a row per block, `rotations` one for the IMU and then one per anchor.

    So `vectors[POSITION]` is the IMU's position; the rows of rotation blocks are unused.
    `anchored` says which anchors are fixed in the world at present.
    """

    vectors: Array
    rotations: Array
    anchored: Array


class Densities(NamedTuple):
    """The squares of the tuning's noise densities."""

    accelerometer: float
    gyroscope: float
    accelerometer_walk: float
    gyroscope_walk: float
    stance_linear: float
    stance_angular: float
    swing_linear: float
    swing_angular: float


class Inputs(NamedTuple):
    dt: Array
    accelerometer: Array
    gyroscope: Array
    encoders_fresh: Array
    sole_position: Array
    sole_rotation: Array
    sole_covariance: Array
    contact: Array


class Outputs(NamedTuple):
    vectors: Array
    rotation: Array
    covariance: Array
    innovations: Array  # NIS of the feet's measurement, and its dimension


def new_outputs(count: int) -> Outputs:
    return Outputs(*(np.zeros((count, *shape)) for shape in ((9, 3), (3, 3), (9, 9), (2,))))


def densities(setup: Setup, factor: float = 1.0) -> Densities:
    return Densities(
        *((factor * getattr(setup.tuning.noise, key)) ** 2 for key in Densities._fields)
    )


class KinematicInertial(Incremental):
    """What the Kalman filters share. A subclass chooses its error and supplies `_filter`."""

    side: int
    blocks_per_anchor = 2
    landmark_slots = 0

    def __init__(self, setup: Setup) -> None:
        belief, prior, anchors = setup.initial, setup.tuning.prior, 2 + self.landmark_slots
        vectors = np.zeros((ANCHORS + anchors * self.blocks_per_anchor, 3))
        vectors[POSITION], vectors[VELOCITY] = belief.position, belief.velocity
        rotations = np.array([belief.rotation, *[np.eye(3)] * anchors], dtype=float)
        covariance = np.zeros((vectors.size, vectors.size))
        covariance[:9, :9] = belief.covariance(CONVENTIONS[self.side])
        biases = np.repeat([prior.accelerometer_bias, prior.gyroscope_bias], 3)
        covariance[9:15, 9:15] = np.diag(biases**2)
        self._state = State(vectors, rotations, np.zeros(anchors, dtype=bool))
        self._kalman, self._densities = new_kalman(covariance, rows=5), densities(setup)

    def _filter(self, samples: Samples, inputs: Inputs, out: Outputs) -> None:
        raise NotImplementedError

    def run(self, samples: Samples) -> Trajectory:
        """A foot that is in the air is reported where the kinematics put it."""
        out = new_outputs(len(samples))
        self._filter(samples, inputs_of(samples), out)
        position, touching = out.vectors[:, POSITION], samples.contact
        by_kinematics = position[:, None] + samples.sole_position @ out.rotation.swapaxes(1, 2)
        footholds = out.vectors[:, ANCHORS :: self.blocks_per_anchor][:, :2]
        return Trajectory(
            position,
            out.rotation,
            out.vectors[:, VELOCITY],
            out.covariance,
            CONVENTIONS[self.side],
            accelerometer_bias=out.vectors[:, ACCELEROMETER_BIAS],
            gyroscope_bias=out.vectors[:, GYROSCOPE_BIAS],
            sole_positions=np.where(touching[..., None], footholds, by_kinematics),
            contact=touching,
            nis=out.innovations[:, 0],
            nis_dimension=out.innovations[:, 1],
        )


def inputs_of(samples: Samples) -> Inputs:
    def laid_out(name: str) -> Array:
        values = getattr(samples, name)
        flags = name in ("encoders_fresh", "contact")
        return np.require(values, bool, ["C", "W"]) if flags else floats(values)

    return Inputs(*map(laid_out, Inputs._fields))


@inline
def record_innovation(out: Outputs, step: int, nis: float, rows: int) -> None:
    out.innovations[step, 0], out.innovations[step, 1] = nis, 3 * rows


@kernel
def record(x: State, P: Array, out: Outputs, step: int) -> None:
    for block in range(min(len(x.vectors), out.vectors.shape[1])):
        set_vec(out.vectors[step, block], vec(x.vectors[block]))
    set_mat(out.rotation[step], mat(x.rotations[0]))
    for i in range(3):
        for j in range(3):
            set_mat(out.covariance[step, 3 * i :, 3 * j :], mat(P[i, j]))


@kernel
def moved(side: int, rotation: Mat, turn: Mat, jacobian: Mat, vector: Vec, error: Vec) -> Vec:
    """A translation of an SE_k(3) element after a correction whose rotation is `turn`."""
    if side == LEFT:
        return add(vector, mv(rotation, mv(jacobian, error)))
    if side == RIGHT:
        return add(mv(turn, vector), mv(jacobian, error))
    return add(vector, error)


@inline
def constrained_skew(latest: Vec, first: Vec) -> Mat:
    """S(latest), but with the column that multiplies a yaw error taken from S(first)."""
    return 0.0, -latest[2], first[1], latest[2], 0.0, -first[0], -latest[1], latest[0], 0.0


@inline
def first_block(pose: int) -> int:
    """The position block of the IMU (0) or of an anchor (from 1); its rotation block follows."""
    return POSITION if pose == 0 else ANCHORS + 2 * (pose - 1)


@kernel
def retract(x: State, correction: Array, side: int) -> None:
    """Apply a correction to a state whose anchors are poses."""
    for pose in range(len(x.rotations)):
        block, rotation = first_block(pose), mat(x.rotations[pose])
        phi = vec(correction[block + 1])
        turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
        for i in range(block, VELOCITY + 1 if pose == 0 else block + 1, 2):
            before = vec(x.vectors[i])
            set_vec(x.vectors[i], moved(side, rotation, turn, jacobian, before, vec(correction[i])))
        set_mat(x.rotations[pose], mm(rotation, turn) if side == LEFT else mm(turn, rotation))
    for i in (ACCELEROMETER_BIAS, GYROSCOPE_BIAS):
        set_vec(x.vectors[i], add(vec(x.vectors[i]), vec(correction[i])))


@kernel
def reset_covariance(k: Kalman, poses: int, side: int) -> None:
    """Carry P to the tangent space at the corrected state: P ← J P Jᵀ, J = J_r(m) or J_l(m)."""
    sign = -1.0 if side == LEFT else 1.0
    for pose in range(poses):
        block, rows = first_block(pose), 3 if pose == 0 else 2
        phi = scale(sign, vec(k.correction[block + 1]))
        jacobian = so3.left_jacobian(phi)
        begin(k)
        for row in range(rows):
            put(k, row, block + row, jacobian)
            if row != 1:
                put(
                    k,
                    row,
                    block + 1,
                    so3.coupling(scale(sign, vec(k.correction[block + row])), phi),
                )
        project(k, rows)
        transform(k, rows, block, 0)
