"""The tuning table of `invariant-kio-odometry`. docs/odometry-filter.md has the equations."""

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.support.config import Config


class OdometryErrors(Config):
    """The errors that the filter assumes for the odometry, named as in a sensor profile."""

    position_noise: PositiveFloat = 0.015
    """The σ of the white noise in each position (m)."""
    rotation_noise: PositiveFloat = 0.01
    """The σ of the white noise in each rotation (rad)."""
    position_drift: NonNegativeFloat = 0.005
    """The random walk of the position over the distance travelled (m/√m)."""
    yaw_drift: NonNegativeFloat = 0.002
    """The random walk of the yaw over the distance travelled (rad/√m)."""
    tilt_drift: NonNegativeFloat = 0.0005
    """The random walk of roll and pitch over the distance travelled (rad/√m)."""
    turn_drift: NonNegativeFloat = 0.002
    """The random walk of the yaw over the angle by which the frame has rotated (rad/√rad)."""
    scale_error: NonNegativeFloat = 0.003
    """The prior σ of the relative error of all distances. Raise it for a single camera."""
    mounting_m: NonNegativeFloat = 0.01
    """The prior σ of the error in the frame's position on the robot (m)."""
    mounting_deg: NonNegativeFloat = 0.5
    """The prior σ of the error in the frame's rotation on the robot (°)."""


class OdometryTuning(OdometryErrors):
    """The errors that `invariant-kio-odometry` assumes for the odometry."""

    use_covariance: bool = True
    """Whether a reported covariance replaces the white noise above on the axes where it is larger."""
    reject_outliers: bool = True
    """Whether a pose that fails a χ² test is rejected. This test also detects permanent jumps."""
    gravity_aligned: bool = False
    """Whether the z axis of the odometry's world starts exactly vertical. This limits height drift."""
    slip_correlation_s: NonNegativeFloat = 0.5
    """The correlation time of a foot's slip (s). With 0, a slipping foot is trusted as any other."""
    leg_yaw_drift: NonNegativeFloat = 0.3
    """The legs' systematic yaw error, per metre of the position error of `stance.drift` (rad/m)."""
