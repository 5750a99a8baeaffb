"""Find out which scenarios can be planned for a body."""

from simlab.bodies.body import Body
from simlab.errors import SimlabError
from simlab.motion import Gait
from simlab.simulation.scenario import load_scenario


def describe_capabilities(body: Body) -> str:
    """Return a sentence that says whether standing and walking can be planned for a body.

    No physics is simulated, so the body might still fall when it executes those plans.
    """
    abilities = "replay its logs"
    for name in ("standing", "walking"):
        scenario = load_scenario(name)
        try:
            given = {"duration": 1.0}
            if name == "walking":
                given = {"distance": 2 * Gait.of(body).step_length}
            parameters, _ = scenario.parameters(given)
            # The scene is discarded. It matters only whether planning raises an error.
            scenario.scene(body, parameters, 0)
        except SimlabError as error:
            first_sentence = str(error).split(". ")[0]
            return f"simlab can {abilities}, but finds no plan for {name}: {first_sentence}."
        abilities += " and make it stand"
    return "simlab can replay its logs, and has planned standing and two steps of walking."
