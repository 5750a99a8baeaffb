"""The tables of a tuning that `invariant-kio` alone reads, and that of the SWA family."""

from pydantic import NonNegativeFloat, PositiveFloat

from simlab.estimators.legged.invariant_kio.retired_keys import RetiredSlipKeys, RetiredStanceKeys
from simlab.estimators.tuning_table import TuningTable


class StanceTuning(TuningTable, RetiredStanceKeys):
    """How a standing foot moves, beyond `[noise]`. docs/invariant-kio.md has the formulas."""

    table_name = "stance"

    turn: NonNegativeFloat = 0.1
    """The noise density of a foot's rotation, per rad/s at which it is seen to turn (√s)."""
    pivot_m: NonNegativeFloat = 0.0035
    """The noise density of its contact point, per rad/s at which it is seen to turn (m·√s)."""
    creep: NonNegativeFloat = 0.001
    """The noise density of its contact point, per m/s at which the body passes over it (√s)."""
    landing: NonNegativeFloat = 0.08
    """The noise density of its contact point, per m/s at which it landed (√s)."""
    settling_s: PositiveFloat = 0.03
    """The time in which the noise of a landing fades (s)."""
    drift: NonNegativeFloat = 0.002
    """The share of the way that is lost for good, per m/s of speed (s/m)."""
    compliance_std_m: NonNegativeFloat = 0.001
    """σ of how far ground and leg give under the body's weight (m)."""
    flatness_m: PositiveFloat = 0.003
    """Without a centre of pressure, a sole stands on an edge this far below its middle (m)."""
    level_floor_m: NonNegativeFloat = 0.0
    """σ of a level floor's flatness (m). With 0, no such floor is assumed."""


class SlipTuning(TuningTable, RetiredSlipKeys):
    """Slip detection."""

    table_name = "slip"

    gate: NonNegativeFloat = 0.0
    """The released spelling of `enabled`, in which any value but 0 means true."""
    enabled: bool = False
    """Whether the covariance is inflated when the velocity corrections indicate a slipping foot."""


class ImuSamplingTuning(TuningTable):
    """How the IMU's readings differ from exact means over their intervals."""

    table_name = "imu"

    bandwidth_hz: NonNegativeFloat = 0.0
    """The cut-off of the IMU's second-order low-pass filter, or 0 for none (Hz)."""
    aliasing_hz: NonNegativeFloat = 0.0
    """How fast the signal may change unseen between two readings (Hz)."""
    time_offset_std_s: NonNegativeFloat = 0.0
    """σ of how late the IMU is against the encoders (s)."""
