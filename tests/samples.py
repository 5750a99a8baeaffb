"""Build the samples of a run without an estimator."""

from simlab.harness.feed import SampleFeed, select_step_clock


def build_samples(body, measurements, needs):
    """Return a whole run's samples for these needs, without contact detection or sole covariance."""
    feed = SampleFeed(body, measurements, select_step_clock(measurements, needs))
    return feed.samples(slice(None))
