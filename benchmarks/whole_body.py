"""Measure the fit of the G1's contact shapes, and the physics of `fall-recovery` in both engines."""

from importlib import import_module

import numpy as np
from pages import DATA, section, table

import simlab
from simlab.bodies.capsule_fit import DIRECTIONS
from simlab.bodies.geometry import shape_vertices
from simlab.experiments.request import SimulationRequest
from simlab.experiments.simulation import simulate_ground_truth
from simlab.simulation.fall_history import find_falls

whole_body_residuals = import_module("truth_checks").whole_body_residuals

POLICY = DATA / "policies" / "amp-g1" / "policy.toml"
SEEDS = range(100, 110)
RECOVERY_SEEDS = range(1000, 1100)  # Failures are rare, so their rate needs many more seeds.
LYING_S = 0.5  # The weight is measured over this time, before the policy takes over again.
POSTURE_COUNT = 50


def measure_fall(engine: str, seed: int) -> dict[str, float]:
    """Simulate one fall, and return the largest errors of its physics and whether the robot got up."""
    request = SimulationRequest.from_arguments(
        "fall-recovery", parameters={"policy": POLICY}, seed=seed, engine=engine
    )
    body, scene = request.body, request.build_scene()
    truth = simulate_ground_truth(request, scene).truth
    assert isinstance(scene.controller, simlab.LimpController)
    assert truth.link_force is not None and truth.angular_momentum is not None
    assert truth.foot_height is not None
    falls = find_falls(body, scene, truth)

    limp_end = scene.controller.end
    is_lying = (truth.time > limp_end - LYING_S) & (truth.time <= limp_end)
    support = truth.link_force[is_lying].sum(axis=1).mean(axis=0) / body.weight

    spec = simlab.Policy(POLICY).spec
    armature = np.zeros(len(body.joints))
    armature[[body.joint(name) for name in spec.joints]] = spec.armature
    pushed_point = truth.base.position + truth.base.rotation @ body.model.links["pelvis"].centre
    each_step, accumulated = whole_body_residuals(
        body, truth, truth.push, pushed_point, armature if engine == "pybullet" else None
    )

    def largest(vectors: np.ndarray) -> float:
        return float(np.linalg.norm(vectors, axis=-1).max())

    return {
        "got_up": bool(falls) and falls[-1].recovery_time is not None,
        "weight": 100 * largest(support - [0, 0, 1]),
        "force": largest(each_step[:, :3]),
        "torque": largest(each_step[:, 3:]),
        "velocity": largest(accumulated[:, :3]) / body.mass,
        "momentum": 100 * largest(accumulated[:, 3:]) / largest(truth.angular_momentum),
        "penetration": -1e3 * float(truth.foot_height.min()),
    }


def describe_recoveries() -> str:
    """Count how often the robot gets up in MuJoCo, and how long it takes."""
    durations = []
    for seed in RECOVERY_SEEDS:
        request = SimulationRequest.from_arguments(
            "fall-recovery", parameters={"policy": POLICY}, seed=seed, engine="mujoco", cache=False
        )
        scene = request.build_scene()
        assert isinstance(scene.controller, simlab.LimpController)
        falls = find_falls(request.body, scene, simulate_ground_truth(request, scene).truth)
        if falls and falls[-1].recovery_time is not None:
            durations.append(falls[-1].recovery_time - scene.controller.end)
    return (
        f"In MuJoCo, `amp-g1` gets up on {len(durations)} of the {len(RECOVERY_SEEDS)} seeds from "
        f"{RECOVERY_SEEDS[0]} to {RECOVERY_SEEDS[-1]}.\nThat takes {np.median(durations):.1f} s in "
        f"the median, and at most {max(durations):.1f} s."
    )


def format_error(value: float) -> str:
    """Format an error with two significant digits, or as a bound if it is only rounding."""
    return "under 0.001" if value < 1e-3 else f"{float(f'{value:.2g}'):g}"


def tabulate_falls() -> str:
    """Tabulate the worst value of each measure over the seeds, with one column for each engine."""
    runs = [[measure_fall(engine, seed) for seed in SEEDS] for engine in ("mujoco", "pybullet")]
    labels = {
        "weight": "Difference between the ground's force and the weight while lying (%)",
        "force": "Unexplained force in one physics step (N)",
        "torque": "Unexplained torque in one physics step (N·m)",
        "velocity": "Unexplained velocity of the centre of mass, accumulated over the run (m/s)",
        "momentum": "Unexplained angular momentum, accumulated over the run (% of its peak)",
        "penetration": "Deepest penetration of a sole (mm)",
    }
    counts = [f"{sum(run['got_up'] for run in each)} of {len(SEEDS)}" for each in runs]
    rows = [["The robot gets up", *counts]]
    for key, label in labels.items():
        rows.append([label, *(format_error(max(run[key] for run in each)) for each in runs)])
    return table(["", "MuJoCo", "PyBullet"], rows)


def describe_fit() -> str:
    """Compare the lowest point of the G1's shapes with that of its meshes, in random postures."""
    body = simlab.load_body("g1-29dof")
    meshes = {}
    for name, link in body.full_model.links.items():
        if link.visuals:
            points = np.vstack([shape_vertices(shape, body.folder) for shape in link.visuals])
            meshes[name] = points[np.unique((DIRECTIONS @ points.T).argmax(axis=1))]
    rng, errors = np.random.default_rng(100), []
    for joints in rng.uniform(body.lower, body.upper, (POSTURE_COUNT, len(body.joints))):
        poses = body.full_model.poses(dict(zip(body.joint_names, joints, strict=True)))
        extents = {
            name: (DIRECTIONS @ (poses[name][:3, :3] @ points.T + poses[name][:3, 3:])).max(axis=1)
            for name, points in meshes.items()
        }
        of_meshes = np.max([*extents.values()], axis=0)
        of_feet = np.max([each for name, each in extents.items() if "ankle" in name], axis=0)
        of_shapes = np.full(len(DIRECTIONS), -np.inf)
        for shape in body.contacts:
            pose = poses[body.link_names[shape.link_index]]
            ends = pose[:3, :3] @ np.column_stack([shape.start, shape.end]) + pose[:3, 3:]
            of_shapes = np.maximum(of_shapes, (DIRECTIONS @ ends).max(axis=1) + shape.radius)
        errors += list(1e3 * (of_shapes - of_meshes)[of_meshes > of_feet])
    return (
        f"The {len(body.contacts)} shapes of `g1-29dof` were compared with its meshes in "
        f"{POSTURE_COUNT} random postures, each in {len(DIRECTIONS)} orientations.\nWhere the lowest "
        f"link is not a foot, their lowest points differ in height by "
        f"{np.sqrt(np.mean(np.square(errors))):.1f} mm RMS, and by at most "
        f"{np.abs(errors).max():.0f} mm."
    )


@section("whole-body.md", minutes=4)
def falls() -> dict[str, str]:
    """Measure the fit of the shapes, the rate of recoveries and the table of falls."""
    return {
        "shape_fit": describe_fit(),
        "recoveries": describe_recoveries(),
        "falls": tabulate_falls(),
    }
