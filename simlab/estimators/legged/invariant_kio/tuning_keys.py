"""The tuning tables of `invariant-kio`. docs/invariant-kio.md has the equations that use them."""

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.legged.invariant_kio.retired_keys import RetiredSlipKeys, RetiredStanceKeys
from simlab.estimators.tuning_table import TuningTable


class StanceTuning(TuningTable, RetiredStanceKeys):
    """The contact model: how a stance foot may move, beyond the constant noise in `[noise]`."""

    table_name = "stance"

    turn: NonNegativeFloat = 0.1
    """The angular contact process noise, per rad/s of the foot's measured angular velocity (√s)."""
    pivot_m: NonNegativeFloat = 0.0035
    """The linear contact process noise, per rad/s of the foot's measured angular velocity (m·√s)."""
    creep: NonNegativeFloat = 0.001
    """The linear contact process noise, per m/s of the sole's velocity relative to the IMU (√s)."""
    landing: NonNegativeFloat = 0.08
    """The linear contact process noise, per m/s of the foot's speed at touchdown (√s)."""
    settling_s: PositiveFloat = 0.03
    """The time constant with which the noise of `landing` decays after touchdown (s)."""
    drift: NonNegativeFloat = 0.002
    """The systematic position error as a fraction of the distance travelled, per m/s of speed (s/m)."""
    compliance_std_m: NonNegativeFloat = 0.001
    """The prior σ of the contact compliance: how far ground and leg deflect under body weight (m)."""
    flatness_m: PositiveFloat = 0.003
    """Without a centre of pressure, a sole rests on an edge that is this far below its centre (m)."""
    level_floor_m: NonNegativeFloat = 0.0
    """The σ of the height of a level floor (m). With 0, the floor is not assumed to be level."""


class SlipTuning(TuningTable, RetiredSlipKeys):
    """The settings of slip detection."""

    table_name = "slip"

    gate: NonNegativeFloat = 0.0
    """The released spelling of `enabled`, in which any value but 0 means true."""
    enabled: bool = False
    """Whether the covariance is inflated when the velocity corrections indicate a slipping foot."""


class ImuSamplingTuning(TuningTable):
    """The ways in which the IMU's readings differ from exact means over their sampling intervals."""

    table_name = "imu"

    bandwidth_hz: NonNegativeFloat = 0.0
    """The cut-off frequency of the IMU's second-order low-pass filter, or 0 for none (Hz)."""
    aliasing_hz: NonNegativeFloat = 0.0
    """How fast the signal may vary between two readings. It scales the aliasing noise (Hz)."""
    time_offset_std_s: NonNegativeFloat = 0.0
    """The prior σ of the time offset by which the IMU lags behind the encoders (s)."""
