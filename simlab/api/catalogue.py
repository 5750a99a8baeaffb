"""What is built in."""

from simlab.bodies.loading import builtin_bodies
from simlab.estimators.tuning import builtin_tunings
from simlab.harness.registry import estimator_names
from simlab.sensors.catalogue import builtin_profiles
from simlab.simulation.scenario import builtin_scenarios


def available() -> dict[str, list[str]]:
    """The names that `simlab list` shows."""
    return {
        "scenarios": list(builtin_scenarios()),
        "robots": list(builtin_bodies("robots")),
        "humans": list(builtin_bodies("humans")),
        "estimators": estimator_names(),
        "sensors": list(builtin_profiles()),
        "tunings": list(builtin_tunings()),
    }
