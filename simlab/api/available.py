"""The function behind `simlab list`."""

from __future__ import annotations


def available() -> dict[str, list[str]]:
    """List the built-in scenarios, bodies, estimators, sensor profiles and tunings."""
    from simlab.bodies.loader import builtin_bodies
    from simlab.estimators.builtin_tunings import builtin_tunings
    from simlab.harness.registry import estimator_names
    from simlab.sensors.profile_loader import builtin_profiles
    from simlab.simulation.scenario import builtin_scenarios

    return {
        "scenarios": list(builtin_scenarios()),
        "robots": list(builtin_bodies("robots")),
        "humans": list(builtin_bodies("humans")),
        "estimators": estimator_names(),
        "sensors": list(builtin_profiles()),
        "tunings": list(builtin_tunings()),
    }
