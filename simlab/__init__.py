"""A simulation-first testbed for state estimators of humanoid robots and humans."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simlab.support.versions import __version__ as __version__

# Each name is imported on first use, which keeps `simlab --help` and pytest's start-up quick.
_EXPORTS = {
    "api.caching": ["cache"],
    "api.catalogue": ["available"],
    "api.data": ["allan", "calibrate_suit", "export", "record", "sync"],
    "api.datasets": ["dataset"],
    "api.estimation": ["converge", "replay", "run", "score"],
    "api.examining": ["suite"],
    "api.models": ["human", "robot"],
    "api.tuning": ["tune"],
    "bodies.body": ["Body"],
    "bodies.loading": ["load_body"],
    "cli": ["main"],
    "control.interface": ["BodyState", "Command"],
    "control.policy": ["PolicyController"],
    "control.policy_file": ["Policy"],
    "errors": ["InputError", "ScenarioError", "SimlabError", "SimlabWarning"],
    "estimators.detectors": ["Contacts"],
    "estimators.interface": ["Sample", "Samples", "Setup"],
    "estimators.wearable.calibration": ["calibrate"],
    "formats.recording": ["load_recording"],
    "records.conventions": ["Convention"],
    "records.estimate": ["Estimate", "Trajectory"],
    "records.motion": ["GRAVITY"],
    "bodies.recording": ["Recording"],
    "sensors.allan": ["allan_deviation", "fit_allan"],
    "simulation.scenario": ["load_scenario", "scenario"],
    "simulation.scene": ["Scene"],
    "datasets.loading": ["Dataset", "open_dataset"],
    "studies.result": ["Result"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from simlab.api.caching import cache as cache
    from simlab.api.catalogue import available as available
    from simlab.api.data import allan as allan
    from simlab.api.data import calibrate_suit as calibrate_suit
    from simlab.api.data import export as export
    from simlab.api.data import record as record
    from simlab.api.data import sync as sync
    from simlab.api.datasets import dataset as dataset
    from simlab.api.estimation import converge as converge
    from simlab.api.estimation import replay as replay
    from simlab.api.estimation import run as run
    from simlab.api.estimation import score as score
    from simlab.api.examining import suite as suite
    from simlab.api.models import human as human
    from simlab.api.models import robot as robot
    from simlab.api.tuning import tune as tune
    from simlab.bodies.body import Body as Body
    from simlab.bodies.loading import load_body as load_body
    from simlab.bodies.recording import Recording as Recording
    from simlab.cli import main as main
    from simlab.control.interface import BodyState as BodyState
    from simlab.control.interface import Command as Command
    from simlab.control.policy import PolicyController as PolicyController
    from simlab.control.policy_file import Policy as Policy
    from simlab.datasets.loading import Dataset as Dataset
    from simlab.datasets.loading import open_dataset as open_dataset
    from simlab.errors import InputError as InputError
    from simlab.errors import ScenarioError as ScenarioError
    from simlab.errors import SimlabError as SimlabError
    from simlab.errors import SimlabWarning as SimlabWarning
    from simlab.estimators.detectors import Contacts as Contacts
    from simlab.estimators.interface import Sample as Sample
    from simlab.estimators.interface import Samples as Samples
    from simlab.estimators.interface import Setup as Setup
    from simlab.estimators.wearable.calibration import calibrate as calibrate
    from simlab.formats.recording import load_recording as load_recording
    from simlab.records.conventions import Convention as Convention
    from simlab.records.estimate import Estimate as Estimate
    from simlab.records.estimate import Trajectory as Trajectory
    from simlab.records.motion import GRAVITY as GRAVITY
    from simlab.sensors.allan import allan_deviation as allan_deviation
    from simlab.sensors.allan import fit_allan as fit_allan
    from simlab.simulation.scenario import load_scenario as load_scenario
    from simlab.simulation.scenario import scenario as scenario
    from simlab.simulation.scene import Scene as Scene
    from simlab.studies.result import Result as Result
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'simlab' has no attribute '{name}'")
        return getattr(import_module(f"simlab.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
