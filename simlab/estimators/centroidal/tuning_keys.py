"""The tuning table of `centroidal-kf`. docs/centroidal.md has the equations that use it."""

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.support.config import Config


class CentroidalTuning(Config):
    """The errors that `centroidal-kf` assumes for the model and the foot wrenches."""

    offset_std_m: PositiveFloat = 0.03
    """The prior σ of the model's centre-of-mass offset along each horizontal axis (m)."""
    height_offset_std_m: PositiveFloat = 0.015
    """The prior σ of the model's centre-of-mass offset in height (m)."""
    offset_walk: NonNegativeFloat = 0.0005
    """The random walk of that offset (m/√s)."""
    mass_error: PositiveFloat = 0.2
    """The prior σ of the total mass, as a fraction of the model's mass."""
    inertia_error: NonNegativeFloat = 0.1
    """The relative σ of the momentum that the model predicts for the motion of each joint."""
    external_force_std: PositiveFloat = 0.1
    """The prior σ of the external force along each axis, as a fraction of the weight."""
    external_force_walk: PositiveFloat = 5.0
    """The random walk of the external force while no change of it is detected (N/√s)."""
    external_force_rate: NonNegativeFloat = 28.0
    """The σ of the external force's rate of change, whose lagging estimate adds an error (N/s)."""
    force_noise: PositiveFloat = 2.0
    """The σ of the white noise in each reading of a foot's force (N)."""
    torque_noise: NonNegativeFloat = 0.05
    """The σ of the white noise in each reading of a foot's torque (N·m)."""
    force_bias: NonNegativeFloat = 0.0
    """The σ of the bias of a foot's force (N)."""
    torque_bias: NonNegativeFloat = 0.0
    """The σ of the bias of a foot's torque (N·m)."""
    wrench_error: NonNegativeFloat = 0.04
    """The σ of further systematic errors of the feet's total force, as a fraction of the weight."""
