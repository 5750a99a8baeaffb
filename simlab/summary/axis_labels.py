"""The names under which messages and figures refer to the world's axes."""

from simlab.evaluation.nees import ERROR_AXES

AXIS_LABELS = {name: name.replace("_", " ") for name in ERROR_AXES} | {
    f"{quantity}_{axis}": f"{quantity} {word} world {axis}"
    for quantity, word in (("position", "along"), ("tilt", "about"), ("velocity", "along"))
    for axis in "xy"
}
