"""The Allan analysis of one axis or joint of a log."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simlab.calibration.allan.deviation import AllanCurve, allan_deviation
from simlab.calibration.allan.fit import AllanFit, fit_curve
from simlab.calibration.allan.noise_model import ALLAN_TERMS
from simlab.calibration.allan.spectrum import Peak, analyse_spectrum
from simlab.support.arrays import Array

# A sinusoid of the frequency f has its largest Allan variance at τ = 0.37 / f, where that is about
# its own variance. It is reported if it raises the Allan variance there by this fraction.
_PEAK_TAU_PERIODS = 0.37
_MIN_VIBRATION_SHARE = 0.2
# A drift is steady if the net change of the means over this many parts of the log is this fraction
# of the sum of all their changes.
_DRIFT_PARTS = 6
_MIN_NET_DRIFT = 0.75


def fit_samples(samples: Array, rate_hz: float, terms: Sequence[str] = ALLAN_TERMS) -> AllanFit:
    """Fit noise terms to the evenly spaced samples of a sensor at rest, without any vibration."""
    measured = allan_deviation(samples, rate_hz)
    spectrum, peaks, samples_without_peaks = analyse_spectrum(samples, rate_hz)
    curve = measured
    if samples_without_peaks is not None:
        curve = allan_deviation(samples_without_peaks, rate_hz)
    if not _is_monotonic(samples):
        terms = [name for name in terms if name != "rate_ramp"]
    fit = fit_curve(curve, rate_hz, terms)
    vibrations_hz = tuple(peak.frequency_hz for peak in peaks if _distorts_curve(peak, curve))
    return replace(fit, curve=measured, spectrum=spectrum, vibrations_hz=vibrations_hz)


def _distorts_curve(peak: Peak, curve_without_peaks: AllanCurve) -> bool:
    """Return whether a peak of the spectrum noticeably changes the Allan deviation."""
    tau = _PEAK_TAU_PERIODS / peak.frequency_hz
    deviation = np.interp(tau, curve_without_peaks.tau, curve_without_peaks.deviation)
    return bool(peak.variance > _MIN_VIBRATION_SHARE * deviation**2)


def _is_monotonic(samples: Array) -> bool:
    """Return whether the mean moves mostly in one direction, as in a warm-up and unlike a cycle."""
    changes = np.diff([part.mean() for part in np.array_split(samples, _DRIFT_PARTS)])
    return bool(abs(changes.sum()) >= _MIN_NET_DRIFT * np.abs(changes).sum())
