"""Count the robot models that walk with default options, among generated and public ones."""

import sysconfig
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import icub_models
import numpy as np
from pages import in_parallel, section, table

import simlab

generated = import_module("bipeds").generated

SEEDS = range(1000, 1100)
EXAMPLES = Path(sysconfig.get_path("purelib"), "cmeel.prefix/share/example-robot-data/robots")
# The folders of example-robot-data that contain bipeds begin with these names.
BIPEDS = (
    "alex",
    "alexander",
    "bolt",
    "cassie",
    "g1",
    "human",
    "icub",
    "romeo",
    "simple_humanoid",
    "talos",
)


def try_walking(model: Path | int) -> str:
    """Import a robot model and try to make it walk.

    Args:
        model: A URDF file, or the seed of a randomly generated biped.

    Returns:
        "walks", "falls", or the reason that `simlab robot` gives for why the robot cannot walk.
    """
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(model, int):
            text = generated(np.random.default_rng(model))[0]
            model = Path(folder, "generated.urdf")
            model.write_text(text)
        try:
            draft = simlab.robot(model)
        except simlab.InputError as error:
            return str(error).replace(f"{model}: ", "")
    if "no plan" in draft.notes[-1]:
        return draft.notes[-1]
    try:
        parameters = {"distance": draft.body.leg_length}
        simlab.record("walking", body=draft.body, parameters=parameters, cache=False)
    except simlab.ScenarioError:
        return "falls"
    return "walks"


@section("results-simulation.md", minutes=8)
def robots() -> str:
    """Tabulate the outcomes for each collection, and print every model that does not walk."""
    groups = {
        "Generated": SEEDS,
        "`icub-models`": sorted(icub_models.get_models_path().glob("*/model.urdf")),
        "`example-robot-data`": [
            path for name in BIPEDS for path in sorted(EXAMPLES.glob(f"{name}_*/**/*.urdf"))
        ],
    }
    rows = []
    for name, models in groups.items():
        outcomes = in_parallel(try_walking, models)
        for model, each in zip(models, outcomes, strict=True):
            if each != "walks":
                print(f"{model}: {each}", flush=True)
        walk, fall = outcomes.count("walks"), outcomes.count("falls")
        rows.append([name, len(outcomes), walk, fall, len(outcomes) - walk - fall])
    assert rows[0][2] >= 95
    return table(["Models", "Tried", "Walk", "Fall", "Refused with a reason"], rows)
