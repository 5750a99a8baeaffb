"""Made-up logs of sensors at rest. Except in `simulated_imu`, their noise does not come from simlab."""

import tomllib
from functools import partial

import allantools
import numpy as np
from scipy import signal
from tabled import quietly

import simlab
from simlab.bodies.loader import build_imu_only_body
from simlab.records.measurements import ImuStream, Measurements
from simlab.sensors.imu import ImuNoiseModel
from simlab.sensors.profile_loader import load_sensors
from simlab.support.messages import suppress_warnings
from simlab.support.seeds import random_stream

DENSITY, WALK = 2e-4, 2e-5


def simulated_imu(spec, seconds, run=0):
    """Return simlab's simulation of an IMU whose true readings are zero, and its biases."""
    time = np.arange(int(seconds * spec.rate_hz)) / spec.rate_hz
    ideal = ImuStream(time, np.zeros((len(time), 3)), np.zeros((len(time), 3)))
    model = ImuNoiseModel(ideal, len(time), spec, partial(random_stream, 0, run))
    return model(ideal, slice(None)), model.biases


def noise(rng, rate, seconds, low_pass=None, density=DENSITY, walk=WALK, channels=1):
    """Return white noise behind a filter in second-order sections, plus a random walk."""
    shape = (round(rate * seconds), channels)
    white = rng.normal(scale=density * rate**0.5, size=shape)
    if low_pass is not None:
        white = signal.sosfilt(low_pass, white, axis=0)
    return white + rng.normal(scale=walk / rate**0.5, size=shape).cumsum(axis=0)


def butterworth(order, cutoff, rate):
    return signal.butter(order, cutoff, fs=rate, output="sos")


def repeated(values, sensor_rate, row_rate):
    """Copy the latest of a slower sensor's readings into each row."""
    rows = np.arange(int(len(values) * row_rate / sensor_rate))
    return values[(rows * sensor_rate / row_rate).astype(int)]


def analyse_gyroscope(values, rate, **options):
    """Analyse up to three axes of a gyroscope. All other axes are constant, and need no fit."""
    gyroscope = np.zeros((len(values), 3))
    gyroscope[:, : values.shape[1]] = values
    imu = ImuStream(
        np.arange(len(values)) / rate, np.tile([0, 0, 9.75], (len(values), 1)), gyroscope
    )
    return quietly(
        simlab.allan, simlab.Recording(build_imu_only_body(), Measurements(imu)), **options
    )


def largest_curve_difference(measured, simulated, rate):
    """Compare two channels by allantools, over the τ at which each curve is certain to about 3%."""
    taus = np.unique(np.geomspace(1, len(measured) / 500, 15).astype(int)) / rate
    first, second = (
        allantools.oadev(each, rate, "freq", taus)[1] for each in (measured, simulated)
    )
    return np.abs(second / first - 1).max()


def simulated_curve_difference(result, values, run):
    """Simulate the profile that was fitted to one axis of a gyroscope, and compare the two curves."""
    with suppress_warnings():  # The constant axes have no white noise.
        spec = load_sensors(tomllib.loads(result.profile())).imu
    simulated = simulated_imu(spec, len(values) / spec.rate_hz, run)[0].gyroscope
    return largest_curve_difference(values[:, 0], simulated[:, 0], spec.rate_hz)


def fir(taps):
    return signal.tf2sos(taps / np.sum(taps), [1.0])


def moving_average(length):
    return np.ones(max(round(length), 2))


# Each filter has unit gain at 0 Hz, and the cut-off `f` as a fraction of the sampling rate.
FILTERS = {
    "none": lambda f, order: None,
    "Butterworth": lambda f, order: butterworth(order, f, 1),
    "Bessel": lambda f, order: signal.bessel(order, f, fs=1, norm="mag", output="sos"),
    "Chebyshev I": lambda f, order: signal.cheby1(order | 1, 0.5, f, fs=1, output="sos"),
    "Chebyshev II": lambda f, order: signal.cheby2(order + 1, 40, f, fs=1, output="sos"),
    "elliptic": lambda f, order: signal.ellip(order | 1, 0.3, 50, f, fs=1, output="sos"),
    "exponential": lambda f, order: [[1 - np.exp(-6.3 * f), 0, 0, 1, -np.exp(-6.3 * f), 0]],
    "moving average": lambda f, order: fir(moving_average(min(0.44 / f, 24))),
    "triangular": lambda f, order: fir(np.convolve(*[moving_average(min(0.32 / f, 12))] * 2)),
    "windowed sinc": lambda f, order: fir(signal.firwin(23, max(f, 0.03), fs=1)),
}


def random_log(rng, kind):
    """Return the readings and row rate of a sensor with a random filter, rate and repetition."""
    sensor_rate = float(rng.choice([62.5, 100, 200, 400, 1000]))
    cutoff = np.exp(rng.uniform(np.log(3), np.log(0.4 * sensor_rate)))
    low_pass = FILTERS[kind](cutoff / sensor_rate, int(rng.integers(1, 7)))
    values = noise(rng, sensor_rate, rng.uniform(200, 600), low_pass)
    # Half of the sensors add a little noise after the filter, as an analogue-to-digital converter does.
    values += rng.integers(2) * rng.normal(0, 0.03 * DENSITY * sensor_rate**0.5, values.shape)
    row_rate = min(sensor_rate * rng.choice([1, 1, 1.6, 2, 4]), 1000)
    return repeated(values, sensor_rate, row_rate), row_rate
