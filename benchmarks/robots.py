"""How many robots walk with no option: generated ones, and those of two public collections."""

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
# Of example-robot-data's folders, those that hold bipeds.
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


def outcome(model: Path | int) -> str:
    """`walks`, `falls`, or what `simlab robot` says of why it cannot walk."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(model, int):
            text = generated(np.random.default_rng(model))[0]
            (model := Path(folder, "generated.urdf")).write_text(text)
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
    groups = {
        "Generated": SEEDS,
        "`icub-models`": sorted(icub_models.get_models_path().glob("*/model.urdf")),
        "`example-robot-data`": [
            path for name in BIPEDS for path in sorted(EXAMPLES.glob(f"{name}_*/**/*.urdf"))
        ],
    }
    rows = []
    for name, members in groups.items():
        found = in_parallel(outcome, members)
        for member, each in zip(members, found, strict=True):
            if each != "walks":
                print(f"{member}: {each}", flush=True)
        walk, fall = found.count("walks"), found.count("falls")
        rows.append([name, len(found), walk, fall, len(found) - walk - fall])
    assert rows[0][2] >= 95
    return table(["Models", "Tried", "Walk", "Fall", "Are told why not"], rows)
