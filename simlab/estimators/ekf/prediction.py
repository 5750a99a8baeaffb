"""Prediction from the IMU: the mean, and the error's transition F in each formulation.

Each formulation moves the state over one sample and leaves F's first three block rows in T.
`omega` and `force` are the gyroscope and the accelerometer less their estimated biases.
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
    GYROSCOPE_BIAS,
    LEFT,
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
def unbiased(state: FilterState, inputs: FilterInputs, step: int) -> tuple[Vec, Vec]:
    """The angular velocity and specific force of a sample."""
    return (
        sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS])),
        sub(vec(inputs.accelerometer[step]), vec(state.vectors[ACCELEROMETER_BIAS])),
    )


@routine
def strapdown(state: FilterState, omega: Vec, force: Vec, dt: float) -> None:
    """p += v Δt + ½ a Δt², v += a Δt with a = R f + g; R ← R Exp(ω Δt)."""
    rotation, velocity = mat(state.rotations[0]), vec(state.vectors[VELOCITY])
    gain = scale(dt, add(mv(rotation, force), GRAVITY_VECTOR))
    travel = scale(dt, add(velocity, scale(0.5, gain)))
    set_vec(state.vectors[POSITION], add(vec(state.vectors[POSITION]), travel))
    set_vec(state.vectors[VELOCITY], add(velocity, gain))
    set_mat(state.rotations[0], mm(rotation, so3.exp(scale(dt, omega))))


@routine
def right_invariant(
    state: FilterState, kalman: KalmanWorkspace, omega: Vec, force: Vec, dt: float
) -> Mat:
    """`strapdown` with its exact right-invariant F. Returns F's block (rotation, gyroscope bias)."""
    rotation, fall = mat(state.rotations[0]), skew(scale(dt, GRAVITY_VECTOR))
    drift = mscale(-dt, mm(rotation, so3.left_jacobian(scale(dt, omega))))
    strapdown(state, omega, force, dt)
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    add_jacobian_block(kalman, ROTATION, ROTATION, EYE)
    add_jacobian_block(kalman, ROTATION, GYROSCOPE_BIAS, drift)
    for row, share in ((POSITION, 0.5 * dt), (VELOCITY, 1.0)):
        add_jacobian_block(kalman, row, row, EYE)
        add_jacobian_block(kalman, row, ROTATION, mscale(share, fall))
        add_jacobian_block(kalman, row, ACCELEROMETER_BIAS, mscale(-share * dt, rotation))
        add_jacobian_block(
            kalman, row, GYROSCOPE_BIAS, so3.skew_times(vec(state.vectors[row]), drift)
        )
    return drift


@routine
def discrete(
    state: FilterState, kalman: KalmanWorkspace, side: int, omega: Vec, force: Vec, dt: float
) -> None:
    """X ← X Exp(Ω) on SE_2(3), with Ω = (Rᵀv Δt + ½ a Δt², ω Δt, a Δt) and a = f + Rᵀg.

    Left: F = Ad(Exp(−Ω)) + J_r(Ω) 𝔉. Right: F = I + Ad(X) J_l(Ω) 𝔉, where 𝔉 = ∂Ω/∂ξ.
    """
    rotation = mat(state.rotations[0])
    gravity, velocity = mtv(rotation, GRAVITY_VECTOR), mtv(rotation, vec(state.vectors[VELOCITY]))
    phi, gain = scale(dt, omega), scale(dt, add(force, gravity))
    travel = scale(dt, add(velocity, scale(0.5, gain)))
    turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    undo, turned = transpose(turn), mm(rotation, jacobian)
    # D is the diagonal block of the matrix that multiplies 𝔉, and B its rotation column.
    own, D = (undo, transpose(jacobian)) if side == LEFT else (EYE, turned)
    to_body = EYE if side == LEFT else transpose(rotation)
    fall = mm(D, mm(skew(scale(dt, gravity)), to_body))

    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, mm(D, to_body)))
    add_jacobian_block(kalman, ROTATION, ROTATION, own)
    add_jacobian_block(kalman, ROTATION, GYROSCOPE_BIAS, mscale(-dt, D))
    for row, share, rho in ((POSITION, 0.5 * dt, travel), (VELOCITY, 1.0, gain)):
        before, by_rotation = vec(state.vectors[row]), mscale(share, fall)
        if side == LEFT:
            B = so3.coupling(scale(-1.0, rho), scale(-1.0, phi))
            by_rotation = madd(by_rotation, mm(undo, skew(scale(-1.0, mv(jacobian, rho)))))
            if row == POSITION:
                by_rotation = madd(by_rotation, mm(D, skew(scale(dt, velocity))))
        else:
            B = madd(mm(rotation, so3.coupling(rho, phi)), so3.skew_times(before, D))
        add_jacobian_block(kalman, row, row, own)
        add_jacobian_block(kalman, row, ROTATION, by_rotation)
        add_jacobian_block(kalman, row, ACCELEROMETER_BIAS, mscale(-share * dt, D))
        add_jacobian_block(kalman, row, GYROSCOPE_BIAS, mscale(-dt, B))
        set_vec(state.vectors[row], add(before, mv(turned, rho)))
    set_mat(state.rotations[0], mm(rotation, turn))


@routine
def propagate(
    kalman: KalmanWorkspace, rows: int, densities: NoiseDensities, dt: float, noise_first: bool
) -> None:
    """P ← F P Fᵀ + Q, or F (P + Q) Fᵀ if `noise_first`. Rows after the third are anchors'."""
    if not noise_first:
        project_covariance(kalman, rows)
    into = kalman.P if noise_first else kalman.S
    add_input_noise(kalman, rows, ACCELEROMETER_BIAS, densities.accelerometer / dt, into)
    add_input_noise(kalman, rows, GYROSCOPE_BIAS, densities.gyroscope / dt, into)
    if noise_first:
        project_covariance(kalman, rows)
    store_projected_covariance(kalman, rows, POSITION, 2)
    add_to_block(
        kalman.P[ACCELEROMETER_BIAS, ACCELEROMETER_BIAS],
        mscale(densities.accelerometer_walk * dt, EYE),
    )
    add_to_block(
        kalman.P[GYROSCOPE_BIAS, GYROSCOPE_BIAS], mscale(densities.gyroscope_walk * dt, EYE)
    )


@routine
def continuous(
    state: FilterState, kalman: KalmanWorkspace, side: int, omega: Vec, force: Vec, dt: float
) -> None:
    """`strapdown`, with F = I + F_c Δt from the continuous dynamics of the invariant error."""
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    spun = madd(EYE, skew(scale(-dt, omega)))
    by_bias = mscale(-dt, EYE if side == LEFT else mat(state.rotations[0]))
    for row in range(3):
        add_jacobian_block(kalman, row, row, spun if side == LEFT else EYE)
        if row == ROTATION:
            add_jacobian_block(kalman, row, GYROSCOPE_BIAS, by_bias)
        elif side != LEFT:
            add_jacobian_block(
                kalman, row, GYROSCOPE_BIAS, so3.skew_times(vec(state.vectors[row]), by_bias)
            )
    add_jacobian_block(kalman, VELOCITY, ACCELEROMETER_BIAS, by_bias)
    by_rotation = scale(-dt, force) if side == LEFT else scale(dt, GRAVITY_VECTOR)
    add_jacobian_block(kalman, VELOCITY, ROTATION, skew(by_rotation))
    strapdown(state, omega, force, dt)


@routine
def decoupled(
    state: FilterState, kalman: KalmanWorkspace, omega: Vec, force: Vec, dt: float, first: Array
) -> None:
    """`strapdown`, with F of the decoupled-world error, whose yaw column is taken at `first`.

    With the position and velocity from before the last update there, F keeps yaw unobservable.
    """
    rotation, p, v = mat(state.rotations[0]), vec(first[POSITION]), vec(first[VELOCITY])
    strapdown(state, omega, force, dt)
    fall = scale(dt, GRAVITY_VECTOR)
    pushed = sub(sub(vec(state.vectors[POSITION]), p), scale(dt, add(v, scale(0.5, fall))))
    sped = sub(sub(vec(state.vectors[VELOCITY]), v), fall)
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    add_jacobian_block(kalman, ROTATION, ROTATION, EYE)
    add_jacobian_block(
        kalman,
        ROTATION,
        GYROSCOPE_BIAS,
        mscale(-dt, mm(rotation, so3.left_jacobian(scale(dt, omega)))),
    )
    for row, share, change in ((POSITION, 0.5 * dt, pushed), (VELOCITY, 1.0, sped)):
        add_jacobian_block(kalman, row, row, EYE)
        latest = scale(share * dt, mv(rotation, force))
        add_jacobian_block(kalman, row, ROTATION, mscale(-1.0, constrained_skew(latest, change)))
        add_jacobian_block(kalman, row, ACCELEROMETER_BIAS, mscale(-share * dt, rotation))
