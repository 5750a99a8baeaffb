"""Measure the calibration of simulated robots and of a real T1, for docs/calibration.md."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import logs
import numpy as np
from hardware import FILTERS
from pages import section, table

import simlab

SEEDS = range(10, 15)
PLANTED_DEG = 3.0


def errors_on_level_floor(
    recording: simlab.Recording, calibration: Path | None
) -> list[list[float]]:
    """Return each filter's planar error and height drift (m), which are infinite if it diverges."""
    recording = replace(recording, metadata={"facts": {"level_floor": True}})
    return [
        [score.ate["position_m"], score.metrics["facts"]["height_drift_m"]]
        if score.ate
        else [np.inf] * 2
        for score in simlab.replay(recording, FILTERS, calibration=calibration).scores
    ]


@section("calibration.md", minutes=2)
def calibrated_t1() -> dict[str, str]:
    """Calibrate the T1 on each day's walks, and tabulate the errors on those of the other day."""
    walks = logs.by_robot()["T1"]
    days = {day: [walks[name] for name in walks if name.startswith(f"{day}-")] for day in "23"}
    values, errors = [], {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "t1.toml")
        for fitted, judged in ("23", "32"):
            parameters = simlab.calibrate_robot(days[fitted], file).parameters.values()
            texts = [f"{p.name} {p.formatted()}" for p in parameters if p.status == "fitted"]
            values.append([f"Day {fitted}, {len(days[fitted])} walks", ", ".join(texts)])
            errors[f"Day {judged}"] = [
                [errors_on_level_floor(walk, each) for each in (None, file)]
                for walk in days[judged]
            ]
    errors["Both days"] = [walk for day in errors.values() for walk in day]
    rows = []
    for index, name in enumerate(FILTERS):
        for day, of_walks in errors.items():
            before, after = np.median(of_walks, axis=0)[:, index]
            cells = [f"{old:.3f} → {new:.3f}" for old, new in zip(before, after, strict=True)]
            rows.append([f"`{name}`", day, *cells])
    return {
        "t1_calibrations": table(["Fitted on", "Parameters"], values),
        "calibrated_t1": table(["Filter", "Judged on", "Planar error, m", "Height drift, m"], rows),
    }


def describe_recovery(parameters: list[Any]) -> str:
    """Say in how many runs a planted offset was fitted, and with which values."""
    found = [each for each in parameters if each.status == "fitted"]
    if not found:
        return f"0 of {len(parameters)}"
    values = [each.value for each in found]
    sigma = np.mean([each.sigma for each in found])
    value_range = f"{min(values):.1f}° to {max(values):.1f}°"
    return f"{len(found)} of {len(parameters)}: {value_range}, σ {sigma:.1f}°"


@section("calibration.md", minutes=2)
def planted_offsets() -> str:
    """Plant offsets in a knee and in the IMU's pitch, and tabulate what the calibration finds."""
    knees = {"icub": "l_knee", "g1": "left_knee_joint", "talos": "leg_left_4_joint"}
    rows = []
    for body, knee in knees.items():
        planted = {
            "joint_offsets_deg": {knee: PLANTED_DEG},
            "imu_mount_rpy_deg": [0, PLANTED_DEG, 0],
        }
        for realistic in (False, True):
            options: dict[str, Any] = {"body": body, "realistic": realistic}
            clean, faulty = (
                [
                    simlab.calibrate_robot(
                        simlab.record("walking", seed=seed, parameters=each, **options)
                    )
                    for seed in SEEDS
                ]
                for each in ({}, planted)
            )
            errors = [
                np.median([getattr(result, name)["position_m"] for result in results])
                for results, name in (
                    (faulty, "errors_before"), (faulty, "errors_after"), (clean, "errors_before")
                )
            ]  # fmt: skip
            changed = sum(any(p.status == "fitted" for p in r.parameters.values()) for r in clean)
            names = (knee, "IMU pitch")
            rows.append([
                f"`{body}`" + (", `--realistic`" if realistic else ""),
                *(describe_recovery([r.parameters[name] for r in faulty]) for name in names),
                "{:.1f} → {:.1f} ({:.1f})".format(*1e3 * np.array(errors)),
                f"{changed} of {len(clean)}",
            ])  # fmt: skip
    headings = ["Robot", "Knee", "IMU pitch", "Position error, mm (without the offsets)"]
    return table([*headings, "Walks without the offsets that are changed"], rows)
