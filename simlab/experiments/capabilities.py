"""Find out which scenarios can be planned for a body."""

from simlab.bodies.body import Body
from simlab.errors import SimlabError
from simlab.motion import Gait
from simlab.simulation.scenario import load_scenario


def describe_capabilities(body: Body) -> str:
    """Return a sentence that says whether standing and walking can be planned for a body.

    No physics is simulated, so the body might still fall when it executes those plans.
    """
    for name, key in (("standing", "duration"), ("walking", "distance")):
        scenario = load_scenario(name)
        try:
            parameters = {key: 1.0 if name == "standing" else 2 * Gait.of(body).step_length}
            # The scene is discarded. It matters only whether planning raises an error.
            scenario.scene(body, scenario.parameters(parameters)[0], 0)
        except SimlabError as error:
            can = "replay its logs" if name == "standing" else "replay its logs and make it stand"
            return f"simlab can {can}, but finds no plan for {name}: {str(error).split('. ')[0]}."
    return "simlab can replay its logs, and has planned standing and two steps of walking."
