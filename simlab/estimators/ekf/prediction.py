"""Prediction from the IMU: the mean, and the error's transition F in each formulation.

Each `predict_*` moves the state over one sample and leaves F's first three block rows in T.
`omega` and `force` are the gyroscope and the accelerometer less their estimated biases.
"""

from simlab.estimators.ekf.algebra import (
    Kalman,
    accumulate,
    add_input_noise,
    begin,
    project,
    put,
    transform,
)
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    GYROSCOPE_BIAS,
    LEFT,
    POSITION,
    ROTATION,
    VELOCITY,
    Densities,
    Inputs,
    State,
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
from simlab.support.compiled import inline, kernel


@inline
def unbiased(x: State, u: Inputs, step: int) -> tuple[Vec, Vec]:
    """The angular velocity and specific force of a sample."""
    return (
        sub(vec(u.gyroscope[step]), vec(x.vectors[GYROSCOPE_BIAS])),
        sub(vec(u.accelerometer[step]), vec(x.vectors[ACCELEROMETER_BIAS])),
    )


@kernel
def strapdown(x: State, omega: Vec, force: Vec, dt: float) -> None:
    """p += v Δt + ½ a Δt², v += a Δt with a = R f + g; R ← R Exp(ω Δt)."""
    rotation, velocity = mat(x.rotations[0]), vec(x.vectors[VELOCITY])
    gain = scale(dt, add(mv(rotation, force), GRAVITY_VECTOR))
    travel = scale(dt, add(velocity, scale(0.5, gain)))
    set_vec(x.vectors[POSITION], add(vec(x.vectors[POSITION]), travel))
    set_vec(x.vectors[VELOCITY], add(velocity, gain))
    set_mat(x.rotations[0], mm(rotation, so3.exp(scale(dt, omega))))


@kernel
def predict_right(x: State, k: Kalman, omega: Vec, force: Vec, dt: float) -> Mat:
    """`strapdown` with its exact right-invariant F. Returns F's block (rotation, gyroscope bias)."""
    rotation, fall = mat(x.rotations[0]), skew(scale(dt, GRAVITY_VECTOR))
    drift = mscale(-dt, mm(rotation, so3.left_jacobian(scale(dt, omega))))
    strapdown(x, omega, force, dt)
    begin(k)
    put(k, POSITION, VELOCITY, mscale(dt, EYE))
    put(k, ROTATION, ROTATION, EYE)
    put(k, ROTATION, GYROSCOPE_BIAS, drift)
    for row, share in ((POSITION, 0.5 * dt), (VELOCITY, 1.0)):
        put(k, row, row, EYE)
        put(k, row, ROTATION, mscale(share, fall))
        put(k, row, ACCELEROMETER_BIAS, mscale(-share * dt, rotation))
        put(k, row, GYROSCOPE_BIAS, so3.skew_times(vec(x.vectors[row]), drift))
    return drift


@kernel
def predict_discrete(x: State, k: Kalman, side: int, omega: Vec, force: Vec, dt: float) -> None:
    """X ← X Exp(Ω) on SE_2(3), with Ω = (Rᵀv Δt + ½ a Δt², ω Δt, a Δt) and a = f + Rᵀg.

    Left: F = Ad(Exp(−Ω)) + J_r(Ω) 𝔉. Right: F = I + Ad(X) J_l(Ω) 𝔉, where 𝔉 = ∂Ω/∂ξ.
    """
    rotation = mat(x.rotations[0])
    gravity, velocity = mtv(rotation, GRAVITY_VECTOR), mtv(rotation, vec(x.vectors[VELOCITY]))
    phi, gain = scale(dt, omega), scale(dt, add(force, gravity))
    travel = scale(dt, add(velocity, scale(0.5, gain)))
    turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    undo, turned = transpose(turn), mm(rotation, jacobian)
    # D is the diagonal block of the matrix that multiplies 𝔉, and B its rotation column.
    own, D = (undo, transpose(jacobian)) if side == LEFT else (EYE, turned)
    to_body = EYE if side == LEFT else transpose(rotation)
    fall = mm(D, mm(skew(scale(dt, gravity)), to_body))

    begin(k)
    put(k, POSITION, VELOCITY, mscale(dt, mm(D, to_body)))
    put(k, ROTATION, ROTATION, own)
    put(k, ROTATION, GYROSCOPE_BIAS, mscale(-dt, D))
    for row, share, rho in ((POSITION, 0.5 * dt, travel), (VELOCITY, 1.0, gain)):
        before, by_rotation = vec(x.vectors[row]), mscale(share, fall)
        if side == LEFT:
            B = so3.coupling(scale(-1.0, rho), scale(-1.0, phi))
            by_rotation = madd(by_rotation, mm(undo, skew(scale(-1.0, mv(jacobian, rho)))))
            if row == POSITION:
                by_rotation = madd(by_rotation, mm(D, skew(scale(dt, velocity))))
        else:
            B = madd(mm(rotation, so3.coupling(rho, phi)), so3.skew_times(before, D))
        put(k, row, row, own)
        put(k, row, ROTATION, by_rotation)
        put(k, row, ACCELEROMETER_BIAS, mscale(-share * dt, D))
        put(k, row, GYROSCOPE_BIAS, mscale(-dt, B))
        set_vec(x.vectors[row], add(before, mv(turned, rho)))
    set_mat(x.rotations[0], mm(rotation, turn))


@kernel
def propagate(k: Kalman, rows: int, q: Densities, dt: float, noise_first: bool) -> None:
    """P ← F P Fᵀ + Q, or F (P + Q) Fᵀ if `noise_first`. Rows after the third are anchors'."""
    if not noise_first:
        project(k, rows)
    into = k.P if noise_first else k.S
    add_input_noise(k, rows, ACCELEROMETER_BIAS, q.accelerometer / dt, into)
    add_input_noise(k, rows, GYROSCOPE_BIAS, q.gyroscope / dt, into)
    if noise_first:
        project(k, rows)
    transform(k, rows, POSITION, 2)
    accumulate(k.P[ACCELEROMETER_BIAS, ACCELEROMETER_BIAS], mscale(q.accelerometer_walk * dt, EYE))
    accumulate(k.P[GYROSCOPE_BIAS, GYROSCOPE_BIAS], mscale(q.gyroscope_walk * dt, EYE))


@kernel
def predict_continuous(x: State, k: Kalman, side: int, omega: Vec, force: Vec, dt: float) -> None:
    """`strapdown`, with F = I + F_c Δt from the continuous dynamics of the invariant error."""
    begin(k)
    put(k, POSITION, VELOCITY, mscale(dt, EYE))
    spun = madd(EYE, skew(scale(-dt, omega)))
    by_bias = mscale(-dt, EYE if side == LEFT else mat(x.rotations[0]))
    for row in range(3):
        put(k, row, row, spun if side == LEFT else EYE)
        if row == ROTATION:
            put(k, row, GYROSCOPE_BIAS, by_bias)
        elif side != LEFT:
            put(k, row, GYROSCOPE_BIAS, so3.skew_times(vec(x.vectors[row]), by_bias))
    put(k, VELOCITY, ACCELEROMETER_BIAS, by_bias)
    put(
        k,
        VELOCITY,
        ROTATION,
        skew(scale(-dt, force) if side == LEFT else scale(dt, GRAVITY_VECTOR)),
    )
    strapdown(x, omega, force, dt)


@kernel
def predict_decoupled(
    x: State, k: Kalman, omega: Vec, force: Vec, dt: float, p: Vec, v: Vec
) -> None:
    """`strapdown`, with F of the decoupled-world error, whose yaw column is taken at `p` and `v`.

    With the position and velocity from before the last update there, F keeps yaw unobservable.
    """
    rotation = mat(x.rotations[0])
    strapdown(x, omega, force, dt)
    fall = scale(dt, GRAVITY_VECTOR)
    pushed = sub(sub(vec(x.vectors[POSITION]), p), scale(dt, add(v, scale(0.5, fall))))
    sped = sub(sub(vec(x.vectors[VELOCITY]), v), fall)
    begin(k)
    put(k, POSITION, VELOCITY, mscale(dt, EYE))
    put(k, ROTATION, ROTATION, EYE)
    put(k, ROTATION, GYROSCOPE_BIAS, mscale(-dt, mm(rotation, so3.left_jacobian(scale(dt, omega)))))
    for row, share, change in ((POSITION, 0.5 * dt, pushed), (VELOCITY, 1.0, sped)):
        put(k, row, row, EYE)
        latest = scale(share * dt, mv(rotation, force))
        put(k, row, ROTATION, mscale(-1.0, constrained_skew(latest, change)))
        put(k, row, ACCELEROMETER_BIAS, mscale(-share * dt, rotation))
