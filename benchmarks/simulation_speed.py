"""The speed of the simulation in both physics engines. speed.py runs these measurements."""

from functools import partial
from time import perf_counter, process_time

from bare_policy_loop import time_bare_loop
from pages import DATA
from timing import Measurement, best_times, elapsed_s

import simlab
from simlab.simulation import runner
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.drives import Servos
from simlab.simulation.engine import open_engine
from simlab.simulation.plant import Plant


def simulation() -> list[Measurement]:
    """Measure the simulation's overhead and the speed of both physics engines.

    The baseline replays the walk's motor targets and times only the calls of `stepSimulation`.
    """
    body, script = simlab.load_body("icub"), simlab.load_scenario("walking")
    scene = script.scene(body, script.parameters({})[0], 0)

    def time_physics_steps() -> float:
        total = 0.0
        with open_engine(Plant(body), scene, scene.first_pose(body), False) as engine:
            total += elapsed_s(lambda: runner.settle(engine, scene.plan.joints[0]))
            for _ in Servos(engine, scene.plan).commands(range(scene.ticks)):
                start = perf_counter()
                pybullet.stepSimulation(engine._world.client)
                total += perf_counter() - start
        return total

    physics_s, total_s = best_times(
        time_physics_steps, lambda: elapsed_s(lambda: runner.run_physics(body, scene)), repeats=7
    )
    details = f"{total_s:.1f} and {physics_s:.1f} s"
    policy = {"policy": DATA / "policies/unitree-g1/policy.toml"}
    walk = partial(simlab.record, "policy-walking", parameters=policy, cache=False)
    pybullet_s, mujoco_s = best_times(
        lambda: elapsed_s(walk), lambda: elapsed_s(partial(walk, engine="mujoco")), repeats=3
    )
    return [
        Measurement(
            "Simulation over bare `stepSimulation`", details, total_s / physics_s, most=1.6
        ),
        Measurement(
            "The 12-joint G1 under a policy, times real time",
            f"{pybullet_s:.1f} s for 20",
            20 / pybullet_s,
            least=2,
        ),
        Measurement(
            "The same in MuJoCo, times as fast",
            f"{mujoco_s:.1f} s",
            pybullet_s / mujoco_s,
            least=1.5,
        ),
    ]


def policy_simulation() -> list[Measurement]:
    """Compare the processor time of recording `amp-g1` in MuJoCo with that of a bare loop."""
    policy = simlab.Policy(DATA / "policies/amp-g1/policy.toml")
    duration, speed = 20.0, 0.8
    parameters = {"policy": policy.path, "duration": duration, "speed": speed}
    record = partial(
        simlab.record, "policy-walking", parameters=parameters, engine="mujoco", cache=False
    )

    def time_recording(body: simlab.Body) -> float:
        start = process_time()
        record(body=body)
        return process_time() - start

    rows = []
    for name in ("g1", "g1-29dof"):
        # This first run loads the kernels, and gives the body with the policy's joints unlocked.
        body = record(body=name).body
        simlab_s, bare_s = best_times(
            partial(time_recording, body),
            partial(time_bare_loop, body, policy, duration, speed),
            repeats=9,
        )
        details = f"{simlab_s:.2f} and {bare_s:.2f} s"
        rows.append(
            Measurement(f"`{name}`, over the bare loop", details, simlab_s / bare_s, most=1.6)
        )
    return rows
