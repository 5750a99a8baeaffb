"""The identified noise of one sensor, and the warnings that it calls for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simlab.calibration.allan.fit import AllanFit
from simlab.support.messages import warn

_MAX_LISTED_CHANNELS = 6
# A noise density gets a warning if its confidence interval reaches beyond this factor.
_UNCERTAIN_DENSITY_FACTOR = 1.08


@dataclass(frozen=True)
class SensorNoise:
    """The noise of one sensor with several axes or joints.

    Attributes:
        channels: The name of each axis or joint.
        fits: The fit of each of them.
        stream_rate_hz: The rate of the sensor's rows in the log. It may be unknown for a table.
        sample_rate_hz: The rate at which the sensor measures. It is below the stream's rate if the
            log repeats its readings.
        resolution: The quantisation step, if it hides the noise of some channels.
    """

    channels: list[str]
    fits: list[AllanFit]
    stream_rate_hz: float | None
    sample_rate_hz: float | None
    resolution: float | None = None

    def term(self, name: str) -> list[float | None]:
        """Return a noise term of each channel, with None where it is not identifiable."""
        return [fit.terms[name] for fit in self.fits]


def list_channels(sensor: SensorNoise, condition: Callable[[AllanFit], object]) -> str:
    """Return the names of the channels whose fit meets a condition, or "" if there are none."""
    names = [name for name, fit in zip(sensor.channels, sensor.fits, strict=True) if condition(fit)]
    return format_names(names)


def format_names(names: list[str]) -> str:
    """Join the names of channels for a message, and shorten a long list."""
    listed = ", ".join(names[:_MAX_LISTED_CHANNELS])
    unlisted = len(names) - _MAX_LISTED_CHANNELS
    return f"{listed} and {unlisted} more" if unlisted > 0 else listed


def warn_about_fits(sensor: SensorNoise, name: str, source: str) -> None:
    """Warn of vibration, of a model that misses the curve, of a warm-up and of an uncertain density."""
    if channels := list_channels(sensor, lambda fit: fit.vibrations_hz):
        frequencies = sorted({float(f"{f:.3g}") for fit in sensor.fits for f in fit.vibrations_hz})
        warn(
            f"{source}: the {name} ({channels}) has a periodic disturbance, such as a vibration, at "
            f"{', '.join(f'{each:g} Hz' for each in frequencies[:_MAX_LISTED_CHANNELS])}. It was "
            "removed before the fit, and it is not part of the noise model."
        )
    if channels := list_channels(sensor, lambda fit: fit.misfit):
        first_taus, last_taus, factors = zip(
            *(f.misfit for f in sensor.fits if f.misfit), strict=True
        )
        warn(
            f"{source}: the noise model does not fit the {name} ({channels}) for τ from "
            f"{min(first_taus):.4g} to {max(last_taus):.4g} s. The best fit misses the measured "
            f"Allan deviation by a factor of up to {max(factors):.2f}, so do not trust the terms that "
            "dominate there."
        )
    if channels := list_channels(sensor, lambda fit: fit.terms["rate_ramp"]):
        warn(
            f"{source}: the bias of the {name} ({channels}) drifts steadily, as in a warm-up. That is "
            "fitted as rate_ramp and kept out of the profile, but it can hide the random walk: "
            "record again once the sensor is warm."
        )
    if channels := list_channels(sensor, _has_uncertain_density):
        factor = max(_density_uncertainty_factor(fit) for fit in sensor.fits)
        warn(
            f"{source}: the noise density of the {name} ({channels}) is uncertain by up to "
            f"{factor - 1:.0%}, because too little of the curve shows white noise alone."
        )
    if channels := list_channels(sensor, _has_only_other_terms):
        warn(
            f"{source}: no noise density is identifiable for the {name} ({channels}), because other "
            "terms hide the white noise at every τ."
        )


def _density_uncertainty_factor(fit: AllanFit) -> float:
    """Return the upper end of the noise density's interval divided by its value, or else 1."""
    low, high = fit.intervals.get("noise_density", (1.0, 1.0))
    return float(np.sqrt(high / low))


def _has_uncertain_density(fit: AllanFit) -> bool:
    return _density_uncertainty_factor(fit) > _UNCERTAIN_DENSITY_FACTOR


def _has_only_other_terms(fit: AllanFit) -> bool:
    return any(fit.terms.values()) and not fit.terms["noise_density"]
