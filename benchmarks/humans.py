"""Measure `wearable-kio` on simulated and real humans, for the tables in the manual."""

import tempfile
from itertools import product
from pathlib import Path

import logs
import numpy as np
from pages import DATA, ROOT, ate, section, table, verdict

import simlab
from simlab.estimators.builtin_tunings import load_tuning
from simlab.evaluation.scores import Score
from simlab.sensors.profile_loader import load_sensors

PHYSICS_SCENARIOS = ("human-squat", "human-swing", "human-march", "human-walk", "walking")
XSENS = DATA / "human" / "xsens-walk"
XSENS_MAP = ROOT / "examples" / "xsens_walk" / "map.toml"


def format_anees(score: Score) -> str:
    """Format the ANEES of position, rotation and velocity, followed by the verdict."""
    tests = list(score.consistency.tests.values())[1:]
    return f"{', '.join(f'{each.anees:.2f}' for each in tests)} {score.shown_verdict}"


def drift(score: Score) -> float:
    """Return the final position error as a fraction of the horizontal distance travelled."""
    steps = np.diff(score.trace.truth.base.position[:, :2], axis=0)
    return score.metrics["drift"]["final_m"] / np.linalg.norm(steps, axis=1).sum()


@section("results.md", minutes=1)
def humans() -> str:
    """Compare the default tuning with the thesis's, on simulated motions and a real iCub walk."""

    def cells(default: Score, thesis: Score) -> list[str]:
        joints = f"{default.metrics['joints']['legs_deg']:.2f}"
        return [ate(default), joints, format_anees(default), ate(thesis), verdict(thesis)]

    rows = []
    for name in PHYSICS_SCENARIOS:
        scores = [simlab.run(name, "wearable-kio", tuning=t)[0] for t in ("matched", "thesis")]
        assert scores[0].verdict != "overconfident"
        assert min(each.anees for each in scores[0].consistency.tests.values()) > 0.3
        rows.append([f"`{name}`", *cells(*scores)])
    log = logs.load_as_in_thesis("walking")
    real = (simlab.replay(log, suit_from_truth=True, tuning=t)[0] for t in (None, "thesis"))
    rows.append(["real iCub walk", *cells(*real)])
    return table(["", "default: ATE", "leg joints °", "ANEES", "`thesis`: ATE", "ANEES"], rows)


@section("results.md", minutes=1)
def playback() -> str:
    """Tabulate the results on motions that are played back without physics, for two suits."""
    cases = {"`human-stride`, 1.3 m/s": ("human-stride", {})} | {
        path.name: ("human-clip", {"file": path}) for path in sorted(DATA.glob("clips/*.bvh"))
    }
    rows = []
    for label, (name, parameters) in cases.items():
        rows.append([label])
        for sensors, max_drift in (("suit", 0.02), ("suit-legs", 0.03)):
            score = simlab.run(name, sensors=sensors, parameters=parameters)[0]
            assert drift(score) < max_drift
            rows[-1] += [ate(score), f"{drift(score):.2%}", format_anees(score)]
    return table(["", "`suit`: ATE", "drift", "ANEES", "`suit-legs`: ATE", "drift", "ANEES"], rows)


@section("wearable-kio.md", minutes=1)
def suit_factors() -> str:
    """Tabulate the effect of making each tuning key ten times smaller or larger."""
    profiles = [{"base": base, "suit": {"bandwidth_hz": 100}} for base in ("suit", "suit-indoor")]
    rows = []
    keys = ("impact_gain", "kinematics_std_m", "zupt_rate_gain", "zupt_accel_gain", "zupt_std")
    for key in ("", *keys):
        rows.append([f"`{key}`" if key else "As matched"])
        for sensors, factor in product(profiles, (0.1, 10)):
            matched = load_tuning("matched", load_sensors(sensors)).suit
            tuning = {"suit": {key: factor * getattr(matched, key)} if key else {}}
            options = {"sensors": sensors, "tuning": tuning, "parameters": {"duration": 3}}
            score = simlab.run("human-stride", runs=8, **options)[0]
            anees = [each.anees for each in score.consistency.tests.values()]
            cell = f"{1e3 * score.ate['velocity_mps']:.1f} mm/s, {min(anees):.2f}–{max(anees):.2f}"
            rows[-1].append(cell)
    return table(["", "`suit`: a tenth", "tenfold", "`suit-indoor`: a tenth", "tenfold"], rows)


@section("results.md", minutes=1)
def real_suit() -> str:
    """Compare the results on a real Xsens walk with those on a similar simulated walk."""

    def row(label: str, score: Score) -> list[str]:
        return [label, ate(score), f"{drift(score):.1%}", format_anees(score)]

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "calibration.toml")
        for label, window in (("all of it", None), ("its first 3 s", "0:3")):
            simlab.calibrate_suit(XSENS, file, map=XSENS_MAP, time_window=window)
            score = simlab.replay(XSENS, map=XSENS_MAP, calibration=file)[0]
            assert window or score.ate["position_m"] < 0.25
            rows.append(row(f"The real walk, calibrated on {label}", score))
    # The simulated walk has the same duration and mean speed, but it does not turn back.
    similar_walk = {
        "body": XSENS_MAP.with_name("subject.toml"),
        "sensors": "suit-indoor",
        "parameters": {"speed": 0.8, "duration": 9.5},
    }
    for tuning in ("hardware", "matched"):
        score = simlab.run("human-stride", tuning=tuning, **similar_walk)[0]
        rows.append(row(f"Simulated with `suit-indoor`, `{tuning}`", score))
    return table(["", "ATE", "drift", "ANEES"], rows)
