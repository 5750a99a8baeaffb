"""Check the ground truth of every scenario on every built-in body.

The scenario with random pushes runs with ten seeds. The tests run a shorter version of this.
"""

import argparse
import sys
from importlib import import_module

import numpy as np
from pages import ROOT

import simlab

sys.path.append(str(ROOT / "tests"))
checks = import_module("truth_checks")


def sweep(body: str, realistic: bool, engine: str) -> None:
    """Check and print the ground truth of every scenario that suits one body."""
    options = {"realistic": realistic, "engine": engine}
    human = simlab.load_body(body).kind == "human"
    for name in simlab.available()["scenarios"]:
        if name.startswith("human") != human or simlab.load_scenario(name).files:
            continue
        # These checks know only the forces on the feet. tests/simulation/test_falling.py checks a fall.
        if name == "falling":
            continue
        for seed in range(10 if not realistic and name == "perturbed-stance" else 1):
            recording = checks.exact_recording(name, body=body, seed=seed, **options)
            position, force, moment, soles = checks.check_truth(
                recording,
                impacts=name in ("perturbed-stance", "human-walk", "brisk-walking", "jumping"),
            )
            tilt = checks.tilt_deg(recording.truth.feet.rotation)
            print(
                f"{body} {name} seed {seed}: strapdown {1e3 * position:.2f} mm,",
                f"force {force:.1e} weights, moment {moment:.1e} weights × legs,",
                f"soles {soles:.0e} m, foot tilt {tilt:.2f}°,",
                f"slide {1e3 * checks.longest_slide(recording):.1f} mm",
                *(f"\n  {each}" for each in recording.metadata.get("notes", ())),
                flush=True,
            )
    if not human and not realistic:
        long_walk = {"distance": 10, "turn_deg": 90}
        final_positions = [
            simlab.record(
                "walking", body=body, truth=t, parameters=long_walk, engine=engine
            ).truth.base.position[-1]
            for t in ("physics", "ideal")
        ]
        error = np.linalg.norm(final_positions[0] - final_positions[1])
        print(f"{body} ends 10 m with a 90° turn {1e3 * error:.1f} mm from its plan", flush=True)
        assert error < 0.1


if __name__ == "__main__":
    builtins = simlab.available()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bodies", nargs="*", default=builtins["robots"] + builtins["humans"])
    parser.add_argument("--realistic", action="store_true")
    parser.add_argument("--engine", default="pybullet")
    arguments = parser.parse_args()
    for each in arguments.bodies:
        sweep(each, arguments.realistic, arguments.engine)
