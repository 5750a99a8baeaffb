"""The prediction step: integration of the IMU, and the transition matrix Φ of the error.

Each `predict_` function is one formulation. It advances the mean by one sample and leaves the
position, rotation and velocity rows of Φ in the workspace. `propagate_covariance` then applies Φ.

`omega` (ω, rad/s) and `force` (f, m/s²) are the bias-corrected angular velocity and specific force
in the IMU's axes. An acceleration that changes the velocity by Δv changes the position by ½ Δt Δv,
so the position and velocity rows of Φ are built in one loop, with a `weight` of ½ Δt and of 1.

In names, `a_by_b` is the Jacobian of a with respect to b, and `by_b` is such a block of the current
row. S(u) is the skew-symmetric matrix of u, and J_l and J_r are the left and the right Jacobian.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_input_noise,
    add_jacobian_block,
    add_to_block,
    clear_jacobian,
    project_covariance,
    store_projected_covariance,
)
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    ANCHORS,
    GYROSCOPE_BIAS,
    IMU,
    LEFT_INVARIANT,
    POSITION,
    ROTATION,
    VELOCITY,
    FilterState,
    NoiseDensities,
    constrained_skew,
)
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    madd,
    mat,
    mm,
    mscale,
    mtv,
    mv,
    scale,
    set_mat,
    set_vec,
    skew,
    sub,
    transpose,
    vec,
)
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine


@inline
def remove_biases(state: FilterState, inputs: FilterInputs, step: int) -> tuple[Vec, Vec]:
    """Return a sample's angular velocity and specific force, minus the estimated biases."""
    omega = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    force = sub(vec(inputs.accelerometer[step]), vec(state.vectors[ACCELEROMETER_BIAS]))
    return omega, force


@routine
def integrate_strapdown(state: FilterState, omega: Vec, force: Vec, dt: float) -> None:
    """Advance the IMU's pose and velocity by one step of strapdown integration.

    With a = R f + g, the step is p ← p + v Δt + ½ a Δt², v ← v + a Δt and R ← R Exp(ω Δt).
    """
    R = mat(state.rotations[IMU])
    v = vec(state.vectors[VELOCITY])
    delta_v = scale(dt, add(mv(R, force), GRAVITY_VECTOR))
    delta_p = scale(dt, add(v, scale(0.5, delta_v)))
    set_vec(state.vectors[POSITION], add(vec(state.vectors[POSITION]), delta_p))
    set_vec(state.vectors[VELOCITY], add(v, delta_v))
    set_mat(state.rotations[IMU], mm(R, so3.exp(scale(dt, omega))))


@routine
def predict_right_invariant(
    state: FilterState, kalman: KalmanWorkspace, omega: Vec, force: Vec, dt: float
) -> Mat:
    """Take a strapdown step, and build its exact Φ for the right-invariant error.

    Returns:
        The block of Φ that maps the gyroscope's bias to the rotation, −R J_l(ω Δt) Δt.
    """
    R = mat(state.rotations[IMU])
    gravity_skew = skew(scale(dt, GRAVITY_VECTOR))
    rotation_by_bias = mscale(-dt, mm(R, so3.left_jacobian(scale(dt, omega))))
    integrate_strapdown(state, omega, force, dt)
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    add_jacobian_block(kalman, ROTATION, ROTATION, EYE)
    add_jacobian_block(kalman, ROTATION, GYROSCOPE_BIAS, rotation_by_bias)
    for row, weight in ((POSITION, 0.5 * dt), (VELOCITY, 1.0)):
        add_jacobian_block(kalman, row, row, EYE)
        add_jacobian_block(kalman, row, ROTATION, mscale(weight, gravity_skew))
        add_jacobian_block(kalman, row, ACCELEROMETER_BIAS, mscale(-weight * dt, R))
        # A right-invariant rotation error φ would move this vector x by φ × x. The gyroscope's bias
        # does not move x, so the vector's own error gains S(x) φ to cancel that.
        by_bias = so3.skew_times(vec(state.vectors[row]), rotation_by_bias)
        add_jacobian_block(kalman, row, GYROSCOPE_BIAS, by_bias)
    return rotation_by_bias


@routine
def predict_discrete(
    state: FilterState, kalman: KalmanWorkspace, side: int, omega: Vec, force: Vec, dt: float
) -> None:
    """Take the discrete step X ← X Exp(Ω) of DILIGENT-KIO on SE_2(3), and build its Φ.

    The increment is Ω = (Rᵀv Δt + ½ a Δt², ω Δt, a Δt), with a = f + Rᵀg (thesis, chapter 6).
    With 𝔉 = ∂Ω/∂ξ, the transition matrix is

        Φ = Ad(Exp(−Ω)) + J_r(Ω) 𝔉    for the left-invariant error,
        Φ = I + Ad(X) J_l(Ω) 𝔉        for the right-invariant error.

    The matrix that multiplies 𝔉 is block triangular. In the code, D is its diagonal block, and B is
    the block that couples the rotation to the position or the velocity.
    """
    R = mat(state.rotations[IMU])
    body_gravity = mtv(R, GRAVITY_VECTOR)
    body_velocity = mtv(R, vec(state.vectors[VELOCITY]))
    phi = scale(dt, omega)
    delta_v = scale(dt, add(force, body_gravity))
    delta_p = scale(dt, add(body_velocity, scale(0.5, delta_v)))
    delta_R = so3.exp(phi)
    J = so3.left_jacobian(phi)
    RJ = mm(R, J)
    # `diagonal` is the diagonal block of Φ, and `to_body` rotates an error to the IMU's axes.
    if side == LEFT_INVARIANT:
        diagonal = transpose(delta_R)
        D = transpose(J)
        to_body = EYE
    else:
        diagonal = EYE
        D = RJ
        to_body = transpose(R)
    # A rotation error φ in the IMU's axes changes Rᵀg by S(Rᵀg) φ.
    gravity_term = mm(D, mm(skew(scale(dt, body_gravity)), to_body))

    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, mm(D, to_body)))
    add_jacobian_block(kalman, ROTATION, ROTATION, diagonal)
    add_jacobian_block(kalman, ROTATION, GYROSCOPE_BIAS, mscale(-dt, D))
    for row, weight, increment in ((POSITION, 0.5 * dt, delta_p), (VELOCITY, 1.0, delta_v)):
        previous_vector = vec(state.vectors[row])
        by_rotation = mscale(weight, gravity_term)
        if side == LEFT_INVARIANT:
            B = so3.coupling(scale(-1.0, increment), scale(-1.0, phi))
            # This term is the block of Ad(Exp(−Ω)) in the rotation column.
            by_rotation = madd(by_rotation, mm(diagonal, skew(scale(-1.0, mv(J, increment)))))
            if row == POSITION:
                # The position increment contains Rᵀv Δt, which also depends on the rotation.
                by_rotation = madd(by_rotation, mm(D, skew(scale(dt, body_velocity))))
        else:
            B = madd(mm(R, so3.coupling(increment, phi)), so3.skew_times(previous_vector, D))
        add_jacobian_block(kalman, row, row, diagonal)
        add_jacobian_block(kalman, row, ROTATION, by_rotation)
        add_jacobian_block(kalman, row, ACCELEROMETER_BIAS, mscale(-weight * dt, D))
        add_jacobian_block(kalman, row, GYROSCOPE_BIAS, mscale(-dt, B))
        set_vec(state.vectors[row], add(previous_vector, mv(RJ, increment)))
    set_mat(state.rotations[IMU], mm(R, delta_R))


@routine
def predict_continuous(
    state: FilterState, kalman: KalmanWorkspace, side: int, omega: Vec, force: Vec, dt: float
) -> None:
    """Take a strapdown step, and build Φ = I + F_c Δt as CODILIGENT-KIO does.

    F_c is the Jacobian of the invariant error's continuous-time dynamics (thesis, chapter 6). For
    the left-invariant error, its rotation-rotation block is −S(ω), where the thesis prints zero.
    """
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    diagonal = madd(EYE, skew(scale(-dt, omega))) if side == LEFT_INVARIANT else EYE
    by_bias = mscale(-dt, EYE if side == LEFT_INVARIANT else mat(state.rotations[IMU]))
    # The rows are POSITION, ROTATION and VELOCITY.
    for row in range(3):
        add_jacobian_block(kalman, row, row, diagonal)
        if row == ROTATION:
            add_jacobian_block(kalman, row, GYROSCOPE_BIAS, by_bias)
        elif side != LEFT_INVARIANT:
            coupled = so3.skew_times(vec(state.vectors[row]), by_bias)
            add_jacobian_block(kalman, row, GYROSCOPE_BIAS, coupled)
    add_jacobian_block(kalman, VELOCITY, ACCELEROMETER_BIAS, by_bias)
    by_rotation = scale(-dt, force) if side == LEFT_INVARIANT else scale(dt, GRAVITY_VECTOR)
    add_jacobian_block(kalman, VELOCITY, ROTATION, skew(by_rotation))
    integrate_strapdown(state, omega, force, dt)


@routine
def predict_decoupled(
    state: FilterState,
    kalman: KalmanWorkspace,
    omega: Vec,
    force: Vec,
    dt: float,
    first_estimates: Array,
) -> None:
    """Take a strapdown step, and build the observability-constrained Φ of the decoupled error.

    The yaw column of Φ is evaluated at `first_estimates`, which is laid out like `state.vectors` and
    holds the position and the velocity from before the last update. This keeps yaw unobservable.
    """
    R = mat(state.rotations[IMU])
    first_p = vec(first_estimates[POSITION])
    first_v = vec(first_estimates[VELOCITY])
    integrate_strapdown(state, omega, force, dt)
    # Find the changes since the first estimates that free fall does not explain.
    gravity_step = scale(dt, GRAVITY_VECTOR)
    free_fall = scale(dt, add(first_v, scale(0.5, gravity_step)))
    delta_p = sub(sub(vec(state.vectors[POSITION]), first_p), free_fall)
    delta_v = sub(sub(vec(state.vectors[VELOCITY]), first_v), gravity_step)
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    add_jacobian_block(kalman, ROTATION, ROTATION, EYE)
    rotation_by_bias = mscale(-dt, mm(R, so3.left_jacobian(scale(dt, omega))))
    add_jacobian_block(kalman, ROTATION, GYROSCOPE_BIAS, rotation_by_bias)
    for row, weight, change_from_first in ((POSITION, 0.5 * dt, delta_p), (VELOCITY, 1.0, delta_v)):
        add_jacobian_block(kalman, row, row, EYE)
        # The tilt columns use the change that the specific force causes at the latest estimate. The
        # yaw column uses the change that is measured from the first estimates.
        change_at_latest = scale(weight * dt, mv(R, force))
        change_skew = constrained_skew(change_at_latest, change_from_first)
        add_jacobian_block(kalman, row, ROTATION, mscale(-1.0, change_skew))
        add_jacobian_block(kalman, row, ACCELEROMETER_BIAS, mscale(-weight * dt, R))


@routine
def propagate_covariance(
    kalman: KalmanWorkspace, rows: int, densities: NoiseDensities, dt: float, noise_first: bool
) -> None:
    """Propagate the covariance with the Φ in the workspace, and add the biases' random walks.

    P becomes Φ P Φᵀ + Q, or Φ (P + Q) Φᵀ if `noise_first` is true, where Q is the IMU's white noise.
    If Φ has more than three block rows, the further ones belong to the anchors.
    """
    if not noise_first:
        project_covariance(kalman, rows)
    covariance = kalman.P if noise_first else kalman.S
    # White noise with the squared density q has the variance q / Δt when averaged over a sample.
    add_input_noise(kalman, rows, ACCELEROMETER_BIAS, densities.accelerometer / dt, covariance)
    add_input_noise(kalman, rows, GYROSCOPE_BIAS, densities.gyroscope / dt, covariance)
    if noise_first:
        project_covariance(kalman, rows)
    # The last argument skips the two bias blocks, which lie between the velocity and the anchors.
    store_projected_covariance(kalman, rows, POSITION, ANCHORS - ACCELEROMETER_BIAS)
    accelerometer_walk = mscale(densities.accelerometer_walk * dt, EYE)
    gyroscope_walk = mscale(densities.gyroscope_walk * dt, EYE)
    add_to_block(kalman.P[ACCELEROMETER_BIAS, ACCELEROMETER_BIAS], accelerometer_walk)
    add_to_block(kalman.P[GYROSCOPE_BIAS, GYROSCOPE_BIAS], gyroscope_walk)
